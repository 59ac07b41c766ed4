//! The owner's side of a live source: taking rows, and keeping the plan told of its estimates.
//!
//! A source that estimates knows nothing of itself at first, so the plan gives it only spare
//! capacity. Rows that this will not carry are held until there is a plan that knows their worth.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use dedn_input::SourceConfig;
use dedn_proto::{Phase, Published, Row};
use dedn_protocol::{Name, Node};

use crate::event::{Event, Mailbox, Reply, Unpublished};
use crate::roles::{Estimates, Estimator};
use crate::threads::in_background;

/// The numbers that are held for one stream: 8 MiB, which is more than the largest call.
const HELD_NUMBERS: usize = 1 << 20;

/// Held rows are offered this often, as other sources' batches are.
const RELEASE_INTERVAL: Duration = Duration::from_millis(100);

type Outcome = Result<Vec<Published>, Unpublished>;

pub(super) struct LiveSource {
    mailbox: Mailbox,
    /// `None` where the node has no live source.
    config: Option<SourceConfig>,
    estimator: Option<Arc<Estimator>>,
    estimates: Estimates,
    /// Streams whose first estimates have been offered, in an epoch that has yet to end.
    awaiting_plan: BTreeSet<Name>,
    /// Each row is its features and its label.
    held: BTreeMap<Name, VecDeque<(Vec<f64>, f64)>>,
}

impl LiveSource {
    pub fn new(mailbox: Mailbox) -> Self {
        Self {
            mailbox,
            config: None,
            estimator: None,
            estimates: Estimates::default(),
            awaiting_plan: BTreeSet::new(),
            held: BTreeMap::new(),
        }
    }

    /// Takes up a configuration that `node` has just been given.
    pub fn configure(
        &mut self,
        node: &mut Node,
        config: Option<&SourceConfig>,
        estimator: Option<Arc<Estimator>>,
        estimates: Estimates,
    ) {
        self.held.retain(|kind, _| {
            config.is_some_and(|config| config.live && config.streams.contains_key(kind))
        });
        self.config = config.filter(|config| config.live).cloned();
        self.estimator = estimator;
        self.estimates = estimates;
        if let Some(config) = config {
            self.set_noise_variances(node, config);
        }
    }

    fn set_noise_variances(&self, node: &mut Node, config: &SourceConfig) {
        for kind in config.streams.keys() {
            node.set_noise_variance(kind, self.estimates.noise_variance(config, kind));
        }
    }

    /// The streams that `rows` are for, unless none of the rows can be taken.
    fn check(&self, rows: &[Row], stopping: bool) -> Result<Vec<Name>, Unpublished> {
        let streams = &self.config.as_ref().ok_or(Unpublished::NotLive)?.streams;
        let kinds = streams.keys().cloned().collect();
        let mut labels = rows.iter().flat_map(|row| row.labels.keys());
        if let Some(label) = labels.find(|label| !streams.contains_key(label.as_str())) {
            return Err(Unpublished::UnknownLabel {
                label: label.clone(),
                offered: kinds,
            });
        }
        if stopping {
            Err(Unpublished::Stopping)
        } else {
            Ok(kinds)
        }
    }

    /// Takes rows from a caller. Those of a source that estimates go to its estimator first, and
    /// come back to [`Self::estimated`].
    pub fn publish(
        &mut self,
        node: &mut Node,
        rows: Vec<Row>,
        reply: Reply<Outcome>,
        stopping: bool,
        now: Duration,
    ) {
        match (self.check(&rows, stopping), self.estimator.clone()) {
            (Ok(kinds), Some(estimator)) => {
                let mailbox = self.mailbox.clone();
                tokio::spawn(async move {
                    let estimated = in_background(move || {
                        Event::Estimated(estimator.observe(&kinds, &rows), rows, reply)
                    });
                    mailbox.tell(estimated.await).await;
                });
            }
            _ => {
                let _ = reply.send(self.send(node, &rows, stopping, now));
            }
        }
    }

    /// Takes up new estimates. The node plans again only if what it offers has changed.
    pub fn estimated(&mut self, node: &mut Node, estimates: Estimates, now: Duration) {
        let (Some(config), Some(_)) = (&self.config, &self.estimator) else {
            return;
        };
        let mut setup = node.current_setup().clone();
        if let Some(source) = &mut setup.source {
            estimates.complete(config, source);
        }
        if setup.source != node.current_setup().source {
            let is_first =
                |kind: &&Name| estimates.is_known(kind) && !self.estimates.is_known(kind);
            self.awaiting_plan
                .extend(config.streams.keys().filter(is_first).cloned());
            node.configure(setup, now);
        }
        self.estimates = estimates;
        self.set_noise_variances(node, config);
    }

    /// Offers `rows` to each stream. Those that are held count as sent.
    pub fn send(
        &mut self,
        node: &mut Node,
        rows: &[Row],
        stopping: bool,
        now: Duration,
    ) -> Outcome {
        let mut outcomes = Vec::new();
        for kind in self.check(rows, stopping)? {
            let mut offered: Vec<(&[f64], Option<f64>)> = Vec::new();
            let mut held = 0;
            for row in rows {
                match row.labels.get(kind.as_str()).copied() {
                    Some(label) if self.can_hold(&kind, row) => {
                        self.held
                            .entry(kind.clone())
                            .or_default()
                            .push_back((row.features.clone(), label));
                        held += 1;
                    }
                    label => offered.push((&row.features, label)),
                }
            }
            self.release(node, now);
            if let Some(mut published) = node.publish(&kind, &offered, now) {
                published.sent += held;
                outcomes.push(published);
            }
        }
        Ok(outcomes)
    }

    /// Whether the plan in force was made without knowing the stream's worth.
    fn is_provisional(&self, kind: &Name) -> bool {
        self.estimator.is_some()
            && (!self.estimates.is_known(kind) || self.awaiting_plan.contains(kind))
    }

    fn can_hold(&self, kind: &Name, row: &Row) -> bool {
        let held = self.held.get(kind).map_or(0, VecDeque::len);
        self.is_provisional(kind) && held * (row.features.len() + 1) < HELD_NUMBERS
    }

    /// Sends the held rows that the plan in force has room for.
    pub fn release(&mut self, node: &mut Node, now: Duration) {
        if node.phase() >= Phase::Steady {
            self.awaiting_plan.clear();
        }
        for (kind, mut held) in std::mem::take(&mut self.held) {
            let count = match node.room(&kind, now) {
                _ if self.awaiting_plan.contains(&kind) => 0,
                Some(room) => room.min(held.len()),
                None if self.is_provisional(&kind) || node.phase() < Phase::Steady => 0,
                // A plan that knows the stream has no use for it, so the node counts them as thinned.
                None => held.len(),
            };
            let rows = held
                .iter()
                .take(count)
                .map(|(features, label)| (&**features, Some(*label)));
            node.publish(&kind, &rows.collect::<Vec<_>>(), now);
            held.drain(..count);
            if !held.is_empty() {
                self.held.insert(kind, held);
            }
        }
    }

    /// When [`Self::release`] is next due, if no event comes first.
    pub fn deadline(&self, now: Duration) -> Option<Duration> {
        (!self.held.is_empty()).then(|| now + RELEASE_INTERVAL)
    }

    /// A sentence for each stream whose rows wait for more of their kind.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let unknown = self
            .held
            .iter()
            .filter(|(kind, _)| !self.estimates.is_known(kind));
        unknown.map(|(kind, rows)| {
            let count = rows.len();
            format!("{count} rows of {kind:?} are held until there are enough to estimate their worth. Publish more, or give the source its `covariance` and `noise_variance`")
        })
    }

    /// The rows that wait for a plan, in all streams.
    pub fn held_rows(&self) -> usize {
        self.held.values().map(VecDeque::len).sum()
    }
}
