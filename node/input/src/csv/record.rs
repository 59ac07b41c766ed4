//! Lines into cells.
//!
//! General CSV parsers want the delimiter before the first byte and forgive a quote that never
//! closes. Here the delimiter is known only once the header is found, and such a quote must not
//! swallow rows.

use std::{
    collections::VecDeque,
    fmt,
    fs::File,
    io,
    ops::Range,
    os::fd::AsFd,
    path::{Path, PathBuf},
};

use index_vec::{IndexVec, define_index_type};

use crate::{
    InputError,
    text::{Lines, unreadable},
};

/// The longest row, with any line breaks inside its quotes. It holds the most features many times
/// over.
const MAX_ROW_BYTES: usize = 4 << 20;

/// A quote that is still open after this many more lines is taken for a stray one.
const MAX_QUOTED_LINES: usize = 1000;

/// The character that DOS puts at the end of a file.
const DOS_END_MARK: &str = "\x1a";

define_index_type! {
    /// A cell's place in its row, counted from 0.
    pub(super) struct Column = usize;
}

impl Column {
    /// Counted from 1, as messages give it.
    pub fn number(self) -> usize {
        self.index() + 1
    }
}

/// One row of cells.
#[derive(Clone, Default)]
pub(super) struct Record {
    /// The line that it starts on.
    pub line: usize,
    pub text: String,
    /// Where in the text each cell is.
    cells: IndexVec<Column, Range<usize>>,
}

/// Why text is not a row.
pub(super) enum BadQuote {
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
            cells: IndexVec::new(),
        }
    }

    /// Finds the cells. A space as `delimiter` stands for any run of spaces.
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

    /// What the first `count` cells say, with inner quotes undoubled.
    pub fn texts(&self, count: usize) -> Vec<String> {
        let text = |column| self.cell(Column::new(column)).replace("\"\"", "\"");
        (0..count).map(text).collect()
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

/// The rows of a file or of standard input.
pub(super) struct Records {
    path: PathBuf,
    lines: Lines,
    /// The input is a regular file, so reading never waits as it may on a pipe.
    is_file: bool,
    pub delimiter: u8,
    /// A row whose cells are all empty is given out too.
    pub keeps_empty: bool,
    /// Rows that were read early, and are still to be given out.
    ahead: VecDeque<Record>,
}

impl Records {
    pub fn open(path: Option<&Path>) -> Result<Self, InputError> {
        let name = path.unwrap_or("standard input".as_ref());
        let file = path.map_or_else(
            || io::stdin().as_fd().try_clone_to_owned().map(File::from),
            File::open,
        );
        let file = file.map_err(|error| unreadable(name, error))?;
        let is_file = file.metadata().is_ok_and(|metadata| metadata.is_file());
        let lines =
            Lines::new(Box::new(file), MAX_ROW_BYTES).map_err(|error| unreadable(name, error))?;
        Ok(Self {
            path: name.into(),
            lines,
            is_file,
            delimiter: b',',
            keeps_empty: false,
            ahead: VecDeque::new(),
        })
    }

    pub fn error(&self, line: usize, cause: impl fmt::Display) -> InputError {
        InputError::new(&self.path, cause).at_line(line)
    }

    /// Whether more can be read without waiting for a writer.
    pub fn is_ready(&self) -> bool {
        self.is_file || self.lines.has_line_ready()
    }

    /// Whether the text was taken for Windows-1252.
    pub fn saw_windows_1252(&self) -> bool {
        self.lines.saw_windows_1252
    }

    /// The next line, not yet split.
    pub fn next_line(&mut self) -> Result<Option<Record>, InputError> {
        let number = self.lines.number + 1;
        match self.lines.next() {
            Ok(line) => Ok(line.map(|text| Record::new(number, text.into_owned()))),
            Err(error) => Err(unreadable(&self.path, error).at_line(number)),
        }
    }

    /// The next row that is neither blank nor a comment.
    pub fn next(&mut self) -> Result<Option<Record>, InputError> {
        match self.ahead.pop_front() {
            Some(record) => Ok(Some(record)),
            None => self.read(Wait::Yes),
        }
    }

    /// Has [`Self::next`] give out a row that was read by [`Self::next_line`].
    pub fn put_back(&mut self, record: Record) {
        self.ahead.push_back(record);
    }

    /// The row that comes after `skipped` others, if it can be had without waiting. It is still to
    /// be given out.
    pub fn peek(&mut self, skipped: usize) -> Result<Option<&Record>, InputError> {
        while self.ahead.len() <= skipped {
            let Some(record) = self.read(Wait::No)? else {
                break;
            };
            self.ahead.push_back(record);
        }
        Ok(self.ahead.get(skipped))
    }

    /// The rows that have been read, and are still to be given out.
    pub fn peeked(&self) -> impl Iterator<Item = &Record> {
        self.ahead.iter()
    }

    /// Whether no row with a value follows, for now.
    pub fn at_end(&mut self) -> Result<bool, InputError> {
        let mut skipped = 0;
        while let Some(record) = self.peek(skipped)? {
            if record.is_filled() {
                return Ok(false);
            }
            skipped += 1;
        }
        Ok(true)
    }

    fn read(&mut self, wait: Wait) -> Result<Option<Record>, InputError> {
        while wait == Wait::Yes || self.is_ready() {
            let Some(mut record) = self.next_line()? else {
                break;
            };
            if is_comment(&record.text) || record.text == DOS_END_MARK {
                continue;
            }
            self.split(&mut record)?;
            if record.is_filled() || (self.keeps_empty && !record.is_blank()) {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// Splits `record`, and first adds to it any further lines that a quoted cell runs over.
    fn split(&mut self, record: &mut Record) -> Result<(), InputError> {
        loop {
            let may_close = match record.split(self.delimiter) {
                Ok(()) => return Ok(()),
                Err(BadQuote::Open) => self.extend_to_quote(record)?,
                Err(BadQuote::Stray) => false,
            };
            if !may_close {
                let cause = "a quote opens in this row, and does not close at a cell's end";
                return Err(self.error(record.line, cause));
            }
        }
    }

    /// Adds lines to `record`, up to the first that holds a quote. Gives false if none does within
    /// the limits.
    fn extend_to_quote(&mut self, record: &mut Record) -> Result<bool, InputError> {
        while let Some(more) = self.next_line()? {
            record.text.extend(["\n", &more.text]);
            if record.text.len() > MAX_ROW_BYTES || more.line > record.line + MAX_QUOTED_LINES {
                break;
            }
            if more.text.contains('"') {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Whether to wait for a row that is yet to be written.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Wait {
    Yes,
    No,
}

/// A space must follow the `#`, because `#N/A` and `#12` are cells.
fn is_comment(line: &str) -> bool {
    line == "#" || line.starts_with("# ")
}
