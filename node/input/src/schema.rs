//! What is wanted of each row, in whichever form it comes.

use std::fmt;

use dedn_model::MAX_MAGNITUDE;
use dedn_protocol::MAX_TAG_BYTES;
use serde::{Deserialize, Serialize};

/// Which columns hold the features. An intercept is not among them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Features {
    /// The columns with these names.
    Named(Vec<String>),
    /// This many: `x1`, `x2`... if there are such columns, and otherwise all that are not labels.
    Count(usize),
}

/// A number or a word that stands for no value.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a number or a word in quotes")]
#[non_exhaustive]
pub enum Marker {
    /// However it is written.
    Number(f64),
    /// In any letter case.
    Word(String),
}

/// The columns of a CSV file, or the fields of a JSON object, to read.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Schema {
    /// The features.
    pub features: Features,
    /// With none, the rows are inputs for predictions.
    pub labels: Vec<String>,
    /// What counts as no value, besides an empty cell and the usual words.
    pub missing: Vec<Marker>,
    /// The one whose text is kept.
    pub tag: Option<String>,
}

/// One row of readings.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// The line that it starts on, counted from 1.
    pub line: usize,
    /// The features, unless one is missing.
    pub features: Option<Vec<f64>>,
    /// The labels, in the order asked for.
    pub labels: Vec<Option<f64>>,
    /// The text of every column, after [`RowReader::keep_cells`](crate::RowReader::keep_cells).
    pub cells: Vec<String>,
    /// Empty if it has none.
    pub tag: String,
    pub(crate) ending: Ending,
}

/// Whether a row's values are all there. Only a last line with no line end leaves that in doubt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Whole,
    /// Its last value may have more digits to come.
    Unsure,
    /// It is unlike the rows above it in a way that a cut explains.
    Cut,
}

impl Features {
    /// Features that are only counted are `x1`, `x2`...
    pub(crate) fn names(&self) -> Vec<String> {
        match self {
            Self::Named(names) => names.clone(),
            Self::Count(count) => (1..=*count).map(|number| format!("x{number}")).collect(),
        }
    }
}

/// As in a file. The names of saved estimates depend on this form.
impl fmt::Debug for Marker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Word(word) => word.fmt(f),
        }
    }
}

impl Schema {
    /// The features alone.
    pub fn new(features: Features) -> Self {
        Self {
            features,
            labels: Vec::new(),
            missing: Vec::new(),
            tag: None,
        }
    }

    /// Whether `text` is one of the words in `missing`.
    pub(crate) fn lists(&self, text: &str) -> bool {
        self.missing.iter().any(|marker| match marker {
            Marker::Word(word) => {
                let lower_case = |text| str::chars(text).flat_map(char::to_lowercase);
                lower_case(word.trim()).eq(lower_case(text))
            }
            Marker::Number(_) => false,
        })
    }

    /// A number that has been read, unless it marks a missing value. The error continues a sentence
    /// that starts with the number.
    pub(crate) fn value(&self, number: f64) -> Result<Option<f64>, &'static str> {
        if self.missing.contains(&Marker::Number(number)) {
            Ok(None)
        } else if number.abs() <= MAX_MAGNITUDE {
            Ok(Some(number))
        } else {
            Err("is over the limit of 1e30; if it marks a missing value, list it in `missing`")
        }
    }
}

impl Row {
    /// A row that has no value at all.
    pub(crate) fn void(line: usize, schema: &Schema) -> Self {
        Self {
            line,
            features: None,
            labels: vec![None; schema.labels.len()],
            cells: Vec::new(),
            tag: String::new(),
            ending: Ending::Whole,
        }
    }

    pub(crate) fn has_value(&self) -> bool {
        self.features.is_some() || self.labels.iter().any(Option::is_some)
    }
}

pub(crate) fn check_tag(tag: &str) -> Result<(), String> {
    match tag.len() {
        ..=MAX_TAG_BYTES => Ok(()),
        bytes => Err(format!(
            "the tag has {bytes} bytes, over the limit of {MAX_TAG_BYTES}"
        )),
    }
}
