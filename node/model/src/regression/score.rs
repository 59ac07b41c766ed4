//! A model's error on samples that it had not yet learnt.

use std::collections::BTreeMap;

use super::inference::{Inference, Line};

/// The error is a mean over about this many of the latest samples, which makes it good to 2% or so.
const WINDOW: f64 = 1000.0;

/// Each sample is predicted before it is learnt, by a copy of the model that is renewed now and then.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Score {
    pub(super) scored: u64,
    pub(super) mean_square: f64,
    /// The copy, which is cheaper to make again than to save.
    pub(super) lines: BTreeMap<String, Option<Line>>,
    pub(super) common: Option<Line>,
    /// The samples for which the copy will still do.
    pub(super) lifetime: u64,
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
        self.lifetime = lifetime;
    }

    /// A source that the copy has never heard is not its to predict either. Under partial pooling
    /// the error would depend on which source happened to come last.
    pub fn pass_over(&mut self, source: &str) {
        self.lines.insert(source.into(), None);
    }

    pub fn add(&mut self, source: &str, features: &[f64], label: f64) {
        self.lifetime = self.lifetime.saturating_sub(1);
        let Some(line) = self.lines.get(source).unwrap_or(&self.common) else {
            return;
        };
        self.scored = self.scored.saturating_add(1);
        // Weights grow with the square of a sample's number, so the errors of a young model fade.
        let share = (3.0 / (self.scored as f64 + 2.0)).max(1.0 / WINDOW);
        let square = (label - line.height(features)).powi(2).min(f64::MAX);
        self.mean_square += share * (square - self.mean_square);
    }

    /// The root mean square, once there is one.
    pub fn error(&self) -> Option<f64> {
        (self.scored > 0).then(|| self.mean_square.sqrt())
    }

    pub fn is_sound(&self) -> bool {
        (0.0..=f64::MAX).contains(&self.mean_square)
    }
}
