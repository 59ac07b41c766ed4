//! A model's error on samples that it had not yet learnt.

use std::collections::{BTreeMap, VecDeque};

use super::inference::{Inference, Line};
use super::search::Scales;

/// The error is a mean over about this many of the latest samples, which makes it good to 2% or so.
const WINDOW: f64 = 1000.0;

/// The predictions that are kept, to be drawn.
const LATEST: usize = 200;

/// A mean of the latest squared errors.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct MeanSquare {
    pub count: u64,
    pub mean: f64,
}

impl MeanSquare {
    fn add(&mut self, error: f64) {
        self.count = self.count.saturating_add(1);
        // Weights grow with the square of a sample's number, so the errors of a young model fade.
        let share = (3.0 / (self.count as f64 + 2.0)).max(1.0 / WINDOW);
        self.mean += share * (error.powi(2).min(f64::MAX) - self.mean);
    }

    /// The root mean square, once there is one.
    pub fn root(&self) -> Option<f64> {
        (self.count > 0).then(|| self.mean.sqrt())
    }
}

/// Each sample is predicted before it is learnt, by a copy of the model that is renewed now and then.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Score {
    pub(super) all: MeanSquare,
    pub(super) by_source: BTreeMap<String, MeanSquare>,
    /// Each prediction with its label.
    pub(super) latest: VecDeque<(f64, f64)>,
    /// The copy, which is cheaper to make again than to save.
    pub(super) lines: BTreeMap<String, Option<Line>>,
    pub(super) common: Option<Line>,
    /// The samples for which the copy will still do.
    pub(super) lifetime: u64,
    /// Those of the copy, and the samples since they were searched for.
    pub(super) scales: Scales,
    pub(super) unsearched: u64,
}

impl Score {
    pub fn is_stale(&self) -> bool {
        self.lifetime == 0
    }

    /// Copies `inference` for the next `lifetime` samples. Those of `sources` that it has left out
    /// are not its to predict.
    pub fn renew<'a>(
        &mut self,
        inference: &Inference,
        sources: impl Iterator<Item = &'a String>,
        lifetime: u64,
    ) {
        let line = |source: &str| {
            inference
                .has_heard(source)
                .then(|| inference.line(Some(source)))
        };
        self.lines = sources
            .map(|source| (source.clone(), line(source)))
            .collect();
        self.common = Some(inference.line(None));
        (self.lifetime, self.scales) = (lifetime, inference.scales);
    }

    /// A source that the copy has never heard is not its to predict either. Under partial pooling
    /// the error would depend on which source happened to come last.
    pub fn pass_over(&mut self, source: &str) {
        self.lines.insert(source.into(), None);
    }

    pub fn add(&mut self, source: &str, features: &[f64], label: f64) {
        self.lifetime = self.lifetime.saturating_sub(1);
        self.unsearched += 1;
        let Some(line) = self.lines.get(source).unwrap_or(&self.common) else {
            return;
        };
        let prediction = line.height(features);
        self.all.add(label - prediction);
        if let Some(own) = self.by_source.get_mut(source) {
            own.add(label - prediction);
        } else if self.lines.contains_key(source) {
            self.by_source
                .entry(source.into())
                .or_default()
                .add(label - prediction);
        }
        if self.latest.len() == LATEST {
            self.latest.pop_front();
        }
        self.latest.push_back((prediction, label));
    }

    pub fn is_sound(&self) -> bool {
        let mut all = self.by_source.values().chain([&self.all]);
        all.all(|squares| (0.0..=f64::MAX).contains(&squares.mean))
    }
}
