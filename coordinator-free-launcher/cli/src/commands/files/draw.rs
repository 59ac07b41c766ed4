//! What `generate` and `import` share: the roles to draw, and the file to write.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use dedn_input::text::MAX_FILE_BYTES;
use dedn_lab::{Usage, write_for_user};
use dedn_network::Roles;
use dedn_network::current::Network;

#[derive(clap::Args)]
pub struct Draw {
    /// The network file to write [default: standard output]
    #[arg(short, long, value_name = "FILE", alias = "out")]
    pub output: Option<PathBuf>,
    /// Nodes that are sources, each of every type [default: 10 generated, 3 imported]
    #[arg(long, value_name = "N")]
    pub sources: Option<usize>,
    /// Nodes that are learners [default: 5 generated, 3 imported]
    #[arg(long, value_name = "N")]
    pub learners: Option<usize>,
    /// Types of label [default: 3 generated, 2 imported; at most one a learner]
    #[arg(long, value_name = "N")]
    types: Option<usize>,
    /// Features in a sample
    #[arg(long, value_name = "N", default_value_t = Roles::default().dimension)]
    dimension: usize,
    /// Samples a second on a link, or a range to draw from [default: 5..10 generated, 5..8 imported]
    #[arg(long, value_name = "LOW..HIGH", value_parser = range)]
    capacity: Option<[f64; 2]>,
    /// Samples a second from a source, or a range to draw from
    #[arg(long, value_name = "LOW..HIGH", value_parser = range, default_value = "5..8")]
    rate: [f64; 2],
    /// Keys every draw
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

fn range(text: &str) -> Result<[f64; 2], &'static str> {
    let (low, high) = text.split_once("..").unwrap_or((text, text));
    let bounds = low.trim().parse().ok().zip(high.trim().parse().ok());
    bounds
        .map(Into::into)
        .ok_or("expected a number, or a range such as 5..10")
}

impl Draw {
    pub fn roles(&self, default: Roles) -> Result<Roles, Usage> {
        let learners = self.learners.unwrap_or(default.learners);
        let roles = Roles {
            sources: self.sources.unwrap_or(default.sources),
            learners,
            types: self.types.unwrap_or(default.types.min(learners)),
            dimension: self.dimension,
            seed: self.seed,
            capacity: self.capacity.unwrap_or(default.capacity),
            rate: self.rate,
        };
        roles
            .check()
            .map(|()| roles)
            .map_err(|error| Usage::new(error.to_string()))
    }

    /// Writes `network` under a comment made of `remarks`.
    pub fn write(&self, network: &Network, remarks: &[String]) -> anyhow::Result<()> {
        let comments = remarks
            .iter()
            .map(|remark| format!("# {}\n", remark.replace(char::is_control, " ")));
        let text = comments.collect::<String>() + "\n" + &network.to_toml();
        if text.len() as u64 > MAX_FILE_BYTES {
            return Err(Usage::new(format!(
                "the file would pass the limit of {} MiB",
                MAX_FILE_BYTES >> 20
            ))
            .into());
        }
        let Some(path) = self
            .output
            .as_deref()
            .filter(|path| *path != Path::new("-"))
        else {
            return Ok(io::stdout().write_all(text.as_bytes())?);
        };
        if path.is_dir() {
            return Err(Usage::new(format!(
                "{} is a directory; name a file in it",
                path.display()
            ))
            .into());
        }
        write_for_user(path, text)?;
        let nodes = network.nodes().len();
        let links = network.links.len();
        let paths = network.paths();
        note!(
            "wrote {}: {nodes} nodes, {links} links, {paths} paths",
            path.display()
        );
        Ok(())
    }
}
