//! What is wanted of each row, in whichever form it comes.

use std::collections::BTreeMap;
use std::fmt;

use dedn_protocol::MAX_TAG_BYTES;
use serde::{Deserialize, Serialize};

use crate::column::ColumnConfig;
use crate::config::{ConstantsConfig, SourceConfig};
use crate::selection::{Condition, Pivot};
use crate::text::folded;

/// Readings that come one a row must be joined. These are the seconds for it, unless a source gives its own.
const PIVOT_JOIN: f64 = 1.0;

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
    /// How some features and labels are read, by their names.
    pub columns: BTreeMap<String, ColumnConfig>,
    /// Only the rows whose fields meet these are taken.
    pub r#where: BTreeMap<String, Condition>,
    /// Each row holds one reading.
    pub pivot: Option<Pivot>,
    /// The seconds within which rows with some values each make one.
    pub join: Option<f64>,
    /// Each JSON message passes through this filter.
    pub jq: Option<String>,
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
    pub(crate) notes: RowNotes,
}

/// What an [`Assembler`](crate::Assembler) must know of the line or the message that a row was read from.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RowNotes {
    pub is_message: bool,
    /// It meets the source's `where`.
    pub is_selected: bool,
    /// It holds only readings that are not wanted, and so is no part of a row.
    pub is_of_other_fields: bool,
    /// The features, where it has only some.
    pub partial: Vec<Option<f64>>,
    /// The names of its fields, where it lacks a wanted one. If it is not selected, what `where` has found.
    pub offered: Vec<String>,
    /// The field that tells its device from others, and its value.
    pub device: Option<(String, String)>,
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
    /// What `source` needs of a row. The labels are in the order of its streams.
    pub fn of(constants: &ConstantsConfig, source: &SourceConfig) -> Self {
        let own = |name: &String| source.fields.get(name).unwrap_or(name).clone();
        let features = match constants.features.is_empty() && source.fields.is_empty() {
            true => Features::Count(constants.dimension()),
            false => Features::Named(constants.terms().feature_names().iter().map(own).collect()),
        };
        let columns = constants.columns.iter();
        Self {
            features,
            labels: source.columns().iter().map(own).collect(),
            missing: source.missing.clone(),
            tag: source.tag.clone(),
            columns: columns
                .map(|(name, column)| (own(name), column.clone()))
                .collect(),
            r#where: source.r#where.clone(),
            pivot: source.pivot.clone(),
            join: source.join.or(source.pivot.as_ref().map(|_| PIVOT_JOIN)),
            jq: source.jq.clone(),
        }
    }

    /// The features alone.
    pub fn new(features: Features) -> Self {
        Self {
            features,
            labels: Vec::new(),
            missing: Vec::new(),
            tag: None,
            columns: BTreeMap::new(),
            r#where: BTreeMap::new(),
            pivot: None,
            join: None,
            jq: None,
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

    /// How each feature is read, and then each label.
    pub(crate) fn column_configs(&self) -> Vec<ColumnConfig> {
        let names = self.value_names().into_iter();
        names
            .map(|name| self.columns.get(&name).cloned().unwrap_or_default())
            .collect()
    }

    /// Tells what a row's values stand for: their names, and those of their levels. Stored files rely on it never changing.
    #[doc(hidden)]
    pub fn fingerprint(&self) -> u64 {
        let mut names = self.value_names();
        for column in self.column_configs() {
            names.push(Vec::from_iter(column.level_names()).join("\n"));
        }
        dedn_model::fingerprint(&names)
    }

    /// Those of the features, and then of the labels.
    pub(crate) fn value_names(&self) -> Vec<String> {
        [self.features.names(), self.labels.clone()].concat()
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
            notes: RowNotes {
                is_message: false,
                is_selected: true,
                is_of_other_fields: false,
                partial: Vec::new(),
                offered: Vec::new(),
                device: None,
            },
        }
    }

    pub(crate) fn has_value(&self) -> bool {
        self.features.is_some() || self.labels.iter().any(Option::is_some)
    }

    /// The features, and then the labels. A row that has never been given values has only its labels here.
    pub(crate) fn values(&self) -> impl Iterator<Item = Option<f64>> {
        let features = self.features.iter().flatten().copied().map(Some);
        features.chain(self.notes.partial.iter().chain(&self.labels).copied())
    }

    /// Takes the features, and then the labels.
    pub(crate) fn set_values(&mut self, mut values: Vec<Option<f64>>) {
        let first_label = values.len() - self.labels.len();
        self.labels.copy_from_slice(&values[first_label..]);
        values.truncate(first_label);
        self.features = values.iter().copied().collect();
        self.notes.partial = if self.features.is_some() {
            Vec::new()
        } else {
            values
        };
    }

    /// Marks it as one that `where` does not take, because the field `name` holds `text`.
    pub(crate) fn unselect(&mut self, name: &str, text: Option<&str>) {
        self.notes.is_selected = false;
        self.notes.offered =
            vec![text.map_or_else(|| format!("no {name}"), |text| format!("{name} = {text}"))];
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

/// The place of `name` among `names`: exactly, or else in any letter case and spacing.
pub(crate) fn place_among(names: &[String], name: &str) -> Option<usize> {
    let alike = || names.iter().position(|other| folded(other) == folded(name));
    names.iter().position(|other| other == name).or_else(alike)
}
