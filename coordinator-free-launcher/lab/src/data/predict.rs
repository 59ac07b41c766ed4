//! Predictions from a learner, for rows of features.

use std::{collections::BTreeSet, path::Path};

use anyhow::{Context, Result};
use dedn_input::current::{Marker, Reading, Schema, SourceConfig};
use dedn_input::text::composed;
use dedn_network::current::Network;
use dedn_proto::current::{PredictRequest, Row};
use dedn_protocol::Name;
use serde::Serialize;

use super::{
    backend::PredictionBackend,
    rows::{Cells, Rows},
};
use crate::{
    error::Usage,
    lab::{Lab, find_node},
    reporter::Reporter,
};

/// The prediction for one row.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The predicted value.
    pub mean: f64,
    /// The start of the interval for a new reading, noise included.
    pub lower: f64,
    /// The end of that interval.
    pub upper: f64,
    /// The start of the interval for the noiseless value.
    pub mean_lower: f64,
    /// The end of that interval.
    pub mean_upper: f64,
}

/// What to ask, and of which learner.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Query<'a> {
    /// The learner's node.
    pub node: &'a str,
    /// Chooses among several learners of one node.
    pub r#type: Option<&'a str>,
    /// The source whose readings to predict. `None` is a site never seen.
    pub source: Option<&'a str>,
    /// The rows of features. `None` is standard input.
    pub file: Option<&'a Path>,
    /// The probability that an interval covers.
    pub level: f64,
    /// Whether each answer comes with the cells of its row.
    pub with_input: bool,
    /// Whether the rows hold their labels too, to be set beside the predictions.
    pub with_labels: bool,
}

/// What one row got.
#[non_exhaustive]
pub struct Answer {
    /// The row's cells, if they were asked for.
    pub input: Vec<String>,
    /// `None` if the row lacks a feature, or a term has no value in it.
    pub prediction: Option<Prediction>,
    /// The row's label, if that was asked for and it has one.
    pub label: Option<f64>,
}

/// Reads rows of features, and asks one learner about them a batch at a time.
#[non_exhaustive]
pub struct Predictor {
    /// The learner's node.
    pub node: Name,
    /// The type that it learns.
    pub r#type: Name,
    /// The source whose readings are predicted.
    pub source: Option<Name>,
    /// How many samples the learner had at its last answer.
    pub samples: u64,
    level: f64,
    backend: PredictionBackend,
    rows: Rows,
    /// What has been warned of: a column, or the whole text of a warning about none.
    warned_of: BTreeSet<String>,
}

impl Predictor {
    /// Finds the learner and opens the input.
    pub async fn open(lab: &Lab, query: Query<'_>, reporter: &dyn Reporter) -> Result<Self> {
        let network = lab.outline()?;
        let node = find_node(&network.nodes(), query.node)?;
        let r#type = choose_type(&network, &node, query.r#type)?;
        let source = query
            .source
            .map(|text| find_source(&network, &r#type, text));
        let source = source.transpose()?;
        let backend = PredictionBackend::open(lab, &node, &r#type, reporter).await?;
        let mut schema = Schema::of(&network.constants(), &SourceConfig::default());
        schema.missing = missing_markers(&network, &r#type);
        if query.with_labels {
            schema.labels = label_columns(&network, &r#type, source.as_ref());
        }
        let cells = if query.with_input {
            Cells::Keep
        } else {
            Cells::Drop
        };
        Ok(Self {
            node,
            r#type,
            source,
            samples: 0,
            level: query.level,
            backend,
            rows: Rows::questions(query.file, schema, cells),
            warned_of: BTreeSet::new(),
        })
    }

    /// The names of the input's columns, once [`Self::next_batch`] has returned.
    pub fn columns(&self) -> &[String] {
        self.rows.columns()
    }

    /// An answer for each of the next rows. There is no batch at the end of the input.
    pub async fn next_batch(&mut self, reporter: &dyn Reporter) -> Result<Option<Vec<Answer>>> {
        let Some(readings) = self.rows.next_batch(None).await? else {
            return Ok(None);
        };
        let mut batch = Vec::new();
        for reading in readings {
            match reading {
                Reading::Row(row) => batch.push(row),
                Reading::Bad(trouble) | Reading::Warning(trouble) => {
                    reporter.warn(&trouble.to_string())
                }
            }
        }
        let complete_rows = batch.iter().filter_map(|row| {
            Some(Row {
                features: row.features.clone()?,
                ..Row::default()
            })
        });
        let request = PredictRequest {
            r#type: self.r#type.to_string(),
            rows: complete_rows.collect(),
            level: self.level,
        };
        let answer = self.backend.predict(self.source.as_ref(), request).await;
        let answer = answer.with_context(|| format!("{} gave no predictions", self.node))?;
        let reply = answer.reply.unwrap_or_default();
        self.samples = reply.samples;
        for warning in self.warning(answer.heard).into_iter().chain(reply.warnings) {
            let subject = warning
                .split_once("\" is ")
                .map_or(&*warning, |(column, _)| column);
            if self.warned_of.insert(subject.into()) {
                reporter.warn(&warning);
            }
        }

        let mut predictions = reply.predictions.into_iter().map(Prediction::from_message);
        let mut answers = Vec::new();
        for row in batch {
            let prediction = match row.features {
                Some(_) => predictions
                    .next()
                    .filter(|prediction| !prediction.mean.is_nan()),
                None => None,
            };
            answers.push(Answer {
                input: row.cells,
                prediction,
                label: row.labels.into_iter().flatten().next(),
            });
        }
        Ok(Some(answers))
    }

    /// Says so if the predictions rest on less than the user may think.
    fn warning(&self, has_heard_source: bool) -> Option<String> {
        let node = &self.node;
        match &self.source {
            _ if self.samples == 0 => Some(format!(
                "{node} has learnt no sample yet, so these come from its prior"
            )),
            Some(source) if !has_heard_source => Some(format!(
                "{node} has learnt nothing from {source}, so these are for a site never seen"
            )),
            _ => None,
        }
    }
}

impl Prediction {
    fn from_message(message: dedn_proto::current::Prediction) -> Self {
        Self {
            mean: message.mean,
            lower: message.lower,
            upper: message.upper,
            mean_lower: message.mean_lower,
            mean_upper: message.mean_upper,
        }
    }
}

/// The type of the one learner at `node`, or of the one that is `wanted`.
pub(super) fn choose_type(
    network: &Network,
    node: &Name,
    wanted: Option<&str>,
) -> Result<Name, Usage> {
    let types: Vec<&Name> = network
        .learners
        .iter()
        .filter(|learner| learner.node == *node)
        .map(|learner| &learner.config.r#type)
        .collect();
    if types.is_empty() {
        let nodes = network.learners.iter().map(|learner| &learner.node);
        let nodes = Vec::from_iter(BTreeSet::from_iter(nodes));
        return Err(Usage::new(format!(
            "{node:?} has no learner; these nodes do: {nodes:?}"
        )));
    }
    let mut matching = types.clone();
    if let Some(wanted) = wanted.map(composed) {
        matching.retain(|r#type| r#type.as_str() == wanted);
    }
    match matching[..] {
        [only] => Ok(only.clone()),
        _ => Err(Usage::new(format!(
            "{node:?} learns {types:?}; choose one with --type"
        ))),
    }
}

/// The source of `type` that the user means by `text`.
fn find_source(network: &Network, r#type: &Name, text: &str) -> Result<Name, Usage> {
    let node = find_node(&network.nodes(), text)?;
    let sources = network.sources.iter();
    let offering = sources.filter(|(_, source)| source.streams.contains_key(r#type));
    let offering: Vec<&Name> = offering.map(|(node, _)| node).collect();
    if !offering.contains(&&node) {
        return Err(Usage::new(format!(
            "{node:?} is no source of {type:?}; these nodes are: {offering:?}"
        )));
    }
    Ok(node)
}

/// The names that the label of `type` may have in a file. That of `source` comes first.
fn label_columns(network: &Network, r#type: &Name, source: Option<&Name>) -> Vec<String> {
    let sources = source
        .and_then(|source| network.sources.get(source))
        .into_iter()
        .chain(network.sources.values());
    let given = sources.filter_map(|source| {
        Some(
            source
                .streams
                .get(r#type)?
                .column
                .as_deref()
                .unwrap_or(r#type),
        )
    });
    let mut seen = BTreeSet::new();
    given
        .chain([r#type.as_str()])
        .filter(|column| seen.insert(*column))
        .map(String::from)
        .collect()
}

/// What the sources of `type` write for no value. The rows to predict likely come from the
/// same sensors.
fn missing_markers(network: &Network, r#type: &Name) -> Vec<Marker> {
    network
        .sources
        .values()
        .filter(|source| source.streams.contains_key(r#type))
        .flat_map(|source| source.missing.iter().cloned())
        .collect()
}
