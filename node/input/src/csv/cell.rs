//! The value in one cell.

use dedn_model::MAX_MAGNITUDE;

use super::RowReader;
use super::mark::SettledDecimalMark;
use super::number::{DecimalMark, is_missing, parse, switch};
use super::record::{Column, Record};
use crate::InputError;
use crate::column::{ColumnConfig, Level};
use crate::schema::{Marker, Schema};
use crate::text::quoted;

const NO_NUMBER: &str = "is not a number; if it stands for no value, list it in `missing`";
const NO_LEVEL: &str = "is none of its `levels`; add it to them, or list it in `missing`";

/// Whether a comma in a cell comes before a quality flag, as in the `"+0175,1"` of NOAA's files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flags {
    /// No wanted cell has had a comma.
    Unknown,
    Present,
    /// The cells on this line could have had flags, and were read with decimal commas.
    Doubted(usize),
    Absent,
}

/// The number in a cell that is not part of a file. Nothing shows its decimal mark, so that is
/// taken to be a point.
pub(crate) fn read_plain_cell(
    cell: &str,
    schema: &Schema,
    column: &ColumnConfig,
) -> Result<Option<f64>, &'static str> {
    // A comma could mark decimals or thousands.
    let number = parse(cell, DecimalMark::Point).filter(|_| !cell.contains(','));
    read(cell, number, schema, column)
}

/// The value in a `cell`, which may be a `number`. An error continues a sentence that starts with the cell.
fn read(
    cell: &str,
    number: Option<f64>,
    schema: &Schema,
    column: &ColumnConfig,
) -> Result<Option<f64>, &'static str> {
    if schema.lists(cell)
        || number.is_some_and(|number| schema.missing.contains(&Marker::Number(number)))
    {
        return Ok(None);
    }
    let value = match number {
        _ if let Some(level) = column.level_named(cell) => level,
        None if is_missing(cell) => return Ok(None),
        _ if !column.levels.is_empty() => number
            .filter(|&number| column.levels.contains(&Level::Number(number)))
            .ok_or(NO_LEVEL)?,
        _ if !column.is_numeric() => column.time.seconds(cell, number)?,
        _ => number.or_else(|| switch(cell)).ok_or(NO_NUMBER)?,
    };
    match value.abs() <= MAX_MAGNITUDE {
        _ if !column.admits(value) => Ok(None),
        true => Ok(Some(value)),
        false => {
            Err("is over the limit of 1e30; if it marks a missing value, list it in `missing`")
        }
    }
}

/// If a cell is a whole number, a comma, and then one letter or digit, returns that number.
fn before_flag(cell: &str) -> Option<&str> {
    let (number, flag) = cell.split_once(',')?;
    let digits = number.strip_prefix(['+', '-']).unwrap_or(number);
    let fits = matches!(flag.as_bytes(), [b'0'..=b'9' | b'A'..=b'Z'])
        && !digits.is_empty()
        && digits.bytes().all(|byte| byte.is_ascii_digit());
    fits.then_some(number)
}

/// Whether the cell has a flag after four digits or more, as a field of fixed width has.
fn could_have_flag(cell: &str) -> bool {
    before_flag(cell).is_some_and(|number| number.trim_start_matches(['+', '-']).len() >= 4)
}

/// Whether a cell that could have a flag surely has one. It does if it is padded in a way that no
/// number with a decimal comma is: with zeros after a sign, or with zeros to five digits. It also
/// does if it is NOAA's `+9999` for no value.
fn shows_flag(cell: &str) -> bool {
    before_flag(cell).is_some_and(|number| {
        let is_padded = number.trim_start_matches(['+', '-']).starts_with('0');
        (is_padded && number.len() >= 5) || number == "+9999"
    })
}

impl RowReader {
    /// Decides what a point or a comma means, if `record` is the first row in which that matters.
    pub(super) fn settle_notation(&mut self, record: &Record) -> Result<(), InputError> {
        let has = |marks: &[char]| {
            let mut wanted = self.numeric_columns();
            wanted.any(|column| record.cell(column).contains(marks))
        };
        let (has_point, has_comma) = (has(&['.']), has(&[',']));
        let needs_mark = self.mark.is_none() && (has_point || has_comma);
        if self.records.delimiter == b',' && has_comma {
            self.settle_flags(record)?;
        }
        let is_unsettled =
            self.flags == Flags::Unknown && self.records.delimiter == b',' && !has_point;
        if needs_mark && self.flags != Flags::Present && !is_unsettled {
            self.mark = self.settle_mark(record)?;
        }
        Ok(())
    }

    fn settle_flags(&mut self, record: &Record) -> Result<(), InputError> {
        let wanted = self.numeric_columns().map(|column| record.cell(column));
        let with_comma: Vec<&str> = wanted
            .filter(|cell| cell.contains(',') && !self.schema.lists(cell))
            .collect();
        match self.flags {
            Flags::Unknown if with_comma.is_empty() => {}
            Flags::Unknown if !with_comma.iter().all(|cell| could_have_flag(cell)) => {
                self.flags = Flags::Absent
            }
            Flags::Unknown => {
                self.flags = Flags::Doubted(record.line);
                if let Some(cell) = record.cells().find(|cell| shows_flag(cell)) {
                    self.flags = Flags::Present;
                    let warning = format!(
                        "cells such as {} are read as a whole number and a quality flag. The flags are not used, so remove any rows that they condemn",
                        quoted(cell)
                    );
                    self.warn(record.line, warning);
                }
            }
            Flags::Doubted(line) => {
                if let Some(cell) = with_comma.iter().find(|cell| shows_flag(cell)) {
                    let cause = format!(
                        "{} is a whole number and a quality flag, but line {line} was read with decimal commas. If its cells stand for no value, list them in `missing`; otherwise remove the flags",
                        quoted(cell)
                    );
                    return Err(self.records.error(record.line, cause));
                }
            }
            Flags::Present | Flags::Absent => {}
        }
        Ok(())
    }

    /// The number in a cell, or `None` if the cell says that there is no value.
    pub(super) fn value(
        &self,
        record: &Record,
        column: Column,
        config: &ColumnConfig,
    ) -> Result<Option<f64>, InputError> {
        let cell = record.cell(column);
        let value = match self.flags {
            Flags::Present if self.schema.lists(cell) => Ok(None),
            Flags::Present => {
                read_plain_cell(before_flag(cell).unwrap_or(cell), &self.schema, config)
            }
            _ => {
                let mark = self.mark.map_or(DecimalMark::Point, |settled| settled.mark);
                read(cell, parse(cell, mark), &self.schema, config)
            }
        };
        value.map_err(|cause| match self.mark {
            Some(SettledDecimalMark { mark, line })
                if parse(cell, mark).is_none() && parse(cell, mark.other()).is_some() =>
            {
                let (found, settled) = (mark.other().name(), mark.name());
                let cause =
                    format!("has a decimal {found}, but line {line} has a decimal {settled}");
                self.cell_error(record, column, &cause)
            }
            _ => self.cell_error(record, column, cause),
        })
    }

    /// `cause` continues a sentence that starts with the cell and its column.
    pub(super) fn cell_error(&self, record: &Record, column: Column, cause: &str) -> InputError {
        let name = match &self.layout.header {
            Some(header) => quoted(header.cell(column)),
            None => column.number().to_string(),
        };
        let cell = quoted(record.cell(column));
        self.records
            .error(record.line, format!("{cell} in column {name} {cause}"))
    }
}
