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
    /// The numbers that have come, and that the source's latest summary did not know of.
    pub forgotten: u64,
    /// A summary has raised that count since the model was loaded.
    pub has_lost_rows: bool,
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
            forgotten: 0,
            has_lost_rows: false,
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
        let forgotten = self.unknown_to(summary);
        self.has_lost_rows |= forgotten > self.forgotten;
        (self.covered, self.forgotten) = (summary.rows, forgotten);
        self.summarised.extend(summary.covers.ranges());
        self.summarised.coarsen(MAX_RANGES);
        self.widen(self.sums_from..summary.covers.end().max(self.sums_from + 1));
        true
    }

    /// How many of the part's numbers a summary lacks for good, because its source has gone back to an earlier
    /// state. Those just after its last have only overtaken it.
    fn unknown_to(&self, summary: &StreamSummary) -> u64 {
        let mut unknown = self.settled.clone();
        unknown.extend(self.summarised.ranges());
        for range in summary.covers.ranges() {
            unknown.remove(range);
        }
        let end = summary.covers.end();
        unknown.remove(end..end + FAR_AHEAD);
        unknown.count(self.sums_from..MAX_COUNTER)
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

#[cfg(test)]
mod tests {
    use dedn_model::Readings;

    use super::*;

    const SECOND_RUN: u64 = 1 << 33;
    const THIRD_RUN: u64 = 1 << 35;

    fn summary(rows: u64, covers: &[(u64, u64)]) -> StreamSummary {
        let mut readings = Readings::default();
        readings.add(&[1.0], 2.0, 0);
        StreamSummary {
            rows,
            covers: Numbers::from_pairs(covers),
            contents: readings.summary().unwrap(),
        }
    }

    #[test]
    fn a_summary_that_lacks_an_earlier_run_is_noticed_once() {
        for (lost, next) in [(SECOND_RUN, THIRD_RUN), (THIRD_RUN, SECOND_RUN)] {
            let mut receipt = SeriesReceipt::new(1);
            assert!(receipt.accept(&summary(10, &[(0, 5), (lost, lost + 5)])));
            assert!(!receipt.has_lost_rows);

            assert!(receipt.accept(&summary(12, &[(0, 5), (next, next + 7)])));
            assert!(std::mem::take(&mut receipt.has_lost_rows));
            assert!(receipt.accept(&summary(14, &[(0, 5), (next, next + 9)])));
            assert_eq!((receipt.has_lost_rows, receipt.forgotten), (false, 5));
        }
    }

    #[test]
    fn rows_that_have_overtaken_a_summary_are_not_lost() {
        let mut receipt = SeriesReceipt::new(1);
        receipt.settle(0..20);
        assert!(receipt.accept(&summary(15, &[(0, 15)])));
        assert!(!receipt.has_lost_rows);
    }
}
