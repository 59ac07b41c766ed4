//! Lines into cells.
//!
//! General CSV parsers want the delimiter before the first byte and forgive a quote that never closes.
//! Here the delimiter is known only once the header is found, and such a quote must not swallow rows.

use std::{
    collections::VecDeque,
    fmt,
    fs::File,
    io,
    ops::Range,
    os::fd::AsFd,
    path::{Path, PathBuf},
};

use crate::{
    InputError,
    text::{Lines, unreadable},
};

/// The longest row, with any line breaks inside its quotes.
const MAX_ROW_BYTES: usize = 4 << 20;

/// One row of cells.
#[derive(Clone, Default)]
pub(super) struct Record {
    /// The line that it starts on.
    pub line: usize,
    pub text: String,
    cells: Vec<Range<usize>>,
}

/// Why text is not a row.
pub(super) enum BadQuote {
    Open,
    Stray,
}

impl Record {
    pub fn new(line: usize, text: String) -> Self {
        Self {
            line,
            text,
            cells: Vec::new(),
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
        let (mut at, end) = (0, bytes.len());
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

    /// A cell without its quotes and padding, or nothing beyond the row's end. Inner quotes stay doubled.
    pub fn cell(&self, index: usize) -> &str {
        self.cells
            .get(index)
            .map_or("", |range| self.text[range.clone()].trim())
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|index| self.cell(index))
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells().filter(|cell| !cell.is_empty())
    }

    pub fn is_filled(&self) -> bool {
        self.filled().next().is_some()
    }

    /// Whether the line has not even a delimiter or a pair of quotes.
    pub fn is_blank(&self) -> bool {
        self.len() <= 1 && self.text.trim().is_empty()
    }
}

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
    /// Reading never waits, as it may on a pipe.
    regular: bool,
    pub delimiter: u8,
    /// A row whose cells are all empty is given out too.
    pub keeps_empty: bool,
    /// Rows that were read early, and are still to be given out.
    pub ahead: VecDeque<Record>,
}

impl Records {
    pub fn open(path: Option<&Path>) -> Result<Self, InputError> {
        let name = path.unwrap_or("standard input".as_ref());
        let file = path.map_or_else(
            || io::stdin().as_fd().try_clone_to_owned().map(File::from),
            File::open,
        );
        let file = file.map_err(|error| unreadable(name, error))?;
        let regular = file.metadata().is_ok_and(|metadata| metadata.is_file());
        let lines =
            Lines::new(Box::new(file), MAX_ROW_BYTES).map_err(|error| unreadable(name, error))?;
        Ok(Self {
            path: name.into(),
            lines,
            regular,
            delimiter: b',',
            keeps_empty: false,
            ahead: VecDeque::new(),
        })
    }

    pub fn error(&self, line: usize, cause: impl fmt::Display) -> InputError {
        InputError::new(&self.path, cause).at_line(line)
    }

    /// Whether to read on would not mean waiting for a row that is yet to be written.
    pub fn ready(&self) -> bool {
        self.regular || self.lines.buffered()
    }

    /// Whether the text was taken for Windows-1252.
    pub fn legacy(&self) -> bool {
        self.lines.legacy
    }

    /// The next line, not yet split.
    pub fn line(&mut self) -> Result<Option<Record>, InputError> {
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
            None => self.read(true),
        }
    }

    /// Adds a row to `ahead`, if there is one to be had without waiting.
    pub fn read_ahead(&mut self) -> Result<bool, InputError> {
        Ok(self
            .read(false)?
            .map(|record| self.ahead.push_back(record))
            .is_some())
    }

    /// Whether no row with a value follows, for now.
    pub fn at_end(&mut self) -> Result<bool, InputError> {
        let mut index = 0;
        while index < self.ahead.len() || self.read_ahead()? {
            if self.ahead[index].is_filled() {
                return Ok(false);
            }
            index += 1;
        }
        Ok(true)
    }

    fn read(&mut self, wait: bool) -> Result<Option<Record>, InputError> {
        while wait || self.ready() {
            let Some(mut record) = self.line()? else {
                break;
            };
            // `#N/A` and `#12` are cells, and 0x1a is the end mark of DOS.
            if record.text.starts_with("# ") || matches!(record.text.as_str(), "#" | "\x1a") {
                continue;
            }
            while let Err(quote) = record.split(self.delimiter) {
                if matches!(quote, BadQuote::Stray) || !self.continue_quote(&mut record)? {
                    return Err(self.error(
                        record.line,
                        "a quote opens in this row, and does not close at a cell's end",
                    ));
                }
            }
            if record.is_filled() || (self.keeps_empty && !record.is_blank()) {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// Adds lines to `record`, up to the first that could close its quote.
    fn continue_quote(&mut self, record: &mut Record) -> Result<bool, InputError> {
        while let Some(more) = self.line()? {
            record.text.extend(["\n", &more.text]);
            if record.text.len() > MAX_ROW_BYTES || more.line > record.line + 1000 {
                break;
            } else if more.text.contains('"') {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
