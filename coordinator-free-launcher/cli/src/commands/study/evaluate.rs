//! `dedn evaluate`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use dedn_outcome::figure;

use super::support::cause;
use crate::{commands::network_file, output};

/// Measure a result's rates: utility, infeasibility, estimation error, and bounds on the best utility
///
/// The result may come from any program. All that is read of it is `rates`: a list of objects with
/// `source`, `learner`, `type`, `rate` and, if it is not the shortest one, `path`. A path that is
/// split over trees has `routes`: a list of objects with `tree`, `rate` and `path`.
#[derive(clap::Args)]
#[command(after_help = "Example:
  dedn plan deploy/examples/abilene.toml --algorithm maxtp --json > result.json
  dedn evaluate deploy/examples/abilene.toml result.json")]
pub struct Evaluate {
    /// The network file
    network: PathBuf,
    /// The result, as JSON
    result: PathBuf,
    /// Keys every random draw
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

impl Evaluate {
    pub fn run(self) -> anyhow::Result<()> {
        let found = dedn_study::current::evaluate(
            &network_file::read(&self.network)?,
            &self.result,
            self.seed,
        )
        .map_err(cause)?;
        if found.missing_paths > 0 {
            note!(
                "warning: {}: paths with no rate, taken as 0: {}",
                self.result.display(),
                found.missing_paths
            );
        }
        if !found.feasible {
            note!(
                "warning: {}: the rates are infeasible: they exceed a capacity or a source's rate, so no network could give this utility",
                self.result.display()
            );
        }
        if self.json {
            return output::print_json(&found);
        }
        let with_error =
            |mean: f64, error: f64| format!("{} ± {}", figure(mean, 5), figure(error, 2));
        let bound = |bound: f64, over: &str| {
            let share = if !found.feasible {
                " (which holds only for feasible rates, and these are infeasible)".into()
            } else if bound > 0.0 {
                format!(
                    " (the utility is {:.1}% of it)",
                    100.0 * found.utility / bound
                )
            } else {
                String::new()
            };
            format!("{} on {over}{share}", figure(bound, 5))
        };
        let mut out = io::stdout().lock();
        writeln!(
            out,
            "utility           {}",
            with_error(found.utility, found.utility_error)
        )?;
        writeln!(
            out,
            "upper bound       {}\n                  {}",
            bound(found.upper_bound, "shortest paths"),
            bound(found.any_route_bound, "any routes")
        )?;
        writeln!(
            out,
            "estimation error  {}",
            with_error(found.estimation_error, found.estimation_error_error)
        )?;
        writeln!(out, "infeasibility     {:.6}", found.infeasibility)?;
        Ok(writeln!(
            out,
            "fullest link      {:.1}%",
            100.0 * found.max_load
        )?)
    }
}
