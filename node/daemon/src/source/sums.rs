//! The sums of all of a live stream's rows, from which its summaries are made.

use std::ops::Range;

use dedn_model::{Readings, retention};
use dedn_protocol::{Numbers, StreamSummary};

/// The half-lives that sums are kept for. A learner with another gets no summaries.
const HALF_LIVES: usize = 16;

/// There is one range for each run of the source. Beyond these, the gaps between the oldest are filled.
const RANGES: usize = 64;

#[derive(Clone, Default)]
pub(super) struct Sums {
    /// The number that the next row had when the first was added.
    pub from: Option<u64>,
    pub rows: u64,
    /// The numbers of those that have one.
    pub covers: Numbers,
    pub plain: Readings,
    /// The same rows as each half-life weighs them at `time`.
    pub fading: Vec<(f64, Readings)>,
    pub time: f64,
}

impl Sums {
    /// Begins to add `rows` that have come at `time`, of which some have these `numbers`.
    pub fn begin(&mut self, rows: usize, numbers: Range<u64>, time: f64) {
        self.from.get_or_insert(numbers.start);
        self.rows += rows as u64;
        self.covers.add(numbers);
        self.covers.coarsen(RANGES);
        self.age(time);
    }

    fn age(&mut self, time: f64) {
        for (half_life, readings) in &mut self.fading {
            readings.scale(retention(*half_life, self.time, time));
        }
        self.time = time;
    }

    /// Adds one of those rows.
    pub fn add(&mut self, terms: &[f64], label: f64) {
        self.plain.add(terms, label, 0);
        for (_, readings) in &mut self.fading {
            readings.add(terms, label, 0);
        }
    }

    /// Keeps sums for these half-lives from `time` on. Under a new one, all rows so far count as of then,
    /// as rows do from the time that they reach a learner.
    pub fn keep_for(&mut self, half_lives: &[f64], time: f64) {
        self.fading
            .retain(|(half_life, _)| half_lives.contains(half_life));
        for &half_life in half_lives.iter().filter(|seconds| **seconds > 0.0) {
            if self.fading.len() < HALF_LIVES && self.readings(half_life).is_none() {
                self.age(time);
                self.fading.push((half_life, self.plain.clone()));
            }
        }
    }

    fn readings(&self, half_life: f64) -> Option<&Readings> {
        let found = self.fading.iter().find(|(kept, _)| *kept == half_life);
        found.map(|(_, readings)| readings)
    }

    /// The summary as of `now`, with the first number that it covers.
    pub fn summary(&self, half_life: Option<f64>, now: f64) -> Option<(StreamSummary, u64)> {
        let contents = match half_life.map(|seconds| (seconds, self.readings(seconds))) {
            Some((half_life, Some(readings))) => {
                let mut readings = readings.clone();
                readings.scale(retention(half_life, self.time, now));
                readings.summary()?
            }
            Some(_) if self.fading.len() == HALF_LIVES => return None,
            _ => self.plain.summary()?,
        };
        let summary = StreamSummary {
            rows: self.rows,
            covers: self.covers.clone(),
            contents,
        };
        Some((summary, self.from?))
    }
}
