//! Dates and times as people write them, into seconds since 1970. One without an offset is taken to be in UTC.

use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;
use serde::{Deserialize, Serialize};

/// None of these can be read in two ways. `10/03/2004` can, and needs a format.
const DATES: [&str; 13] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%Y.%m.%d",
    "%d %B %Y",
    "%d %b %Y",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%b %d, %Y",
    "%b %d %Y",
    "%a, %d %b %Y",
    "%Y%m%dT",
    "%a %b %d %Y",
];
/// The usual ones come first. A format fits only if no more than an offset follows it.
const CLOCKS: [&str; 6] = [
    "%H:%M:%S%.f",
    "%H:%M",
    "%I:%M:%S %p",
    "%I:%M %p",
    "%H%M%S",
    "%H",
];

/// A count from 1970 that is this large is in a unit a thousand times finer: as seconds it would be in the year 5138.
const TOO_MANY_SECONDS: f64 = 1e11;

/// In 1973.
const LEAST_INSTANT: f64 = 1e8;

/// From 1982 to 2064.
const SPREADSHEET_DAYS: std::ops::Range<f64> = 30_000.0..60_000.0;

const NO_TIME: &str = "is no date or time that can be read in only one way; give its format, as in `time = \"%d/%m/%Y %H:%M\"`";

/// Whether a column holds times, and how they are written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, expecting = "true, or a format such as \"%d/%m/%Y %H:%M\"")]
#[non_exhaustive]
pub enum TimeFormat {
    /// With `true`, in any of the usual ways.
    Usual(bool),
    /// As for `strptime`.
    Given(String),
}

impl Default for TimeFormat {
    fn default() -> Self {
        Self::Usual(false)
    }
}

impl TimeFormat {
    /// The time in a cell, which may be a `number`. An error continues a sentence that starts with the cell.
    pub(crate) fn seconds(&self, cell: &str, number: Option<f64>) -> Result<f64, &'static str> {
        match (self, number) {
            (Self::Given(format), _) => {
                in_format(format, cell).ok_or("does not have the format that `time` gives")
            }
            (Self::Usual(_), Some(number)) if SPREADSHEET_DAYS.contains(&number) => Err(
                "seems to be a spreadsheet's count of days: format the column as dates, and save it again. If it counts seconds, it needs no `time`",
            ),
            (Self::Usual(_), Some(number)) => {
                Ok(from_digits(cell).unwrap_or_else(|| from_count(number)))
            }
            (Self::Usual(_), None) => from_text(cell).ok_or(NO_TIME),
        }
    }

    /// A format must read what it writes.
    pub(crate) fn check(&self) -> Result<(), &'static str> {
        let Self::Given(format) = self else {
            return Ok(());
        };
        let example = jiff::Timestamp::constant(1_700_000_000, 0);
        let written = BrokenDownTime::from(example).to_string(format).ok();
        let read = written
            .and_then(|text| in_format(format, &text))
            .filter(|_| format.contains('%'));
        read.map(drop)
            .ok_or("is no format of a whole date or of a time of day, such as \"%d/%m/%Y %H:%M\"")
    }
}

/// The time in `text`, if it is surely one. A small number may be a count.
pub(crate) fn instant_in(text: &str) -> Option<f64> {
    let seconds = TimeFormat::Usual(true).seconds(
        text,
        text.parse().ok().filter(|number: &f64| number.is_finite()),
    );
    seconds.ok().filter(|&seconds| seconds > LEAST_INSTANT)
}

fn seconds(time: DateTime, offset: Option<Offset>) -> Option<f64> {
    let instant = offset.unwrap_or(Offset::UTC).to_timestamp(time).ok()?;
    Some(instant.as_second() as f64 + f64::from(instant.subsec_nanosecond()) / 1e9)
}

/// A time of day by itself is on the first day of 1970.
const FIRST_DAY: Date = Date::constant(1970, 1, 1);

fn in_format(format: &str, text: &str) -> Option<f64> {
    let parts = BrokenDownTime::parse(format, text).ok()?;
    if let Ok(instant) = parts.to_timestamp() {
        return seconds(Offset::UTC.to_datetime(instant), None);
    }
    let is_clock = (parts.year(), parts.month(), parts.day()) == (None, None, None);
    let date = if is_clock {
        FIRST_DAY
    } else {
        parts.to_date().ok()?
    };
    seconds(date.to_datetime(parts.to_time().ok()?), parts.offset())
}

fn from_count(mut count: f64) -> f64 {
    while count.abs() >= TOO_MANY_SECONDS && count.is_finite() {
        count /= 1000.0;
    }
    count
}

/// Such as `20240301` or `202403011030`. As a count, the first would be in 1970, and the second in 1976.
fn from_digits(cell: &str) -> Option<f64> {
    let format = match cell.len() {
        8 => "%Y%m%d",
        12 => "%Y%m%d%H%M",
        14 => "%Y%m%d%H%M%S",
        _ => return None,
    };
    in_format(format, cell).filter(|_| cell.starts_with("19") || cell.starts_with("20"))
}

fn from_text(text: &str) -> Option<f64> {
    let with_date = |format: &&str| {
        let (parts, length) = BrokenDownTime::parse_prefix(format, text).ok()?;
        // A year of two digits could as well be the day.
        let date = parts.to_date().ok().filter(|date| date.year() >= 1000)?;
        match text[length..].trim_start_matches([' ', 'T', ',', '_']) {
            "" => seconds(date.to_datetime(Time::midnight()), None),
            clock => at_clock(date, clock),
        }
    };
    DATES
        .iter()
        .find_map(with_date)
        .or_else(|| at_clock(FIRST_DAY, text).filter(|_| text.contains(':')))
}

fn at_clock(date: Date, text: &str) -> Option<f64> {
    CLOCKS.iter().find_map(|format| {
        let (parts, length) = BrokenDownTime::parse_prefix(format, text).ok()?;
        let offset = match text[length..]
            .trim_start()
            .trim_start_matches("UTC")
            .trim_start_matches("GMT")
        {
            "" | "Z" | "z" => None,
            zone => ["%:z", "%z", "%:::z"]
                .iter()
                .find_map(|format| BrokenDownTime::parse(format, zone).ok())?
                .offset(),
        };
        seconds(date.to_datetime(parts.to_time().ok()?), offset)
    })
}
