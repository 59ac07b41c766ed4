//! `dedn predict`.

use std::{
    collections::BTreeSet,
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, bail};
use dedn_network::Network;
use dedn_proto::{PredictRequest, Prediction, Row};
use dedn_protocol::Name;
use serde::Serialize;

use super::rows::{self, PATIENCE, Rows};
use crate::{
    failure::Usage,
    lab::{Lab, refusal, within},
    output,
};

/// Ask a learner for predictions, with intervals, for CSV rows of features
///
/// It prints one CSV row for each row read. `lower` and `upper` bound a new reading, and `mean_lower`
/// and `mean_upper` its noiseless value. A row that lacks a feature gets empty cells.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  printf 'temperature,wind\\n21,3\\n' | dedn predict live lab")]
pub struct Predict {
    /// The lab's name
    lab: String,
    /// A node with a learner
    learner: String,
    /// A CSV file [default: standard input]
    file: Option<PathBuf>,
    /// Which learner, where the node has several
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    /// The probability that an interval covers
    #[arg(long, default_value = "0.95", value_parser = probability)]
    level: f64,
    /// Print one JSON document at the end
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Document<'a> {
    version: u32,
    learner: &'a Name,
    r#type: &'a Name,
    level: f64,
    samples: u64,
    predictions: Vec<Option<Interval>>,
}

#[derive(Serialize)]
struct Interval {
    mean: f64,
    lower: f64,
    upper: f64,
    mean_lower: f64,
    mean_upper: f64,
}

impl Predict {
    pub async fn run(self) -> Result<()> {
        let lab = Lab::open(&self.lab)?.running()?;
        let (node, network) = (lab.node(&self.learner)?, lab.network()?);
        let kind = self.kind(&network, &node)?;
        let mut client = rows::client(&lab, &node).await?;
        let mut rows = Rows::open(
            self.file.as_deref(),
            &network,
            Vec::new(),
            missing_markers(&network, kind),
        );
        let mut document = Document {
            version: 1,
            learner: &node,
            r#type: kind,
            level: self.level,
            samples: 0,
            predictions: Vec::new(),
        };
        let mut text = String::from("mean,lower,upper,mean_lower,mean_upper\n");
        let mut untrained = false;
        while let Some(batch) = rows.next(usize::MAX).await? {
            let whole = batch.iter().filter_map(|row| {
                Some(Row {
                    features: row.features.clone()?,
                    ..Row::default()
                })
            });
            let request = PredictRequest {
                r#type: kind.to_string(),
                rows: whole.collect(),
                level: self.level,
            };
            let reply = within(PATIENCE, async {
                client.predict(request).await.map_err(refusal)
            })
            .await;
            let reply = reply
                .with_context(|| format!("{node} gave no predictions"))?
                .into_inner();
            if reply.samples == 0 && !std::mem::replace(&mut untrained, true) {
                note!("warning: {node} has learnt no sample yet, so these come from its prior");
            }
            document.samples = reply.samples;
            let mut answers = reply.predictions.into_iter().map(Interval::from);
            let answers = batch
                .iter()
                .map(|row| row.features.as_ref().and_then(|_| answers.next()));
            if self.json {
                document.predictions.extend(answers);
            } else {
                text.extend(
                    answers.map(|answer| answer.map_or(",,,,\n".into(), |interval| interval.csv())),
                );
                io::stdout().write_all(std::mem::take(&mut text).as_bytes())?;
            }
        }
        if self.json {
            output::print_json(&document)
        } else {
            Ok(io::stdout().write_all(text.as_bytes())?)
        }
    }

    fn kind<'a>(&self, network: &'a Network, node: &Name) -> Result<&'a Name> {
        let kinds: Vec<&Name> = network
            .learners
            .iter()
            .filter(|l| l.node == *node)
            .map(|l| &l.config.r#type)
            .collect();
        let wanted = self.kind.as_deref().map(dedn_input::text::composed);
        let mut matching = kinds
            .iter()
            .filter(|kind| wanted.as_ref().is_none_or(|wanted| kind.as_str() == wanted));
        match (matching.next(), matching.next()) {
            (Some(kind), None) => Ok(kind),
            _ if kinds.is_empty() => {
                let learners: BTreeSet<&Name> = network
                    .learners
                    .iter()
                    .map(|learner| &learner.node)
                    .collect();
                bail!(Usage(format!(
                    "{node:?} has no learner; these nodes do: {:?}",
                    Vec::from_iter(learners)
                )))
            }
            _ => bail!(Usage(format!(
                "{node:?} learns {kinds:?}; choose one with --type"
            ))),
        }
    }
}

/// What the sources of `kind` write for no value, since the rows to predict likely come from the same sensors.
fn missing_markers(network: &Network, kind: &Name) -> Vec<f64> {
    let sources = network
        .sources
        .values()
        .filter(|source| source.streams.contains_key(kind));
    sources
        .flat_map(|source| source.missing.iter().copied())
        .collect()
}

fn probability(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|&level: &f64| level > 0.0 && level < 1.0)
        .ok_or("must be between 0 and 1, such as 0.95")
}

impl From<Prediction> for Interval {
    fn from(
        Prediction {
            mean,
            lower,
            upper,
            mean_lower,
            mean_upper,
        }: Prediction,
    ) -> Self {
        Self {
            mean,
            lower,
            upper,
            mean_lower,
            mean_upper,
        }
    }
}

impl Interval {
    fn csv(&self) -> String {
        format!(
            "{:?},{:?},{:?},{:?},{:?}\n",
            self.mean, self.lower, self.upper, self.mean_lower, self.mean_upper
        )
    }
}
