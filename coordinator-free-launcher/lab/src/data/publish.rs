//! Handing rows to a live source.

use std::{path::Path, time::Duration};

use anyhow::Result;
use dedn_input::current::Reading;
use dedn_proto::current::Row;
use serde::Serialize;
use tokio::time::{Instant, sleep_until};

use super::{
    rows::Rows,
    sender::{Needs, Sender},
};
use crate::{lab::Lab, reporter::Reporter};

/// When paced, each batch holds the rows of this many seconds: few enough to arrive as an even flow.
const BATCH_SECONDS: f64 = 0.02;

/// A stream that the plan has no use for is left with a tiny rate, and must not hold up the others. So
/// a stream sets no pace if it has less than this share of the fastest one's rate, or less than a row
/// an hour.
const LEAST_SHARE: f64 = 0.01;
const LEAST_RATE: f64 = 1.0 / 3600.0;

/// Where the rows come from, and how they are sent.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct Feed<'a> {
    /// By default standard input.
    pub file: Option<&'a Path>,
    /// They go no faster than the plan carries them.
    pub paced: bool,
    /// A bad row is reported and passed over.
    pub keeps_going: bool,
    /// How long to wait for a source that has gone.
    pub patience: Duration,
}

/// What became of the rows.
#[derive(Default, Serialize)]
#[non_exhaustive]
pub struct Published {
    /// The rows that were read.
    pub rows: u64,
    /// Those that could not be understood. Each stream counts them as skipped.
    pub bad: u64,
    /// Those whose fate is unknown, because a source that cannot tell a repeated call stopped during
    /// theirs. No stream counts them.
    pub uncertain: u64,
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
    /// Rows that it left out, because the plan had no room for them.
    pub thinned: u64,
    /// Those of them that came while no learner could be reached.
    pub unreached: u64,
    /// Rows that lacked a feature, or its label.
    pub skipped: u64,
    /// Its planned rate at the last batch, in rows a second.
    pub rate: f64,
}

/// Hands the rows of `feed` to the live source at `node` of the lab `name`.
pub async fn publish(
    name: &str,
    node: &str,
    feed: Feed<'_>,
    reporter: &dyn Reporter,
) -> Result<Published> {
    let lab = Lab::open_up(name)?;
    let (node, network) = (lab.node(node)?, lab.outline()?);
    let needs = Needs::of(&network, &node)?;
    let streams = needs.kinds.iter().map(|kind| StreamTotals {
        r#type: kind.to_string(),
        ..StreamTotals::default()
    });
    let mut publisher = Publisher {
        totals: Published {
            streams: streams.collect(),
            ..Published::default()
        },
        sender: Sender::connect(&lab, node, needs.clone(), feed.patience).await?,
        reporter,
        patience: feed.patience,
        is_cut_off: false,
        has_noted_wait: false,
        without_rate_since: None,
    };
    // The reply to an empty batch has the planned rates, which pace the first real one.
    publisher.send(Vec::new()).await?;
    let mut rows = Rows::feed(feed.file, needs.schema, feed.keeps_going);
    // A source lets through a burst of one horizon's rows, and a batch must stay well within that.
    let batch_seconds = feed
        .paced
        .then_some(BATCH_SECONDS.min(network.horizon / 2.0));

    let result = publisher.send_all(&mut rows, batch_seconds).await;
    let totals = publisher.totals;
    match (&result, totals.rows) {
        (Ok(()), _) | (_, 0) => {}
        (_, 1) => reporter.note("the first row was published"),
        (_, rows) => reporter.note(&format!("the first {rows} rows were published")),
    }
    result.map(|()| totals)
}

struct Publisher<'a> {
    sender: Sender,
    /// Its streams are in the order of a row's labels.
    totals: Published,
    reporter: &'a dyn Reporter,
    patience: Duration,
    /// At the last reply, no stream reached a learner.
    is_cut_off: bool,
    /// The user has been told that rows wait for a learner.
    has_noted_wait: bool,
    without_rate_since: Option<Instant>,
}

impl Publisher<'_> {
    /// Sends rows as they come, or paced in batches that each last `batch_seconds`.
    async fn send_all(&mut self, rows: &mut Rows, batch_seconds: Option<f64>) -> Result<()> {
        let (mut next_due, mut planned) = (None, None);
        loop {
            if batch_seconds.is_some() {
                self.await_rate(planned.is_some()).await?;
            }
            planned = self.planned_pace().or(planned);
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

    fn planned_pace(&self) -> Option<f64> {
        pace(self.totals.streams.iter().map(|stream| stream.rate))
    }

    /// Paced rows can wait out a time in which no learner is reached, as far as patience goes. A source
    /// that reaches one but has never `had_rate` does not wait, since it may need rows to earn a rate.
    async fn await_rate(&mut self, had_rate: bool) -> Result<()> {
        while self.planned_pace().is_none() && (had_rate || self.is_cut_off) {
            let since = self.without_rate_since.get_or_insert_with(|| {
                self.reporter
                    .note("waiting for a plan that takes the rows to a learner");
                Instant::now()
            });
            if since.elapsed() >= self.patience {
                return Ok(());
            }
            sleep_until(Instant::now() + Duration::from_secs_f64(BATCH_SECONDS)).await;
            self.send(Vec::new()).await?;
        }
        self.without_rate_since = None;
        Ok(())
    }

    /// Sends one batch, and adds the reply to the totals.
    async fn send(&mut self, batch: Vec<Reading>) -> Result<()> {
        // Rows that lack a feature or are bad are not sent, and count as skipped by every stream.
        let (mut rows, mut unusable) = (Vec::new(), 0);
        for reading in batch {
            match reading {
                Reading::Row(row) => match self.message(row) {
                    Some(row) => rows.push(row),
                    None => unusable += 1,
                },
                Reading::Bad(error) => {
                    self.reporter
                        .warn(&format!("{error}. The row is passed over"));
                    self.totals.bad += 1;
                    unusable += 1;
                }
                Reading::Warning(warning) => self.reporter.warn(&warning.to_string()),
            }
        }
        let count = rows.len() as u64;
        let answers = self.sender.send(rows, self.reporter).await?;
        if answers.is_none() {
            self.totals.uncertain += count;
            self.reporter.warn(&format!(
                "the source stopped during a call, and cannot say whether it took its rows ({count}). They are not sent again"
            ));
        }
        self.is_cut_off = answers.iter().flatten().all(|answer| answer.cut_off);
        if self.is_cut_off
            && answers.iter().flatten().any(|answer| answer.sent > 0)
            && !std::mem::replace(&mut self.has_noted_wait, true)
        {
            self.reporter
                .note("no learner can be reached, so the rows wait at the source");
        }
        self.totals.rows += count + unusable;
        for stream in &mut self.totals.streams {
            stream.skipped += unusable;
            let mut answers = answers.iter().flatten();
            if let Some(answer) = answers.find(|answer| answer.r#type == stream.r#type) {
                stream.sent += answer.sent;
                stream.thinned += answer.thinned;
                stream.unreached += answer.unreached;
                stream.skipped += answer.skipped;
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
            tag: row.tag,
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
