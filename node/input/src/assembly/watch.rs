//! What would spoil a source's rows in silence: fields that never come, and rows that are not what they seem.

use std::collections::BTreeSet;

use super::Concern;
use super::devices::Devices;
use crate::schema::{Row, Schema};
use crate::text::{quoted, suggestion};

/// Fewer rows or messages than this show no pattern.
const LEAST_ROWS: u64 = 8;

/// The names that a warning lists.
const LISTED: usize = 16;

/// Rows are repeated by habit if one in this many is.
const REPEATS_ONE_IN: u64 = 5;

/// A field is stale if the label and the features change together this many times less often than chance would have
/// it, where that is at least so often.
const STALE_RATIO: f64 = 5.0;
const LEAST_EXPECTED: f64 = 10.0;

#[derive(Default)]
pub(super) struct Watch {
    /// The features and then the labels, each with whether it has had a value.
    fields: Vec<(String, bool)>,
    features: usize,
    is_joined: bool,
    /// Those that `where` has taken, and those that it has not.
    parts: u64,
    unselected: u64,
    /// The fields of the messages that lacked some, or what `where` has found in place of its values.
    offered: BTreeSet<String>,
    /// The rows that have been made, and those with every feature and a label.
    rows: u64,
    usable: u64,
    /// The last of those: its features, its labels and its tag.
    last: (Vec<f64>, Vec<Option<f64>>, String),
    /// The usable rows that equal the one before, tag and all.
    repeated: u64,
    /// Of the messages that gave a usable row: how many, and in how many the features, the label and both changed.
    changes: [u64; 4],
    has_messages: bool,
    devices: Devices,
}

impl Watch {
    pub fn new(schema: &Schema) -> Self {
        let names = schema.value_names();
        Self {
            features: names.len() - schema.labels.len(),
            fields: names.into_iter().map(|name| (name, false)).collect(),
            is_joined: schema.join.is_some(),
            ..Self::default()
        }
    }

    /// Returns whether the part is for this source.
    pub fn note_part(&mut self, row: &Row) -> bool {
        let notes = &row.notes;
        if notes.is_selected && self.parts == 0 {
            self.offered.clear();
        }
        if notes.is_selected || self.parts == 0 {
            let room = LISTED.saturating_sub(self.offered.len());
            self.offered
                .extend(notes.offered.iter().take(room).cloned());
        }
        *if notes.is_selected {
            &mut self.parts
        } else {
            &mut self.unselected
        } += 1;
        self.has_messages |= notes.is_message;
        for ((_, has_come), value) in self.fields.iter_mut().zip(row.values()) {
            *has_come |= value.is_some();
        }
        notes.is_selected && !notes.is_of_other_fields
    }

    pub fn note_row(&mut self, row: &Row) {
        self.rows += 1;
        let Some(features) = row
            .features
            .as_ref()
            .filter(|_| row.labels.iter().any(Option::is_some))
        else {
            return;
        };
        let (last_features, last_labels, last_tag) = &mut self.last;
        let changed = [*features != *last_features, row.labels != *last_labels];
        self.repeated +=
            u64::from(changed == [false; 2] && !row.tag.is_empty() && row.tag == *last_tag);
        if row.notes.is_message && self.usable > 0 {
            for (count, happened) in
                self.changes
                    .iter_mut()
                    .zip([true, changed[0], changed[1], changed == [true; 2]])
            {
                *count += u64::from(happened);
            }
        }
        last_features.clone_from(features);
        last_labels.clone_from(&row.labels);
        last_tag.clone_from(&row.tag);
        self.usable += 1;
        self.devices.note(row);
    }

    pub fn doubts(&mut self) -> Vec<(Concern, String)> {
        let doubts = [
            self.absence(),
            self.splitting().map(|text| (Concern::Splitting, text)),
            self.bursts().map(|text| (Concern::Bursts, text)),
            self.staleness().map(|text| (Concern::Staleness, text)),
            self.devices.doubt().map(|text| (Concern::Devices, text)),
        ];
        doubts.into_iter().flatten().collect()
    }

    /// Why there is no row.
    fn absence(&self) -> Option<(Concern, String)> {
        let offered = Vec::from_iter(self.offered.iter().map(|name| quoted(name))).join(", ");
        let unit = if self.has_messages { "message" } else { "row" };
        if self.parts == 0 {
            return (self.unselected > 0).then(|| {
                (
                    Concern::Selection,
                    format!(
                        "no {unit} has passed `where`, of {} so far. They have [{offered}]",
                        self.unselected
                    ),
                )
            });
        }
        let absent = Vec::from_iter(
            self.fields
                .iter()
                .filter(|(_, has_come)| !has_come)
                .map(|(name, _)| name.as_str()),
        );
        // A part is meant to have only some of a row's fields.
        let has_had_enough = !self.is_joined || self.parts >= self.fields.len() as u64;
        let &first = absent
            .first()
            .filter(|_| !offered.is_empty() && has_had_enough)?;
        let (names, hint) = (
            Vec::from_iter(absent.iter().take(LISTED).map(|name| quoted(name))),
            suggestion(first, self.offered.iter().map(String::as_str)),
        );
        Some((
            Concern::Absence,
            format!(
                "no {unit} has had a value of {}. They have [{offered}]: give the source its own names in `fields`{hint}",
                names.join(" or ")
            ),
        ))
    }

    /// Why there are few rows, or none, though each field has come.
    fn splitting(&self) -> Option<String> {
        let has_all = self.fields.iter().all(|&(_, has_come)| has_come);
        let is_split = has_all && self.features > 0 && self.rows >= LEAST_ROWS;
        match self.is_joined {
            false if is_split && self.has_messages && self.usable == 0 => Some("each field has come, but no message has had them all. Give the source `join`, to make one row of several".into()),
            true if is_split && 2 * self.usable < self.rows => Some(format!(
                "only {} of {} rows have got all their values within `join`. Lengthen it, or check that a row's parts have one tag", self.usable, self.rows
            )),
            _ => None,
        }
    }

    fn bursts(&self) -> Option<String> {
        let (repeated, rows) = (self.repeated, self.usable);
        (repeated >= LEAST_ROWS && repeated * REPEATS_ONE_IN >= rows).then(|| {
            format!("{repeated} of {rows} rows equal the one before and share its tag. Each counts again, so intervals are too tight. Give the source `join`, to take one row for each tag")
        })
    }

    fn staleness(&self) -> Option<String> {
        let [rows, features, labels, both] = self.changes.map(|count| count as f64);
        let expected = features * labels / rows.max(1.0);
        (expected >= LEAST_EXPECTED && both * STALE_RATIO < expected).then(|| {
            "the features and the label change in turn, and seldom together, so many messages seem to pair a new value with a stale one. Give the source `join`, to take only the last message of a burst".into()
        })
    }
}
