//! `report.html`: one file that needs nothing else. The template engine escapes all of users' text.

mod atlas;
mod axis;
mod chart;
mod effects;
mod error;
mod experiment;
mod labels;
mod layout;
mod live;
mod map;
mod marks;
mod models;
mod plan;
mod templates;
mod text;

use dedn_network::current::Network;
use minijinja::context;

use crate::Outcome;
pub use atlas::Atlas;
pub use chart::{Chart, Scale, Series};
pub use error::RenderError;
pub use experiment::ExperimentReport;
pub use live::LivePage;
pub use marks::Colour;

/// The report on one result, with the `upper_bound` on its network's utility if that is known.
pub fn report(
    network: &Network,
    outcome: &Outcome,
    upper_bound: Option<f64>,
) -> Result<String, RenderError> {
    let title = format!("Plan by {}", outcome.algorithm);
    let plans = vec![plan::view(None, &Atlas::of(network), outcome, upper_bound)?];
    templates::page(context! { title, plans })
}
