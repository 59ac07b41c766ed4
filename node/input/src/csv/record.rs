//! Lines into cells.
//!
//! General CSV parsers want the delimiter before the first byte and forgive a quote that never
//! closes. Here the delimiter is known only once the header is found, and such a quote must not
//! swallow rows.

use std::{fmt, ops::Range};

use index_vec::{IndexVec, define_index_type};

/// The longest row, with any line breaks inside its quotes. It holds the most features many times
/// over.
pub(super) const MAX_ROW_BYTES: usize = 4 << 20;

define_index_type! {
    /// A cell's place in its row, counted from 0.
    pub(crate) struct Column = usize;
}

impl Column {
    /// The column's number as messages give it, counted from 1.
    pub fn number(self) -> usize {
        self.index() + 1
    }
}

/// One row of cells.
#[derive(Clone, Default)]
pub(crate) struct Record {
    /// The line that it starts on.
    pub line: usize,
    pub text: String,
    pub flaw: Option<Flaw>,
    /// The input ends within its line.
    pub lacks_line_end: bool,
    /// Where in the text each cell is.
    cells: IndexVec<Column, Range<usize>>,
}

/// Damage to one row, after which the next can still be read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flaw {
    StrayQuote,
    TooLong,
    /// It came after zero bytes, which a power cut leaves in place of what was not yet on disk.
    ZerosBefore,
    /// The row has zero bytes within it, or consists only of them.
    ZerosWithin,
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StrayQuote => {
                f.write_str("a quote opens in this row, and does not close at a cell's end")
            }
            Self::TooLong => {
                let limit = MAX_ROW_BYTES >> 20;
                write!(f, "a line is longer than the limit of {limit} MiB")
            }
            Self::ZerosBefore | Self::ZerosWithin => f.write_str("it holds zero bytes"),
        }
    }
}

/// Why text is not a row.
pub(crate) enum BadQuote {
    /// A quote is still open at the end of the text. A later line may close it.
    Open,
    /// A quote closes in the middle of a cell.
    Stray,
}

impl Record {
    pub fn new(line: usize, text: String) -> Self {
        Self {
            line,
            text,
            ..Self::default()
        }
    }

    /// Marks the row as one that has no cells to read.
    pub fn mark_unreadable(&mut self, flaw: Flaw) {
        self.flaw = Some(flaw);
        self.cells.clear();
    }

    /// Finds the cells. If `delimiter` is a space, several spaces in a row count as one.
    pub fn split(&mut self, delimiter: u8) -> Result<(), BadQuote> {
        self.cells.clear();
        let bytes = if delimiter == b' ' {
            self.text.trim_end().as_bytes()
        } else {
            self.text.as_bytes()
        };
        let end = bytes.len();
        let mut at = 0;
        while at <= end {
            while at < end && bytes[at] == b' ' {
                at += 1;
            }
            let start = at;
            if at < end && bytes[at] == b'"' {
                at = closing_quote(bytes, start + 1).ok_or(BadQuote::Open)? + 1;
                self.cells.push(start + 1..at - 1);
                while at < end && bytes[at] != delimiter {
                    if bytes[at] != b' ' {
                        return Err(BadQuote::Stray);
                    }
                    at += 1;
                }
            } else {
                while at < end && bytes[at] != delimiter {
                    at += 1;
                }
                self.cells.push(start..at);
            }
            at += 1;
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// A cell without its quotes and padding, or nothing beyond the row's end. Inner quotes stay
    /// doubled.
    pub fn cell(&self, column: Column) -> &str {
        self.cells
            .get(column)
            .map_or("", |range| self.text[range.clone()].trim())
    }

    /// What a cell says, with inner quotes undoubled.
    pub fn text_of(&self, column: Column) -> String {
        self.cell(column).replace("\"\"", "\"")
    }

    /// The text of each of the first `count` cells.
    pub fn texts(&self, count: usize) -> Vec<String> {
        let columns = (0..count).map(Column::new);
        columns.map(|column| self.text_of(column)).collect()
    }

    pub fn columns(&self) -> impl Iterator<Item = Column> + use<> {
        (0..self.len()).map(Column::new)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.columns().map(|column| self.cell(column))
    }

    /// The cells that are not empty.
    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells().filter(|cell| !cell.is_empty())
    }

    /// Whether any cell is not empty.
    pub fn is_filled(&self) -> bool {
        self.filled().next().is_some()
    }

    /// Whether the line has not even a delimiter or a pair of quotes.
    pub fn is_blank(&self) -> bool {
        self.len() <= 1 && self.text.trim().is_empty()
    }
}

/// The first quote from `at` that is not doubled.
fn closing_quote(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += bytes[at..].iter().position(|&byte| byte == b'"')?;
        if bytes.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}
