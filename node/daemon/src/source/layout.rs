//! Reading the rows of one file of the log, which may have been written under other features.

use std::ops::Range;

use dedn_model::{MAX_DIMENSION, Terms};
use dedn_proto::current::{SourceLayout, StreamRecord};
use dedn_protocol::{Row, Rows};

/// Rows' numbers stay under this, which is far more than any source can use.
pub(super) const MAX_NUMBER: u64 = 1 << 58;

/// Stands for a level that has been removed. A category has no value there, so no model takes the row.
const NO_LEVEL: f64 = -1.0;

/// What a file's first record says of its rows.
pub(super) struct Layout {
    pub stored: SourceLayout,
    terms: Terms,
    /// Where each of the present features is in such a row, if all are there.
    places: Option<Vec<usize>>,
    /// For each present feature whose levels had names, the number that each of those has now.
    levels: Vec<(usize, Vec<f64>)>,
}

impl Layout {
    /// `present` are the terms that the source has now.
    pub fn new(stored: SourceLayout, present: &Terms) -> Self {
        let terms = match stored.features.is_empty() {
            true => Terms::unnamed((stored.width as usize).min(MAX_DIMENSION)),
            false => Terms::named(&stored.features, stored.intercept),
        };
        let renumbered = |(feature, name): (usize, &String)| {
            let number = |old: &String| {
                present
                    .levels(feature)
                    .iter()
                    .find(|(new, _)| new == old)
                    .map_or(NO_LEVEL, |&(_, number)| number)
            };
            Some((
                feature,
                stored.levels.get(name)?.names.iter().map(number).collect(),
            ))
        };
        let names = present.given_names().unwrap_or_default();
        Self {
            levels: names.iter().enumerate().filter_map(renumbered).collect(),
            places: present.places_in(&terms),
            stored,
            terms,
        }
    }

    /// The rows of a record. Gives `None` if they are impossible.
    pub fn rows_of(&self, record: &StreamRecord) -> Option<LoggedRows> {
        let rows = Rows::decode(record.rows.clone(), record.tags.clone(), &self.terms).ok()?;
        let thinned = &record.thinned;
        let is_sound = record.first < MAX_NUMBER
            && thinned.is_sorted_by(|a, b| a < b)
            && thinned
                .last()
                .is_none_or(|&place| (place as usize) < rows.len());
        let places =
            (0..rows.len()).filter(|&place| thinned.binary_search(&(place as u32)).is_err());
        is_sound.then(|| LoggedRows {
            first: record.first,
            numbered: places.collect(),
            rows,
        })
    }

    /// Whether its rows have all the present features.
    pub fn is_usable(&self) -> bool {
        self.places.is_some()
    }

    /// Gives `visit` the row at `place` with the present features, if it has them.
    pub fn visit(
        &self,
        rows: &LoggedRows,
        place: usize,
        buffers: &mut [Vec<f64>; 2],
        visit: impl FnOnce(Row<'_>),
    ) {
        let (Some(places), [stored, present]) = (&self.places, buffers) else {
            return;
        };
        let row = rows.rows.get(place, stored);
        present.clear();
        present.extend(places.iter().map(|&place| row.features[place]));
        for (feature, numbers) in &self.levels {
            present[*feature] = numbers
                .get(present[*feature] as usize)
                .copied()
                .unwrap_or(NO_LEVEL);
        }
        visit(Row {
            features: present,
            ..row
        });
    }
}

/// What one stream has taken in at one time.
pub(super) struct LoggedRows {
    rows: Rows,
    first: u64,
    /// The places of the rows that have numbers.
    numbered: Vec<usize>,
}

impl LoggedRows {
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn numbers(&self) -> Range<u64> {
        self.first..self.first + self.numbered.len() as u64
    }

    pub fn place_of(&self, number: u64) -> Option<usize> {
        let index = number.checked_sub(self.first)?;
        self.numbered.get(index as usize).copied()
    }
}
