//! Amounts of bytes, as people write them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Each unit with its bytes, the largest first.
const UNITS: [(&str, u64); 9] = [
    ("TiB", 1 << 40),
    ("TB", 1_000_000_000_000),
    ("GiB", 1 << 30),
    ("GB", 1_000_000_000),
    ("MiB", 1 << 20),
    ("MB", 1_000_000),
    ("KiB", 1 << 10),
    ("kB", 1000),
    ("B", 1),
];

/// No disk is larger, and sums of such sizes cannot overflow.
const MAX_BYTES: f64 = 1e18;

/// A number of bytes. In a file it is a number, or a text such as `"100 MB"` or `"1.5 GiB"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "String")]
pub struct Size(u64);

#[derive(Deserialize)]
#[serde(untagged, expecting = "a size, such as \"100 MB\"")]
enum Written {
    Bytes(f64),
    Text(String),
}

impl Size {
    /// The bytes.
    pub fn bytes(self) -> u64 {
        self.0
    }

    fn checked(bytes: f64) -> Result<Self, String> {
        match (0.0..=MAX_BYTES).contains(&bytes) {
            true => Ok(Self(bytes.round() as u64)),
            false => Err(format!("a size must be from 0 to {MAX_BYTES:e} bytes")),
        }
    }
}

/// The bytes in a unit such as `MB`. A small `b` stands for bits, so only the prefix may be in either case.
pub(crate) fn bytes_in(unit: &str) -> Option<u64> {
    let is_it = |(name, _): &(&str, u64)| name.eq_ignore_ascii_case(unit) && unit.ends_with('B');
    UNITS.into_iter().find(is_it).map(|(_, bytes)| bytes)
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = text
            .trim()
            .trim_end_matches(|c: char| c.is_ascii_alphabetic());
        let unit = &text.trim()[number.len()..];
        match (number.trim().parse::<f64>(), bytes_in(unit)) {
            (Ok(number), Some(bytes)) => Self::checked(number * bytes as f64),
            _ => Err(format!(
                "{text:?} is no size: write a number and one of B, kB, MB, GB, TB, KiB, MiB, GiB and TiB"
            )),
        }
    }
}

impl TryFrom<Written> for Size {
    type Error = String;

    fn try_from(written: Written) -> Result<Self, String> {
        match written {
            Written::Bytes(bytes) => Self::checked(bytes),
            Written::Text(text) => text.parse(),
        }
    }
}

/// In the largest unit that divides it.
impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let divides = |(_, bytes): &(&str, u64)| self.0 >= *bytes && self.0.is_multiple_of(*bytes);
        let (unit, bytes) = UNITS.into_iter().find(divides).unwrap_or(("B", 1));
        write!(f, "{} {unit}", self.0 / bytes)
    }
}

impl From<Size> for String {
    fn from(size: Size) -> Self {
        size.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_written_and_written_as_read() {
        for (text, bytes) in [
            ("100 MB", 100_000_000),
            ("1.5GiB", 3 << 29),
            (" 2e3 KB", 2_000_000),
            ("0 B", 0),
        ] {
            let size: Size = text.parse().unwrap();
            assert_eq!((size.bytes(), size.to_string().parse()), (bytes, Ok(size)));
        }
        for text in [
            "100", "100 Mb", "MB", "-1 MB", "1e30 B", "NaN B", "1,5 MB", "5 MB/day", "1 µB",
        ] {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
    }
}
