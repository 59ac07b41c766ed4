//! The rows that are not readings, though they stand among them: units, notes, totals, and further
//! headers with their titles.

use super::RowReader;
use super::columns::{Header, Layout};
use super::number::{MarkEvidence, is_missing, is_number, mark_evidence};
use super::record::{Column, Flaw, Record};
use crate::InputError;
use crate::text::{folded, quoted};

/// The most rows of units and the like under a header. Beyond that they are more likely bad readings.
pub(super) const MAX_ANNOTATIONS: usize = 12;

/// Loggers write at most this many such rows, so any further one gets a warning.
const USUAL_ANNOTATIONS: usize = 3;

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

/// What is known from the rows so far that helps to classify the next one.
pub(super) struct Context {
    /// The rows just above the first header. If files were joined, similar rows are above each
    /// later header.
    titles: Vec<Record>,
    /// The number of rows since the last header, or `None` once one of them has had a value.
    under_header: Option<usize>,
    /// A row with a cell that is not empty has been read.
    saw_first_row: bool,
    /// Whether the first row, or a row with others after it, starts with one of [`SUMMARIES`]. If
    /// so, this file uses such words as categories of readings.
    summaries_are_categories: bool,
}

impl Context {
    pub fn under(titles: Vec<Record>) -> Self {
        Self {
            titles,
            under_header: Some(0),
            saw_first_row: false,
            summaries_are_categories: false,
        }
    }

    pub fn saw_values(&mut self) {
        self.under_header = None;
    }
}

impl RowReader {
    /// Whether `record` repeats one of the first header's titles, or is a similar title above
    /// another header. It may well have numbers in the wanted columns, such as a logger's serial
    /// number.
    pub(super) fn is_repeated_title(&mut self, record: &Record) -> Result<bool, InputError> {
        let (titles, first) = (&self.context.titles, record.cell(Column::new(0)));
        let is_alike = |title: &Record| {
            (title.len(), title.filled().count()) == (record.len(), record.filled().count())
                && title.cell(Column::new(0)) == first
        };
        let Some(place) = titles.iter().position(is_alike) else {
            return Ok(false);
        };
        if titles[place].text == record.text && is_prose(first) {
            return Ok(true);
        }
        let header = self.records.peek(titles.len() - 1 - place)?.cloned();
        Ok(header.is_some_and(|header| self.repeats_header(&header)))
    }

    /// The error for a spreadsheet's last row of totals or means.
    pub(super) fn refusal_of_summary(
        &mut self,
        record: &Record,
    ) -> Result<Option<InputError>, InputError> {
        let is_first = !self.context.saw_first_row;
        self.context.saw_first_row |= record.is_filled();
        let word = summary_word(record).filter(|_| !self.context.summaries_are_categories);
        let Some(word) = word else {
            return Ok(None);
        };
        let is_footer =
            |row: &Record| summary_word(row).is_some() || !has_wanted_number(&self.layout, row);
        if is_first || !self.records.at_end(is_footer)? {
            // A subtotal in the middle of a sheet does not show that the total at its end is a
            // reading.
            self.context.summaries_are_categories = is_first || !self.records.is_file;
            return Ok(None);
        }
        let cause = format!(
            "the last row starts with {}, so it seems to be no reading: remove it",
            quoted(word)
        );
        Ok(Some(self.records.error(record.line, cause)))
    }

    /// Whether to skip a row that gave no value or that `was_refused`, because it is not a reading
    /// at all. If the row is a header, its columns apply from here on.
    pub(super) fn passes_over(
        &mut self,
        record: &Record,
        was_refused: bool,
    ) -> Result<bool, InputError> {
        let is_damaged = record.flaw.is_some_and(|flaw| flaw != Flaw::ZerosBefore);
        if self.layout.header.is_none() {
            return Ok(false);
        } else if is_damaged {
            self.look_for_header_after_zeros(record)?;
            return Ok(false);
        }
        if self.take_as_header(record)? {
            self.context.under_header = Some(0);
            return Ok(true);
        }
        let place = self.context.under_header;
        self.context.under_header = place.map(|place| place + 1);
        if let Some(place @ ..MAX_ANNOTATIONS) = place
            && self.gives_units(record, was_refused, place == 0)
        {
            if place == USUAL_ANNOTATIONS {
                self.warn(record.line, "this row, and those between it and the header, are passed over as units or notes. If they are readings with no value, list their words in `missing`");
            }
            return Ok(true);
        }
        self.check_not_another_header(record)?;
        let first = record.cell(Column::new(0));
        let is_note = was_refused && self.layout.width > 1 && record.filled().count() == 1;
        let is_directive = first.strip_prefix('#').is_some_and(|word| {
            word.starts_with(char::is_lowercase) && !has_wanted_number(&self.layout, record)
        });
        Ok((is_note || is_directive) && is_prose(first))
    }

    /// A logger that starts again after a power cut writes its header straight after the zero bytes.
    fn look_for_header_after_zeros(&mut self, record: &Record) -> Result<(), InputError> {
        let Some((_, text)) = record.text.rsplit_once('\0') else {
            return Ok(());
        };
        let mut rest = Record::new(record.line, text.into());
        if rest.split(self.records.delimiter).is_err() {
            return Ok(());
        }
        if self.take_as_header(&rest)? {
            self.context.under_header = Some(0);
            return Ok(());
        }
        self.check_not_another_header(&rest)
    }

    fn repeats_header(&self, record: &Record) -> bool {
        self.layout.header.as_ref().is_some_and(|header| {
            let mut columns = self.layout.columns().chain(self.layout.tag);
            record.filled().count() == header.filled().count()
                && columns.all(|column| record.cell(column) == header.cell(column))
        })
    }

    /// A later header may have other columns, or the same in another order.
    fn take_as_header(&mut self, record: &Record) -> Result<bool, InputError> {
        if self.repeats_header(record) {
            return Ok(true);
        }
        if has_wanted_number(&self.layout, record) || record.lacks_line_end {
            return Ok(false);
        }
        let layout = self.wanted.by_name(&Header::new(record));
        let Some(layout) = layout.map_err(|cause| self.records.error(record.line, cause))? else {
            return Ok(false);
        };
        self.layout = layout;
        self.last_column = Default::default();
        self.take_up_layout()?;
        Ok(true)
    }

    /// Whether a row under a header holds units or similar notes. Unless it is the `first` such
    /// row, it must also not start with a time or a number, as a reading would.
    fn gives_units(&self, record: &Record, was_refused: bool, first: bool) -> bool {
        if was_refused {
            let mut wanted = self.layout.columns();
            let start = record.cell(Column::new(0));
            return wanted.all(|column| could_be_unit(record.cell(column)))
                && (first || !start.starts_with(|c: char| c.is_ascii_digit()));
        }
        // The wanted cells are empty or out of place. Inputs for predictions must each be answered.
        let is_word = |cell: &str| is_prose(cell) && !self.schema.lists(cell);
        !self.schema.labels.is_empty()
            && record.filled().any(is_word)
            && record
                .filled()
                .all(|cell| is_missing(cell) || is_prose(cell))
    }

    /// Refuses a header that names other columns, since the rows under it would be read as the
    /// wanted ones.
    fn check_not_another_header(&self, record: &Record) -> Result<(), InputError> {
        let Some(header) = &self.layout.header else {
            return Ok(());
        };
        let is_header = record.filled().count() > 1
            && !record.lacks_line_end
            && record.filled().all(is_prose)
            && record
                .filled()
                .any(|cell| header.filled().any(|name| folded(name) == folded(cell)));
        if !is_header {
            return Ok(());
        }
        let cause = self.wanted.explain(record, self.records.saw_windows_1252());
        let cause = format!("a new header begins here, and {cause}");
        Err(self.records.error(record.line, cause))
    }
}

fn has_wanted_number(layout: &Layout, record: &Record) -> bool {
    layout
        .columns()
        .any(|column| is_number(record.cell(column)))
}

/// The row's first cell that is not empty, if that is one of [`SUMMARIES`].
fn summary_word(record: &Record) -> Option<&str> {
    let word = record.filled().next()?.trim_end_matches(':');
    // Most rows start with a number, and the first test spares them the folding.
    let is_summary =
        word.starts_with(char::is_alphabetic) && SUMMARIES.contains(&folded(word).as_str());
    is_summary.then_some(word)
}

/// A unit has no digit, unless it starts with a letter, as `m s-1` and `[m3]` do, or is a ratio.
fn could_be_unit(cell: &str) -> bool {
    let unbracketed = cell.trim_start_matches(['[', '(', '°']);
    is_missing(cell)
        || !cell.contains(char::is_numeric)
        || unbracketed.starts_with(char::is_alphabetic)
        || cell.contains('/')
}

/// Whether a cell is text, and does not start as a date or a damaged number would.
fn is_prose(cell: &str) -> bool {
    !cell.starts_with(|c: char| c.is_ascii_digit()) && mark_evidence(cell) == MarkEvidence::Text
}
