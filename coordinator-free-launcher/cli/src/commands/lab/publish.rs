//! `dedn publish`.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use dedn_proto::{PublishRequest, Published, Row};
use dedn_protocol::Name;
use dedn_study::figure;
use serde::Serialize;
use tokio::time::Instant;

use super::rows::{self, PATIENCE, Rows};
use crate::{
    failure::Usage,
    lab::{Lab, refusal, within},
    output,
};

/// With `--pace`, rows go in batches that each last this long.
const SLICE_SECONDS: f64 = 0.02;

/// A stream sets no pace with less than this share of the fastest one's rate, or with less than a row an
/// hour. That is what is left of a stream that the plan has no use for.
const LEAST_SHARE: f64 = 0.01;
const LEAST_RATE: f64 = 1.0 / 3600.0;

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
struct Totals {
    version: u32,
    rows: u64,
    streams: Vec<Stream>,
}

#[derive(Default, Serialize)]
struct Stream {
    r#type: String,
    sent: u64,
    thinned: u64,
    skipped: u64,
    rate: f64,
}

impl Publish {
    pub async fn run(self) -> Result<()> {
        let lab = Lab::open(&self.lab)?.running()?;
        let (node, network) = (lab.node(&self.source)?, lab.network()?);
        let Some(source) = network.sources.get(&node).filter(|source| source.live) else {
            bail!(Usage(format!(
                "{node:?} is not a live source: only a source with `live = true` takes rows"
            )));
        };
        let types: Vec<&Name> = source.streams.keys().collect();
        let mut client = rows::client(&lab, &node).await?;
        let mut send = async |rows: Vec<Row>| {
            let call = async {
                client
                    .publish(PublishRequest { rows })
                    .await
                    .map_err(refusal)
            };
            let reply = within(PATIENCE, call)
                .await
                .with_context(|| format!("{node} did not take the rows"))?;
            anyhow::Ok(reply.into_inner().streams)
        };

        let streams = types
            .iter()
            .map(|kind| Stream {
                r#type: kind.to_string(),
                ..Stream::default()
            })
            .collect();
        let mut totals = Totals {
            version: 1,
            rows: 0,
            streams,
        };
        totals.add(send(Vec::new()).await?, 0);
        let mut rows = Rows::open(
            self.file.as_deref(),
            &network,
            source.columns(),
            source.missing.clone(),
        );
        // A source lets through a burst of one horizon.
        let slice = SLICE_SECONDS.min(network.horizon / 2.0);
        let mut due = None;
        loop {
            let rate = pace(totals.streams.iter().map(|stream| stream.rate)).filter(|_| self.pace);
            let batch = rows
                .next(rate.map_or(usize::MAX, |rate| (rate * slice) as usize))
                .await;
            let batch = batch.inspect_err(|_| totals.tell_of_failure())?;
            let Some(batch) = batch else {
                return totals.print(self.json, self.pace);
            };
            if let Some(due) = due {
                tokio::time::sleep_until(due).await;
            }
            let (count, began) = (batch.len(), Instant::now());
            let whole: Vec<Row> = batch
                .into_iter()
                .filter_map(|row| message(row, &types))
                .collect();
            let incomplete = (count - whole.len()) as u64;
            totals.add(
                send(whole)
                    .await
                    .inspect_err(|_| totals.tell_of_failure())?,
                incomplete,
            );
            totals.rows += count as u64;
            due = rate.map(|rate| began + Duration::from_secs_f64(count as f64 / rate));
        }
    }
}

/// The least of the planned `rates` that are not negligible.
fn pace(rates: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let least = (LEAST_SHARE * rates.clone().fold(0.0, f64::max)).max(LEAST_RATE);
    rates.filter(|&rate| rate >= least).min_by(f64::total_cmp)
}

/// None for a row that lacks a feature.
fn message(row: dedn_input::Row, types: &[&Name]) -> Option<Row> {
    let labels = types
        .iter()
        .zip(row.labels)
        .filter_map(|(kind, label)| Some((kind.to_string(), label?)));
    Some(Row {
        features: row.features?,
        labels: labels.collect::<BTreeMap<_, _>>(),
    })
}

impl Totals {
    /// `incomplete` rows never left, and every stream skipped them.
    fn add(&mut self, reply: Vec<Published>, incomplete: u64) {
        for published in reply {
            if let Some(stream) = self
                .streams
                .iter_mut()
                .find(|stream| stream.r#type == published.r#type)
            {
                stream.sent += published.sent;
                stream.thinned += published.thinned;
                stream.skipped += published.skipped + incomplete;
                stream.rate = published.rate;
            }
        }
    }

    fn tell_of_failure(&self) {
        if self.rows > 0 {
            note!("the first {} rows were published", self.rows);
        }
    }

    fn print(&self, json: bool, paced: bool) -> Result<()> {
        for Stream {
            r#type,
            thinned,
            rate,
            ..
        } in self.streams.iter().filter(|stream| stream.thinned > 0)
        {
            match *rate > 0.0 {
                true if paced => {
                    note!("warning: {thinned} rows of {type} were more than the plan carries")
                }
                true => {
                    note!(
                        "warning: {thinned} rows of {type} came faster than the plan carries; --pace slows them down"
                    )
                }
                false => note!(
                    "warning: {thinned} rows of {type} were not sent, because the plan takes none"
                ),
            }
        }
        if json {
            return output::print_json(self);
        }
        let rows = self.streams.iter().map(|s| {
            vec![
                s.r#type.clone(),
                s.sent.to_string(),
                s.thinned.to_string(),
                s.skipped.to_string(),
                figure(s.rate, 4),
            ]
        });
        Ok(writeln!(
            io::stdout(),
            "{}",
            output::table(
                &["type", ">sent", ">thinned", ">skipped", ">planned rate"],
                rows
            )
        )?)
    }
}

#[cfg(test)]
mod tests {
    use super::pace;

    #[test]
    fn a_negligible_rate_sets_no_pace() {
        assert_eq!(pace([500.0, 20.0, 0.1, 0.0].into_iter()), Some(20.0));
        assert_eq!(pace([0.1].into_iter()), Some(0.1));
        assert_eq!(pace([1e-300, 0.0, f64::NAN].into_iter()), None);
    }
}
