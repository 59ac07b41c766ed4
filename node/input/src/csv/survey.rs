//! What the columns of a file hold, for a user who has yet to name any.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::foreign;
use super::header::DELIMITERS;
use super::number::{DecimalMark, is_missing, is_number, parse, switch};
use super::record::{Flaw, Record};
use super::records::{Records, is_comment};
use crate::InputError;
use crate::schema::{Marker, place_among};
use crate::selection::{Pivot, names_device};
use crate::text::{folded, not_text};
use crate::time::{TimeFormat, instant_in};

/// The lines that show the header and the delimiter, and those that show what the columns hold. A file that is sorted
/// by its devices or quantities is read much further, to find them all.
const HEAD_LINES: usize = 1200;
const LINES: usize = 5000;
const LINES_OF_GROUPS: usize = 2_000_000;

/// The cells that are tried as times.
const TIMES_TRIED: usize = 200;

/// Formats that the usual ones leave out, because one cell may fit both kinds. A whole column may fit only one.
const SLASHED_DATES: [&str; 2] = ["%d/%m/%Y", "%m/%d/%Y"];
const CLOCKS: [&str; 5] = ["", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"];

/// The most values of a category, and of the column that names each row's quantity.
const MOST_LEVELS: usize = 32;
const MOST_QUANTITIES: usize = 256;

/// In a table with one reading a row, the columns that hold it and that name its quantity have such names. The
/// likelier come first.
const VALUE_NAMES: [&str; 7] = [
    "value",
    "_value",
    "state",
    "reading",
    "val",
    "measurement",
    "result",
];
const QUANTITY_NAMES: [&str; 14] = [
    "parameter",
    "variable",
    "quantity",
    "metric",
    "_field",
    "field",
    "element",
    "entity_id",
    "measurement",
    "name",
    "key",
    "type",
    "topic",
    "sensor",
];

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
    /// One of its cells that is no number, if there is one.
    pub word: Option<String>,
    /// Whether its numbers are readings: they vary, and neither count the rows nor tell the time.
    pub is_reading: bool,
    /// Whether every row has a different value in it, so that it can tell rows apart.
    pub is_unique: bool,
    /// The values in it that seem to mark a missing reading.
    pub markers: Vec<Marker>,
    /// How it is written, if it holds times.
    pub time: Option<TimeFormat>,
    /// Its values, if they are words and few.
    pub levels: Vec<String>,
    /// Its name and its several values suggest that it tells devices apart.
    pub tells_devices: bool,
}

/// What a file holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Survey {
    /// Under a pivot: each quantity, and then the columns that are not the pivot's.
    pub columns: Vec<Column>,
    /// Set if the file has one reading a row.
    pub pivot: Option<Pivot>,
    /// The values of the column that the rows are to be divided by, in order.
    pub groups: Vec<String>,
}

/// The named columns of the file at `path`, going by its first lines. Its header has as many of the `wanted` names as
/// any line. The rows are to be divided `by` one column, or by none.
pub fn survey(path: &Path, wanted: &[String], by: Option<&str>) -> Result<Survey, InputError> {
    let mut records = Records::open(Some(path))?;
    let head = read_lines(&mut records, HEAD_LINES)?;
    let first = head.first().map_or("", |line| &line.text);
    let tables = DELIMITERS
        .into_iter()
        .rev()
        .filter_map(|delimiter| Table::find(&head, delimiter, wanted));
    // Of equally good delimiters the last wins, so the likeliest goes last.
    let best = tables
        .max_by_key(Table::numeric_columns)
        .filter(|table| table.numeric_columns() > 0);
    let Some(mut table) =
        best.filter(|_| !first.contains('\0') && foreign::refusal(first).is_none())
    else {
        let usual = if first.contains('\0') {
            not_text(first)
        } else {
            "has no header with columns of numbers under it"
        };
        return Err(InputError::new(
            path,
            foreign::refusal(first).unwrap_or(usual.into()),
        ));
    };
    let names = table.names();
    let named = |candidates: &[&str]| {
        Vec::from_iter(
            candidates
                .iter()
                .filter_map(|name| place_among(&names, name)),
        )
    };
    let value = named(&VALUE_NAMES)
        .into_iter()
        .find(|&place| table.cells(place).any(is_number));
    let is_grouped = by.is_some() || (value.is_some() && !named(&QUANTITY_NAMES).is_empty());
    table.extend(read_lines(
        &mut records,
        if is_grouped {
            LINES_OF_GROUPS
        } else {
            LINES - HEAD_LINES
        },
    )?);

    let by = by.and_then(|name| place_among(&names, name));
    let names_quantities = |&place: &usize| {
        let values = table.distinct(place);
        Some(place) != value
            && Some(place) != by
            && (2..=MOST_QUANTITIES).contains(&values.len())
            && !values.iter().any(|text| is_number(text))
    };
    let pivot = named(&QUANTITY_NAMES)
        .into_iter()
        .find(names_quantities)
        .zip(value);
    let mut columns = Vec::new();
    if let Some((name, value)) = pivot {
        for quantity in table.distinct(name) {
            let cells = table
                .cells(name)
                .zip(table.cells(value))
                .filter_map(|(own, cell)| (own == quantity).then_some(cell));
            columns.push(describe(quantity.into(), cells.collect()));
        }
    }
    for (place, name) in names.iter().enumerate().filter(|(place, name)| {
        !name.is_empty() && pivot.is_none_or(|pair| ![pair.0, pair.1].contains(place))
    }) {
        let mut column = describe(name.clone(), table.cells(place).collect());
        column.is_reading &= pivot.is_none() && Some(place) != by;
        columns.push(column);
    }
    Ok(Survey {
        columns,
        pivot: pivot.map(|(name, value)| Pivot::new(names[name].clone(), names[value].clone())),
        groups: by
            .iter()
            .flat_map(|&place| table.distinct(place))
            .map(|text| text.replace("\"\"", "\""))
            .collect(),
    })
}

fn read_lines(records: &mut Records, count: usize) -> Result<Vec<Record>, InputError> {
    let lines = std::iter::from_fn(|| records.next_line().transpose()).take(count);
    lines
        .filter(|line| !matches!(line, Ok(line) if line.flaw == Some(Flaw::TooLong)))
        .collect()
}

/// A header, and the rows under it that have numbers.
struct Table {
    delimiter: u8,
    header: Record,
    width: usize,
    rows: Vec<Record>,
}

impl Table {
    /// The header has no number, and is as wide as most lines with one. Of several such lines, it has the most
    /// `wanted` names, and then the most different words. NumPy and gnuplot write it as a comment.
    fn find(lines: &[Record], delimiter: u8, wanted: &[String]) -> Option<Self> {
        let split = |line: &Record| {
            let mut record = Record::new(
                line.line,
                line.text.strip_prefix("# ").unwrap_or(&line.text).into(),
            );
            record.split(delimiter).ok().map(|()| record)
        };
        let (rows, titles): (Vec<Record>, Vec<Record>) = lines
            .iter()
            .filter_map(split)
            .partition(|record| record.cells().any(is_number));
        let mut widths: BTreeMap<usize, usize> = BTreeMap::new();
        rows.iter()
            .for_each(|row| *widths.entry(row.len()).or_default() += 1);
        let (width, _) = widths.into_iter().max_by_key(|&(_, rows)| rows)?;
        let score = |record: &Record| {
            let words = BTreeSet::from_iter(record.filled().map(folded));
            let has = |name: &str| words.contains(&folded(name));
            // Under a pivot's header the wanted names are in the rows, where one that lacks its value would pass for a header.
            let is_of_pivot =
                VALUE_NAMES.into_iter().any(has) && QUANTITY_NAMES.into_iter().any(has);
            let found = wanted
                .iter()
                .filter(|name| is_of_pivot || has(name))
                .count();
            (found, words.len())
        };
        let candidates = titles
            .into_iter()
            .rev()
            .filter(|record| record.len().abs_diff(width) <= 1 && record.filled().count() > 1);
        let mut table = Self {
            delimiter,
            header: candidates.max_by_key(score)?,
            width,
            rows: Vec::new(),
        };
        table.extend(
            lines
                .iter()
                .filter(|line| line.line > table.header.line)
                .cloned()
                .collect(),
        );
        Some(table)
    }

    fn extend(&mut self, lines: Vec<Record>) {
        for mut line in lines
            .into_iter()
            .filter(|line| line.flaw.is_none() && !is_comment(&line.text))
        {
            if line.split(self.delimiter).is_ok()
                && line.len() == self.width
                && line.cells().any(is_number)
            {
                self.rows.push(line);
            }
        }
    }

    fn names(&self) -> Vec<String> {
        self.header.texts(self.width)
    }

    fn cells(&self, place: usize) -> impl Iterator<Item = &str> {
        self.rows
            .iter()
            .map(move |row| row.cell(super::record::Column::new(place)))
    }

    /// The values of a column, in the order in which they first come.
    fn distinct(&self, place: usize) -> Vec<&str> {
        let mut seen = BTreeSet::new();
        self.cells(place)
            .filter(|cell| !cell.is_empty() && seen.insert(*cell))
            .collect()
    }

    fn numeric_columns(&self) -> usize {
        (0..self.width)
            .filter(|&place| self.cells(place).any(is_number))
            .count()
    }
}

fn describe(name: String, cells: Vec<&str>) -> Column {
    let (mut numbers, mut words) = (Vec::new(), BTreeSet::new());
    let filled = Vec::from_iter(cells.iter().copied().filter(|cell| !is_missing(cell)));
    for &cell in &filled {
        match parse(cell, DecimalMark::Point)
            .or_else(|| parse(cell, DecimalMark::Comma))
            .or_else(|| switch(cell))
        {
            Some(number) => numbers.push(number),
            None => drop(words.insert(cell)),
        }
    }
    let is_numeric = words.len() <= MOST_WORDS && numbers.len() > words.len();
    let has_time_or_place_name = TIME_AND_PLACE_NAMES.contains(&name.to_lowercase().as_str());
    let has_time_name = ["time", "date", "epoch"]
        .iter()
        .any(|word| name.to_lowercase().contains(word))
        || has_time_or_place_name;
    let time = time_format(&filled).filter(|_| !is_numeric || has_time_name);
    let is_category = numbers.is_empty()
        && time.is_none()
        && (2..=MOST_LEVELS).contains(&words.len())
        && 2 * words.len() <= filled.len();
    let levels = words
        .iter()
        .filter(|_| is_category)
        .map(|word| word.replace("\"\"", "\""))
        .collect();
    let word = words.first().map(|&word| word.into());
    let mut markers = Vec::from_iter(
        words
            .into_iter()
            .filter(|_| is_numeric)
            .map(|word| Marker::Word(word.into())),
    );
    for sentinel in SENTINELS.into_iter().filter(|_| is_numeric) {
        let stands_apart = |&number: &f64| number == sentinel || number / sentinel < 0.5;
        if numbers.contains(&sentinel) && numbers.iter().all(stands_apart) {
            numbers.retain(|&number| number != sentinel);
            markers.push(Marker::Number(sentinel));
        }
    }
    // A constant column has equal steps too.
    let has_equal_steps = numbers
        .windows(3)
        .all(|three| three[1] - three[0] == three[2] - three[1]);
    let values = BTreeSet::from_iter(&cells).len();
    let tells_devices =
        names_device(&name) && (2..=MOST_LEVELS).contains(&values) && 2 * values <= cells.len();
    Column {
        is_reading: is_numeric
            && !has_equal_steps
            && !has_time_or_place_name
            && time.is_none()
            && !tells_devices,
        is_unique: values == cells.len(),
        name,
        is_numeric,
        word,
        markers,
        time,
        levels,
        tells_devices,
    }
}

/// The one way in which `cells` can be read as times, if there is just one.
fn time_format(cells: &[&str]) -> Option<TimeFormat> {
    let tried = || {
        cells
            .iter()
            .step_by(cells.len().div_ceil(TIMES_TRIED).max(1))
    };
    if !cells.is_empty() && tried().all(|cell| instant_in(cell).is_some()) {
        return Some(TimeFormat::Usual(true));
    }
    let formats = SLASHED_DATES
        .iter()
        .flat_map(|date| CLOCKS.map(|clock| TimeFormat::Given(format!("{date}{clock}"))));
    let fitting = Vec::from_iter(
        formats.filter(|format| cells.iter().all(|cell| format.seconds(cell, None).is_ok())),
    );
    <[TimeFormat; 1]>::try_from(fitting)
        .ok()
        .map(|[format]| format)
}
