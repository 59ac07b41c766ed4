//! Which columns of the user's files a first network is to use.

use std::path::PathBuf;

use anyhow::{Result, bail};
use dedn_input::{
    current::{Column, Marker, survey},
    text::{folded, suggestion},
};
use dedn_lab::Usage;

/// One of the user's files.
pub struct Table {
    pub path: PathBuf,
    columns: Vec<Column>,
}

/// The columns that all files are read by.
pub struct Choice {
    pub features: Vec<String>,
    pub labels: Vec<String>,
}

impl Table {
    pub fn read(path: PathBuf) -> Result<Self> {
        Ok(Self {
            columns: survey(&path)?,
            path,
        })
    }

    /// As a source finds it: by its exact name, or else in any letter case and spacing.
    fn column(&self, name: &str) -> Option<&Column> {
        let alike = || {
            self.columns
                .iter()
                .find(|column| folded(&column.name) == folded(name))
        };
        self.columns
            .iter()
            .find(|column| column.name == name)
            .or_else(alike)
    }

    fn require_numbers(&self, name: &str) -> Result<()> {
        let path = self.path.display();
        match self.column(name) {
            Some(column) if column.is_numeric => Ok(()),
            Some(_) => bail!(Usage::new(format!(
                "{path}: the column {name:?} does not hold numbers"
            ))),
            None => {
                let hint = suggestion(name, self.columns.iter().map(|column| column.name.as_str()));
                bail!(Usage::new(format!(
                    "{path}: there is no column {name:?}{hint}"
                )))
            }
        }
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

    /// The first column that tells the rows apart and is not learnt from, such as their time.
    pub fn tag(&self, choice: &Choice) -> Option<&str> {
        let tags = self
            .columns
            .iter()
            .filter(|column| column.is_unique && !column.is_reading);
        tags.map(|column| &column.name)
            .find(|name| !choice.features.contains(name) && !choice.labels.contains(name))
            .map(String::as_str)
    }
}

impl Choice {
    /// Completes what the user has named from the readings that all `tables` have: the last is the
    /// label, and the others are the features.
    pub fn new(
        tables: &[Table],
        mut features: Vec<String>,
        mut labels: Vec<String>,
    ) -> Result<Self> {
        for name in features.iter_mut().chain(&mut labels) {
            if let Some(column) = tables[0].column(name) {
                name.clone_from(&column.name);
            }
        }
        let is_reading = |name: &&String| {
            let columns = || tables.iter().map(|table| table.column(name));
            columns().all(|column| column.is_some_and(|column| column.is_numeric))
                && columns().flatten().any(|column| column.is_reading)
        };
        let names = tables[0].columns.iter().map(|column| &column.name);
        let mut readings: Vec<String> = names.filter(is_reading).cloned().collect();
        readings.retain(|name| !features.contains(name) && !labels.contains(name));
        if labels.is_empty() {
            labels.extend(readings.pop());
        }
        if features.is_empty() {
            features = readings;
        }
        if labels.is_empty() || features.is_empty() {
            bail!(Usage::new(
                "the files need two columns of readings in common, one to predict and one to predict it from; --label and --features name them"
            ));
        }
        for table in tables {
            for name in features.iter().chain(&labels) {
                table.require_numbers(name)?;
            }
        }
        Ok(Self { features, labels })
    }
}
