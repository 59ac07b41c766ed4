//! CSV as people save it, read as it arrives.

mod header;
mod number;
mod record;

use std::path::Path;

use dedn_model::MAX_MAGNITUDE;

use self::{
    header::{Layout, Wanted},
    number::{Clue, Mark, clue, is_missing, parse},
    record::{Record, Records},
};
use crate::{
    InputError,
    text::{folded, quoted},
};

/// How many rows are searched for a number that shows the decimal mark.
const MAX_ROWS_AHEAD: usize = 10_000;

/// How a spreadsheet's last row starts when it is not a reading.
const SUMMARIES: [&str; 9] = [
    "total",
    "totals",
    "grandtotal",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "mean",
    "average",
];

/// Which columns hold the features. An intercept is not among them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Features {
    /// The columns with these names.
    Named(Vec<String>),
    /// This many: `x1`, `x2`... if there are such columns, and otherwise all that are not labels.
    Count(usize),
}

/// One row of readings.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// The line that it starts on, counted from 1.
    pub line: usize,
    /// The features, unless one is missing.
    pub features: Option<Vec<f64>>,
    /// The labels, in the order asked for.
    pub labels: Vec<Option<f64>>,
}

/// The rows of a CSV file or pipe. It never waits for a later row before it gives an earlier one,
/// and it ends after an error.
pub struct RowReader {
    records: Records,
    layout: Layout,
    missing: Vec<f64>,
    /// The decimal mark once it is known, and the line that showed it.
    mark: Option<(Mark, usize)>,
    first: bool,
    categories: bool,
    failed: bool,
}

impl RowReader {
    /// Opens a file, or standard input for `None`, and reads as far as the header. At least one of
    /// `labels` must be a column, if any is asked for. The numbers in `missing` count as no value.
    ///
    /// With no `labels` the rows are questions that each get an answer, so one of empty cells is not passed over.
    pub fn open(
        path: Option<&Path>,
        features: Features,
        labels: &[String],
        missing: &[f64],
    ) -> Result<Self, InputError> {
        Self::new(
            Records::open(path)?,
            &Wanted {
                features,
                labels,
                recorded: false,
            },
            missing,
        )
    }

    pub(crate) fn open_recorded(
        path: &Path,
        features: Features,
        labels: &[String],
        missing: &[f64],
    ) -> Result<Self, InputError> {
        Self::new(
            Records::open(Some(path))?,
            &Wanted {
                features,
                labels,
                recorded: true,
            },
            missing,
        )
    }

    fn new(mut records: Records, wanted: &Wanted, missing: &[f64]) -> Result<Self, InputError> {
        records.keeps_empty = wanted.labels.is_empty();
        let layout = wanted.find(&mut records)?;
        Ok(Self {
            records,
            layout,
            missing: missing.to_vec(),
            mark: None,
            first: true,
            categories: false,
            failed: false,
        })
    }

    fn read(&mut self) -> Result<Option<Row>, InputError> {
        while let Some(record) = self.records.next()? {
            let first = record.is_filled() && std::mem::take(&mut self.first);
            self.check_shape(&record, first)?;
            match self.row(&record) {
                Err(_) if self.is_annotation(&record, first) => {}
                row => return row.map(Some),
            }
        }
        Ok(None)
    }

    fn check_shape(&mut self, record: &Record, first: bool) -> Result<(), InputError> {
        let width = self.layout.width;
        if (width..record.len()).any(|index| !record.cell(index).is_empty()) {
            let cause = format!(
                "this row has {} cells, but the first has {width}; a cell that holds {:?} must be in quotes",
                record.len(),
                char::from(self.records.delimiter)
            );
            return Err(self.records.error(record.line, cause));
        }
        // If the first row starts with such a word too, they are a column of categories.
        let start = record
            .filled()
            .next()
            .unwrap_or_default()
            .trim_end_matches(':');
        let summary =
            start.starts_with(char::is_alphabetic) && SUMMARIES.contains(&folded(start).as_str());
        self.categories |= summary && first;
        if summary && !self.categories && self.records.at_end()? {
            let cause = format!(
                "the last row starts with {}, so it seems to be no reading: remove it",
                quoted(start)
            );
            return Err(self.records.error(record.line, cause));
        }
        Ok(())
    }

    /// Whether a row that does not parse is the header again, the units under it, or a note on a line of its own.
    fn is_annotation(&self, record: &Record, first: bool) -> bool {
        let Some(header) = &self.layout.header else {
            return false;
        };
        let wordy = |cell: &str| {
            !cell.starts_with(|c: char| c.is_ascii_digit()) && clue(cell) == Clue::Text
        };
        let units = |cell: &str| {
            is_missing(cell)
                || !cell
                    .trim_matches(['m', '³', '²'])
                    .contains(char::is_numeric)
                || cell.contains('/')
        };
        self.layout
            .columns()
            .all(|column| record.cell(column) == header.cell(column))
            || (first
                && self
                    .layout
                    .columns()
                    .all(|column| units(record.cell(column))))
            || (self.layout.width > 1 && record.filled().count() == 1 && wordy(record.cell(0)))
    }

    fn row(&mut self, record: &Record) -> Result<Row, InputError> {
        if self.mark.is_none()
            && self
                .layout
                .columns()
                .any(|column| record.cell(column).contains(['.', ',']))
        {
            self.mark = self.find_mark(record)?;
        }
        let mut features = Vec::with_capacity(self.layout.features.len());
        for &column in &self.layout.features {
            if let Some(value) = self.value(record, column)? {
                features.push(value);
            }
        }
        let mut labels = Vec::with_capacity(self.layout.labels.len());
        for &column in &self.layout.labels {
            labels.push(column.map_or(Ok(None), |column| self.value(record, column))?);
        }
        let complete = features.len() == self.layout.features.len();
        Ok(Row {
            line: record.line,
            features: complete.then_some(features),
            labels,
        })
    }

    fn value(&self, record: &Record, column: usize) -> Result<Option<f64>, InputError> {
        let cell = record.cell(column);
        let cause = match (
            parse(cell, self.mark.map_or(Mark::Point, |(mark, _)| mark)),
            self.mark,
        ) {
            (Some(value), _) if self.missing.contains(&value) => return Ok(None),
            (Some(value), _) if value.abs() <= MAX_MAGNITUDE => return Ok(Some(value)),
            (Some(_), _) => {
                "is over the limit of 1e30; if it marks a missing value, list it in `missing`"
                    .to_owned()
            }
            (None, _) if is_missing(cell) => return Ok(None),
            (None, Some((mark, line))) if parse(cell, mark.other()).is_some() => {
                format!(
                    "has a decimal {}, but line {line} has a decimal {}",
                    mark.other().name(),
                    mark.name()
                )
            }
            (None, _) => {
                "is not a number; leave the cell empty or write NA if it has no value".to_owned()
            }
        };
        Err(self.cell_error(record, column, &cause))
    }

    fn cell_error(&self, record: &Record, column: usize, cause: &str) -> InputError {
        let name = self
            .layout
            .header
            .as_ref()
            .map_or((column + 1).to_string(), |header| {
                quoted(header.cell(column))
            });
        self.records.error(
            record.line,
            format!("{} in column {name} {cause}", quoted(record.cell(column))),
        )
    }

    /// Settles the decimal mark at the first row whose values depend on it.
    fn find_mark(&mut self, record: &Record) -> Result<Option<(Mark, usize)>, InputError> {
        let wanted: Vec<usize> = self.layout.columns().collect();
        if let Some(found) = shown_mark(record, wanted.iter().copied()) {
            return Ok(Some(found));
        }
        let doubt = wanted
            .iter()
            .find_map(|&column| match clue(record.cell(column)) {
                Clue::Either(mark) => Some((column, mark)),
                _ => None,
            });
        let Some((column, mark)) = doubt else {
            return Ok(None);
        };
        let mut index = 0;
        while index < MAX_ROWS_AHEAD
            && (index < self.records.ahead.len() || self.records.read_ahead()?)
        {
            if let Some(found) = shown_mark(&self.records.ahead[index], wanted.iter().copied()) {
                return Ok(Some(found));
            }
            index += 1;
        }
        // Other columns are weaker evidence, since they may hold times such as 18.30.
        let elsewhere = [record]
            .into_iter()
            .chain(&self.records.ahead)
            .find_map(|row| shown_mark(row, 0..row.len()));
        let customary = if self.records.delimiter == b';' && self.layout.width > 1 {
            Mark::Comma
        } else {
            Mark::Point
        };
        match elsewhere {
            Some((shown, line)) if shown == mark || shown == customary => Ok(Some((shown, line))),
            _ if mark == customary && (elsewhere.is_none() || self.records.delimiter == b',') => {
                Ok(Some((mark, record.line)))
            }
            _ => {
                let cause = format!(
                    "is ambiguous: the {} may mark decimals or thousands; remove thousands separators, or add a decimal",
                    mark.name()
                );
                Err(self.cell_error(record, column, &cause))
            }
        }
    }
}

fn shown_mark(record: &Record, mut columns: impl Iterator<Item = usize>) -> Option<(Mark, usize)> {
    columns.find_map(|column| match clue(record.cell(column)) {
        Clue::Only(mark) => Some((mark, record.line)),
        _ => None,
    })
}

impl Iterator for RowReader {
    type Item = Result<Row, InputError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.failed {
            return None;
        }
        self.read().inspect_err(|_| self.failed = true).transpose()
    }
}
