//! A stream as a released daemon drives it, and the record of what it has meant each learner to get.

use std::collections::BTreeMap;
use std::time::Duration;

use dedn_model::Rng;
use dedn_proto::current::Progress;
use dedn_protocol::{LiveRow, Name, Node};
use rand::RngExt;

use super::source::Source;

/// The most rows that a live feed offers at once beyond what the plan has room for.
const EXTRA_ROWS: usize = 2;

/// What the plans have meant one account to get of a stream, in all runs.
#[derive(Clone, Default)]
pub(crate) struct Counted {
    /// The mean and the variance of the count, from the plans' rates alone.
    pub mean: f64,
    pub variance: f64,
    /// The count in each run, as the node had it.
    by_run: BTreeMap<u64, u64>,
}

impl Counted {
    pub fn total(&self) -> u64 {
        self.by_run.values().sum()
    }
}

impl Source {
    /// Offers a live stream all that the plan has room for, and perhaps more.
    pub(super) fn offer(&mut self, node: &mut Node, r#type: &Name, now: Duration, rng: &mut Rng) {
        let Some(room @ 1..) = node.room(r#type, now) else {
            return;
        };
        let features = vec![1.0; node.current_setup().constants.dimension];
        let count = (room + rng.random_range(0..=EXTRA_ROWS)) as u64;
        let labels = self.rows..self.rows + count;
        self.rows = labels.end;
        let tags: Vec<String> = labels.clone().map(|label| label.to_string()).collect();
        let rows = labels.zip(&tags).map(|(label, tag)| LiveRow {
            features: &features,
            label: Some(label as f64),
            tag,
        });
        if let Some(published) = node.offer_rows(r#type, &Vec::from_iter(rows), now) {
            self.note_sent(node, r#type, published.sent);
        }
    }

    /// Each sample is due to an account with the chance of its share. The journal has that before any leaves.
    pub(super) fn note_sent(&mut self, node: &Node, r#type: &Name, samples: u64) {
        for (account, share) in node.shares(r#type) {
            let counted = self.counted.entry(account).or_default();
            counted.mean += samples as f64 * share;
            counted.variance += samples as f64 * share * (1.0 - share);
        }
        let progress: Progress = node.stream_progress(r#type, true).unwrap_or_default();
        for tally in &progress.tallies {
            for (&account, &count) in &tally.due {
                let by_run = &mut self.counted.entry(account).or_default().by_run;
                let counted = by_run.entry(tally.run).or_default();
                // After a power cut, the node recalls less than it had counted.
                *counted = count.max(*counted);
            }
        }
        self.written.progress = progress;
    }
}
