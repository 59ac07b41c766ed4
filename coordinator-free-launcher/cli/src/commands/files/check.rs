//! `dedn check`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use dedn_input::{Feed, InputError};
use dedn_network::Network;
use dedn_outcome::figure;
use dedn_protocol::{Algorithm, Name, Tuning};
use serde::Serialize;

use crate::{commands::network_file, output};

/// Check a network file and the data files that it names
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

/// What one stream finds in its source's file.
#[derive(Serialize)]
struct Recorded {
    source: Name,
    r#type: Name,
    rows: usize,
    skipped: u64,
    noise_variance: f64,
}

impl Check {
    pub fn run(self) -> anyhow::Result<()> {
        let network = Network::read(&self.network)?;
        let summary = Summary {
            nodes: network.nodes().len(),
            links: network.links.len(),
            sources: network.sources.len(),
            learners: network.learners.len(),
            paths: network.paths(),
            dimension: network.dimension(),
            recordings: recordings(&network)?,
            warnings: network.warnings(),
        };
        network_file::warn(&self.network, &summary.warnings);
        if self.json {
            output::print_json(&summary)
        } else {
            Ok(summary.write(&mut io::stdout().lock())?)
        }
    }
}

/// Loads each source that has a file, as its daemon would.
fn recordings(network: &Network) -> Result<Vec<Recorded>, InputError> {
    let mut recordings = Vec::new();
    if network.sources.values().all(|source| source.data.is_none()) {
        return Ok(recordings);
    }
    for node in network.split(0, Algorithm::default(), Tuning::default()) {
        if node
            .source
            .as_ref()
            .is_none_or(|source| source.data.is_none())
        {
            continue;
        }
        let loaded = node.load()?;
        for (name, offer) in loaded
            .setup
            .source
            .into_iter()
            .flat_map(|source| source.streams)
        {
            if let Feed::Recorded(recording) = &loaded.feeds[&name] {
                recordings.push(Recorded {
                    source: node.name.clone(),
                    r#type: name,
                    rows: recording.rows(),
                    skipped: recording.skipped(),
                    noise_variance: offer.noise_variance,
                });
            }
        }
    }
    Ok(recordings)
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
