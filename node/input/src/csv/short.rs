//! Rows with fewer cells than those above them.
//!
//! Some loggers leave out empty cells at the end of a row, which does no harm. Others leave out cells in the middle, with
//! their delimiters, and the rest then stand under the wrong names. The last cell tells which it is.

use super::RowReader;
use super::number::{DecimalMark, parse};
use super::record::{Column, Record};

#[derive(Default)]
pub(super) struct FullRows {
    /// The last row that had a cell under every name of the header.
    pub last: Option<Record>,
    has_warned: bool,
}

impl RowReader {
    /// The cells of a row that lacks none. A header may end in delimiters that the rows do not have.
    pub(super) fn full_width(&self) -> usize {
        let width = self.layout.width;
        self.full_rows
            .last
            .as_ref()
            .map_or(width, |last| last.len().min(width))
    }

    pub(super) fn remember_if_full(&mut self, record: Record) {
        let header = self.layout.header.as_ref();
        let is_named =
            |place| header.is_none_or(|header| !header.cell(Column::new(place)).is_empty());
        if !(record.len()..self.layout.width).any(is_named) {
            self.full_rows.last = Some(record);
        }
    }

    /// Whether `record` lacks cells, and its last is more like the last of a full row than like the one that it stands
    /// under. It warns of the first such row.
    pub(super) fn is_shifted(&mut self, record: &Record) -> bool {
        let Some(full) = self
            .full_rows
            .last
            .as_ref()
            .filter(|_| record.len() < self.full_width() && !record.lacks_line_end)
        else {
            return false;
        };
        let (place, end) = (
            Column::new(record.len().max(1) - 1),
            Column::new(self.full_width() - 1),
        );
        let number = |cell: &str| {
            parse(cell, DecimalMark::Point).or_else(|| parse(cell, DecimalMark::Comma))
        };
        let is_shifted = match [record.cell(place), full.cell(place), full.cell(end)].map(number) {
            [Some(found), Some(above), Some(last)] => (found - last).abs() < (found - above).abs(),
            [_, Some(_), None] => {
                !record.cell(place).is_empty() && record.cell(place) == full.cell(end)
            }
            _ => false,
        };
        if is_shifted && !std::mem::replace(&mut self.full_rows.has_warned, true) {
            let (cells, width) = (record.len(), self.full_width());
            self.warn(record.line, format!("this row has {cells} cells where those above have {width}, and some in the middle seem to be left out. All such rows are skipped"));
        }
        is_shifted
    }
}
