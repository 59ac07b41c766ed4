//! A source's `where` and `pivot`: which of its rows and messages it takes, and what each stands for.

use serde::{Deserialize, Serialize};

use crate::csv::switch;
use crate::text::composed;

/// What a field must hold for its row to be taken.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "text in quotes, a number, true or false, or a list of such"
)]
#[non_exhaustive]
pub enum Condition {
    /// This text.
    Text(String),
    /// This whole number, to its last digit.
    Integer(i64),
    /// This number, however it is written.
    Number(f64),
    /// `true` or `ON`, or else `false` or `OFF`.
    Switch(bool),
    /// Any of these.
    Any(Vec<Condition>),
}

impl Condition {
    /// Each value that meets it.
    #[doc(hidden)]
    pub fn texts(&self) -> Vec<String> {
        match self {
            Self::Text(wanted) => vec![wanted.trim().into()],
            Self::Integer(wanted) => vec![wanted.to_string()],
            Self::Number(wanted) => vec![wanted.to_string()],
            Self::Switch(wanted) => vec![wanted.to_string()],
            Self::Any(conditions) => conditions.iter().flat_map(Self::texts).collect(),
        }
    }

    pub(crate) fn holds_for(&self, text: &str) -> bool {
        let text = text.trim();
        match self {
            Self::Text(wanted) => wanted == text || composed(wanted.trim()) == composed(text),
            Self::Integer(wanted) => text.strip_suffix(".0").unwrap_or(text).parse() == Ok(*wanted),
            Self::Number(wanted) => text.parse() == Ok(*wanted),
            Self::Switch(wanted) => switch(text) == Some(f64::from(*wanted)),
            Self::Any(conditions) => conditions.iter().any(|condition| condition.holds_for(text)),
        }
    }
}

/// For rows that each hold one reading.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Pivot {
    /// The column or field that names the quantity.
    pub name: String,
    /// The one that holds its value.
    pub value: String,
}

impl Pivot {
    /// With these two columns.
    pub fn new(name: String, value: String) -> Self {
        Self { name, value }
    }
}

/// A column or a field with one of these names, with or without `id` or `name` after it, tells devices apart.
const DEVICE_WORDS: [&str; 14] = [
    "", "channel", "dev", "device", "entity", "host", "location", "logger", "mac", "node", "room",
    "sensor", "site", "station",
];

pub(crate) fn names_device(name: &str) -> bool {
    if name.len() > 16 {
        return false;
    }
    let name = name.to_ascii_lowercase();
    let stem = name
        .strip_suffix("id")
        .or_else(|| name.strip_suffix("name"))
        .unwrap_or(&name);
    !name.is_empty() && DEVICE_WORDS.contains(&stem.trim_end_matches(['_', '-', ' ']))
}
