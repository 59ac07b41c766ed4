//! What the columns of a file hold, for a user who has yet to name any.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::header::DELIMITERS;
use super::number::{DecimalMark, is_missing, is_number, parse};
use super::record::Record;
use super::records::{Records, is_comment};
use crate::InputError;
use crate::schema::Marker;

/// The number of lines that are looked at.
const LINES: usize = 5000;

/// The most different words that a column of readings may have in place of a value.
const MOST_WORDS: usize = 2;

/// Numbers that loggers write for a missing value. One of them is taken to mean that only if no
/// reading in its column is even half as far from 0.
const SENTINELS: [f64; 7] = [-9999.0, -999.9, -999.0, -200.0, -99.9, 999.9, 9999.0];

/// Columns with these names say when or where a row was taken.
const TIME_AND_PLACE_NAMES: [&str; 16] = [
    "date",
    "datetime",
    "day",
    "epoch",
    "hour",
    "id",
    "index",
    "minute",
    "month",
    "no",
    "record",
    "second",
    "time",
    "timestamp",
    "ts",
    "year",
];

/// One column of a file.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Column {
    /// The column's name, as the header has it.
    pub name: String,
    /// Whether it holds numbers, perhaps with some markers among them.
    pub is_numeric: bool,
    /// Whether its numbers are readings: they vary, and neither count the rows nor tell the time.
    pub is_reading: bool,
    /// Whether every row has a different value in it, so that it can tell rows apart.
    pub is_unique: bool,
    /// The values in it that seem to mark a missing reading.
    pub markers: Vec<Marker>,
}

/// The named columns of the file at `path`, going by its first lines.
pub fn survey(path: &Path) -> Result<Vec<Column>, InputError> {
    let (mut records, mut lines) = (Records::open(Some(path))?, Vec::new());
    while lines.len() < LINES
        && let Some(line) = records.next_line()?
    {
        if line.flaw.is_none() && !is_comment(&line.text) {
            lines.push(line);
        }
    }
    let numeric = |columns: &Vec<Column>| columns.iter().filter(|column| column.is_numeric).count();
    // Of equally good delimiters the last wins, so the likeliest goes last.
    let tables = DELIMITERS
        .into_iter()
        .rev()
        .filter_map(|delimiter| columns(&lines, delimiter));
    let best = tables
        .max_by_key(numeric)
        .filter(|columns| numeric(columns) > 0);
    best.ok_or_else(|| InputError::new(path, "has no header with columns of numbers under it"))
}

/// The header is the first line without a number that is as wide as most lines with one.
fn columns(lines: &[Record], delimiter: u8) -> Option<Vec<Column>> {
    let split = |line: &Record| {
        let mut record = line.clone();
        record.split(delimiter).ok().map(|()| record)
    };
    let records: Vec<Record> = lines.iter().filter_map(split).collect();
    let has_number = |record: &&Record| record.cells().any(is_number);
    let mut widths: BTreeMap<usize, usize> = BTreeMap::new();
    for row in records.iter().filter(has_number) {
        *widths.entry(row.len()).or_default() += 1;
    }
    let (width, _) = widths.into_iter().max_by_key(|&(_, rows)| rows)?;
    let is_header = |record: &Record| {
        record.len().abs_diff(width) <= 1 && record.filled().count() > 1 && !has_number(&record)
    };
    let (header, below) = records[records.iter().position(is_header)?..].split_first()?;
    let rows: Vec<&Record> = below
        .iter()
        .filter(|row| row.len() == width)
        .filter(has_number)
        .collect();
    let named = header
        .columns()
        .take(width)
        .filter(|&column| !header.cell(column).is_empty());
    let describe_at = |column| {
        describe(
            header.text_of(column),
            rows.iter().map(|row| row.cell(column)).collect(),
        )
    };
    Some(named.map(describe_at).collect())
}

fn describe(name: String, cells: Vec<&str>) -> Column {
    let (mut numbers, mut words) = (Vec::new(), BTreeSet::new());
    for &cell in cells.iter().filter(|cell| !is_missing(cell)) {
        match parse(cell, DecimalMark::Point).or_else(|| parse(cell, DecimalMark::Comma)) {
            Some(number) => numbers.push(number),
            None => drop(words.insert(cell)),
        }
    }
    let is_numeric = words.len() <= MOST_WORDS && numbers.len() > words.len();
    let mut markers: Vec<Marker> = words
        .into_iter()
        .map(|word| Marker::Word(word.into()))
        .collect();
    for sentinel in SENTINELS {
        let stands_apart = |&number: &f64| number == sentinel || number / sentinel < 0.5;
        if numbers.contains(&sentinel) && numbers.iter().all(stands_apart) {
            numbers.retain(|&number| number != sentinel);
            markers.push(Marker::Number(sentinel));
        }
    }
    markers.retain(|_| is_numeric);
    // A constant column has equal steps too.
    let has_equal_steps = numbers
        .windows(3)
        .all(|three| three[1] - three[0] == three[2] - three[1]);
    Column {
        is_reading: is_numeric
            && !has_equal_steps
            && !TIME_AND_PLACE_NAMES.contains(&name.to_lowercase().as_str()),
        is_unique: BTreeSet::from_iter(&cells).len() == cells.len(),
        name,
        is_numeric,
        markers,
    }
}
