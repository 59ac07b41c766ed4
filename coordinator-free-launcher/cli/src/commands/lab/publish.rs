//! `dedn publish`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;
use dedn_lab::{
    Lab,
    data::{self, Published, StreamTotals},
};
use dedn_outcome::figure;
use serde::Serialize;

use crate::{output, terminal::Terminal};

/// Hand CSV rows to a live source
///
/// The header names the network's features and each stream's column. Rows go as they come, and the
/// source thins those beyond its planned rate.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dedn publish live roof readings.csv --pace\n  sensor-tool | dedn publish live roof"
)]
pub struct Publish {
    /// The lab's name
    lab: String,
    /// A node whose source has `live = true`
    source: String,
    /// A CSV file [default: standard input]
    file: Option<PathBuf>,
    /// Send no faster than the plan carries, so that the source need not thin the rows
    #[arg(long)]
    pace: bool,
    /// Print the counts as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Document {
    version: u32,
    #[serde(flatten)]
    published: Published,
}

impl Publish {
    pub async fn run(self) -> Result<()> {
        let lab = Lab::open_up(&self.lab)?;
        let file = self.file.as_deref();
        let published = data::publish(&lab, &self.source, file, self.pace, &Terminal).await?;
        for stream in &published.streams {
            if stream.thinned > 0 {
                self.warn_of_thinning(stream);
            }
        }
        if self.json {
            return output::print_json(&Document {
                version: 1,
                published,
            });
        }
        let rows = published.streams.into_iter().map(|stream| {
            vec![
                stream.r#type,
                stream.sent.to_string(),
                stream.thinned.to_string(),
                stream.skipped.to_string(),
                figure(stream.rate, 4),
            ]
        });
        let headings = ["type", ">sent", ">thinned", ">skipped", ">planned rate"];
        Ok(writeln!(
            io::stdout(),
            "{}",
            output::table(&headings, rows)
        )?)
    }

    fn warn_of_thinning(&self, stream: &StreamTotals) {
        let is_planned = stream.rate > 0.0;
        let fate = if !is_planned {
            "were not sent, because the plan takes none"
        } else if self.pace {
            "were more than the plan carries"
        } else {
            "came faster than the plan carries; --pace slows them down"
        };
        note!(
            "warning: {} rows of {} {fate}",
            stream.thinned,
            stream.r#type
        );
    }
}
