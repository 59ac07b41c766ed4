//! `dedn predict`.

use std::path::PathBuf;

use anyhow::Result;
use dedn_input::text::csv_text;
use dedn_lab::{
    Lab,
    data::{Answer, Prediction, Predictor, Query},
};
use dedn_protocol::Name;
use serde::Serialize;

use crate::{output, terminal::Terminal};

/// Ask a learner for predictions, with intervals, for CSV rows of features
///
/// It prints one CSV row for each row read. `lower` and `upper` bound a new reading, and `mean_lower`
/// and `mean_upper` its noiseless value. A row that lacks a feature gets empty cells.
/// A lab that is down answers from the model that it saved.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  printf 'temperature,wind\\n21,3\\n' | dedn predict live lab")]
pub struct Predict {
    #[command(flatten)]
    question: Question,
    /// Put the input's columns in front of the predictions
    #[arg(long)]
    with_input: bool,
    /// Print one JSON document at the end
    #[arg(long)]
    json: bool,
}

/// Which model is asked, and about which rows.
#[derive(clap::Args)]
pub(super) struct Question {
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
    pub level: f64,
}

impl Question {
    /// `adjust` says what else is wanted of each row.
    pub async fn open(&self, adjust: impl FnOnce(&mut Query<'_>)) -> Result<Predictor> {
        let mut query = Query::default();
        query.node = &self.learner;
        query.r#type = self.kind.as_deref();
        query.source = self.source.as_deref();
        query.file = self.file.as_deref();
        query.level = self.level;
        adjust(&mut query);
        Predictor::open(&Lab::open(&self.lab)?, query, &Terminal).await
    }
}

#[derive(Serialize)]
struct Document {
    version: u32,
    learner: Name,
    r#type: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<Name>,
    level: f64,
    samples: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    input: Option<Input>,
    predictions: Vec<Option<Prediction>>,
}

/// The text that was read, with a row for each prediction.
#[derive(Serialize)]
struct Input {
    columns: Vec<String>,
    rows: Vec<Vec<String>>,
}

const COLUMNS: [&str; 5] = ["mean", "lower", "upper", "mean_lower", "mean_upper"];

impl Predict {
    pub async fn run(self) -> Result<()> {
        let predictor = self
            .question
            .open(|query| query.with_input = self.with_input)
            .await?;
        if self.json {
            self.print_json(predictor).await
        } else {
            self.print_csv(predictor).await
        }
    }

    async fn print_json(&self, mut predictor: Predictor) -> Result<()> {
        let (mut rows, mut predictions) = (Vec::new(), Vec::new());
        while let Some(batch) = predictor.next_batch(&Terminal).await? {
            for answer in batch {
                rows.push(answer.input);
                predictions.push(answer.prediction);
            }
        }
        let columns = predictor.columns().to_vec();
        output::print_json(&Document {
            version: 1,
            learner: predictor.node,
            r#type: predictor.r#type,
            source: predictor.source,
            level: self.question.level,
            samples: predictor.samples,
            input: self.with_input.then_some(Input { columns, rows }),
            predictions,
        })
    }

    async fn print_csv(&self, mut predictor: Predictor) -> Result<()> {
        // The header waits for the first batch, so that input which is refused prints nothing.
        let mut batch = predictor.next_batch(&Terminal).await?;
        let input_columns = if self.with_input {
            predictor.columns()
        } else {
            &[]
        };
        let header = input_columns
            .iter()
            .map(|name| csv_text(name))
            .chain(COLUMNS.map(String::from));
        output::print_csv([header.collect()])?;
        while let Some(answers) = batch {
            output::print_csv(answers.into_iter().map(cells))?;
            batch = predictor.next_batch(&Terminal).await?;
        }
        Ok(())
    }
}

fn cells(answer: Answer) -> Vec<String> {
    let numbers = match answer.prediction {
        Some(p) => [p.mean, p.lower, p.upper, p.mean_lower, p.mean_upper]
            .map(|number| format!("{number:?}")),
        None => Default::default(),
    };
    answer
        .input
        .iter()
        .map(|cell| csv_text(cell))
        .chain(numbers)
        .collect()
}

fn probability(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|&level: &f64| level > 0.0 && level < 1.0)
        .ok_or("must be between 0 and 1, such as 0.95")
}
