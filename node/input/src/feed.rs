//! A source's rows from a file or a pipe, as CSV or as JSON.

use std::collections::VecDeque;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::InputError;
use crate::assembly::Assembler;
use crate::csv::{Flaw, Records, RowReader};
use crate::message::MessageDecoder;
use crate::schema::{Ending, Row, Schema};

/// The most that an array may take which runs over several lines.
const MAX_ARRAY_BYTES: usize = 64 << 20;

/// Doubts are looked for when the rows come to a power of two, from this one on, and at the end.
const FIRST_REVIEW: u64 = 16;

/// What a [`FeedReader`] finds next.
#[derive(Debug)]
pub enum Reading {
    /// A row, which may lack some of its values.
    Row(Row),
    /// A row that cannot be read. The next ones can.
    Bad(InputError),
    /// Something that the user should know.
    Warning(InputError),
}

/// It never waits for a later row before it gives an earlier one, unless they are to be joined.
pub struct FeedReader {
    format: Format,
    assembler: Assembler,
    began: Instant,
    /// What has been read, and is no row.
    troubles: VecDeque<Reading>,
    rows: u64,

    has_ended: bool,
}

enum Format {
    Csv(Box<RowReader>),
    Json(Box<(Records, MessageDecoder)>),
}

impl Format {
    fn records(&mut self) -> &mut Records {
        match self {
            Self::Csv(rows) => rows.records(),
            Self::Json(json) => &mut json.0,
        }
    }
}

impl FeedReader {
    /// Opens a file, or standard input for `None`. It is JSON if an object or an array comes before any row of
    /// numbers, so this reads as far as the first of either.
    pub fn open(path: Option<&Path>, schema: Schema) -> Result<Self, InputError> {
        let mut records = Records::open(path)?;
        let assembler = Assembler::new(&schema);
        let format = match records.starts_as_json()? {
            true => Format::Json(Box::new((records, MessageDecoder::new(schema)))),
            false => Format::Csv(Box::new(RowReader::for_feed(records, schema)?)),
        };
        Ok(Self {
            format,
            assembler,
            began: Instant::now(),
            troubles: VecDeque::new(),
            rows: 0,

            has_ended: false,
        })
    }

    /// Gives `None` at the end. Nothing can be read after an error.
    pub fn read(&mut self) -> Result<Option<Reading>, InputError> {
        loop {
            if let Some(mut row) = self.assembler.pop() {
                row.features.take_if(|_| row.ending == Ending::Cut);
                return Ok(Some(Reading::Row(row)));
            }
            if let Format::Csv(rows) = &mut self.format {
                self.troubles
                    .extend(std::iter::from_fn(|| rows.take_warning()).map(Reading::Warning));
            }
            if self.has_ended || (self.rows >= FIRST_REVIEW && self.rows.is_power_of_two()) {
                self.review();
            }
            if self.has_ended || !self.troubles.is_empty() {
                return Ok(self.troubles.pop_front());
            }
            self.read_more()?;
        }
    }

    fn review(&mut self) {
        for doubt in self.assembler.new_doubts() {
            let warning = self.format.records().general_error(doubt);
            self.troubles.push_back(Reading::Warning(warning));
        }
    }

    /// Reads a row or a message, unless parts that wait are due first.
    fn read_more(&mut self) -> Result<(), InputError> {
        let records = self.format.records();
        let is_file = records.is_file;
        if let Some(deadline) = self.assembler.deadline().filter(|_| !is_file)
            && !records.has_more_by(self.began + deadline)?
        {
            self.assembler.expire(deadline);
            return Ok(());
        }
        let readings = match &mut self.format {
            Format::Csv(rows) => rows.read()?.map(|row| vec![row]),
            Format::Json(json) => read_json(&mut json.0, &mut json.1)?,
        };
        let Some(readings) = readings else {
            self.has_ended = true;
            self.assembler.expire(Duration::MAX);
            return Ok(());
        };
        self.rows += 1;
        for reading in readings {
            match reading {
                Ok(row) => self
                    .assembler
                    .push(row, (!is_file).then(|| self.began.elapsed())),
                Err(bad) => self.troubles.push_back(Reading::Bad(bad)),
            }
        }
        Ok(())
    }
}

/// What the next message holds.
fn read_json(
    records: &mut Records,
    decoder: &mut MessageDecoder,
) -> Result<Option<Vec<Result<Row, InputError>>>, InputError> {
    while let Some(line) = records.next_line()? {
        // An object that is whole shows that a power cut's zero bytes have taken nothing from it.
        let text = line
            .text
            .trim_matches(|c: char| c == '\0' || c.is_whitespace());
        let readings = match line.flaw {
            Some(Flaw::TooLong) => vec![Err(Flaw::TooLong.to_string())],
            _ if text.is_empty() => continue,
            _ if text.starts_with('[') => {
                decoder.decode_text("", &whole_array(text, line.line, records)?)
            }
            _ => decoder.decode("", text.as_bytes()),
        };
        let place = |reading: Result<Row, String>| match reading {
            Ok(row) => Ok(Row {
                line: line.line,
                ..row
            }),
            Err(cause) => Err(records.error(line.line, cause)),
        };
        return Ok(Some(readings.into_iter().map(place).collect()));
    }
    Ok(None)
}

/// An array that starts with the text of the `first` line. If that ends between two values, it goes on until its
/// brackets close. One that ends otherwise is whole or torn.
fn whole_array(first: &str, line: usize, records: &mut Records) -> Result<String, InputError> {
    let mut text = first.to_owned();
    let mut depth = if first.ends_with(['[', '{', ',']) {
        opened_brackets(first)
    } else {
        0
    };
    while depth > 0
        && let Some(more) = records.next_line()?
    {
        depth += opened_brackets(&more.text);
        text.push('\n');
        text += &more.text;
        if text.len() > MAX_ARRAY_BYTES {
            return Err(records.error(
                line,
                format!(
                    "this array is over the limit of {} MiB: write one object a line",
                    MAX_ARRAY_BYTES >> 20
                ),
            ));
        }
    }
    Ok(text)
}

/// The square brackets that a line of JSON opens, less those that it closes.
fn opened_brackets(line: &str) -> i64 {
    let unescaped = line.replace("\\\\", "").replace("\\\"", "");
    let outside_strings = unescaped.split('"').step_by(2).flat_map(str::chars);
    outside_strings
        .map(|c| i64::from(c == '[') - i64::from(c == ']'))
        .sum()
}

/// Gives `take` the rows of the recorded file at `path`, and returns what the user should know of them.
#[doc(hidden)]
pub fn read_file(
    path: &Path,
    schema: Schema,
    mut take: impl FnMut(Row) -> Result<(), InputError>,
) -> Result<Vec<String>, InputError> {
    let mut assembler = Assembler::new(&schema);
    let mut reader = RowReader::for_recording(path, schema)?;
    for row in &mut reader {
        assembler.push(row?, None);
        std::iter::from_fn(|| assembler.pop()).try_for_each(&mut take)?;
    }
    assembler.expire(Duration::MAX);
    std::iter::from_fn(|| assembler.pop()).try_for_each(&mut take)?;
    let warnings = std::iter::from_fn(|| reader.take_warning());
    Ok(warnings
        .map(|warning| warning.without_file())
        .chain(assembler.doubts())
        .collect())
}
