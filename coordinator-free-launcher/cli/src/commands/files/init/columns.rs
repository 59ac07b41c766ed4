//! Which columns of the user's files a first network is to use.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use dedn_input::current::{Column, ColumnConfig, ConstantsConfig, Level};
use dedn_input::text::{quoted, suggestion};
use dedn_lab::Usage;

use super::sites::Site;

/// The columns that all files are read by.
#[derive(Clone, Default)]
pub struct Choice {
    pub features: Vec<String>,
    pub labels: Vec<String>,
    /// Empty for lines.
    pub terms: Vec<String>,
    pub columns: BTreeMap<String, ColumnConfig>,
}

impl Choice {
    /// Completes what the user has named from the readings that all `sites` have: the last is the
    /// label, and the others are the features.
    pub fn new(sites: &[Site], mut features: Vec<String>, mut labels: Vec<String>) -> Result<Self> {
        for name in features.iter_mut().chain(&mut labels) {
            if let Some(column) = sites[0].column(name) {
                name.clone_from(&column.name);
            }
        }
        let is_reading = |name: &&String| {
            let columns = || sites.iter().map(|site| site.column(name));
            columns().all(|column| column.is_some_and(|column| column.is_numeric))
                && columns().flatten().any(|column| column.is_reading)
        };
        let names = sites[0].survey.columns.iter().map(|column| &column.name);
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
        let mut choice = Self {
            labels,
            ..Self::default()
        };
        for name in &choice.labels {
            sites
                .iter()
                .try_for_each(|site| require_numbers(site, name))?;
        }
        for name in features {
            if !choice.add_described(sites, &name) {
                sites
                    .iter()
                    .try_for_each(|site| require_numbers(site, &name))?;
                choice.features.push(name);
            }
        }
        Ok(choice)
    }

    /// Adds the column `name` as a feature if it holds times or a few words at all `sites`, and returns whether it does.
    pub fn add_described(&mut self, sites: &[Site], name: &str) -> bool {
        let Some(columns): Option<Vec<&Column>> =
            sites.iter().map(|site| site.column(name)).collect()
        else {
            return false;
        };
        let mut config = ColumnConfig::default();
        if let Some(time) = columns[0].time.as_ref().filter(|&time| {
            columns
                .iter()
                .all(|column| column.time.as_ref() == Some(time))
        }) {
            config.time = time.clone();
        } else if columns.iter().all(|column| !column.levels.is_empty()) {
            let levels = columns
                .iter()
                .flat_map(|column| &column.levels)
                .map(|level| (dedn_input::text::folded(level), level));
            config.levels = BTreeMap::from_iter(levels)
                .into_values()
                .cloned()
                .map(Level::Name)
                .collect();
        }
        let is_described = config != ColumnConfig::default() && config.levels.len() != 1;
        if is_described {
            self.features.push(name.into());
            self.columns.insert(name.into(), config);
        }
        is_described
    }

    pub fn uses(&self, name: &str) -> bool {
        self.features
            .iter()
            .chain(&self.labels)
            .any(|used| used == name)
    }

    pub fn constants(&self) -> ConstantsConfig {
        let mut constants = ConstantsConfig::default();
        constants.features.clone_from(&self.features);
        constants.terms.clone_from(&self.terms);
        constants.columns.clone_from(&self.columns);
        constants.intercept = true;
        constants
    }
}

fn require_numbers(site: &Site, name: &str) -> Result<()> {
    let path = site.path.display();
    match site.column(name) {
        Some(column) if column.is_numeric => Ok(()),
        Some(column) => {
            let example = column
                .word
                .as_deref()
                .map(|word| format!(": it has {}", quoted(word)))
                .unwrap_or_default();
            bail!(Usage::new(format!(
                "{path}: the column {name:?} does not hold numbers{example}"
            )))
        }
        None => {
            let hint = suggestion(
                name,
                site.survey
                    .columns
                    .iter()
                    .map(|column| column.name.as_str()),
            );
            bail!(Usage::new(format!(
                "{path}: there is no column {name:?}{hint}"
            )))
        }
    }
}
