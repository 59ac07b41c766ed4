//! Noticing that the rows of one source come from devices that differ.

use std::collections::BTreeMap;

use dedn_model::{Readings, Regression};

use crate::schema::Row;
use crate::text::quoted;

/// These bound the work: the devices that are told apart, the first rows of each, and the features.
const MOST_DEVICES: usize = 16;
const MOST_ROWS: u64 = 2000;
const MOST_FEATURES: usize = 64;

/// The devices that a warning names.
const NAMED: usize = 4;

/// What stands for the field, where a message's topic tells its device.
pub(crate) const TOPIC: &str = "";

#[derive(Default)]
pub(super) struct Devices {
    /// By the field that tells devices apart and its value: the rows so far, and their sums for the first label.
    each: BTreeMap<(String, String), (u64, Readings)>,
    /// All those rows, and how many there were when `doubt` was found.
    rows: u64,
    judged: u64,
    doubt: Option<String>,
}

impl Devices {
    pub fn note(&mut self, row: &Row) {
        let (Some(device), Some(features), Some(&Some(label))) =
            (&row.notes.device, &row.features, row.labels.first())
        else {
            return;
        };
        if !self.each.contains_key(device)
            && self.each.len() < MOST_DEVICES
            && features.len() <= MOST_FEATURES
        {
            self.each.insert(device.clone(), Default::default());
        }
        if let Some((rows, readings)) = self
            .each
            .get_mut(device)
            .filter(|(rows, _)| *rows < MOST_ROWS)
        {
            readings.add(&[&features[..], &[1.0]].concat(), label, 0);
            *rows += 1;
            self.rows += 1;
        }
    }

    pub fn doubt(&mut self) -> Option<String> {
        if self.each.len() > 1 && self.rows > self.judged + self.judged / 8 {
            (self.judged, self.doubt) = (self.rows, self.compare());
        }
        self.doubt.clone()
    }

    fn compare(&self) -> Option<String> {
        let mut regression = Regression::default();
        for ((_, value), (_, readings)) in &self.each {
            regression.insert(value, readings.clone(), readings.noise_variance());
        }
        let &(_, ratio) = regression.differing_sources().first()?;
        let (field, _) = self.each.keys().next()?;
        let mut values =
            Vec::from_iter(self.each.keys().take(NAMED).map(|(_, value)| quoted(value)));
        values.extend((self.each.len() > NAMED).then(|| "...".into()));
        let (subject, key) = match field.as_str() {
            TOPIC => ("the topics".into(), "its own `topic`"),
            field => (format!("the values of {}", quoted(field)), "`where`"),
        };
        Some(format!(
            "{subject} differ ({}): one line for all has up to {ratio:.1} times the squared error of their own. Make a source for each, with {key}",
            values.join(", ")
        ))
    }
}
