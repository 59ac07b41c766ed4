//! `dedn score`.

use std::io::{self, Write};

use anyhow::{Result, bail};
use dedn_lab::Usage;
use dedn_lab::data::Predictor;
use dedn_outcome::figure;
use dedn_protocol::Name;
use serde::Serialize;

use super::predict::Question;
use crate::{output, terminal::Terminal};

/// Test a learner's model on CSV rows that it has not seen
///
/// The rows hold the features and the label. It prints the root mean square error, and the share of
/// the labels that lie within their intervals. A lab that is down answers from the model that it saved.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  dedn score live lab next-week.csv --source roof")]
pub struct Score {
    #[command(flatten)]
    question: Question,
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
        let mut predictor = self.question.open(|query| query.with_labels = true).await?;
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
                level: self.question.level,
                rows,
                skipped,
                rmse,
                coverage,
            });
        }
        let (rmse, coverage, level) = (
            figure(rmse, 4),
            100.0 * coverage,
            figure(100.0 * self.question.level, 4),
        );
        Ok(writeln!(
            io::stdout(),
            "rows      {rows}\nskipped   {skipped}\nrmse      {rmse}\ncoverage  {coverage:.1}%, by intervals of {level}%"
        )?)
    }
}
