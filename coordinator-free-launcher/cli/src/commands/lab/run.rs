//! `dedn run`: a lab that lasts for one plan and one stream.

use std::{path::PathBuf, time::Duration};

use anyhow::{Result, bail};
use dedn_lab::operations::{self, Launch};
use dedn_outcome::State;
use dedn_runtime::Kind;

use super::options::{self, DaemonOptions};
use crate::{commands::network_file, output, terminal::Terminal};

/// Start a daemon for each node, let them plan and stream, print the result and stop them
#[derive(clap::Args)]
#[command(after_help = "Examples:
  dedn run deploy/examples/abilene.toml
  dedn run network.toml --stream 10 --runtime docker --out result")]
pub struct Run {
    /// The network file
    network: PathBuf,
    /// How long to stream; 0 plans only [default: one horizon]
    #[arg(long, value_name = "SECONDS", value_parser = options::stream)]
    stream: Option<f64>,
    /// Where the daemons run
    #[arg(long, default_value = "processes")]
    runtime: RuntimeChoice,
    /// Use mutual TLS between processes too; containers always do
    #[arg(long)]
    tls: bool,
    /// Give up when the daemons make no progress for this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = options::duration)]
    patience: Duration,
    /// Write result.json and report.html here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    style: output::Style,
    #[command(flatten)]
    daemons: DaemonOptions,
}

/// The runtimes that need no inventory.
#[derive(Clone, Copy, clap::ValueEnum)]
enum RuntimeChoice {
    Processes,
    Docker,
}

impl Run {
    pub async fn run(self) -> Result<()> {
        let runtime = match self.runtime {
            RuntimeChoice::Processes => Kind::Processes,
            RuntimeChoice::Docker => Kind::Docker,
        };
        let network = network_file::read_with_data(&self.network)?;
        let settings = self.daemons.settings(&network, self.stream, self.tls)?;
        if let Some(out) = &self.out {
            dedn_lab::prepare_output_directory(out)?;
        }
        let launch = Launch::new(runtime, settings, self.patience);
        let mut outcome = operations::run(&network, launch, &Terminal).await?;
        if outcome.state == State::Steady {
            match dedn_study::current::gain(&network, &outcome) {
                Ok(gain) => outcome.gain = gain,
                Err(error) => note!("warning: no comparison with a plan for throughput: {error}"),
            }
        }

        let printed = output::print(&outcome, self.style);
        output::suggest_routes(&outcome);
        if let Some(out) = &self.out {
            output::write_out(out, &outcome, &network)?;
            output::note_written(out);
        }
        match outcome.state {
            State::Steady => printed,
            State::Diverged => bail!("the plan diverged: {}", outcome.hint.unwrap_or_default()),
            _ => bail!("the daemons began a new plan while they streamed"),
        }
    }
}
