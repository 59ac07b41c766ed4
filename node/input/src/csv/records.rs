//! The rows of a file or of standard input, one after another.

use std::{
    collections::VecDeque,
    fmt,
    fs::File,
    io,
    os::fd::AsFd,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use super::number::is_number;
use super::record::{BadQuote, Flaw, MAX_ROW_BYTES, Record};
use crate::{
    InputError,
    text::{Awaited, Lines, unreadable},
};

/// The most lines of other text that may come before the first object in JSON Lines.
const MAX_LINES_BEFORE_JSON: usize = 32;

/// The most rows of further totals and of notes that may follow a spreadsheet's total.
const MAX_FOOTER_ROWS: usize = 12;

/// A quote that is still open after this many more lines is taken for a stray one.
const MAX_QUOTED_LINES: usize = 1000;

/// The time to wait on a pipe for things that are written together: the lines of one row, or a last
/// row and the pipe's end.
const PIPE_DELAY: Duration = Duration::from_millis(300);

/// The character that DOS puts at the end of a file.
const DOS_END_MARK: &str = "\x1a";

pub(crate) struct Records {
    path: PathBuf,
    lines: Lines,
    /// The input is a regular file, so reading never waits as it may on a pipe.
    pub(crate) is_file: bool,
    pub(super) delimiter: u8,
    /// The number of cells in a row, once the header is known.
    pub(super) width: usize,
    /// A row whose cells are all empty is given out too.
    pub(super) keeps_empty: bool,
    /// Lines that were read early, and are yet to be made into rows.
    unread: VecDeque<Record>,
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
        Ok(Self {
            path: name.into(),
            lines: Lines::new(file, MAX_ROW_BYTES).map_err(|error| unreadable(name, error))?,
            is_file,
            delimiter: b',',
            width: 0,
            keeps_empty: false,
            unread: VecDeque::new(),
            ahead: VecDeque::new(),
        })
    }

    pub fn error(&self, line: usize, cause: impl fmt::Display) -> InputError {
        InputError::new(&self.path, cause).at_line(line)
    }

    /// One that is about no line.
    pub fn general_error(&self, cause: impl fmt::Display) -> InputError {
        InputError::new(&self.path, cause)
    }

    /// Whether more can be read without waiting for a writer.
    pub(super) fn is_ready(&self) -> bool {
        self.is_file || !self.unread.is_empty() || self.lines.has_line_ready()
    }

    fn wait_for_line(&mut self, deadline: Instant) -> Result<Awaited, InputError> {
        if !self.unread.is_empty() {
            return Ok(Awaited::Line);
        }
        let deadline = (!self.is_file).then_some(deadline);
        let awaited = self.lines.wait_for_line(deadline);
        awaited.map_err(|error| unreadable(&self.path, error))
    }

    /// Waits for more input, or for its end, and returns whether either has come by the `deadline`.
    pub fn has_more_by(&mut self, deadline: Instant) -> Result<bool, InputError> {
        Ok(!self.ahead.is_empty() || self.wait_for_line(deadline)? != Awaited::Nothing)
    }

    /// Whether the text was taken for Windows-1252.
    pub(super) fn saw_windows_1252(&self) -> bool {
        self.lines.saw_windows_1252
    }

    /// Whether a JSON object, or an array of them, comes before any line that could be a row. A device's
    /// greeting, or the end of a torn object, may be above it. All of the lines are still to be read.
    pub fn starts_as_json(&mut self) -> Result<bool, InputError> {
        let (mut passed, mut is_json) = (Vec::new(), false);
        while passed.len() < MAX_LINES_BEFORE_JSON
            && let Some(line) = self.next_line()?
        {
            let text = line.text.trim();

            is_json = is_json_start(text);
            let is_row = has_numbers(text) && !text.ends_with('}');
            let is_decisive = is_json || is_row || line.flaw.is_some();
            if line.flaw.is_some() || !text.is_empty() {
                passed.push(line);
            }
            if is_decisive {
                break;
            }
        }
        self.put_back(passed);
        Ok(is_json)
    }

    /// The next line, not yet split.
    pub fn next_line(&mut self) -> Result<Option<Record>, InputError> {
        if let Some(line) = self.unread.pop_front() {
            return Ok(Some(line));
        }
        let mut record = Record::new(self.lines.number + 1, String::new());
        match self.lines.next() {
            Ok(None) => return Ok(None),
            Ok(Some(text)) => record.text = text.into_owned(),
            Err(error) if error.kind() == io::ErrorKind::FileTooLarge => {
                record.mark_unreadable(Flaw::TooLong)
            }
            Err(error) => return Err(unreadable(&self.path, error).at_line(record.line)),
        }
        record.lacks_line_end = self.lines.lacked_line_end();
        if record.text.contains('\0') {
            record.text = record.text.trim_start_matches('\0').into();
            record.flaw = Some(match record.text.is_empty() || record.text.contains('\0') {
                true => Flaw::ZerosWithin,
                false => Flaw::ZerosBefore,
            });
        }
        Ok(Some(record))
    }

    /// Puts back `lines` that [`Self::next_line`] gave, so that they are read again.
    pub(super) fn put_back(&mut self, lines: Vec<Record>) {
        for line in lines.into_iter().rev() {
            self.unread.push_front(line);
        }
    }

    /// The next row that is neither blank nor a comment.
    pub(super) fn next(&mut self) -> Result<Option<Record>, InputError> {
        match self.ahead.pop_front() {
            Some(record) => Ok(Some(record)),
            None => self.read(Wait::Yes),
        }
    }

    /// The row that comes after `skipped` others, if it can be had without waiting. It is still to
    /// be given out.
    pub(super) fn peek(&mut self, skipped: usize) -> Result<Option<&Record>, InputError> {
        while self.ahead.len() <= skipped {
            let Some(record) = self.read(Wait::No)? else {
                break;
            };
            self.ahead.push_back(record);
        }
        Ok(self.ahead.get(skipped))
    }

    /// The rows that have been read, and are still to be given out.
    pub(super) fn peeked(&self) -> impl Iterator<Item = &Record> {
        self.ahead.iter()
    }

    /// Whether nothing is left of the input, except perhaps a few rows of a footer. A pipe that
    /// pauses has not ended.
    pub(super) fn at_end(
        &mut self,
        is_footer: impl Fn(&Record) -> bool,
    ) -> Result<bool, InputError> {
        let (mut skipped, deadline) = (0, Instant::now() + PIPE_DELAY);
        loop {
            match self.peek(skipped)? {
                Some(record)
                    if record.is_filled() && (skipped >= MAX_FOOTER_ROWS || !is_footer(record)) =>
                {
                    return Ok(false);
                }
                Some(_) => skipped += 1,
                None => match self.wait_for_line(deadline)? {
                    Awaited::Line => {}
                    awaited => return Ok(awaited == Awaited::End),
                },
            }
        }
    }

    fn read(&mut self, wait: Wait) -> Result<Option<Record>, InputError> {
        while wait == Wait::Yes || self.is_ready() {
            let Some(mut record) = self.next_line()? else {
                break;
            };
            if matches!(record.flaw, Some(Flaw::TooLong | Flaw::ZerosWithin)) {
                return Ok(Some(record));
            }
            if is_comment(&record.text) || record.text == DOS_END_MARK {
                continue;
            }
            self.split(&mut record)?;
            let is_wanted = self.keeps_empty && !record.is_blank();
            if record.is_filled() || record.flaw.is_some() || is_wanted {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// Splits `record`, and first adds to it any further lines that a quoted cell runs over. If the
    /// quote proves to be a stray one, those lines are rows of their own.
    fn split(&mut self, record: &mut Record) -> Result<(), InputError> {
        let (mut added, mut deadline) = (Vec::new(), None);
        let (length, lacks_line_end) = (record.text.len(), record.lacks_line_end);
        loop {
            let may_close = match record.split(self.delimiter) {
                Ok(()) => return Ok(()),
                Err(BadQuote::Open) => {
                    let deadline = *deadline.get_or_insert_with(|| Instant::now() + PIPE_DELAY);
                    self.extend_to_quote(record, &mut added, deadline)?
                }
                Err(BadQuote::Stray) => false,
            };
            if !may_close {
                break;
            }
        }
        record.text.truncate(length);
        record.lacks_line_end = lacks_line_end;
        record.mark_unreadable(match record.flaw {
            Some(Flaw::ZerosBefore) => Flaw::ZerosWithin,
            _ => Flaw::StrayQuote,
        });
        self.put_back(added);
        Ok(())
    }

    /// Adds lines to `record` and to `added`, up to the first that holds a quote. Returns false if
    /// no line within the limits holds one, or if an earlier line is a whole row by itself.
    fn extend_to_quote(
        &mut self,
        record: &mut Record,
        added: &mut Vec<Record>,
        deadline: Instant,
    ) -> Result<bool, InputError> {
        while self.wait_for_line(deadline)? == Awaited::Line
            && let Some(more) = self.next_line()?
        {
            record.text.extend(["\n", &more.text]);
            record.lacks_line_end = more.lacks_line_end;
            let has_quote = more.text.contains('"');
            let is_hopeless = more.flaw.is_some()
                || record.text.len() > MAX_ROW_BYTES
                || added.len() >= MAX_QUOTED_LINES
                || (!has_quote && self.is_whole_row(&more));
            added.push(more);
            if is_hopeless || has_quote {
                return Ok(!is_hopeless);
            }
        }
        Ok(false)
    }

    /// Whether `line` has as many cells as the header, and numbers in half of them.
    fn is_whole_row(&self, line: &Record) -> bool {
        let mut row = line.clone();
        row.split(self.delimiter).is_ok()
            && row.len() == self.width
            && 2 * row.cells().filter(|cell| is_number(cell)).count() >= self.width
    }
}

/// A title may be in braces or brackets too.
pub(super) fn is_json_start(line: &str) -> bool {
    let within_array = line.strip_prefix('[').map(str::trim_start);
    let rest = within_array
        .unwrap_or(line)
        .strip_prefix('{')
        .map(str::trim_start);
    match within_array {
        Some(inner) => inner.is_empty() || rest.is_some(),
        None => rest.is_some_and(|rest| rest.starts_with(['"', '}'])),
    }
}

/// Whether to wait for a row that is yet to be written.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Wait {
    Yes,
    No,
}

/// Whether `line` has numbers as a row does, under any delimiter. A single number is not always
/// enough, since a device's greeting may hold one.
fn has_numbers(line: &str) -> bool {
    let mut cells = line.split([',', ';', '\t', '|']);
    let numbers = line.split_whitespace().filter(|word| is_number(word));
    cells.any(|cell| is_number(cell.trim_matches([' ', '"']))) || numbers.count() > 1
}

/// A space must follow the `#`, because `#N/A` and `#12` are cells.
pub(super) fn is_comment(line: &str) -> bool {
    line == "#" || line.starts_with("# ")
}
