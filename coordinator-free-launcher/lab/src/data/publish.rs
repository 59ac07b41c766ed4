//! Handing rows to a live source.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result, bail};
use dedn_proto::{PublishRequest, Row, data_client::DataClient};
use dedn_protocol::Name;
use serde::Serialize;
use tokio::time::{Instant, sleep_until};
use tonic::transport::Channel;

use super::{
    client,
    rows::{Cells, Rows},
};
use crate::{error::Usage, lab::Lab, reporter::Reporter};

/// When paced, each batch holds the rows of this many seconds: few enough to arrive as an even flow.
const BATCH_SECONDS: f64 = 0.02;

/// A stream that the plan has no use for is left with a tiny rate, and must not hold up the others. So
/// a stream sets no pace if it has less than this share of the fastest one's rate, or less than a row
/// an hour.
const LEAST_SHARE: f64 = 0.01;
const LEAST_RATE: f64 = 1.0 / 3600.0;

/// What became of the rows.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Published {
    /// The rows that were read.
    pub rows: u64,
    /// One entry for each of the source's streams.
    pub streams: Vec<StreamTotals>,
}

/// What one stream did with the rows.
#[derive(Default, Serialize)]
#[non_exhaustive]
pub struct StreamTotals {
    /// The stream's type.
    pub r#type: String,
    /// Rows that it sent on.
    pub sent: u64,
    /// Rows that it left out, because they were beyond its planned rate.
    pub thinned: u64,
    /// Rows that lacked a feature, or its label.
    pub skipped: u64,
    /// Its planned rate at the last batch, in rows a second.
    pub rate: f64,
}

/// Hands the rows of `file`, or else of standard input, to the live source at `node`. If `paced`, they
/// go no faster than the plan carries them.
pub async fn publish(
    lab: &Lab,
    node: &str,
    file: Option<&Path>,
    paced: bool,
    reporter: &dyn Reporter,
) -> Result<Published> {
    let node = lab.node(node)?;
    let network = lab.network()?;
    let Some(source) = network.sources.get(&node).filter(|source| source.live) else {
        bail!(Usage::new(format!(
            "{node:?} is not a live source: only a source with `live = true` takes rows"
        )));
    };
    let mut publisher = Publisher::connect(lab, node, source.streams.keys()).await?;
    let mut rows = Rows::open(
        file,
        &network,
        source.columns(),
        source.missing.clone(),
        Cells::Drop,
    );
    // A source lets through a burst of one horizon's rows, and a batch must stay well within that.
    let batch_seconds = paced.then_some(BATCH_SECONDS.min(network.horizon / 2.0));

    let result = publisher.send_all(&mut rows, batch_seconds).await;
    let totals = publisher.totals;
    if result.is_err() && totals.rows > 0 {
        reporter.note(&format!("the first {} rows were published", totals.rows));
    }
    result.map(|()| totals)
}

struct Publisher {
    node: Name,
    client: DataClient<Channel>,
    /// Its streams are in the order of a row's labels.
    totals: Published,
}

impl Publisher {
    async fn connect(lab: &Lab, node: Name, types: impl Iterator<Item = &Name>) -> Result<Self> {
        let streams = types.map(|r#type| StreamTotals {
            r#type: r#type.to_string(),
            ..StreamTotals::default()
        });
        let mut publisher = Self {
            client: DataClient::new(client::channel(lab, &node).await?),
            node,
            totals: Published {
                rows: 0,
                streams: streams.collect(),
            },
        };
        // The reply to an empty batch has the planned rates, which pace the first real one.
        publisher.send(Vec::new()).await?;
        Ok(publisher)
    }

    /// Sends rows as they come, or paced in batches that each last `batch_seconds`.
    async fn send_all(&mut self, rows: &mut Rows, batch_seconds: Option<f64>) -> Result<()> {
        let mut next_due = None;
        loop {
            let planned = pace(self.totals.streams.iter().map(|stream| stream.rate));
            let pacing = planned.zip(batch_seconds);
            let limit = pacing.map(|(rate, seconds)| (rate * seconds) as usize);
            let Some(batch) = rows.next_batch(limit).await? else {
                return Ok(());
            };
            if let Some(due) = next_due {
                sleep_until(due).await;
            }
            let began = Instant::now();
            let count = batch.len() as f64;
            self.send(batch).await?;
            next_due = pacing.map(|(rate, _)| began + Duration::from_secs_f64(count / rate));
        }
    }

    /// Sends one batch, and adds the reply to the totals.
    async fn send(&mut self, batch: Vec<dedn_input::Row>) -> Result<()> {
        let count = batch.len() as u64;
        let rows: Vec<Row> = batch
            .into_iter()
            .filter_map(|row| self.message(row))
            .collect();
        // Rows that lack a feature are not sent, and count as skipped by every stream.
        let incomplete = count - rows.len() as u64;
        let reply = client::reply(self.client.publish(PublishRequest { rows }))
            .await
            .with_context(|| format!("{} did not take the rows", self.node))?;
        self.totals.rows += count;
        for answer in reply.streams {
            let mut streams = self.totals.streams.iter_mut();
            if let Some(stream) = streams.find(|stream| stream.r#type == answer.r#type) {
                stream.sent += answer.sent;
                stream.thinned += answer.thinned;
                stream.skipped += answer.skipped + incomplete;
                stream.rate = answer.rate;
            }
        }
        Ok(())
    }

    /// The message for `row`, unless it lacks a feature.
    fn message(&self, row: dedn_input::Row) -> Option<Row> {
        let streams = self.totals.streams.iter();
        let labels = streams
            .zip(row.labels)
            .filter_map(|(stream, label)| Some((stream.r#type.clone(), label?)));
        Some(Row {
            features: row.features?,
            labels: labels.collect(),
        })
    }
}

/// The least of the planned `rates` that are not negligible.
fn pace(rates: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let least = (LEAST_SHARE * rates.clone().fold(0.0, f64::max)).max(LEAST_RATE);
    rates.filter(|&rate| rate >= least).min_by(f64::total_cmp)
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
