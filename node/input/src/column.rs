//! What `[columns]` says of one column: its valid range, its levels, or that it holds times.

use std::collections::HashSet;

use dedn_model::{Levels, MAX_MAGNITUDE};
use serde::{Deserialize, Serialize};

use crate::config::is_default;
use crate::document::InvalidValue;
use crate::text::{folded, quoted};
use crate::time::TimeFormat;

/// How one column is read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ColumnConfig {
    /// The lowest and the highest reading. Any other is no value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub valid: Option<[f64; 2]>,
    /// The values of a category.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub levels: Vec<Level>,
    /// It holds dates and times, which are read as seconds since 1970.
    #[serde(skip_serializing_if = "is_default")]
    pub time: TimeFormat,
}

/// One value of a category.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a number or a word in quotes")]
#[non_exhaustive]
pub enum Level {
    /// A row holds this number.
    Number(f64),
    /// A row holds its place among the levels, from 0.
    Name(String),
}

impl ColumnConfig {
    /// Each level's name, with the number that a row holds for it.
    pub(crate) fn numbered_levels(&self) -> Levels {
        let numbered = |(place, level): (usize, &Level)| match level {
            Level::Number(number) => (number.to_string(), *number),
            Level::Name(name) => (name.clone(), place as f64),
        };
        self.levels.iter().enumerate().map(numbered).collect()
    }

    /// Those of its levels, if they have names.
    #[doc(hidden)]
    pub fn level_names(&self) -> impl Iterator<Item = &str> {
        self.levels.iter().filter_map(|level| match level {
            Level::Name(name) => Some(name.as_str()),
            Level::Number(_) => None,
        })
    }

    /// The number for the level with this name, in any letter case.
    pub(crate) fn level_named(&self, text: &str) -> Option<f64> {
        let alike = || {
            self.level_names()
                .position(|name| folded(name) == folded(text))
        };
        let place = self
            .level_names()
            .position(|name| name == text)
            .or_else(alike)?;
        Some(place as f64)
    }

    /// Whether `value` is within its valid range.
    #[doc(hidden)]
    pub fn admits(&self, value: f64) -> bool {
        self.valid
            .is_none_or(|[low, high]| (low..=high).contains(&value))
    }

    /// Whether its cells are plain numbers.
    pub(crate) fn is_numeric(&self) -> bool {
        self.levels.is_empty() && is_default(&self.time)
    }

    pub(crate) fn check(&self) -> Result<(), InvalidValue> {
        if self
            .valid
            .is_some_and(|[low, high]| low.partial_cmp(&high).is_none_or(|order| order.is_gt()))
        {
            return Err(InvalidValue::with(
                "valid",
                "must be the lowest reading and then the highest",
            ));
        }
        self.time
            .check()
            .map_err(|cause| InvalidValue::with("time", cause))?;
        let (levels, names) = (self.numbered_levels(), self.level_names().count());
        let mut seen = HashSet::new();
        let cause = if levels.is_empty() {
            return Ok(());
        } else if self.valid.is_some() || !is_default(&self.time) {
            "cannot go with `valid` or `time`".into()
        } else if levels.len() < 2 || ![0, levels.len()].contains(&names) {
            "must be two or more names, or two or more numbers".into()
        } else if let Some((name, _)) = levels.iter().find(|(name, _)| !seen.insert(folded(name))) {
            format!("holds {} twice", quoted(name))
        } else if !levels
            .iter()
            .all(|(name, number)| !name.trim().is_empty() && number.abs() <= MAX_MAGNITUDE)
        {
            "holds an empty name, or a number that is not finite".into()
        } else {
            return Ok(());
        };
        Err(InvalidValue::with("levels", cause))
    }
}
