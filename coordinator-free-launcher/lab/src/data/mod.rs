//! Rows of CSV, sent to a running lab: as samples for a live source, or as questions for a learner.

mod client;
mod predict;
mod publish;
mod rows;

pub use self::{
    predict::{Prediction, Predictor},
    publish::{Published, StreamTotals, publish},
};
