//! `dedn predict`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;
use dedn_lab::{
    Lab,
    data::{Prediction, Predictor},
};
use dedn_protocol::Name;
use serde::Serialize;

use crate::{output, terminal::Terminal};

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
struct Document {
    version: u32,
    learner: Name,
    r#type: Name,
    level: f64,
    samples: u64,
    predictions: Vec<Option<Prediction>>,
}

impl Predict {
    pub async fn run(self) -> Result<()> {
        let lab = Lab::open_up(&self.lab)?;
        let r#type = self.kind.as_deref();
        let file = self.file.as_deref();
        let predictor = Predictor::open(&lab, &self.learner, r#type, file, self.level).await?;
        if self.json {
            print_json(predictor, self.level).await
        } else {
            print_csv(predictor).await
        }
    }
}

async fn print_json(mut predictor: Predictor, level: f64) -> Result<()> {
    let mut predictions = Vec::new();
    while let Some(batch) = predictor.next_batch(&Terminal).await? {
        predictions.extend(batch);
    }
    output::print_json(&Document {
        version: 1,
        learner: predictor.node,
        r#type: predictor.r#type,
        level,
        samples: predictor.samples,
        predictions,
    })
}

async fn print_csv(mut predictor: Predictor) -> Result<()> {
    // The header waits for the first batch, so that input which is refused prints nothing.
    let mut pending = String::from("mean,lower,upper,mean_lower,mean_upper\n");
    while let Some(batch) = predictor.next_batch(&Terminal).await? {
        pending.extend(batch.into_iter().map(csv_row));
        io::stdout().write_all(pending.as_bytes())?;
        pending.clear();
    }
    Ok(io::stdout().write_all(pending.as_bytes())?)
}

fn csv_row(prediction: Option<Prediction>) -> String {
    match prediction {
        Some(p) => format!(
            "{:?},{:?},{:?},{:?},{:?}\n",
            p.mean, p.lower, p.upper, p.mean_lower, p.mean_upper
        ),
        None => ",,,,\n".into(),
    }
}

fn probability(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|&level: &f64| level > 0.0 && level < 1.0)
        .ok_or("must be between 0 and 1, such as 0.95")
}
