//! Rows of readings. Only this file knows how their numbers are laid out.
//!
//! A row is its features, then a 1 if the models have an intercept, and then its label, as little-endian
//! doubles. Released daemons expect that 1. Rows keep this form in memory, so a relay copies nothing.

use dedn_model::{MAX_MAGNITUDE, Terms};
use prost::bytes::Bytes;

use crate::limits::MAX_TAG_BYTES;
use crate::violation::{Violation, require};

/// A Gaussian label is a sum of products, so it may be the square of what a file can hold.
const MAX_VALUE: f64 = MAX_MAGNITUDE * MAX_MAGNITUDE;

/// One reading.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Row<'a> {
    /// As they were read, with no derived term.
    pub features: &'a [f64],
    /// What the models predict.
    pub label: f64,
    /// It may be empty.
    pub tag: &'a str,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Layout {
    features: usize,
    has_one: bool,
}

impl Layout {
    fn of(terms: &Terms) -> Self {
        Self {
            features: terms.width(),
            has_one: terms.has_intercept(),
        }
    }

    fn row_bytes(self) -> usize {
        (self.features + usize::from(self.has_one) + 1) * size_of::<f64>()
    }
}

/// Rows of one width. Clones share their numbers.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
pub struct Rows {
    layout: Layout,
    numbers: Bytes,
    /// One for each row, or none.
    tags: Vec<String>,
}

impl Rows {
    /// The size of one row's numbers.
    pub fn row_bytes(terms: &Terms) -> usize {
        Layout::of(terms).row_bytes()
    }

    /// The numbers in one row.
    pub(crate) fn width(terms: &Terms) -> usize {
        Self::row_bytes(terms) / size_of::<f64>()
    }

    /// Checks rows that have come from a neighbour or a file.
    pub fn decode(numbers: Bytes, tags: Vec<String>, terms: &Terms) -> Result<Self, Violation> {
        let layout = Layout::of(terms);
        require(
            numbers.len().is_multiple_of(layout.row_bytes()),
            "a batch with rows of the wrong size",
        )?;
        require(
            [0, numbers.len() / layout.row_bytes()].contains(&tags.len())
                && tags.iter().all(|tag| tag.len() <= MAX_TAG_BYTES),
            "a batch with impossible tags",
        )?;
        // With no early exit this loop is vectorised.
        let bounded = values(&numbers).fold(true, |all, value| all & (value.abs() <= MAX_VALUE));
        require(bounded, "an impossible sample")?;
        Ok(Self {
            layout,
            numbers,
            tags,
        })
    }

    /// What [`Self::decode`] takes.
    pub fn encode(self) -> (Bytes, Vec<String>) {
        (self.numbers, self.tags)
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.numbers.len() / self.layout.row_bytes()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.numbers.is_empty()
    }

    /// About what they take in memory.
    pub fn bytes(&self) -> usize {
        let text: usize = self.tags.iter().map(String::len).sum();
        self.numbers.len() + size_of_val(&*self.tags) + text
    }

    /// The row at `place`. Its features are written to `buffer`.
    pub fn get<'a>(&'a self, place: usize, buffer: &'a mut Vec<f64>) -> Row<'a> {
        buffer.clear();
        buffer.extend(values(self.numbers_at(place)));
        Row {
            features: &buffer[..self.layout.features],
            label: buffer[buffer.len() - 1],
            tag: self.tags.get(place).map_or("", String::as_str),
        }
    }

    /// Gives each row to `visit`, in order.
    pub fn for_each(&self, mut visit: impl FnMut(Row<'_>)) {
        let mut buffer = Vec::new();
        for place in 0..self.len() {
            visit(self.get(place, &mut buffer));
        }
    }

    /// The rows at these rising `places`.
    pub fn select(&self, places: &[usize]) -> Self {
        if places.len() == self.len() {
            return self.clone();
        }
        let mut numbers = Vec::with_capacity(places.len() * self.layout.row_bytes());
        for &place in places {
            numbers.extend_from_slice(self.numbers_at(place));
        }
        let tags = places.iter().filter_map(|&place| self.tags.get(place));
        Self {
            layout: self.layout,
            numbers: numbers.into(),
            tags: tags.cloned().collect(),
        }
    }

    /// The rows at these `places`. They share their numbers with these.
    pub(crate) fn slice(&self, places: std::ops::Range<usize>) -> Self {
        let size = self.layout.row_bytes();
        Self {
            layout: self.layout,
            numbers: self.numbers.slice(places.start * size..places.end * size),
            tags: self.tags.get(places).unwrap_or_default().into(),
        }
    }

    /// Adds `later` rows of the same width.
    pub(crate) fn append(&mut self, later: &Self) {
        let (before, after) = (self.len(), self.len() + later.len());
        if !(self.tags.is_empty() && later.tags.is_empty()) {
            self.tags.resize(before, String::new());
            self.tags.extend_from_slice(&later.tags);
            self.tags.resize(after, String::new());
        }
        let mut numbers = Vec::from(std::mem::take(&mut self.numbers));
        numbers.extend_from_slice(&later.numbers);
        self.numbers = numbers.into();
    }

    /// Replaces the tags by `tags`, of which there is one for each row.
    pub(crate) fn set_tags(&mut self, tags: Vec<String>) {
        self.tags = tags;
    }

    fn numbers_at(&self, place: usize) -> &[u8] {
        let size = self.layout.row_bytes();
        &self.numbers[place * size..][..size]
    }
}

fn values(bytes: &[u8]) -> impl Iterator<Item = f64> {
    let doubles = bytes.as_chunks().0.iter();
    doubles.map(|&double| f64::from_le_bytes(double))
}

/// Makes [`Rows`], one row at a time.
#[doc(hidden)]
pub struct RowsBuilder {
    layout: Layout,
    numbers: Vec<u8>,
    /// Up to the last row that has one.
    tags: Vec<String>,
}

impl RowsBuilder {
    /// For rows with the features that `terms` takes.
    pub fn new(terms: &Terms) -> Self {
        Self {
            layout: Layout::of(terms),
            numbers: Vec::new(),
            tags: Vec::new(),
        }
    }

    /// The rows so far.
    pub fn len(&self) -> usize {
        self.numbers.len() / self.layout.row_bytes()
    }

    /// Whether there are none yet.
    pub fn is_empty(&self) -> bool {
        self.numbers.is_empty()
    }

    /// Adds a row, which must be of the right width.
    pub fn push(&mut self, row: Row<'_>) {
        assert_eq!(row.features.len(), self.layout.features);
        if !row.tag.is_empty() {
            self.tags.resize(self.len(), String::new());
            self.tags.push(row.tag.into());
        }
        self.numbers.reserve(self.layout.row_bytes());
        let one = self.layout.has_one.then_some(&1.0);
        for value in row.features.iter().chain(one).chain([&row.label]) {
            self.numbers.extend_from_slice(&value.to_le_bytes());
        }
    }

    /// The rows.
    pub fn finish(mut self) -> Rows {
        if !self.tags.is_empty() {
            self.tags.resize(self.len(), String::new());
        }
        Rows {
            layout: self.layout,
            numbers: self.numbers.into(),
            tags: self.tags,
        }
    }
}
