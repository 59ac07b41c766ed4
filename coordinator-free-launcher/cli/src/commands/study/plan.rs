//! `dedn plan`.

use std::path::PathBuf;

use anyhow::bail;
use dedn_lab::Usage;
use dedn_outcome::State;
use dedn_study::{Method, Request};

use super::support::{cause, progress_bar};
use crate::{commands::network_file, options::PlanOptions, output};

/// Plan a network in one process, with no daemons
///
/// Distributed algorithms run in the simulator and give the same rates as `dedn run`, to the bit.
/// Centralised ones run on a solver.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  dedn plan deploy/examples/abilene.toml --out results
  dedn plan deploy/examples/abilene.toml --algorithm fw --unicast --json")]
pub struct Plan {
    /// The network file
    network: PathBuf,
    /// Write result.json and report.html here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
    /// Solve the problem in a unit of time that suits the fixed steps of the paper's distributed algorithms
    #[arg(long)]
    scale: bool,
    /// Keys the simulator's message delays, which change no rate [default: 0]
    #[arg(long, value_name = "N")]
    delay_seed: Option<u64>,
    #[command(flatten)]
    options: PlanOptions,
}

impl Plan {
    pub fn run(self) -> anyhow::Result<()> {
        let network = network_file::read(&self.network)?;
        let method = self.options.method(&network);
        if self.delay_seed.is_some() && matches!(method, Method::Central(_)) {
            bail!(Usage::new(format!(
                "--delay-seed has no effect on {method}, which sends no messages"
            )));
        }
        if self.scale {
            crate::options::require_use("scale", &[method], Method::uses_step_size)?;
        }
        let mut request = Request::default();
        request.method = method;
        request.tuning = self.options.tuning(&network)?;
        request.routes = self.options.settings.routes;
        request.unicast = self.options.settings.unicast;
        request.scale = self.scale;
        request.seed = self.options.seed;
        request.delay_seed = self.delay_seed.unwrap_or(0);
        for (node, _) in network
            .sources
            .iter()
            .filter(|(_, source)| source.estimates_live())
        {
            note!("{node} estimates from its live rows, so this is the plan before it has any");
        }
        if let Some(dir) = &self.out {
            dedn_lab::prepare_output_directory(dir)?;
        }

        let bar = progress_bar(1).with_message("planning");
        let outcome = dedn_study::current::plan(&network, &request, &mut |done, all| {
            bar.set_length(all.into());
            bar.set_position(done.into());
        })
        .map_err(cause)?;
        drop(bar);

        if let Some(dir) = &self.out {
            output::write_out(dir, &outcome, &network)?;
            output::note_written(dir);
        }
        let printed = output::print(
            &outcome,
            output::Style {
                json: self.json,
                details: true,
            },
        );
        output::suggest_routes(&outcome);
        if outcome.state != State::Steady {
            bail!(
                "{method} {}: {}",
                outcome.state,
                outcome.hint.as_deref().unwrap_or("there is no plan")
            );
        }
        printed
    }
}
