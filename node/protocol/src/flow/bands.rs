//! Which of a stream's trees a sample takes.
//!
//! Each tree has a band of the marks, as wide as its own largest rate. So the trees carry
//! independent Poisson streams with no sample in common, and a learner's routes add up to one.

use crate::batch::Batch;
use crate::plan::StreamPlan;

/// The samples of `batch` for each tree that has any, with marks that count from the start of its
/// band. The marks were drawn under the rate `drawn`, which a new plan may since have changed.
pub(crate) fn split(batch: Batch, drawn: f64, stream: &StreamPlan) -> Vec<Batch> {
    if stream.trees.contains_key(&0) {
        return vec![batch];
    }
    let scale = stream.rate() / drawn;
    let (mut parts, mut foot) = (Vec::new(), 0.0);
    for (&tree, plan) in &stream.trees {
        let band = foot..foot + plan.rate();
        let places = (0..batch.marks.len()).filter(|&i| band.contains(&(batch.marks[i] * scale)));
        if let Some(mut part) = batch.select(&Vec::from_iter(places)) {
            for mark in &mut part.marks {
                *mark = *mark * scale - foot;
            }
            part.address.tree = tree;
            parts.push(part);
        }
        foot = band.end;
    }
    parts
}
