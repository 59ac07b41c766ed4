//! `dedn score`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Result, bail};
use dedn_lab::data::{Predictor, Query};
use dedn_lab::{Lab, Usage};
use dedn_outcome::figure;
use dedn_protocol::Name;
use serde::Serialize;

use super::predict::probability;
use crate::{output, terminal::Terminal};

/// Test a learner's model on CSV rows that it has not seen
///
/// The rows hold the features and the label. It prints the root mean square error, and the share of
/// the labels that lie within their intervals. A lab that is down answers from the model that it saved.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  dedn score live lab next-week.csv --source roof")]
pub struct Score {
    /// The lab's name
    lab: String,
    /// A node with a learner
    learner: String,
    /// A CSV file [default: standard input]
    file: Option<PathBuf>,
    /// Which learner, where the node has several
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    /// The rows are this source's, so use its own model and noise [default: a site never seen]
    #[arg(long, value_name = "NODE")]
    source: Option<String>,
    /// The probability that an interval covers
    #[arg(long, default_value = "0.95", value_parser = probability)]
    level: f64,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Document {
    version: u32,
    learner: Name,
    r#type: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<Name>,
    level: f64,
    rows: u64,
    /// Those that lack a value.
    skipped: u64,
    rmse: f64,
    coverage: f64,
}

impl Score {
    pub async fn run(self) -> Result<()> {
        let mut query = Query::default();
        query.node = &self.learner;
        query.r#type = self.kind.as_deref();
        query.source = self.source.as_deref();
        query.file = self.file.as_deref();
        query.level = self.level;
        query.with_labels = true;
        let mut predictor = Predictor::open(&Lab::open(&self.lab)?, query, &Terminal).await?;
        let (mut rows, mut skipped, mut covered, mut squares) = (0, 0, 0_u64, 0.0);
        while let Some(batch) = predictor.next_batch(&Terminal).await? {
            for answer in batch {
                let Some((prediction, label)) = answer.prediction.zip(answer.label) else {
                    skipped += 1;
                    continue;
                };
                rows += 1;
                covered += u64::from((prediction.lower..=prediction.upper).contains(&label));
                squares += (label - prediction.mean).powi(2);
            }
        }
        if rows == 0 {
            bail!(Usage::new(
                "no row has a value for the label and for every feature"
            ));
        }
        let (rmse, coverage) = ((squares / rows as f64).sqrt(), covered as f64 / rows as f64);
        if self.json {
            let Predictor {
                node: learner,
                r#type,
                source,
                ..
            } = predictor;
            return output::print_json(&Document {
                version: 1,
                learner,
                r#type,
                source,
                level: self.level,
                rows,
                skipped,
                rmse,
                coverage,
            });
        }
        let (rmse, coverage, level) = (
            figure(rmse, 4),
            100.0 * coverage,
            figure(100.0 * self.level, 4),
        );
        Ok(writeln!(
            io::stdout(),
            "rows      {rows}\nskipped   {skipped}\nrmse      {rmse}\ncoverage  {coverage:.1}%, by intervals of {level}%"
        )?)
    }
}
