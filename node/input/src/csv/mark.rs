//! Which decimal mark a file uses.

use super::RowReader;
use super::number::{DecimalMark, MarkEvidence, mark_evidence};
use super::record::{Column, Record};
use crate::InputError;

/// How many rows are searched for a number that shows the mark. They are held in memory meanwhile.
const MAX_ROWS_AHEAD: usize = 10_000;

/// A file's decimal mark, and the line that settled it.
#[derive(Clone, Copy)]
pub(super) struct SettledDecimalMark {
    pub mark: DecimalMark,
    pub line: usize,
}

impl RowReader {
    /// Settles the mark, unless the values of `record` are the same under both. Where `record`
    /// itself leaves it in doubt, as `1,234` does, this looks at the rows ahead and then at the
    /// other columns.
    pub(super) fn settle_mark(
        &mut self,
        record: &Record,
    ) -> Result<Option<SettledDecimalMark>, InputError> {
        if let Some(settled) = shown_mark(record, self.numeric_columns()) {
            return Ok(Some(settled));
        }
        let in_doubt =
            self.numeric_columns()
                .find_map(|column| match mark_evidence(record.cell(column)) {
                    MarkEvidence::Either(mark) => Some((column, mark)),
                    _ => None,
                });
        let Some((column, written)) = in_doubt else {
            return Ok(None);
        };
        let columns = Vec::from_iter(self.numeric_columns());
        for skipped in 0..MAX_ROWS_AHEAD {
            let Some(row) = self.records.peek(skipped)? else {
                break;
            };
            if let Some(settled) = shown_mark(row, columns.iter().copied()) {
                return Ok(Some(settled));
            }
        }
        match self.guess_mark(record, written) {
            Some(settled) => Ok(Some(settled)),
            None => {
                let cause = format!(
                    "is ambiguous: the {} may mark decimals or thousands; remove thousands separators, or add a decimal",
                    written.name()
                );
                Err(self.cell_error(record, column, &cause))
            }
        }
    }

    /// Decides when no wanted column shows the mark. There are three weaker signs, and two must
    /// agree: the mark `written` in the doubtful cell, the one that is customary with the file's
    /// delimiter, and any that other columns show. Those columns are not enough alone, since they
    /// may hold times such as 18.30.
    fn guess_mark(&self, record: &Record, written: DecimalMark) -> Option<SettledDecimalMark> {
        let delimiter = self.records.delimiter;
        let customary = if delimiter == b';' && self.layout.width > 1 {
            DecimalMark::Comma
        } else {
            DecimalMark::Point
        };
        let mut rows = [record].into_iter().chain(self.records.peeked());
        let elsewhere = rows.find_map(|row| shown_mark(row, row.columns()));
        if let Some(shown) = elsewhere
            && (shown.mark == written || shown.mark == customary)
        {
            return Some(shown);
        }
        // If another column shows the other mark, the doubt remains. The exception is a file with
        // commas as delimiters, where decimal points are the rule.
        let is_undisputed = elsewhere.is_none() || delimiter == b',';
        (written == customary && is_undisputed).then_some(SettledDecimalMark {
            mark: written,
            line: record.line,
        })
    }
}

/// The mark of the first cell in `columns` that is a number under one mark only.
fn shown_mark(
    record: &Record,
    mut columns: impl Iterator<Item = Column>,
) -> Option<SettledDecimalMark> {
    columns.find_map(|column| match mark_evidence(record.cell(column)) {
        MarkEvidence::Only(mark) => Some(SettledDecimalMark {
            mark,
            line: record.line,
        }),
        _ => None,
    })
}
