//! Rates and bandwidths, as people write them.

use std::fmt;
use std::str::FromStr;

use serde::de::{self, Deserializer, Visitor};
use serde::{Deserialize, Serialize, Serializer};

use crate::size;

/// A month is taken to be a long one, so that a budget holds in any.
const PERIODS: [(&[&str], f64); 6] = [
    (&["s", "sec", "second"], 1.0),
    (&["min", "minute"], 60.0),
    (&["h", "hr", "hour"], 3600.0),
    (&["d", "day"], 86_400.0),
    (&["week"], 7.0 * 86_400.0),
    (&["month"], 31.0 * 86_400.0),
];

const BIT_PREFIXES: [(&str, f64); 5] = [("", 1.0), ("k", 1e3), ("K", 1e3), ("M", 1e6), ("G", 1e9)];

/// In bytes a second. Less would not open one connection in a month, and more than this no link carries.
const BANDWIDTHS: std::ops::RangeInclusive<f64> = 1e-3..=1e15;

/// Bytes or bits in some time, such as `"9.6 kbit/s"` or `"5 MB/day"`. It is written back as it was read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Bandwidth {
    bytes_a_second: f64,
    text: String,
}

/// What one direction of a link can carry.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
pub enum Capacity {
    /// Samples a second.
    Samples(f64),
    /// All that the link sends.
    Bytes(Bandwidth),
}

impl Bandwidth {
    /// It is above 0.
    pub fn bytes_a_second(&self) -> f64 {
        self.bytes_a_second
    }
}

/// An amount in some time: how much a second, and whether that is of bytes.
fn parse(text: &str) -> Option<(f64, bool)> {
    let spelt_out = text
        .trim()
        .strip_suffix("bps")
        .map(|start| format!("{start}bit/s"));
    let (amount, period) = spelt_out.as_deref().unwrap_or(text).split_once('/')?;
    let (count, unit) = number_and_unit(amount);
    let (periods, period) = number_and_unit(period);
    let periods = if periods.is_empty() {
        1.0
    } else {
        periods
            .parse()
            .ok()
            .filter(|&periods: &f64| periods > 0.0)?
    };
    let is_named =
        |name: &&str| *name == period || (name.len() > 1 && period.strip_suffix('s') == Some(name));
    let (_, seconds) = PERIODS
        .iter()
        .find(|(names, _)| names.iter().any(is_named))?;
    let bits = BIT_PREFIXES
        .iter()
        .find(|(prefix, _)| unit.strip_prefix(prefix) == Some("bit"));
    let bytes = bits
        .map(|(_, bits)| bits / 8.0)
        .or(size::bytes_in(unit).map(|bytes| bytes as f64));
    let rate = count.parse::<f64>().ok()? * bytes.unwrap_or(1.0) / (periods * seconds);
    (rate.is_finite() && (bytes.is_some() || unit.is_empty())).then_some((rate, bytes.is_some()))
}

fn number_and_unit(text: &str) -> (&str, &str) {
    let text = text.trim();
    let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    (number.trim(), &text[number.len()..])
}

const UNITS: &str = "The amount is in bit, kbit, Mbit, Gbit, B, kB, MB or GB, and the time is s, min, h, day, week or month";

impl FromStr for Bandwidth {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match parse(text) {
            Some((bytes_a_second, true)) if BANDWIDTHS.contains(&bytes_a_second) => Ok(Self {
                bytes_a_second,
                text: text.trim().into(),
            }),
            Some((_, true)) => Err(format!(
                "{text:?} must be from {:e} to {:e} bytes a second",
                BANDWIDTHS.start(),
                BANDWIDTHS.end()
            )),
            _ => Err(format!(
                "{text:?} is no bandwidth, such as \"9.6 kbit/s\" or \"5 MB/day\". {UNITS}"
            )),
        }
    }
}

impl TryFrom<String> for Bandwidth {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Bandwidth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl From<Bandwidth> for String {
    fn from(bandwidth: Bandwidth) -> Self {
        bandwidth.text
    }
}

impl FromStr for Capacity {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match parse(text) {
            Some((rate, false)) | Some((rate @ 0.0, true)) => Ok(Self::Samples(rate)),
            Some(_) => text.parse().map(Self::Bytes),
            None => Err(format!(
                "{text:?} is no capacity. Write samples a second as a number, or a text such as \"10/min\", \"9.6 kbit/s\" or \"5 MB/day\". {UNITS}"
            )),
        }
    }
}

/// Reads a number of samples a second, or else a text by its function.
struct NumberOrText<T>(&'static str, fn(f64) -> T, fn(&str) -> Result<T, String>);

impl<T> Visitor<'_> for NumberOrText<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_f64<E>(self, number: f64) -> Result<T, E> {
        Ok(self.1(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<T, E> {
        Ok(self.1(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> Result<T, E> {
        Ok(self.1(number as f64))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        self.2(text).map_err(E::custom)
    }
}

impl<'de> Deserialize<'de> for Capacity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberOrText(
            "a number, or a text such as \"9.6 kbit/s\"",
            Self::Samples,
            str::parse,
        ))
    }
}

impl Serialize for Capacity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Samples(rate) => serializer.serialize_f64(*rate),
            Self::Bytes(bandwidth) => serializer.serialize_str(&bandwidth.text),
        }
    }
}

/// Reads a stream's rate, in samples a second.
pub(crate) fn rate<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    let from_text = |text: &str| match parse(text) {
        Some((rate, false)) => Ok(rate),
        _ => Err(format!(
            "{text:?} is no rate. Write samples a second as a number, or a text such as \"1/min\", \"4/h\" or \"1/10 min\""
        )),
    };
    deserializer.deserialize_any(NumberOrText(
        "a number, or a text such as \"1/min\"",
        std::convert::identity,
        from_text,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_have_their_usual_sizes() {
        let bytes = [
            ("9.6 kbit/s", 1200.0),
            ("2Mbps", 250_000.0),
            ("64 bit/s", 8.0),
            (" 8.64 MB / day ", 100.0),
            ("1 KiB/s", 1024.0),
            ("2.6784 GB/month", 1000.0),
            ("36 kB/2 hours", 5.0),
        ];
        for (text, expected) in bytes {
            let found = text.parse::<Bandwidth>().unwrap().bytes_a_second();
            assert!((found / expected - 1.0).abs() < 1e-12, "{text}: {found}");
        }
        for (text, expected) in [
            ("1/min", 1.0 / 60.0),
            ("90/h", 0.025),
            ("1/10 min", 1.0 / 600.0),
            ("0 kbit/s", 0.0),
        ] {
            assert_eq!(text.parse(), Ok(Capacity::Samples(expected)));
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for text in [
            "5 Mb/day", "5 mbit/s", "5 MB", "5", "1/m", "1/ms", "5 MBps", "1/0 s", "inf/s",
            "-1 kB/s", "1,5 kB/s", "/s",
        ] {
            assert!(text.parse::<Capacity>().is_err(), "{text}");
        }
    }
}
