//! The result document that `run`, `plan` and `status` give, and its report.
//!
//! [`Outcome::from_statuses`] adds up what the nodes say of themselves, and [`report`] draws it.
//! `docs/result.md` describes each field.

mod document;
mod entries;
mod figure;
mod gather;
mod health;
mod report;
mod traffic;

pub use document::{Outcome, State, Untrimmed, VERSION};
pub use entries::{Checkpoint, Counters, Epoch, Link, Model, Node, Part, Rate, Stream, Wait};
pub use figure::figure;
pub use health::Expected;
pub use report::chart::{Chart, Scale, Series};
pub use report::{RenderError, page, plan_view, report};
pub use traffic::{mean_violation, share};
