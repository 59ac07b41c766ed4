//! Finding the header among the title lines at the top of a file.
//!
//! Each line is tried with each delimiter. The file's delimiter is the one that makes the wanted
//! columns appear.

use super::annotation::MAX_ANNOTATIONS;
use super::columns::{Header, Layout, Wanted};
use super::foreign;
use super::number::is_number;
use super::record::{Flaw, Record};
use super::records::{Records, is_comment};
use crate::InputError;
use crate::text::not_text;

/// The delimiters, in the order that they are tried. The semicolon and the tab come before the
/// comma, so that a file of one column may have decimal commas.
pub(super) const DELIMITERS: [u8; 5] = [b';', b'\t', b',', b'|', b' '];

/// How far down the header may be. The limit keeps a long file with the wrong columns from being
/// read whole.
const MAX_TITLE_LINES: usize = 1000;

/// How many lines above it may look like readings, as an instrument's settings do.
const MAX_NUMERIC_TITLE_LINES: usize = 50;

/// A header may run over further lines where its names hold line breaks. A quote that is still open
/// after this many is taken for a lone one in a title.
const MAX_WRAPPED_LINES: usize = 8;

/// The number of title lines that are remembered, so that they can be recognised above a later
/// header.
const KEPT_TITLES: usize = 32;

/// Reads up to the header, or without one up to the first row, and sets the delimiter of `records`.
/// It also gives the rows just above the header.
pub(super) fn find_layout(
    records: &mut Records,
    wanted: &Wanted,
) -> Result<(Layout, Vec<Record>), InputError> {
    let mut search = Search {
        records,
        wanted,
        passed: Vec::new(),
        wrapped: None,
        nearest: None,
    };
    let first = search.records.next_line()?;
    let refusal = first.as_ref().and_then(|line| foreign::refusal(&line.text));
    search.records.put_back(Vec::from_iter(first));
    let layout = search
        .run()
        .map_err(|error| refusal.map_or(error, |cause| search.records.error(1, cause)))?;
    let titles = search.passed.iter().filter(|line| !is_comment(&line.text));
    let titles = titles.filter_map(|line| split(line, search.records.delimiter));
    let mut titles: Vec<Record> = titles.filter(Record::is_filled).collect();
    titles.drain(..titles.len().saturating_sub(KEPT_TITLES));
    Ok((layout, titles))
}

/// How much a row is like the header. The fields are compared in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct HeaderScore {
    wanted_names: usize,
    words: usize,
}

struct Search<'a> {
    records: &'a mut Records,
    wanted: &'a Wanted,
    /// The latest lines, the empty ones included.
    passed: Vec<Record>,
    /// The lines since one that opened a quote, joined, while that quote is still open.
    wrapped: Option<Record>,
    /// The row that is most like the header so far, for the message if none fits.
    nearest: Option<(HeaderScore, Record)>,
}

impl Search<'_> {
    fn run(&mut self) -> Result<Layout, InputError> {
        let mut numeric_lines = 0;
        while let Some(line) = self.records.next_line()? {
            match line.flaw {
                Some(flaw @ Flaw::TooLong) => return Err(self.records.error(line.line, flaw)),
                Some(Flaw::ZerosWithin) if !line.text.is_empty() => {
                    return Err(self.records.error(line.line, not_text(&line.text)));
                }
                _ => {}
            }
            if self.wrapped.is_none() && has_only_empty_cells(&line.text) {
                if self.records.keeps_empty {
                    self.passed.push(line);
                }
                continue;
            }
            let joined = self.join_wrapped(&line);
            let mut is_numeric = false;
            for (delimiter, record) in joined.iter().chain([&line]).flat_map(splits) {
                self.records.delimiter = delimiter;
                if let Some(layout) = self.try_as_header(&record)? {
                    self.passed.retain(|above| above.line < record.line);
                    return Ok(layout);
                }
                if let Some(layout) = self.try_as_first_row(&record)? {
                    self.put_back_rows(&layout, line.clone());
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
            self.passed.push(line);
            if !self.records.keeps_empty && self.passed.len() > KEPT_TITLES + MAX_ANNOTATIONS {
                self.passed.remove(0);
            }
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
        let score = HeaderScore {
            wanted_names: self.wanted.count_in(&header),
            words: record.filled().filter(|cell| !is_number(cell)).count(),
        };
        if self
            .nearest
            .as_ref()
            .is_none_or(|(nearest, _)| score > *nearest)
        {
            self.nearest = Some((score, record.clone()));
        }
        Ok(layout)
    }

    /// Tries the layouts that only a row of numbers can confirm. Those have no header, or have one
    /// a little above that is split by spaces or does not name the features.
    fn try_as_first_row(&self, row: &Record) -> Result<Option<Layout>, InputError> {
        if !row.filled().any(is_number) {
            return Ok(None);
        }
        let filled = self.passed.iter().rev();
        let mut filled = filled
            .filter(|line| !has_only_empty_cells(&line.text))
            .peekable();
        if filled.peek().is_none() {
            return Ok(self.wanted.without_header(row));
        }
        let candidates = filled.take(1 + MAX_ANNOTATIONS).filter_map(|line| {
            let above = split(&without_comment_mark(line), self.records.delimiter)?;
            (above.len() == row.len() && !above.cells().any(is_number)).then_some(above)
        });
        let candidates: Vec<Record> = candidates.collect();
        for find in [Wanted::by_name, Wanted::by_position] {
            for above in &candidates {
                let layout = find(self.wanted, &Header::new(above));
                if let Some(layout) =
                    layout.map_err(|cause| self.records.error(above.line, cause))?
                {
                    return Ok(Some(layout));
                }
            }
        }
        Ok(None)
    }

    /// Returns to the reader the lines under the header, up to the first with values.
    fn put_back_rows(&mut self, layout: &Layout, first_filled: Record) {
        let header_line = layout.header.as_ref().map_or(0, |header| header.line);
        let titles = self.passed.partition_point(|line| line.line < header_line);
        let mut rows = self.passed.split_off(titles);
        let delimiter = self.records.delimiter;
        rows.retain(|line| {
            // A line that is only empty cells under another delimiter is not a row.
            let is_filled = split(line, delimiter).is_none_or(|row| row.is_filled());
            line.line > header_line && !(is_filled && has_only_empty_cells(&line.text))
        });
        rows.push(first_filled);
        self.records.put_back(rows);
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

/// `line` without a leading comment mark. NumPy and gnuplot write the header as a comment, and the
/// mark would count as a cell if the line were split at spaces.
fn without_comment_mark(line: &Record) -> Record {
    let text = line.text.strip_prefix('#').unwrap_or(&line.text);
    Record::new(line.line, text.into())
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
