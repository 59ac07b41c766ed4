//! An experiment's results as charts and a report.

use dedn_model::Estimate;
use dedn_outcome::{Chart, Colour, ExperimentReport, RenderError, Scale, Series};

use super::design::{Axis, PointId};
use super::entrant::Entrant;
use super::findings::Findings;
use super::setting::Setting;
use super::summary::Summary;
use crate::Method;

/// What one chart shows.
pub(super) struct Metric {
    pub file: &'static str,
    title: &'static str,
    y_label: &'static str,
    value: fn(&Summary) -> Option<Estimate>,
}

const METRICS: [Metric; 4] = [
    Metric {
        file: "utility.svg",
        title: "Utility, after the trim",
        y_label: "utility",
        value: |summary| summary.utility,
    },
    Metric {
        file: "infeasibility.svg",
        title: "Infeasibility, before the trim",
        y_label: "infeasibility",
        value: |summary| summary.infeasibility,
    },
    Metric {
        file: "estimation-error.svg",
        title: "Estimation error",
        y_label: "estimation error",
        value: |summary| summary.estimation_error,
    },
    Metric {
        file: "network-seconds.svg",
        title: "Time to plan, on the network's links",
        y_label: "seconds to plan",
        value: |summary| summary.network_seconds,
    },
];

/// The last is there only where the links have figures.
pub(super) fn metrics(summaries: &[Summary]) -> &'static [Metric] {
    let is_timed = summaries
        .iter()
        .any(|summary| summary.network_seconds.is_some());
    &METRICS[..METRICS.len() - usize::from(!is_timed)]
}

impl Axis {
    fn scale(&self) -> Scale {
        match self {
            Self::Networks(names) => Scale::Groups(names.raw.clone()),
            Self::Sweep {
                setting: Setting::StepSize | Setting::Capacity,
                ..
            } => Scale::Logarithmic,
            Self::Sweep { .. } => Scale::Linear,
        }
    }

    /// Where a point lies on [`Self::scale`].
    fn coordinate(&self, point: PointId) -> f64 {
        match self {
            Self::Networks(_) => point.index() as f64,
            Self::Sweep { values, .. } => values[point],
        }
    }
}

/// An algorithm has the same colour in every chart, whichever others are beside it.
fn colour(entrant: &Entrant, all: &[Entrant]) -> Colour {
    let programs = all
        .iter()
        .filter(|each| matches!(each, Entrant::Program(_)))
        .cloned();
    Colour::nth(
        Method::all()
            .map(Entrant::Method)
            .chain(programs)
            .position(|other| other == *entrant)
            .unwrap_or(0),
    )
}

/// A mean and its standard error. An error that would round to 0 is left out.
fn cell(estimate: Option<Estimate>, decimals: usize) -> String {
    let Some(Estimate { mean, error }) = estimate else {
        return String::new();
    };
    if error * 10_f64.powi(decimals as i32) >= 0.5 {
        format!("{mean:.decimals$} ± {error:.decimals$}")
    } else {
        format!("{mean:.decimals$}")
    }
}

fn cells(summary: &Summary) -> [String; 6] {
    let without_plan = match summary.measurements - summary.planned {
        0 => String::new(),
        count => count.to_string(),
    };
    [
        summary.with_flaw(cell(summary.utility, 2)),
        cell(summary.share_of_bound, 3),
        cell(summary.infeasibility, 4),
        cell(summary.estimation_error, 3),
        cell(summary.seconds, 2),
        without_plan,
    ]
}

impl Findings {
    pub(super) fn chart(&self, summaries: &[Summary], metric: &Metric) -> Chart {
        let axis = &self.experiment.axis;
        let series = self.experiment.methods.iter().map(|method| {
            let points = summaries
                .iter()
                .filter(|summary| summary.method == *method)
                .filter_map(|summary| {
                    Some((axis.coordinate(summary.point), (metric.value)(summary)?))
                });
            let flaw = summaries
                .iter()
                .filter(|summary| summary.method == *method)
                .find_map(|summary| summary.flaw);
            let name = flaw.map_or_else(|| method.to_string(), |flaw| format!("{method} ({flaw})"));
            Series::new(
                name,
                colour(method, &self.experiment.methods),
                points.collect(),
            )
        });
        Chart::new(
            axis.heading(),
            metric.y_label,
            axis.scale(),
            series.collect(),
        )
    }

    pub(super) fn report(&self, summaries: &[Summary]) -> Result<String, RenderError> {
        let axis = &self.experiment.axis;
        let title = match axis {
            Axis::Networks(_) => "The algorithms compared".to_owned(),
            Axis::Sweep {
                network, setting, ..
            } => format!("Varying the {} on {network}", setting.label()),
        };
        let seeds = summaries.first().map_or(0, |summary| summary.measurements);
        let mut report = ExperimentReport::new(&title, axis.heading(), seeds);
        for metric in metrics(summaries) {
            report.add_chart(metric.title, &self.chart(summaries, metric))?;
        }
        for summary in summaries {
            report.add_row(
                &axis.label(summary.point),
                summary.method.name(),
                cells(summary),
            );
        }
        if matches!(axis, Axis::Networks(_)) {
            self.add_plans(&mut report)?;
        }
        report.render()
    }

    /// Draws each network under the first plan that was made for it.
    fn add_plans(&self, report: &mut ExperimentReport) -> Result<(), RenderError> {
        for measurements in self.measurements_by_point() {
            let Some((measurement, plan)) = measurements
                .iter()
                .filter(|measurement| matches!(measurement.method, Entrant::Method(_)))
                .find_map(|measurement| Some((measurement, measurement.planned()?)))
            else {
                continue;
            };
            let case = self.case(measurement);
            let name = format!("{}, planned", self.experiment.axis.label(case.point));
            report.add_plan(&name, &case.network, &plan.outcome, self.bound(measurement))?;
        }
        Ok(())
    }
}
