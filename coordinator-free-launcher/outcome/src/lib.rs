//! The result document that `run`, `plan` and `status` give, and its report.
//!
//! [`Outcome::gather`] adds up what the nodes say of themselves, and [`report`] draws it.
//! `docs/result.md` describes each field.

mod accounts;
mod answers;
mod convergence;
mod detours;
mod document;
mod entries;
mod expected;
mod figure;
mod gather;
mod health;
mod lists;
mod models;
mod overview;
mod released;
mod report;
mod state;
mod traffic;

pub use accounts::{Account, Broker, Intake, Losses};
pub use document::{Gain, Outcome, Untrimmed, VERSION};
pub use entries::{Commit, Counters, Epoch, Link, Node, Part, Rate, Route, Stream, Wait};
pub use expected::Expected;
pub use figure::{figure, figure_within};
pub use models::{Checkpoint, Coefficient, Effect, Model, SourceModel};
#[doc(hidden)]
pub use overview::{Overview, Table};
pub use report::{
    Atlas, Chart, Colour, ExperimentReport, LivePage, RenderError, Scale, Series, report,
};
pub use state::State;
pub use traffic::{mean_violation, utilisation};
