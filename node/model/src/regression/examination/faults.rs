//! Readings that lie apart from their column and decide the fit.
//!
//! A sound heavy tail has gaps too, but its rows follow the line of the others. A fault's do not.

use super::super::fit::Fit;
use super::super::limits::chi_squared_limit;
use super::super::moments::Moments;
use super::Misfit;
use super::sample::Row;
use crate::Terms;

/// A fault has at most this share of the rows.
const MOST_FAULTY: f64 = 0.2;

/// The others need this many distinct values to have a range. A column with fewer holds flags or categories.
const LEAST_VALUES: usize = 6;

/// Rows decide the fit if they add this share to the squared errors on the others, or multiply the noise variance
/// by this.
const ADDED_ERROR: f64 = 0.25;
const NOISE_GROWTH: f64 = 8.0;

/// Fewer rows than this may be the noise's own tail, unless they are this many of its deviations off the others' line:
/// where it is their label that lies apart, and where it is a feature.
const FEW_ROWS: usize = 3;
const BEYOND_TAILS: (f64, f64) = (25.0, 8.0);

/// The rows that a warning names.
const NAMED_ROWS: usize = 4;

/// The values of one column that lie beyond a gap which is wider than the range of the rest.
struct Cluster {
    /// 0 is the label.
    column: usize,
    values: [f64; 2],
    range: [f64; 2],
}

impl Cluster {
    fn holds(&self, row: &Row<'_>) -> bool {
        (self.values[0]..=self.values[1]).contains(&row.values[self.column])
    }
}

pub(super) fn find(rows: &[Row<'_>], terms: &Terms) -> Vec<Misfit> {
    let columns =
        (0..=terms.width()).filter(|&column| column == 0 || terms.extrapolates_along(column - 1));
    let clusters = Vec::from_iter(columns.flat_map(|column| clusters(rows, column)));
    if clusters.is_empty() {
        return Vec::new();
    }
    // One fault would hide another, so each is set against the rows that are in none.
    let others = Vec::from_iter(
        rows.iter()
            .filter(|row| !clusters.iter().any(|cluster| cluster.holds(row))),
    );
    let clean = moments(&others);
    let Some((noise, line)) =
        Fit::new(&clean).and_then(|fit| Some((fit.noise_variance(LEAST_VALUES as f64)?, fit)))
    else {
        return Vec::new();
    };
    let fault = |cluster: Cluster| {
        let held = Vec::from_iter(rows.iter().filter(|row| cluster.holds(row)));
        let faulty = moments(&held);
        let tail = if cluster.column == 0 {
            BEYOND_TAILS.0
        } else {
            BEYOND_TAILS.1
        };
        if held.len() < FEW_ROWS && line.squares_on(&faulty) < tail * tail * noise * faulty.weight()
        {
            return None;
        }
        let fit = Fit::new(&Moments::of([&clean, &faulty]))?;
        let added = (fit.squares_on(&clean) - line.squares) / (noise * clean.weight());
        let moves_fit =
            added > ADDED_ERROR && added * others.len() as f64 > chi_squared_limit(fit.rank as f64);
        (moves_fit || fit.squares / fit.freedom > NOISE_GROWTH * noise).then(|| Misfit::Faulty {
            feature: cluster.column.checked_sub(1),
            values: cluster.values,
            range: cluster.range,
            count: faulty.weight().round() as u64,
            rows: held.iter().take(NAMED_ROWS).map(|row| row.number).collect(),
        })
    };
    clusters.into_iter().filter_map(fault).collect()
}

fn moments(rows: &[&Row<'_>]) -> Moments {
    let mut moments = Moments::default();
    rows.iter()
        .for_each(|row| moments.add(&row.terms, row.weight));
    moments
}

/// Widens the middle of a column for as long as no gap is wider than it. What is left at each end is a cluster.
fn clusters(rows: &[Row<'_>], column: usize) -> Vec<Cluster> {
    let mut sorted = Vec::from_iter(rows.iter().map(|row| (row.values[column], row.weight)));
    sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let limit = MOST_FAULTY * sorted.iter().map(|(_, weight)| weight).sum::<f64>();
    let within_limit = |total: &mut f64, &(_, weight): &(f64, f64)| {
        *total += weight;
        (*total <= limit).then_some(())
    };
    let last = sorted.len() - 1;
    let mut low = sorted.iter().scan(0.0, within_limit).count();
    let mut high = last - sorted.iter().rev().scan(0.0, within_limit).count();
    let value = |place: usize| sorted[place].0;
    let mut distinct = sorted[low..=high].chunk_by(|a, b| a.0 == b.0).count();
    loop {
        let below = low
            .checked_sub(1)
            .map_or(f64::INFINITY, |next| value(low) - value(next));
        let above = if high < last {
            value(high + 1) - value(high)
        } else {
            f64::INFINITY
        };
        let gap = below.min(above);
        if gap.is_infinite() || (distinct >= LEAST_VALUES && gap > value(high) - value(low)) {
            break;
        }
        distinct += usize::from(gap > 0.0);
        if below < above { low -= 1 } else { high += 1 }
    }
    let ends = [
        (low > 0).then(|| [value(0), value(low - 1)]),
        (high < last).then(|| [value(high + 1), value(last)]),
    ];
    let range = [value(low), value(high)];
    ends.into_iter()
        .flatten()
        .map(|values| Cluster {
            column,
            values,
            range,
        })
        .collect()
}
