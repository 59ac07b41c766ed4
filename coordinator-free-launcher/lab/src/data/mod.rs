//! Rows of CSV, sent to a lab: as samples for a live source, or as questions for a learner.

mod client;
mod oracle;
mod predict;
mod publish;
mod rows;

pub use self::{
    predict::{Answer, Prediction, Predictor, Query},
    publish::{Published, StreamTotals, publish},
};
