//! CSV as people save it, read as it arrives.

mod columns;
mod header;
mod mark;
mod number;
mod record;

use std::path::Path;

use dedn_model::MAX_MAGNITUDE;

use self::{
    columns::{Layout, Wanted},
    mark::SettledMark,
    number::{Clue, Mark, clue, is_missing, parse},
    record::{Column, Record, Records},
};
use crate::{
    InputError,
    text::{folded, quoted},
};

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
    /// The text of every column, after [`RowReader::keep_cells`].
    pub cells: Vec<String>,
}

/// The rows of a CSV file or pipe. It never waits for a later row before it gives an earlier one,
/// and it ends after an error.
pub struct RowReader {
    records: Records,
    layout: Layout,
    missing: Vec<f64>,
    /// `None` until a value depends on it.
    mark: Option<SettledMark>,
    /// A row with a cell that is not empty has been read.
    saw_first_row: bool,
    /// That row starts with one of [`SUMMARIES`], so in this file such words are categories of
    /// readings.
    summaries_are_categories: bool,
    keeps_cells: bool,
    failed: bool,
}

impl RowReader {
    /// Opens a file, or standard input for `None`, and reads as far as the header. At least one of
    /// `labels` must be a column, if any is asked for. The numbers in `missing` count as no value.
    ///
    /// With no `labels`, the rows are taken to be inputs for predictions. Each must get its answer,
    /// so a row of empty cells is then given out too.
    pub fn open(
        path: Option<&Path>,
        features: Features,
        labels: &[String],
        missing: &[f64],
    ) -> Result<Self, InputError> {
        let wanted = Wanted::new(&features, labels, false);
        Self::new(Records::open(path)?, &wanted, missing)
    }

    /// As [`Self::open`], but the file must have a header with all of the `labels`.
    pub(crate) fn open_recorded(
        path: &Path,
        features: Features,
        labels: &[String],
        missing: &[f64],
    ) -> Result<Self, InputError> {
        let wanted = Wanted::new(&features, labels, true);
        Self::new(Records::open(Some(path))?, &wanted, missing)
    }

    fn new(mut records: Records, wanted: &Wanted, missing: &[f64]) -> Result<Self, InputError> {
        records.keeps_empty = !wanted.has_labels();
        let layout = header::find_layout(&mut records, wanted)?;
        Ok(Self {
            records,
            layout,
            missing: missing.to_vec(),
            mark: None,
            saw_first_row: false,
            summaries_are_categories: false,
            keeps_cells: false,
            failed: false,
        })
    }

    /// From now on, rows come with their text.
    pub fn keep_cells(&mut self) {
        self.keeps_cells = true;
    }

    /// The name of every column. Without a header they are `x1`, `x2`...
    pub fn columns(&self) -> Vec<String> {
        match &self.layout.header {
            Some(header) => header.texts(self.layout.width),
            None => (1..=self.layout.width)
                .map(|number| format!("x{number}"))
                .collect(),
        }
    }

    fn read(&mut self) -> Result<Option<Row>, InputError> {
        while let Some(record) = self.records.next()? {
            let is_first = !self.saw_first_row && record.is_filled();
            if is_first {
                self.saw_first_row = true;
                self.summaries_are_categories = summary_word(&record).is_some();
            }
            self.check_width(&record)?;
            self.check_not_a_summary(&record)?;
            match self.row(&record) {
                Ok(row) => return Ok(Some(row)),
                Err(_) if self.is_annotation(&record, is_first) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    fn check_width(&self, record: &Record) -> Result<(), InputError> {
        let width = self.layout.width;
        if record.cells().skip(width).any(|cell| !cell.is_empty()) {
            let cause = format!(
                "this row has {} cells, but the first has {width}; a cell that holds {:?} must be in quotes",
                record.len(),
                char::from(self.records.delimiter)
            );
            return Err(self.records.error(record.line, cause));
        }
        Ok(())
    }

    /// Refuses a spreadsheet's last row of totals or means.
    fn check_not_a_summary(&mut self, record: &Record) -> Result<(), InputError> {
        if !self.summaries_are_categories
            && let Some(word) = summary_word(record)
            && self.records.at_end()?
        {
            let cause = format!(
                "the last row starts with {}, so it seems to be no reading: remove it",
                quoted(word)
            );
            return Err(self.records.error(record.line, cause));
        }
        Ok(())
    }

    /// Whether a row that does not parse is the header again, the units under it, or a note on a
    /// line of its own.
    fn is_annotation(&self, record: &Record, is_first: bool) -> bool {
        let Some(header) = &self.layout.header else {
            return false;
        };
        let columns = || self.layout.columns();
        let repeats_header = columns().all(|column| record.cell(column) == header.cell(column));
        let gives_units = is_first && columns().all(|column| could_be_unit(record.cell(column)));
        let is_note = self.layout.width > 1
            && record.filled().count() == 1
            && is_prose(record.cell(Column::new(0)));
        repeats_header || gives_units || is_note
    }

    fn row(&mut self, record: &Record) -> Result<Row, InputError> {
        let has_mark = |column| record.cell(column).contains(['.', ',']);
        if self.mark.is_none() && self.layout.columns().any(has_mark) {
            self.mark = self.settle_mark(record)?;
        }
        let mut features = Vec::with_capacity(self.layout.features.len());
        for &column in &self.layout.features {
            if let Some(value) = self.value(record, column)? {
                features.push(value);
            }
        }
        let mut labels = Vec::with_capacity(self.layout.labels.len());
        for &column in &self.layout.labels {
            let label = match column {
                Some(column) => self.value(record, column)?,
                None => None,
            };
            labels.push(label);
        }
        let complete = features.len() == self.layout.features.len();
        Ok(Row {
            line: record.line,
            features: complete.then_some(features),
            labels,
            cells: record.texts(if self.keeps_cells {
                self.layout.width
            } else {
                0
            }),
        })
    }

    /// The number in a cell, or `None` if the cell says that there is no value.
    fn value(&self, record: &Record, column: Column) -> Result<Option<f64>, InputError> {
        let cell = record.cell(column);
        let mark = self.mark.map_or(Mark::Point, |settled| settled.mark);
        match parse(cell, mark) {
            Some(value) if self.missing.contains(&value) => Ok(None),
            Some(value) if value.abs() <= MAX_MAGNITUDE => Ok(Some(value)),
            Some(_) => {
                let cause =
                    "is over the limit of 1e30; if it marks a missing value, list it in `missing`";
                Err(self.cell_error(record, column, cause))
            }
            None if is_missing(cell) => Ok(None),
            None => Err(self.cell_error(record, column, &self.why_no_number(cell))),
        }
    }

    fn why_no_number(&self, cell: &str) -> String {
        match self.mark {
            Some(SettledMark { mark, line }) if parse(cell, mark.other()).is_some() => {
                format!(
                    "has a decimal {}, but line {line} has a decimal {}",
                    mark.other().name(),
                    mark.name()
                )
            }
            _ => "is not a number; leave the cell empty or write NA if it has no value".to_owned(),
        }
    }

    /// `cause` continues a sentence that starts with the cell and its column.
    fn cell_error(&self, record: &Record, column: Column, cause: &str) -> InputError {
        let name = match &self.layout.header {
            Some(header) => quoted(header.cell(column)),
            None => column.number().to_string(),
        };
        let cell = quoted(record.cell(column));
        self.records
            .error(record.line, format!("{cell} in column {name} {cause}"))
    }
}

impl Iterator for RowReader {
    type Item = Result<Row, InputError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.failed {
            return None;
        }
        let row = self.read();
        self.failed = row.is_err();
        row.transpose()
    }
}

/// The row's first cell that is not empty, if that is one of [`SUMMARIES`].
fn summary_word(record: &Record) -> Option<&str> {
    let word = record.filled().next()?.trim_end_matches(':');
    // Most rows start with a number, and the first test spares them the folding.
    let is_summary =
        word.starts_with(char::is_alphabetic) && SUMMARIES.contains(&folded(word).as_str());
    is_summary.then_some(word)
}

/// A unit has no digit, unless it is a power such as `m³` or a ratio such as `mg/m3`.
fn could_be_unit(cell: &str) -> bool {
    is_missing(cell)
        || !cell
            .trim_matches(['m', '³', '²'])
            .contains(char::is_numeric)
        || cell.contains('/')
}

/// Whether a cell is text, and does not start as a date or a damaged number would.
fn is_prose(cell: &str) -> bool {
    !cell.starts_with(|c: char| c.is_ascii_digit()) && clue(cell) == Clue::Text
}
