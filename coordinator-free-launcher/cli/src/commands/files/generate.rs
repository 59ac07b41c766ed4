//! `dedn generate`.

use dedn_lab::Usage;
use dedn_network::current::generate;
use dedn_network::{Family, Kind, Roles};

use super::draw::Draw;

/// Write a network file for a synthetic graph, with the paper's parameters as defaults
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  dedn generate grid -o grid.toml\n  \
    dedn generate erdos-renyi --nodes 1000 --sources 40 --learners 30 -o large.toml")]
pub struct Generate {
    /// erdos-renyi (er), balanced-tree (bt), hypercube (hc), star, grid, small-world (sw), ring or barabasi-albert (ba)
    kind: Family,
    /// Nodes in the graph [default: 100; balanced-tree 341; hypercube 128]
    #[arg(long, value_name = "N")]
    nodes: Option<usize>,
    /// Mean degree (er: 9.9), children (bt: 4), long links from a node (sw: 1) or links of a new node (ba: 2)
    #[arg(long, value_name = "K")]
    degree: Option<f64>,
    #[command(flatten)]
    draw: Draw,
}

impl Generate {
    pub fn run(self) -> anyhow::Result<()> {
        let nodes = self.nodes.unwrap_or(Kind::from(self.kind).nodes);
        let paper = Roles::default();
        let room = nodes.max(1);
        let roles = self.draw.roles(Roles {
            sources: paper.sources.min(room),
            learners: paper.learners.min(room),
            ..paper
        })?;
        let kind = Kind {
            family: self.kind,
            nodes,
            degree: self.degree,
        };
        let network = generate(kind, &roles).map_err(|error| Usage::new(error.to_string()))?;
        self.draw.write(
            &network,
            &[format!(
                "Generated: {} on {nodes} nodes, with seed {}.",
                self.kind, roles.seed
            )],
        )
    }
}
