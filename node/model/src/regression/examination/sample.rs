//! A bounded sample of a stream's rows, for the questions that sums cannot answer.

use super::super::fit::Fit;
use crate::Terms;

/// The most rows that are drawn at random. They come in runs, so that neighbours can be compared.
const DRAWN: usize = 4096;
const RUN: u64 = 4;

/// So many of the most unusual rows are kept too, since a random sample would miss a rare fault.
const UNUSUAL: usize = 128;

#[derive(Clone)]
struct Kept {
    /// Its place in the stream, and the caller's number for it.
    place: u64,
    number: u64,
    /// The label, and then the features.
    values: Vec<f64>,
}

#[derive(Clone, Default)]
pub(super) struct Sample {
    /// In order. One run in `2^halvings` is drawn.
    drawn: Vec<Kept>,
    halvings: u32,
    /// Each with its squared distance from the mean of its time, in variances. The farthest comes first.
    unusual: Vec<(f64, Kept)>,
    /// The mean and the scatter of each column.
    spreads: Vec<(f64, f64)>,
}

/// A row of the sample under a fit.
pub(super) struct Row<'a> {
    pub place: u64,
    pub number: u64,
    /// The label, and then the features.
    pub values: &'a [f64],
    /// The label, and then the terms.
    pub terms: Vec<f64>,
    pub residual: f64,
    /// The rows of the stream that it stands for.
    pub weight: f64,
    /// It was drawn at random.
    pub is_drawn: bool,
}

/// Whether a row's run is among one in `2^halvings`. Fibonacci hashing spreads those evenly, and in no short period.
fn is_drawn(place: u64, halvings: u32) -> bool {
    (place / RUN)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .leading_zeros()
        >= halvings
}

impl Sample {
    pub fn add(&mut self, place: u64, number: u64, (features, label): (&[f64], f64)) {
        let kept = || Kept {
            place,
            number,
            values: [&[label], features].concat(),
        };
        if is_drawn(place, self.halvings) {
            self.drawn.push(kept());
        }
        if self.drawn.len() > DRAWN {
            self.halvings += 1;
            self.drawn.retain(|row| is_drawn(row.place, self.halvings));
        }

        self.spreads.resize(1 + features.len(), (0.0, 0.0));
        let (count, mut distance) = ((place + 1) as f64, 0.0_f64);
        for ((mean, scatter), value) in self
            .spreads
            .iter_mut()
            .zip([&label].into_iter().chain(features))
        {
            let step = value - *mean;
            *mean += step / count;
            *scatter += step * (value - *mean);
            distance = distance.max((value - *mean).powi(2) * count / *scatter);
        }
        if self
            .unusual
            .get(UNUSUAL - 1)
            .is_none_or(|(least, _)| distance > *least)
        {
            let rank = self
                .unusual
                .partition_point(|(other, _)| *other >= distance);
            self.unusual.insert(rank, (distance, kept()));
            self.unusual.truncate(UNUSUAL);
        }
    }

    /// All that it holds of a stream's `count` rows, in order.
    pub fn rows(&self, count: u64, terms: &Terms, fit: &Fit) -> Vec<Row<'_>> {
        let unusual = Vec::from_iter(self.unusual.iter().map(|(_, row)| row));
        let is_unusual = |row: &&Kept| unusual.iter().any(|other| other.place == row.place);
        let usual = Vec::from_iter(self.drawn.iter().filter(|row| !is_unusual(row)));
        let weight = (count as usize - unusual.len()) as f64 / usual.len().max(1) as f64;
        let weighted = usual
            .iter()
            .map(|&row| (row, weight))
            .chain(unusual.iter().map(|&row| (row, 1.0)));
        let mut rows = Vec::from_iter(weighted.map(|(row, weight)| {
            let mut all = vec![row.values[0]];
            terms.evaluate(&row.values[1..], &mut all);
            Row {
                place: row.place,
                number: row.number,
                values: &row.values,
                residual: fit.residual(&all),
                terms: all,
                weight,
                is_drawn: is_drawn(row.place, self.halvings),
            }
        }));
        rows.sort_by_key(|row| row.place);
        rows
    }
}
