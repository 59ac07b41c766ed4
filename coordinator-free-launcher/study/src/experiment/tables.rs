//! An experiment's results as rows, for CSV and JSON.

use dedn_input::text::csv_text;
use dedn_model::Estimate;
use dedn_outcome::RenderError;
use serde::Serialize;

use super::design::{Axis, PointId};
use super::entrant::Entrant;
use super::findings::Findings;
use super::summary::Summary;

/// One measurement, as a row of `runs.csv`.
#[derive(Serialize)]
struct MeasurementRow {
    network: String,
    setting: Option<&'static str>,
    value: Option<f64>,
    algorithm: String,
    seed: u64,
    state: String,
    utility: Option<f64>,
    utility_error: Option<f64>,
    untrimmed_utility: Option<f64>,
    infeasibility: Option<f64>,
    untrimmed_max_load: Option<f64>,
    estimation_error: Option<f64>,
    upper_bound: Option<f64>,
    seconds: Option<f64>,
    rounds: Option<u32>,
    messages: Option<u64>,
    bound_over: Option<&'static str>,
    network_seconds: Option<f64>,
    bytes: Option<u64>,
    flaw: Option<&'static str>,
}

/// One algorithm at one point: means over the seeds, each with its standard error.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SummaryRow {
    network: String,
    setting: Option<&'static str>,
    value: Option<f64>,
    algorithm: String,
    runs: usize,
    planned: usize,
    utility: Option<f64>,
    utility_se: Option<f64>,
    share_of_bound: Option<f64>,
    share_of_bound_se: Option<f64>,
    infeasibility: Option<f64>,
    infeasibility_se: Option<f64>,
    estimation_error: Option<f64>,
    estimation_error_se: Option<f64>,
    seconds: Option<f64>,
    bound_over: Option<&'static str>,
    network_seconds: Option<f64>,
    bytes: Option<f64>,
    flaw: Option<&'static str>,
}

/// The plans that the bound beside an algorithm holds for.
fn bound_over(method: &Entrant) -> &'static str {
    if method.has_routes() {
        "any routes"
    } else {
        "shortest paths"
    }
}

/// All text is quoted, so that no part of a name becomes a cell where the separator is a semicolon.
fn csv(rows: impl IntoIterator<Item = impl Serialize>) -> Result<String, RenderError> {
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer(Vec::new());
    for row in rows {
        writer.serialize(row).map_err(RenderError::new)?;
    }
    String::from_utf8(writer.into_inner().map_err(RenderError::new)?).map_err(RenderError::new)
}

impl Axis {
    /// The columns `network`, `setting` and `value` for a point.
    fn columns(&self, point: PointId) -> (&str, Option<&'static str>, Option<f64>) {
        match self {
            Self::Networks(names) => (&names[point], None, None),
            Self::Sweep {
                network,
                setting,
                values,
            } => (network, Some(setting.name()), Some(values[point])),
        }
    }
}

impl Findings {
    /// The rows of `summary.csv`.
    pub fn rows(&self) -> Vec<SummaryRow> {
        let row = |each: Summary| {
            let (network, setting, value) = self.experiment.axis.columns(each.point);
            let mean = |mean: Option<Estimate>| mean.map(|mean| mean.mean);
            // A single measurement has no spread to take a standard error from.
            let error =
                |mean: Option<Estimate>| mean.filter(|_| each.planned > 1).map(|mean| mean.error);
            SummaryRow {
                network: network.into(),
                setting,
                value,
                algorithm: each.method.name().into(),
                runs: each.measurements,
                flaw: each.flaw,
                planned: each.planned,
                utility: mean(each.utility),
                utility_se: error(each.utility),
                share_of_bound: mean(each.share_of_bound),
                share_of_bound_se: error(each.share_of_bound),
                infeasibility: mean(each.infeasibility),
                infeasibility_se: error(each.infeasibility),
                estimation_error: mean(each.estimation_error),
                estimation_error_se: error(each.estimation_error),
                seconds: mean(each.seconds),
                network_seconds: mean(each.network_seconds),
                bytes: mean(each.bytes),
                bound_over: each.share_of_bound.map(|_| bound_over(&each.method)),
            }
        };
        self.summaries().into_iter().map(row).collect()
    }

    pub(super) fn summary_csv(&self) -> Result<String, RenderError> {
        csv(self.rows().into_iter().map(|row| SummaryRow {
            network: csv_text(&row.network),
            algorithm: csv_text(&row.algorithm),
            ..row
        }))
    }

    pub(super) fn runs_csv(&self) -> Result<String, RenderError> {
        csv(self.measurements.iter().map(|measurement| {
            let case = self.case(measurement);
            let outcome = measurement.planned().map(|plan| &plan.outcome);
            let (network, setting, value) = self.experiment.axis.columns(case.point);
            let untrimmed = outcome.and_then(|outcome| outcome.untrimmed);
            MeasurementRow {
                network: csv_text(network),
                setting,
                value,
                algorithm: csv_text(measurement.method.name()),
                flaw: measurement.planned().and_then(|plan| plan.flaw),
                seed: case.seed,
                state: measurement
                    .result
                    .as_ref()
                    .map_or_else(|_| "failed".into(), |plan| plan.outcome.state.to_string()),
                utility: outcome.and_then(|outcome| outcome.utility),
                utility_error: outcome.and_then(|outcome| outcome.utility_error),
                untrimmed_utility: untrimmed.and_then(|untrimmed| untrimmed.utility),
                infeasibility: untrimmed.map(|untrimmed| untrimmed.infeasibility),
                untrimmed_max_load: untrimmed.map(|untrimmed| untrimmed.max_load),
                estimation_error: measurement
                    .planned()
                    .and_then(|plan| plan.estimation_error)
                    .map(|error| error.mean),
                upper_bound: self.bound(measurement),
                seconds: outcome.map(|outcome| outcome.seconds),
                rounds: outcome.and_then(|outcome| outcome.rounds),
                messages: outcome.and_then(|outcome| outcome.messages),
                network_seconds: outcome.and_then(|outcome| outcome.network_seconds),
                bytes: outcome.and_then(|outcome| outcome.bytes),
                bound_over: self
                    .bound(measurement)
                    .map(|_| bound_over(&measurement.method)),
            }
        }))
    }
}
