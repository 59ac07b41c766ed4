//! The sources of a first network: each of the user's files, or each device in one.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Result, bail};
use dedn_input::current::{Column, Condition, Marker, SourceConfig, Survey, survey};
use dedn_input::text::{folded, quoted};
use dedn_lab::Usage;
use rayon::prelude::*;

use super::columns::Choice;
use super::text::{HUB, LAB};

/// `--by` on a column with more values than this is most likely a mistake.
const MOST_GROUPS: usize = 1000;

pub struct Site {
    pub node: String,
    pub path: PathBuf,
    pub survey: Survey,
    /// A column, and the value that it has in this site's rows.
    pub selection: Option<(String, String)>,
}

impl Site {
    /// One for each of `files`, or for each value that the column `by` has in them. Their headers have the `wanted` names.
    pub fn all(files: Vec<PathBuf>, wanted: &[String], by: Option<&str>) -> Result<Vec<Self>> {
        let surveys: Vec<_> = files
            .par_iter()
            .map(|path| survey(path, wanted, by))
            .collect();
        let (mut sites, mut taken) = (Vec::new(), BTreeSet::from([HUB, LAB].map(String::from)));
        for (path, survey) in files.into_iter().zip(surveys) {
            let mut survey = survey?;
            let selections = match (by, std::mem::take(&mut survey.groups)) {
                (None, _) => vec![None],
                (Some(by), groups) if (1..=MOST_GROUPS).contains(&groups.len()) => groups
                    .into_iter()
                    .map(|value| Some((by.to_owned(), value)))
                    .collect(),
                (Some(by), _) => bail!(Usage::new(format!(
                    "{}: --by needs a column with 1 to {MOST_GROUPS} values, and {by:?} is none",
                    path.display()
                ))),
            };
            for selection in selections {
                let stem = path.file_stem().unwrap_or_default().to_string_lossy();
                let node = unused_name(
                    selection.as_ref().map_or(&*stem, |(_, value)| value),
                    &mut taken,
                );
                sites.push(Self {
                    node,
                    path: path.clone(),
                    survey: survey.clone(),
                    selection,
                });
            }
        }
        Ok(sites)
    }

    /// As a source finds it: by its exact name, or else in any letter case and spacing.
    pub fn column(&self, name: &str) -> Option<&Column> {
        let columns = || self.survey.columns.iter();
        let alike = || columns().find(|column| folded(&column.name) == folded(name));
        columns().find(|column| column.name == name).or_else(alike)
    }

    /// The markers of a missing value in the chosen columns.
    pub fn markers(&self, choice: &Choice) -> Vec<Marker> {
        let chosen = choice
            .features
            .iter()
            .chain(&choice.labels)
            .filter_map(|name| self.column(name));
        let mut markers = Vec::new();
        for marker in chosen.flat_map(|column| &column.markers) {
            if !markers.contains(marker) {
                markers.push(marker.clone());
            }
        }
        markers
    }

    /// The column that tells the rows apart: their time, or else the first that is unique and no reading. Where rows are
    /// to be divided or joined, a time need not be unique.
    pub fn tag(&self, choice: &Choice) -> Option<&str> {
        let is_shared = self.selection.is_some() || self.survey.pivot.is_some();
        let columns = || self.survey.columns.iter();
        let time =
            columns().find(|column| column.time.is_some() && (column.is_unique || is_shared));
        let other = || {
            columns().find(|column| {
                column.is_unique && !column.is_reading && !choice.uses(&column.name) && !is_shared
            })
        };
        time.or_else(other).map(|column| column.name.as_str())
    }

    /// How its rows are read. It has no streams.
    pub fn source(&self, choice: &Choice) -> SourceConfig {
        let mut source = SourceConfig::default();
        source.missing = self.markers(choice);
        source.tag = self.tag(choice).map(String::from);
        source.r#where.extend(
            self.selection
                .clone()
                .map(|(column, value)| (column, Condition::Text(value))),
        );
        source.pivot.clone_from(&self.survey.pivot);
        source
    }

    /// What the user should know of the guesses that have been made of its file.
    pub fn remarks(&self, choice: &Choice) -> Vec<String> {
        let mut remarks = Vec::from_iter(self.survey.pivot.iter().map(|pivot| {
            format!("each row holds one reading, and {} names its quantity, so the source has a `pivot`", quoted(&pivot.name))
        }));
        let markers = self.markers(choice);
        if !markers.is_empty() {
            let has_digits = |marker: &Marker| matches!(marker, Marker::Word(word) if word.contains(char::is_numeric));
            let bias = match markers.iter().any(has_digits) {
                true => {
                    ". A value such as \"<45\" is a bound and no gap, and leaving out only the low or the high readings biases a fit"
                }
                false => "",
            };
            remarks.push(format!(
                "`missing` lists {markers:?}, so rows with such a value are left out{bias}"
            ));
        }
        let is_used = |column: &&Column| {
            let selects = self
                .selection
                .as_ref()
                .is_some_and(|(name, _)| folded(name) == folded(&column.name));
            selects
                || self.tag(choice) == Some(&column.name)
                || choice
                    .features
                    .iter()
                    .chain(&choice.labels)
                    .any(|name| self.column(name) == Some(column))
        };
        let left_out = Vec::from_iter(self.survey.columns.iter().filter(|column| !is_used(column)));
        if !left_out.is_empty() {
            let names =
                Vec::from_iter(left_out.iter().map(|column| quoted(&column.name))).join(", ");
            remarks.push(format!("these columns are left out: {names}"));
        }
        if let Some(column) = left_out
            .iter()
            .find(|column| column.tells_devices && self.survey.pivot.is_none())
        {
            remarks.push(format!(
                "{} seems to tell devices apart. `--by` makes a source of each",
                quoted(&column.name)
            ));
        }
        remarks
    }
}

/// `wanted`, with a number if another node has that name.
fn unused_name(wanted: &str, taken: &mut BTreeSet<String>) -> String {
    let stem = wanted.trim().replace(char::is_control, " ");
    let (mut name, mut number) = (stem.clone(), 1);
    while !taken.insert(name.clone()) {
        number += 1;
        name = format!("{stem}-{number}");
    }
    name
}
