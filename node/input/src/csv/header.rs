//! Finding the header among the title lines at the top of a file.
//!
//! Each line is tried with each delimiter. The file's delimiter is the one that makes the wanted
//! columns appear.

use super::columns::{Header, Layout, Wanted};
use super::number::is_number;
use super::record::{Record, Records};
use crate::InputError;

/// In the order that they are tried. The semicolon and the tab come before the comma, so that a
/// file of one column may have decimal commas.
const DELIMITERS: [u8; 5] = [b';', b'\t', b',', b'|', b' '];

/// How far down the header may be. The limit keeps a long file with the wrong columns from being
/// read whole.
const MAX_TITLE_LINES: usize = 1000;

/// How many lines above it may look like readings, as an instrument's settings do.
const MAX_NUMERIC_TITLE_LINES: usize = 50;

/// A header may run over further lines where its names hold line breaks. A quote that is still open
/// after this many is taken for a lone one in a title.
const MAX_WRAPPED_LINES: usize = 8;

/// Reads up to the header, or without one up to the first row, and sets the delimiter of `records`.
pub(super) fn find_layout(records: &mut Records, wanted: &Wanted) -> Result<Layout, InputError> {
    let search = Search {
        records,
        wanted,
        previous: None,
        empty_rows: Vec::new(),
        wrapped: None,
        nearest: None,
    };
    search.run()
}

/// How much a row is like the header. The fields are compared in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Likeness {
    wanted_names: usize,
    words: usize,
}

struct Search<'a> {
    records: &'a mut Records,
    wanted: &'a Wanted<'a>,
    /// The last line that was not empty.
    previous: Option<Record>,
    /// The lines of empty cells since then. They are rows too if the next line proves to be the
    /// first row.
    empty_rows: Vec<Record>,
    /// The lines from one that opened a quote, while that is still open.
    wrapped: Option<Record>,
    /// The row that is most like the header so far, for the message if none fits.
    nearest: Option<(Likeness, Record)>,
}

impl Search<'_> {
    fn run(mut self) -> Result<Layout, InputError> {
        let mut numeric_lines = 0;
        while let Some(line) = self.records.next_line()? {
            if self.wrapped.is_none() && has_only_empty_cells(&line.text) {
                if self.records.keeps_empty {
                    self.empty_rows.push(line);
                }
                continue;
            }
            let joined = self.join_wrapped(&line);
            let mut is_numeric = false;
            for (delimiter, record) in joined.iter().chain([&line]).flat_map(splits) {
                self.records.delimiter = delimiter;
                if let Some(layout) = self.try_as_header(&record)? {
                    return Ok(layout);
                }
                if let Some(layout) = self.try_as_first_row(&record)? {
                    self.put_back_rows(record);
                    return Ok(layout);
                }
                is_numeric |= self.looks_like_readings(&record);
            }
            numeric_lines += usize::from(is_numeric);
            // On a pipe that already sends readings, waiting for a header would hide the error.
            if line.line >= MAX_TITLE_LINES
                || numeric_lines > MAX_NUMERIC_TITLE_LINES
                || (is_numeric && !self.records.is_ready())
            {
                break;
            }
            self.previous = Some(line);
            self.empty_rows.clear();
        }
        Err(self.no_header())
    }

    /// Gathers the lines that a quote runs over, and gives them as one once `line` is the last of
    /// them. Each line is tried alone as well, since the quote may be a lone one.
    fn join_wrapped(&mut self, line: &Record) -> Option<Record> {
        let has_odd_quotes = line.text.matches('"').count() % 2 == 1;
        let Some(wrapped) = &mut self.wrapped else {
            if has_odd_quotes {
                self.wrapped = Some(line.clone());
            }
            return None;
        };
        wrapped.text.extend(["\n", &line.text]);
        if has_odd_quotes || line.line > wrapped.line + MAX_WRAPPED_LINES {
            return self.wrapped.take();
        }
        None
    }

    fn try_as_header(&mut self, record: &Record) -> Result<Option<Layout>, InputError> {
        // A sentence splits at spaces too, so there it takes a row of numbers to confirm a header.
        if self.records.delimiter == b' ' {
            return Ok(None);
        }
        let header = Header::new(record);
        let layout = self
            .wanted
            .by_name(&header)
            .map_err(|cause| self.records.error(record.line, cause))?;
        let likeness = Likeness {
            wanted_names: self.wanted.count_in(&header),
            words: record.filled().filter(|cell| !is_number(cell)).count(),
        };
        if self
            .nearest
            .as_ref()
            .is_none_or(|(nearest, _)| likeness > *nearest)
        {
            self.nearest = Some((likeness, record.clone()));
        }
        Ok(layout)
    }

    /// Tries the layouts that only a row of numbers can confirm. Those have no header, or have one
    /// on the previous line that is split by spaces or does not name the features.
    fn try_as_first_row(&self, row: &Record) -> Result<Option<Layout>, InputError> {
        if !row.filled().any(is_number) {
            return Ok(None);
        }
        let Some(previous) = &self.previous else {
            return Ok(self.wanted.without_header(row));
        };
        let Some(above) = split(previous, self.records.delimiter) else {
            return Ok(None);
        };
        if above.len() != row.len() || above.cells().any(is_number) {
            return Ok(None);
        }
        let header = Header::new(&above);
        let layout = match self.wanted.by_name(&header) {
            Ok(None) => self.wanted.by_position(&header),
            by_name => by_name,
        };
        layout.map_err(|cause| self.records.error(above.line, cause))
    }

    /// Returns to the reader the first row with values, and the rows of empty cells before it.
    fn put_back_rows(&mut self, first_filled: Record) {
        for line in &self.empty_rows {
            if let Some(row) = split(line, self.records.delimiter)
                && !row.is_filled()
                && !row.is_blank()
            {
                self.records.put_back(row);
            }
        }
        self.records.put_back(first_filled);
    }

    /// Whether most cells are numbers, or there are enough numbers for the features. A sentence may
    /// well hold that many, so the second test does not apply to cells that are split at spaces.
    fn looks_like_readings(&self, record: &Record) -> bool {
        let numbers = record.filled().filter(|cell| is_number(cell)).count();
        let are_enough = numbers >= self.wanted.feature_count().max(1);
        2 * numbers > record.filled().count() || (are_enough && self.records.delimiter != b' ')
    }

    fn no_header(&self) -> InputError {
        match &self.nearest {
            Some((_, record)) => {
                let cause = self.wanted.explain(record, self.records.saw_windows_1252());
                self.records.error(record.line, cause)
            }
            None => self.records.error(1, "there is no header and no row"),
        }
    }
}

fn has_only_empty_cells(line: &str) -> bool {
    line.trim_matches([' ', '\t', ',', ';', '"']).is_empty()
}

/// `line` split at `delimiter`, unless its quotes forbid that.
fn split(line: &Record, delimiter: u8) -> Option<Record> {
    let mut record = line.clone();
    record.split(delimiter).ok()?;
    Some(record)
}

/// `line` as each delimiter would split it.
fn splits(line: &Record) -> impl Iterator<Item = (u8, Record)> {
    DELIMITERS
        .into_iter()
        .filter_map(|delimiter| Some((delimiter, split(line, delimiter)?)))
}
