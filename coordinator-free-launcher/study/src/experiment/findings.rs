//! An experiment's results summed up, and as charts and a report.

use dedn_model::{Estimate, Tally};
use minijinja::{Value, context};

use super::{Axis, Experiment, Measured, Run, Setting};
use crate::{Method, RenderError, figure};
use dedn_outcome::{Chart, Scale, Series};
use dedn_outcome::{page, plan_view};

/// The runs of an experiment.
pub struct Findings {
    pub(super) experiment: Experiment,
    /// For each case, in a comparison.
    pub(super) bounds: Vec<Option<f64>>,
    pub(super) runs: Vec<Run>,
}

/// The runs of one algorithm at one point. Means are over the runs that gave a plan.
pub(super) struct Summary {
    pub point: usize,
    pub method: Method,
    pub runs: usize,
    pub planned: usize,
    pub utility: Option<Estimate>,
    pub share_of_bound: Option<Estimate>,
    pub infeasibility: Option<Estimate>,
    pub estimation_error: Option<Estimate>,
    pub seconds: Option<Estimate>,
}

/// A chart's file, its title, its vertical axis, and what it shows.
type Plot = (
    &'static str,
    &'static str,
    &'static str,
    fn(&Summary) -> Option<Estimate>,
);

const PLOTS: [Plot; 3] = [
    (
        "utility.svg",
        "Utility, after the trim",
        "utility",
        |summary| summary.utility,
    ),
    (
        "infeasibility.svg",
        "Infeasibility, before the trim",
        "infeasibility",
        |summary| summary.infeasibility,
    ),
    (
        "estimation-error.svg",
        "Estimation error",
        "estimation error",
        |summary| summary.estimation_error,
    ),
];

impl Run {
    pub(super) fn planned(&self) -> Option<&Measured> {
        self.result
            .as_ref()
            .ok()
            .filter(|measured| measured.estimation_error.is_some())
    }
}

fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// An error too small for these decimals is left out.
fn with_error(Estimate { mean, error }: Estimate, decimals: usize) -> String {
    match error * 10_f64.powi(decimals as i32) >= 0.5 {
        true => format!("{mean:.decimals$} ± {error:.decimals$}"),
        false => format!("{mean:.decimals$}"),
    }
}

impl Axis {
    fn heading(&self) -> &'static str {
        match self {
            Self::Networks(_) => "network",
            Self::Sweep { setting, .. } => setting.label(),
        }
    }

    fn label(&self, point: usize) -> String {
        match self {
            Self::Networks(names) => names[point].clone(),
            Self::Sweep { values, .. } => values[point].to_string(),
        }
    }
}

impl Findings {
    /// Each run that failed, in words. Divergence is a finding and no failure.
    pub fn failures(&self) -> Vec<String> {
        let failures = self.runs.iter().filter_map(|run| {
            let (error, case, axis) = (
                run.result.as_ref().err()?,
                &self.experiment.cases[run.case],
                &self.experiment.axis,
            );
            Some(format!(
                "{} at {} {}, seed {}: {error}",
                run.method,
                axis.heading(),
                axis.label(case.point),
                case.seed
            ))
        });
        failures.collect()
    }

    /// A row of mean utilities for each point, under a row of headings.
    pub fn utilities(&self) -> Vec<Vec<String>> {
        let Experiment { axis, methods, .. } = &self.experiment;
        let headings = [axis.heading()]
            .into_iter()
            .chain(methods.iter().map(|method| method.name()));
        let mut rows = vec![headings.map(String::from).collect()];
        let shown = |summary: &Summary| {
            summary
                .utility
                .map_or_else(|| "no plan".into(), |mean| figure(mean.mean, 4))
        };
        for point in self.summaries().chunk_by(|a, b| a.point == b.point) {
            rows.push(
                [axis.label(point[0].point)]
                    .into_iter()
                    .chain(point.iter().map(shown))
                    .collect(),
            );
        }
        rows
    }

    /// The name and text of each file: two tables, three charts and the report.
    pub fn files(&self) -> Result<Vec<(&'static str, String)>, RenderError> {
        let summaries = self.summaries();
        let mut files = vec![
            ("runs.csv", self.runs_csv()?),
            ("summary.csv", self.summary_csv()?),
        ];
        let mut charts = Vec::new();
        for (file, title, label, value) in PLOTS {
            let svg = self.chart(&summaries, label, value).svg()?;
            charts.push(context! { title, svg => Value::from_safe_string(svg.clone()) });
            files.push((file, svg));
        }
        files.push(("report.html", self.report(&summaries, charts)?));
        Ok(files)
    }

    pub(super) fn summaries(&self) -> Vec<Summary> {
        let Experiment { cases, methods, .. } = &self.experiment;
        let points = self
            .runs
            .chunk_by(|a, b| cases[a.case].point == cases[b.case].point);
        points
            .flat_map(|runs| methods.iter().map(|&method| self.summary(runs, method)))
            .collect()
    }

    fn summary(&self, point: &[Run], method: Method) -> Summary {
        let runs = || point.iter().filter(|run| run.method == method);
        let mean = |value: &dyn Fn(&Run, &Measured) -> Option<f64>| {
            let values: Vec<f64> = runs()
                .filter_map(|run| value(run, run.planned()?))
                .collect();
            (!values.is_empty()).then(|| values.into_iter().collect::<Tally>().estimate())
        };
        Summary {
            point: self.experiment.cases[point[0].case].point,
            method,
            runs: runs().count(),
            planned: runs().filter_map(Run::planned).count(),
            utility: mean(&|_, run| run.outcome.utility),
            share_of_bound: mean(&|of, run| {
                Some(run.outcome.utility? / self.bounds[of.case].filter(|&b| b > 0.0)?)
            }),
            infeasibility: mean(&|_, run| Some(run.outcome.untrimmed?.infeasibility)),
            estimation_error: mean(&|_, run| Some(run.estimation_error?.mean)),
            seconds: mean(&|_, run| Some(run.outcome.seconds)),
        }
    }

    fn chart(
        &self,
        summaries: &[Summary],
        label: &str,
        value: fn(&Summary) -> Option<Estimate>,
    ) -> Chart {
        let Experiment { axis, methods, .. } = &self.experiment;
        let (scale, places) = match axis {
            Axis::Networks(names) => (
                Scale::Groups(names.clone()),
                (0..names.len()).map(|at| at as f64).collect(),
            ),
            Axis::Sweep {
                setting: Setting::StepSize,
                values,
                ..
            } => (Scale::Logarithmic, values.clone()),
            Axis::Sweep { values, .. } => (Scale::Linear, values.clone()),
        };
        let series = methods.iter().map(|&method| Series {
            name: method.to_string(),
            colour: Method::all().position(|other| other == method).unwrap_or(0),
            points: (summaries.iter().filter(|summary| summary.method == method))
                .filter_map(|summary| Some((places[summary.point], value(summary)?)))
                .collect(),
        });
        Chart {
            size: (1200, 380),
            marked: true,
            x_label: axis.heading().into(),
            y_label: label.into(),
            scale,
            series: series.collect(),
        }
    }

    fn report(&self, summaries: &[Summary], charts: Vec<Value>) -> Result<String, RenderError> {
        let Experiment { axis, cases, .. } = &self.experiment;
        let rows = summaries.iter().map(|each| {
            let means = [
                (each.utility, 2),
                (each.share_of_bound, 3),
                (each.infeasibility, 4),
                (each.estimation_error, 3),
                (each.seconds, 2),
            ];
            let mut cells = means
                .map(|(mean, decimals)| cell(mean.map(|mean| with_error(mean, decimals))))
                .to_vec();
            cells.push(cell(
                Some(each.runs - each.planned).filter(|&lost| lost > 0),
            ));
            context! { point => axis.label(each.point), algorithm => each.method.name(), cells }
        });
        let seeds = summaries.first().map_or(0, |summary| summary.runs);
        let experiment =
            context! { seeds, charts, axis => axis.heading(), rows => rows.collect::<Vec<_>>() };
        if let Axis::Sweep {
            network, setting, ..
        } = axis
        {
            return page(
                context! { title => format!("Varying the {} on {network}", setting.label()), experiment },
            );
        }
        let mut plans = Vec::new();
        // Each network is drawn under the first plan that was made for it.
        for runs in self
            .runs
            .chunk_by(|a, b| cases[a.case].point == cases[b.case].point)
        {
            if let Some((at, measured)) =
                runs.iter().find_map(|run| Some((run.case, run.planned()?)))
            {
                let name = format!("{}, planned", axis.label(cases[at].point));
                plans.push(plan_view(
                    Some(&name),
                    &cases[at].network,
                    &measured.outcome,
                    self.bounds[at],
                )?);
            }
        }
        page(context! { title => "The algorithms compared", experiment, plans })
    }
}
