//! CSV as people and loggers save it, read as it arrives.

mod annotation;
mod cell;
mod columns;
mod ending;
mod foreign;
mod header;
mod mark;
mod number;
mod record;
mod records;
mod selection;
mod short;
pub(crate) mod survey;

use std::{collections::VecDeque, path::Path};

use self::{
    annotation::Context,
    cell::Flags,
    columns::{Layout, Wanted},
    ending::ValueFormat,
    mark::SettledDecimalMark,
    record::{Column, Record},
    selection::Selectors,
    short::FullRows,
};
pub(crate) use self::{cell::read_plain_cell, number::switch, record::Flaw, records::Records};
use crate::{
    InputError,
    column::ColumnConfig,
    schema::{Ending, Features, Marker, Row, Schema, check_tag},
    text::quoted,
};

/// What the rows are for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    /// The caller has all of the input, and gets it as it is.
    Plain,
    /// A logger may still be writing it.
    Feed,
    /// A logger may still be writing it, and it must have a header with every wanted column.
    Recording,
}

/// The rows of a CSV file or pipe. It never waits for a later row before it gives an earlier one,
/// and it ends after an error.
pub struct RowReader {
    records: Records,
    schema: Schema,
    /// These two are for each feature, and then for each label.
    names: Vec<String>,
    configs: Vec<ColumnConfig>,
    selectors: Selectors,
    full_rows: FullRows,
    purpose: Purpose,
    wanted: Wanted,
    layout: Layout,
    context: Context,
    /// `None` until a value depends on it.
    mark: Option<SettledDecimalMark>,
    flags: Flags,
    last_column: ValueFormat,
    warnings: VecDeque<InputError>,
    keeps_cells: bool,
    failed: bool,
}

impl RowReader {
    /// Opens a file, or standard input for `None`, and reads as far as the header. At least one of
    /// `labels` must be a column, if any is asked for. The numbers in `missing` count as no value.
    ///
    /// With no `labels`, the rows are taken to be inputs for predictions. Each must get its answer,
    /// so a row of empty cells is then given out too.
    pub fn open(
        path: Option<&Path>,
        features: Features,
        labels: &[String],
        missing: &[f64],
    ) -> Result<Self, InputError> {
        let schema = Schema {
            labels: labels.into(),
            missing: missing.iter().copied().map(Marker::Number).collect(),
            ..Schema::new(features)
        };
        Self::with_schema(path, schema)
    }

    /// As [`Self::open`].
    pub fn with_schema(path: Option<&Path>, schema: Schema) -> Result<Self, InputError> {
        Self::new(Records::open(path)?, schema, Purpose::Plain)
    }

    pub(crate) fn for_feed(records: Records, schema: Schema) -> Result<Self, InputError> {
        Self::new(records, schema, Purpose::Feed)
    }

    pub(crate) fn for_recording(path: &Path, schema: Schema) -> Result<Self, InputError> {
        Self::new(Records::open(Some(path))?, schema, Purpose::Recording)
    }

    fn new(mut records: Records, schema: Schema, purpose: Purpose) -> Result<Self, InputError> {
        let wanted = Wanted::new(&schema, purpose == Purpose::Recording);
        records.keeps_empty = schema.labels.is_empty();
        let (layout, titles) = header::find_layout(&mut records, &wanted)?;
        let mut reader = Self {
            records,
            names: schema.value_names(),
            configs: schema.column_configs(),
            selectors: Selectors::default(),
            full_rows: FullRows::default(),
            schema,
            purpose,
            wanted,
            layout,
            context: Context::under(titles),
            mark: None,
            flags: Flags::Unknown,
            last_column: ValueFormat::default(),
            warnings: VecDeque::new(),
            keeps_cells: false,
            failed: false,
        };
        reader.take_up_layout()?;
        Ok(reader)
    }

    /// Call this after each header, to prepare for its columns.
    fn take_up_layout(&mut self) -> Result<(), InputError> {
        self.records.width = self.layout.width;
        (self.selectors, self.full_rows.last) = (self.find_selectors()?, None);
        if let (Some(tag), None) = (&self.schema.tag, self.layout.tag) {
            let line = self.layout.header.as_ref().map_or(1, |header| header.line);
            let cause = format!("there is no column {} for the `tag`", quoted(tag));
            let error = self.records.error(line, cause);
            if self.purpose == Purpose::Recording {
                return Err(error);
            }
            self.warnings.push_back(error);
        }
        Ok(())
    }

    /// From now on, rows come with their text.
    pub fn keep_cells(&mut self) {
        self.keeps_cells = true;
    }

    /// The name of every column. Without a header they are `x1`, `x2`...
    pub fn columns(&self) -> Vec<String> {
        match &self.layout.header {
            Some(header) => header.texts(self.layout.width),
            None => Features::Count(self.layout.width).names(),
        }
    }

    pub(crate) fn records(&mut self) -> &mut Records {
        &mut self.records
    }

    /// The next thing that the user should know of the rows so far.
    pub fn take_warning(&mut self) -> Option<InputError> {
        self.warnings.pop_front()
    }

    fn warn(&mut self, line: usize, text: impl std::fmt::Display) {
        self.warnings.push_back(self.records.error(line, text));
    }

    /// The next row. The inner error says why that one row cannot be read. After the outer error,
    /// no more rows can be read.
    pub(crate) fn read(&mut self) -> Result<Option<Result<Row, InputError>>, InputError> {
        while let Some(record) = self.records.next()? {
            if self.is_repeated_title(&record)? {
                continue;
            }
            if let Some(error) = self.refusal_of_summary(&record)? {
                return Ok(Some(Err(error)));
            }
            let row = self.row(&record);
            let has_value = row.as_ref().is_ok_and(|row| {
                row.has_value()
                    || (self.schema.join.is_some() && row.values().any(|value| value.is_some()))
            });
            if has_value {
                self.context.saw_values();
            } else if self.passes_over(&record, row.is_err())? {
                continue;
            }
            let row = self.with_ending(&record, row);
            if has_value {
                self.remember_if_full(record);
            }
            return Ok(Some(row));
        }
        Ok(None)
    }

    fn row(&mut self, record: &Record) -> Result<Row, InputError> {
        let mut row = Row::void(record.line, &self.schema);
        if self.keeps_cells {
            row.cells = record.texts(self.layout.width);
        }
        if !self.cells_are_in_place(record)? || self.is_shifted(record) {
            return Ok(row);
        }
        self.select(record, &mut row);
        if !row.notes.is_selected {
            return Ok(row);
        }
        self.settle_notation(record)?;
        let values = match self.selectors.quantity {
            Some(quantity) => self.pivoted(record, quantity, &mut row)?,
            None => {
                let value = |(column, config): (Option<Column>, _)| {
                    column.map_or(Ok(None), |column| self.value(record, column, config))
                };
                self.value_columns().map(value).collect::<Result<_, _>>()?
            }
        };
        row.set_values(values);
        if let Some(column) = self.layout.tag {
            row.tag = record.text_of(column);
            check_tag(&row.tag).map_err(|cause| self.records.error(record.line, cause))?;
        }
        Ok(row)
    }

    /// The column of each feature and of each label, if it has one, with how it is read.
    fn value_columns(&self) -> impl Iterator<Item = (Option<Column>, &ColumnConfig)> {
        let features = self.layout.features.iter().copied().map(Some);
        features
            .chain(self.layout.labels.iter().copied())
            .zip(&self.configs)
    }

    /// The wanted columns that hold plain numbers, and so show the file's decimal mark.
    fn numeric_columns(&self) -> impl Iterator<Item = Column> {
        self.value_columns()
            .filter_map(|(column, config)| column.filter(|_| config.is_numeric()))
    }

    /// The value in a cell, if its column is wanted.
    fn wanted_value(
        &self,
        record: &Record,
        column: Column,
    ) -> Option<Result<Option<f64>, InputError>> {
        let (_, config) = self
            .value_columns()
            .find(|(wanted, _)| *wanted == Some(column))?;
        Some(self.value(record, column, config))
    }

    /// Whether each wanted cell is known to be whole, and under its own column's name.
    fn cells_are_in_place(&self, record: &Record) -> Result<bool, InputError> {
        let (width, delimiter) = (self.layout.width, self.records.delimiter);
        match record.flaw {
            Some(flaw @ (Flaw::StrayQuote | Flaw::TooLong)) => {
                Err(self.records.error(record.line, flaw))
            }
            Some(Flaw::ZerosWithin) => Ok(false),
            // The zeros may have taken the row's start, and with it any number of cells.
            Some(Flaw::ZerosBefore) => {
                let mut wanted = self.layout.columns().chain(self.layout.tag);
                Ok(record.len() == width && wanted.all(|column| column != 0))
            }
            None if record.cells().skip(width).any(|cell| !cell.is_empty()) => {
                let cause = format!(
                    "this row has {} cells, but the first has {width}; a cell that holds {:?} must be in quotes",
                    record.len(),
                    char::from(delimiter)
                );
                Err(self.records.error(record.line, cause))
            }
            // Between spaces an empty cell leaves no trace, so any of them may be the missing one.
            None => Ok(delimiter != b' ' || record.len() >= width),
        }
    }

    /// Notes in the row whether its logger had finished it, and warns if that is in doubt.
    fn with_ending(
        &mut self,
        record: &Record,
        row: Result<Row, InputError>,
    ) -> Result<Row, InputError> {
        if self.purpose == Purpose::Plain {
            return row;
        }
        let (ending, line) = (self.ending(record, row.is_ok()), record.line);
        let mut row = match ending {
            Ending::Cut => row.unwrap_or_else(|_| Row::void(line, &self.schema)),
            _ => row?,
        };
        row.ending = ending;
        match ending {
            Ending::Cut => self.warn(line, "the last line has no line end and seems to be cut short, so it is left out. End it with a line break once it is whole"),
            // A pipe that has closed has no writer left.
            Ending::Unsure if self.records.is_file => self.warn(line, "the last line has no line end, so its last value may be cut short. It is read as it is: end it with a line break if it is whole"),
            _ => {}
        }
        Ok(row)
    }
}

impl Iterator for RowReader {
    type Item = Result<Row, InputError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.failed {
            return None;
        }
        let row = self.read().transpose()?.flatten();
        self.failed = row.is_err();
        Some(row)
    }
}
