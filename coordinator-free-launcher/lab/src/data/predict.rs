//! Predictions from a learner, for rows of features.

use std::{collections::BTreeSet, path::Path};

use anyhow::{Context, Result};
use dedn_input::text::composed;
use dedn_network::Network;
use dedn_proto::{PredictRequest, Row, data_client::DataClient};
use dedn_protocol::Name;
use serde::Serialize;
use tonic::transport::Channel;

use super::{client, rows::Rows};
use crate::{error::Usage, lab::Lab, reporter::Reporter};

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

/// Reads rows of features, and asks one learner about them a batch at a time.
#[non_exhaustive]
pub struct Predictor {
    /// The learner's node.
    pub node: Name,
    /// The type that it learns.
    pub r#type: Name,
    /// How many samples it had learnt at its last answer.
    pub samples: u64,
    level: f64,
    client: DataClient<Channel>,
    rows: Rows,
    warned_of_prior: bool,
}

impl Predictor {
    /// Connects to the learner at `node`, and opens `file` or else standard input. `type` chooses among
    /// several learners of one node. An interval covers with the probability `level`.
    pub async fn open(
        lab: &Lab,
        node: &str,
        r#type: Option<&str>,
        file: Option<&Path>,
        level: f64,
    ) -> Result<Self> {
        let node = lab.node(node)?;
        let network = lab.network()?;
        let r#type = choose_type(&network, &node, r#type)?;
        let client = client::connect(lab, &node).await?;
        let missing = missing_markers(&network, &r#type);
        Ok(Self {
            node,
            r#type,
            samples: 0,
            level,
            client,
            rows: Rows::open(file, &network, Vec::new(), missing),
            warned_of_prior: false,
        })
    }

    /// One entry for each of the next rows, which is `None` if the row lacks a feature. There is no
    /// batch at the end of the input.
    pub async fn next_batch(
        &mut self,
        reporter: &dyn Reporter,
    ) -> Result<Option<Vec<Option<Prediction>>>> {
        let Some(batch) = self.rows.next_batch(None).await? else {
            return Ok(None);
        };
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
        let node = &self.node;
        let reply = client::reply(self.client.predict(request))
            .await
            .with_context(|| format!("{node} gave no predictions"))?;
        self.samples = reply.samples;
        if self.samples == 0 && !self.warned_of_prior {
            self.warned_of_prior = true;
            reporter.warn(&format!(
                "{node} has learnt no sample yet, so these come from its prior"
            ));
        }

        let mut answers = reply.predictions.into_iter().map(Prediction::from_message);
        let mut predictions = Vec::new();
        for row in &batch {
            let answer = match row.features {
                Some(_) => answers.next(),
                None => None,
            };
            predictions.push(answer);
        }
        Ok(Some(predictions))
    }
}

impl Prediction {
    fn from_message(message: dedn_proto::Prediction) -> Self {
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
fn choose_type(network: &Network, node: &Name, wanted: Option<&str>) -> Result<Name, Usage> {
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

/// The numbers that the sources of `type` write for no value. The rows to predict likely come from the
/// same sensors.
fn missing_markers(network: &Network, r#type: &Name) -> Vec<f64> {
    network
        .sources
        .values()
        .filter(|source| source.streams.contains_key(r#type))
        .flat_map(|source| source.missing.iter().copied())
        .collect()
}
