//! What a learner has had of one series, as rows and in summaries.
//!
//! A source's summaries cover all its rows from some number on. That number is 0 until the source has to
//! begin its sums anew, as after a change of `missing`. The model keeps the rows from there on as one
//! **part**, which each summary replaces, and keeps any earlier rows in other parts.

use std::ops::Range;

use dedn_model::fingerprint;

use crate::batch::StreamSummary;
use crate::limits::{FAR_AHEAD, MAX_COUNTER};
use crate::numbers::Numbers;

/// A source's window keeps the ranges far fewer than this. Beyond it the oldest gaps are given up.
const MAX_RANGES: usize = 16_384;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct SeriesReceipt {
    pub series: u64,
    /// The numbers whose rows have come, or are not to come.
    pub settled: Numbers,
    /// The last rows came in a batch, and not in a parcel.
    pub follows_batch: bool,
    /// The numbers that summaries have covered. Their rows are not added again.
    pub summarised: Numbers,
    /// Names the part of the model that the source's summaries replace.
    pub part: u64,
    /// The first number that belongs there.
    pub sums_from: u64,
    /// From the lowest to the highest number that it holds.
    pub span: Range<u64>,
    /// The rows that it stands for.
    pub covered: u64,
    /// The other parts hold no row with this number or a later one.
    pub earlier_end: u64,
    /// Its rows are summed with others, so no summary can replace them.
    pub is_mixed: bool,
    /// The source's sums start at another number, and would cover only some of a part.
    pub is_out_of_step: bool,
}

fn part_id(series: u64, which: u64) -> u64 {
    fingerprint(&[series.to_le_bytes(), which.to_le_bytes()])
}

impl SeriesReceipt {
    pub fn new(series: u64) -> Self {
        Self {
            series,
            settled: Numbers::default(),
            follows_batch: false,
            summarised: Numbers::default(),
            part: part_id(series, 0),
            sums_from: 0,
            span: 0..0,
            covered: 0,
            earlier_end: 0,
            is_mixed: false,
            is_out_of_step: false,
        }
    }

    /// For a model of an earlier release that has had `samples`, all with numbers before `next`.
    pub fn inherited(series: u64, next: u64, samples: u64, is_mixed: bool) -> Self {
        Self {
            settled: (0..next).into(),
            follows_batch: true,
            span: 0..next,
            covered: samples,
            is_mixed,
            ..Self::new(series)
        }
    }

    pub fn settle(&mut self, range: Range<u64>) {
        self.settled.add(range);
        self.settled.coarsen(MAX_RANGES);
    }

    /// A batch settles all numbers since the batch before, which went up to `seen_to`. A far higher number
    /// is of another run of the source, which may yet use those between.
    pub fn note_batch(&mut self, seen_to: u64, numbers: &[u64]) {
        let (Some(&first), Some(&last)) = (numbers.first(), numbers.last()) else {
            return;
        };
        let follows = std::mem::replace(&mut self.follows_batch, true)
            && (seen_to..seen_to + FAR_AHEAD).contains(&first);
        self.settle(if follows { seen_to } else { first }..last + 1);
    }

    /// Notes that the source's sums start at `from`.
    pub fn follow_sums(&mut self, from: u64) {
        let has_earlier_rows = !self.span.is_empty() && self.span.start < from;
        if from != self.sums_from && has_earlier_rows && self.span.end <= from {
            (self.earlier_end, self.span) = (self.span.end.max(self.earlier_end), 0..0);
            (self.part, self.covered) = (part_id(self.series, from), 0);
            (self.sums_from, self.is_mixed) = (from, false);
        } else if !has_earlier_rows && self.earlier_end <= from {
            self.sums_from = from;
        }
        self.is_out_of_step = self.sums_from != from;
    }

    pub fn takes_summaries(&self) -> bool {
        !self.is_mixed && !self.is_out_of_step
    }

    /// Notes a new row, and gives the part that it joins, unless a summary has brought it already.
    pub fn enter(&mut self, number: u64) -> Option<u64> {
        if self.summarised.contains(number) {
            return None;
        }
        if number < self.sums_from {
            self.earlier_end = self.earlier_end.max(number + 1);
            return Some(part_id(self.series, u64::MAX));
        }
        self.widen(number..number + 1);
        self.covered += 1;
        Some(self.part)
    }

    fn widen(&mut self, range: Range<u64>) {
        self.span = match self.span.is_empty() {
            true => range,
            false => self.span.start.min(range.start)..self.span.end.max(range.end),
        };
    }

    /// Notes a summary, if it is to replace the part: it must stand for no fewer rows.
    ///
    /// Rows that have overtaken it leave the model with the rest, and return with the next summary.
    pub fn accept(&mut self, summary: &StreamSummary) -> bool {
        let is_within = summary.covers.count(0..self.sums_from) == 0;
        if !self.takes_summaries() || !is_within || summary.rows < self.covered {
            return false;
        }
        self.covered = summary.rows;
        self.summarised.extend(summary.covers.ranges());
        self.summarised.coarsen(MAX_RANGES);
        self.widen(self.sums_from..summary.covers.end().max(self.sums_from + 1));
        true
    }

    pub fn is_sound(&self) -> bool {
        let numbers = [self.settled.end(), self.summarised.end(), self.span.end];
        let others = [self.sums_from, self.covered, self.earlier_end];
        numbers
            .into_iter()
            .chain(others)
            .all(|number| number <= MAX_COUNTER)
    }
}
