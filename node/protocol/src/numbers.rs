//! The numbers of a stream's rows: sets of them, and the marks by which they are thinned.

use std::ops::Range;

use dedn_proto::current::NumberRange;

use crate::limits::MAX_COUNTER;
use crate::violation::{Violation, require};

/// Marks are under this. A share is then exact to one part in 16 million.
const MARKS: u32 = 1 << 24;

/// A set of rows' numbers, kept as ranges.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Numbers(rangemap::RangeSet<u64>);

impl Numbers {
    /// Adds a range, which may be empty.
    pub fn add(&mut self, range: Range<u64>) {
        if !range.is_empty() {
            self.0.insert(range);
        }
    }

    /// Takes a range out, which may be empty.
    pub fn remove(&mut self, range: Range<u64>) {
        if !range.is_empty() {
            self.0.remove(range);
        }
    }

    /// Its ranges, rising. No two of them touch.
    pub fn ranges(&self) -> impl DoubleEndedIterator<Item = Range<u64>> + '_ {
        self.0.iter().cloned()
    }

    /// The parts of its ranges that lie within `bounds`.
    pub fn within(&self, bounds: Range<u64>) -> impl Iterator<Item = Range<u64>> + '_ {
        let overlapping = (!bounds.is_empty()).then(|| self.0.overlapping(bounds.clone()));
        let ranges = overlapping.into_iter().flatten();
        ranges.map(move |range| common(range, &bounds))
    }

    /// How many of its numbers lie within `bounds`.
    pub fn count(&self, bounds: Range<u64>) -> u64 {
        self.within(bounds).map(|range| length(&range)).sum()
    }

    /// Whether it has this number.
    pub fn contains(&self, number: u64) -> bool {
        self.0.contains(&number)
    }

    /// Whether it has every number in `range`.
    pub fn covers(&self, range: &Range<u64>) -> bool {
        self.count(range.clone()) == length(range)
    }

    /// The number after its highest, or 0 if it is empty.
    pub fn end(&self) -> u64 {
        self.0.last().map_or(0, |range| range.end)
    }

    /// Fills the lowest gaps until there are at most `ranges` ranges.
    pub fn coarsen(&mut self, ranges: usize) {
        let excess = self.0.len().saturating_sub(ranges);
        let joined = self.ranges().take(excess + 1);
        if let Some(range) = joined.reduce(|all, range| all.start..range.end) {
            self.add(range);
        }
    }

    /// For state files: each range as its first number and the one after its last.
    pub fn to_pairs(&self) -> Vec<(u64, u64)> {
        self.ranges()
            .map(|range| (range.start, range.end))
            .collect()
    }

    /// The inverse of [`Self::to_pairs`].
    pub fn from_pairs(pairs: &[(u64, u64)]) -> Self {
        pairs.iter().map(|&(start, end)| start..end).collect()
    }

    pub(crate) fn encode(&self) -> Vec<NumberRange> {
        self.ranges().map(encode_range).collect()
    }

    pub(crate) fn decode(ranges: &[NumberRange]) -> Result<Self, Violation> {
        ranges.iter().map(decode_range).collect()
    }
}

impl Extend<Range<u64>> for Numbers {
    fn extend<I: IntoIterator<Item = Range<u64>>>(&mut self, ranges: I) {
        for range in ranges {
            self.add(range);
        }
    }
}

impl FromIterator<Range<u64>> for Numbers {
    fn from_iter<I: IntoIterator<Item = Range<u64>>>(ranges: I) -> Self {
        let mut numbers = Self::default();
        numbers.extend(ranges);
        numbers
    }
}

impl From<Range<u64>> for Numbers {
    fn from(range: Range<u64>) -> Self {
        Self::from_iter([range])
    }
}

pub(crate) fn length(range: &Range<u64>) -> u64 {
    range.end.saturating_sub(range.start)
}

/// The numbers that are in both. There may be none.
pub(crate) fn common(a: &Range<u64>, b: &Range<u64>) -> Range<u64> {
    a.start.max(b.start)..a.end.min(b.end)
}

pub(crate) fn encode_range(range: Range<u64>) -> NumberRange {
    NumberRange {
        start: range.start,
        length: length(&range),
    }
}

pub(crate) fn decode_range(range: &NumberRange) -> Result<Range<u64>, Violation> {
    let end = range.start.saturating_add(range.length);
    require(end < MAX_COUNTER, "impossible row numbers")?;
    Ok(range.start..end)
}

/// A row's mark: a hash of its identity, by the finaliser of SplitMix64. Neighbours must agree on it.
fn mark(series: u64, number: u64) -> u32 {
    let mut hash = (number.wrapping_mul(0x9e37_79b9_7f4a_7c15)) ^ series;
    hash = (hash ^ (hash >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    hash = (hash ^ (hash >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    (hash >> (u64::BITS - MARKS.ilog2())) as u32
}

/// The share of a stream's rows that is due to a learner: those whose mark is under it.
///
/// A mark does not depend on when a row comes or what it holds. So thinning is unbiased, a smaller share
/// is part of a larger one, and a row that is sent again has the same mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Share(u32);

impl Share {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(MARKS);

    /// `fraction` is brought within 0 and 1.
    pub fn of(fraction: f64) -> Self {
        Self(((fraction * f64::from(MARKS)).round() as u32).min(MARKS))
    }

    pub fn fraction(self) -> f64 {
        f64::from(self.0) / f64::from(MARKS)
    }

    /// Its form on the wire, which is 0 for the usual share.
    pub fn withheld(self) -> u32 {
        MARKS - self.0
    }

    pub fn from_withheld(withheld: u32) -> Option<Self> {
        MARKS.checked_sub(withheld).map(Self)
    }

    pub fn admits(self, series: u64, number: u64) -> bool {
        self == Self::ALL || mark(series, number) < self.0
    }

    /// Where an admitted row's mark lies in this share: from 0, and under 1.
    pub fn place_of(self, series: u64, number: u64) -> f64 {
        f64::from(mark(series, number)) / f64::from(self.0)
    }

    /// How many rows of `range` it admits.
    pub fn count(self, series: u64, range: Range<u64>) -> u64 {
        match self {
            Self::NONE => 0,
            Self::ALL => length(&range),
            _ => range.filter(|&number| self.admits(series, number)).count() as u64,
        }
    }

    /// The longest start of `range` in which it admits at most `most` rows.
    pub fn prefix(self, series: u64, range: Range<u64>, most: u64) -> Range<u64> {
        let end = match self {
            Self::NONE => None,
            Self::ALL => range.start.checked_add(most),
            _ => (range.clone())
                .filter(|&number| self.admits(series, number))
                .nth(most as usize),
        };
        range.start..end.map_or(range.end, |end| end.min(range.end))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_takes_its_part_of_every_residue_and_contains_smaller_shares() {
        let (third, half) = (Share::of(1.0 / 3.0), Share::of(0.5));
        for (series, period) in [(0, 2), (7, 3), (u64::MAX, 16)] {
            for residue in 0..period {
                let numbers = (0..30_000).map(|turn| turn * period + residue);
                let taken = Vec::from_iter(numbers.filter(|&number| third.admits(series, number)));
                // Four standard deviations of a binomial count.
                assert!(taken.len().abs_diff(10_000) < 327, "{}", taken.len());
                assert!(taken.iter().all(|&number| half.admits(series, number)));
            }
        }
    }

    #[test]
    fn a_prefix_ends_before_the_first_row_too_many() {
        for share in [Share::ALL, Share::of(0.1)] {
            let prefix = share.prefix(3, 50..1000, 7);
            assert_eq!((prefix.start, share.count(3, prefix.clone())), (50, 7));
            assert!(share.admits(3, prefix.end));
            assert_eq!(share.prefix(3, 50..55, 7), 50..55);
        }
    }

    #[test]
    fn coarsening_only_adds_numbers_and_only_the_lowest() {
        let mut numbers = Numbers::from_iter([1..2, 4..5, 7..8, 10..11]);
        numbers.coarsen(4);
        assert_eq!(numbers.count(0..100), 4);
        numbers.coarsen(2);
        assert_eq!(Vec::from_iter(numbers.ranges()), [1..8, 10..11]);
    }
}
