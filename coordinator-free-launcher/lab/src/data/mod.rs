//! Rows into a lab, as samples for a live source or as questions for a learner, and samples out of it.

mod backend;
mod client;
mod predict;
mod publish;
mod rows;
mod samples;
mod sender;

pub use dedn_proto::current::Sample;

pub use self::{
    predict::{Answer, Prediction, Predictor, Query},
    publish::{Feed, Published, StreamTotals, publish},
    samples::{SampleQuery, SampleReader},
};
