//! The report on an experiment: charts, a table of means, and then any plans.

use dedn_network::current::Network;
use minijinja::{Value, context};

use super::atlas::Atlas;
use super::chart::Chart;
use super::{error::RenderError, plan, templates::page};
use crate::Outcome;

/// A report that is put together part by part. Parts of one kind appear in the order of adding.
#[non_exhaustive]
pub struct ExperimentReport {
    title: String,
    axis: String,
    seeds: usize,
    charts: Vec<Value>,
    rows: Vec<Value>,
    plans: Vec<Value>,
}

impl ExperimentReport {
    /// `axis` names what the experiment varies, and each mean is over `seeds` runs.
    pub fn new(title: &str, axis: &str, seeds: usize) -> Self {
        Self {
            title: title.into(),
            axis: axis.into(),
            seeds,
            charts: Vec::new(),
            rows: Vec::new(),
            plans: Vec::new(),
        }
    }

    /// Adds a chart above the table.
    pub fn add_chart(&mut self, title: &str, chart: &Chart) -> Result<(), RenderError> {
        self.charts.push(chart.view(title)?);
        Ok(())
    }

    /// Adds a row for one algorithm at one point of the axis. The `cells` are its utility, share of
    /// the bound, infeasibility, estimation error, seconds, and runs with no plan.
    pub fn add_row(&mut self, point: &str, algorithm: &str, cells: [String; 6]) {
        self.rows
            .push(context! { point, algorithm, cells => cells.to_vec() });
    }

    /// Adds, under the heading `name`, what [`report`](crate::report()) shows of a plan.
    pub fn add_plan(
        &mut self,
        name: &str,
        network: &Network,
        outcome: &Outcome,
        upper_bound: Option<f64>,
    ) -> Result<(), RenderError> {
        self.plans.push(plan::view(
            Some(name),
            &Atlas::of(network),
            outcome,
            upper_bound,
        )?);
        Ok(())
    }

    /// The page, as HTML.
    pub fn render(self) -> Result<String, RenderError> {
        let Self {
            title,
            axis,
            seeds,
            charts,
            rows,
            plans,
        } = self;
        let experiment = context! { seeds, charts, axis, rows };
        page(context! { title, experiment, plans })
    }
}
