//! Whether a last line with no line end is whole.
//!
//! Editors save many a finished file that way, and a logger is caught so in the middle of a row.
//! Only the rows above can tell the two apart, and not always.

use super::RowReader;
use super::record::{Column, Flaw, Record};
use crate::schema::Ending;

/// How the values in a column have been written.
#[derive(Clone, Copy, Default)]
pub(super) struct ValueFormat {
    values: u64,
    shortest: usize,
    /// The number of characters from the decimal mark on, if that has been the same in every value.
    decimals: Option<usize>,
}

fn decimals(cell: &str) -> usize {
    cell.rfind(['.', ',']).map_or(0, |mark| cell.len() - mark)
}

impl ValueFormat {
    fn add(&mut self, cell: &str) {
        let is_first = self.values == 0;
        self.values += 1;
        if is_first || cell.len() < self.shortest {
            self.shortest = cell.len();
        }
        let is_uniform = is_first || self.decimals == Some(decimals(cell));
        self.decimals = is_uniform.then(|| decimals(cell));
    }

    fn judge(&self, cell: &str) -> Ending {
        match self.decimals {
            // A single value is too few to show a pattern.
            _ if self.values < 2 => Ending::Unsure,
            Some(usual @ 1..) if decimals(cell) < usual => Ending::Cut,
            Some(usual @ 1..) if decimals(cell) == usual => Ending::Whole,
            _ if 2 * cell.len() <= self.shortest => Ending::Cut,
            _ => Ending::Unsure,
        }
    }
}

impl RowReader {
    /// Judges whether `record` is whole, and learns from it how rows end. `was_read` says that
    /// reading it gave no error.
    pub(super) fn ending(&mut self, record: &Record, was_read: bool) -> Ending {
        let (width, last) = (self.full_width(), Column::new(record.len().max(1) - 1));
        let cell = record.cell(last);
        if !record.lacks_line_end {
            if was_read
                && (record.len() == width || self.full_rows.last.is_none())
                && self.holds_value(record, last)
            {
                self.last_column.add(cell);
            }
            return Ending::Whole;
        }
        let mut wanted = self.layout.columns().chain(self.layout.tag);
        let is_short = record.len() < width;
        match record.flaw {
            Some(Flaw::StrayQuote) => Ending::Cut,
            Some(Flaw::TooLong | Flaw::ZerosWithin) => Ending::Whole,
            _ if is_short && self.records.delimiter == b' ' => Ending::Cut,
            // Whatever was cut off comes after all of the wanted columns.
            _ if wanted.all(|column| column < last) => Ending::Whole,
            _ if is_short => Ending::Cut,
            _ if record.text.ends_with('"') => Ending::Whole,
            _ if self.layout.columns().all(|column| column != last) => {
                match cell.len() < self.last_column.shortest {
                    true => Ending::Unsure,
                    false => Ending::Whole,
                }
            }
            _ => match self.wanted_value(record, last) {
                Some(Ok(Some(_))) => self.last_column.judge(cell),
                Some(Ok(None)) | None => Ending::Whole,
                Some(Err(_)) => Ending::Cut,
            },
        }
    }

    /// Whether the cell is a tag, or a wanted value that is not missing.
    fn holds_value(&self, record: &Record, column: Column) -> bool {
        self.layout.tag == Some(column)
            || matches!(self.wanted_value(record, column), Some(Ok(Some(_))))
    }
}
