//! `dedn check`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use dedn_input::InputError;
use dedn_network::current::{Network, Recorded};
use dedn_outcome::figure;

use serde::Serialize;

use crate::{commands::network_file, output};

/// Check a network file and the data files that it names
///
/// It warns of whatever would make a model untrustworthy, and says what to do.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  dedn check deploy/examples/abilene.toml")]
pub struct Check {
    /// The network file
    network: PathBuf,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Summary {
    nodes: usize,
    links: usize,
    sources: usize,
    learners: usize,
    paths: usize,
    dimension: usize,
    recordings: Vec<Recorded>,
    warnings: Vec<String>,
}

impl Check {
    pub fn run(self) -> anyhow::Result<()> {
        let network = Network::read(&self.network)?;
        let review = network.review_data()?;
        network.check_broker_files()?;
        if let Some(cause) = network.shared_client_id() {
            return Err(InputError::new(&self.network, cause).into());
        }
        let summary = Summary {
            nodes: network.nodes().len(),
            links: network.links.len(),
            sources: network.sources.len(),
            learners: network.learners.len(),
            paths: network.paths(),
            dimension: network.dimension(),
            recordings: review.recordings,
            warnings: [network.warnings(), review.doubts].concat(),
        };
        network_file::warn(&self.network, &summary.warnings);
        if self.json {
            output::print_json(&summary)
        } else {
            Ok(summary.write(&mut io::stdout().lock())?)
        }
    }
}

impl Summary {
    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        for (name, count) in [
            ("nodes", self.nodes),
            ("links", self.links),
            ("sources", self.sources),
            ("learners", self.learners),
            ("paths", self.paths),
            ("dimension", self.dimension),
        ] {
            writeln!(out, "{name:<10} {count}")?;
        }
        if self.recordings.is_empty() {
            return Ok(());
        }
        let rows = self.recordings.iter().map(|recorded| {
            vec![
                recorded.source.to_string(),
                recorded.r#type.to_string(),
                recorded.rows.to_string(),
                recorded.skipped.to_string(),
                figure(recorded.noise_variance, 4),
            ]
        });
        writeln!(
            out,
            "\n{}",
            output::table(
                &["source", "type", ">rows", ">skipped", ">noise variance"],
                rows
            )
        )
    }
}
