//! The owner's side of a live source: taking rows, and keeping the plan told of its estimates.
//!
//! A caller hears at once what has become of its rows. They wait only for a plan that is being made,
//! or for one that knows their worth: a source that estimates knows nothing of itself at first, so
//! it gets only spare capacity. A broker cannot be told, so its rows also wait for room in the plan.

mod backlog;
mod broker;
mod calls;
mod repeats;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use dedn_input::current::{NodeConfig, SourceConfig};
use dedn_proto::current::{JournalEntry, Phase, PublishReply, Published, Row, Status};
use dedn_protocol::{LiveRow, Name, Node};
use tracing::warn;

use crate::event::{BrokerEvent, Event, Mailbox, Offer, Origin, Reply, Unpublished};
use crate::roles::{Estimates, Estimator, Scope};
use crate::threads::in_background;
use backlog::Backlog;
use broker::Broker;
use calls::Calls;

/// Rows that wait are offered this often, as other sources' batches are.
const RELEASE_INTERVAL: Duration = Duration::from_millis(100);

type Outcome = Result<PublishReply, Unpublished>;

pub(super) struct LiveSource {
    mailbox: Mailbox,
    /// `None` where the node has no live source.
    config: Option<SourceConfig>,
    saves_state: bool,
    estimator: Option<Arc<Estimator>>,
    estimates: Estimates,
    /// Streams whose first estimates have been offered, in an epoch that has yet to end.
    awaiting_plan: BTreeSet<Name>,
    /// One for each stream.
    backlogs: BTreeMap<Name, Backlog>,
    calls: Calls,
    broker: Broker,
    /// There is something that the journal lacks.
    has_news: bool,
    /// They go out once it has that.
    replies: Vec<(Reply<Outcome>, Outcome)>,
}

impl LiveSource {
    pub fn new(mailbox: Mailbox) -> Self {
        Self {
            broker: Broker::new(mailbox.clone()),
            mailbox,
            config: None,
            saves_state: false,
            estimator: None,
            estimates: Estimates::default(),
            awaiting_plan: BTreeSet::new(),
            backlogs: BTreeMap::new(),
            calls: Calls::default(),
            has_news: false,
            replies: Vec::new(),
        }
    }

    /// Takes up a configuration that `node` has just been given.
    pub fn configure(
        &mut self,
        node: &mut Node,
        config: &NodeConfig,
        estimator: Option<Arc<Estimator>>,
        estimates: Estimates,
    ) {
        self.config = config.source.clone().filter(|source| source.live);
        self.saves_state = config.state.is_some();
        let kinds = self.config.iter().flat_map(|source| source.streams.keys());
        let with_backlog =
            |kind: &Name| (kind.clone(), self.backlogs.remove(kind).unwrap_or_default());
        let backlogs = kinds.map(with_backlog).collect();
        for (kind, backlog) in std::mem::replace(&mut self.backlogs, backlogs) {
            warn_of_lost_rows(&kind, &backlog);
        }
        self.estimator = estimator;
        self.estimates = estimates;
        if let Some(source) = &config.source {
            self.set_noise_variances(node, source);
        }
        self.broker.configure(config);
    }

    fn set_noise_variances(&self, node: &mut Node, config: &SourceConfig) {
        for kind in config.streams.keys() {
            node.set_noise_variance(kind, self.estimates.noise_variance(config, kind));
        }
    }

    pub fn handle_broker(&mut self, event: BrokerEvent, now: Duration) {
        self.has_news |= self.broker.handle(event, now);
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

    /// Takes rows. Those of a source that estimates go to its estimator first, and come back by way
    /// of [`Self::estimated`].
    pub fn publish(&mut self, node: &mut Node, mut offer: Offer, stopping: bool, now: Duration) {
        // The estimator, the backlog and the journal all hold terms.
        let terms = node.current_setup().terms();
        for row in &mut offer.rows {
            row.features = terms.of(&row.features);
        }
        match (self.check(&offer.rows, stopping), self.estimator.clone()) {
            (Ok(kinds), Some(estimator)) => {
                let mailbox = self.mailbox.clone();
                tokio::spawn(async move {
                    let estimated = in_background(move || {
                        Event::Estimated(estimator.observe(&kinds, &offer.rows), offer)
                    });
                    mailbox.tell(estimated.await).await;
                });
            }
            _ => self.take(node, offer, stopping, now),
        }
    }

    /// Takes up new estimates. The node plans again only if what it offers has changed.
    pub fn estimated(&mut self, node: &mut Node, estimates: Estimates, now: Duration) {
        let (Some(config), Some(_)) = (&self.config, &self.estimator) else {
            return;
        };
        let mut source = node.current_setup().source.clone();
        if let Some(source) = &mut source {
            estimates.complete(config, source);
        }
        if source != node.current_setup().source {
            let is_first =
                |kind: &&Name| estimates.is_known(kind) && !self.estimates.is_known(kind);
            self.awaiting_plan
                .extend(config.streams.keys().filter(is_first).cloned());
            let mut setup = node.current_setup().clone();
            setup.source = source;
            node.configure(setup, now);
        }
        self.estimates = estimates;
        self.set_noise_variances(node, config);
    }

    /// Gives the rows to each stream, unless they have come before.
    pub fn take(&mut self, node: &mut Node, offer: Offer, stopping: bool, now: Duration) {
        let Offer {
            rows,
            origin,
            reply,
        } = offer;
        let outcome = self.check(&rows, stopping).map(|kinds| {
            self.has_news = true;
            let streams = match origin {
                Origin::Caller { publisher, call } => {
                    self.calls.answer_to(publisher, call).unwrap_or_else(|| {
                        let streams = self.give(node, &kinds, &rows, false, now);
                        self.calls.note(publisher, call, streams.clone());
                        streams
                    })
                }
                Origin::Broker(deliveries) => {
                    let rows = self.broker.new_rows(deliveries, rows, now);
                    self.give(node, &kinds, &rows, true, now)
                }
            };
            PublishReply {
                streams,
                remembers: self.saves_state,
            }
        });
        self.replies.push((reply, outcome));
    }

    /// Rows that wait count as sent. They all do if they are `patient`.
    fn give(
        &mut self,
        node: &mut Node,
        kinds: &[Name],
        rows: &[Row],
        patient: bool,
        now: Duration,
    ) -> Vec<Published> {
        let mut outcomes = Vec::new();
        for kind in kinds {
            let awaits_first_rate = node.phase() < Phase::Steady && node.room(kind, now).is_none();
            let is_provisional = self.is_provisional(kind);
            let backlog = self.backlogs.entry(kind.clone()).or_default();
            // Rows that wait take all the room, so later ones go behind them.
            let may_wait = is_provisional || awaits_first_rate || backlog.len() > 0;
            let (mut offered, mut waiting) = (Vec::new(), 0);
            for row in rows {
                match row.labels.get(kind.as_str()).copied() {
                    Some(label) if patient || (may_wait && !backlog.is_full()) => {
                        backlog.push(row, label);
                        waiting += 1;
                    }
                    label => offered.push(LiveRow {
                        features: &row.features,
                        label,
                        tag: &row.tag,
                    }),
                }
            }
            self.release(node, now);
            if let (Some(mut published), Some(backlog)) = (
                node.offer_rows(kind, &offered, now),
                self.backlogs.get_mut(kind),
            ) {
                backlog.count(&published);
                published.sent += waiting;
                outcomes.push(published);
            }
        }
        outcomes
    }

    /// Whether the plan in force was made without knowing the stream's worth.
    fn is_provisional(&self, kind: &Name) -> bool {
        self.estimator.is_some()
            && (!self.estimates.is_known(kind) || self.awaiting_plan.contains(kind))
    }

    /// Sends the waiting rows that the plan in force has room for.
    pub fn release(&mut self, node: &mut Node, now: Duration) {
        if node.phase() >= Phase::Steady {
            self.awaiting_plan.clear();
        }
        let waiting = self
            .backlogs
            .iter()
            .filter(|(_, backlog)| backlog.len() > 0);
        let waiting: Vec<Name> = waiting.map(|(kind, _)| kind.clone()).collect();
        for kind in waiting {
            let may_get_rate = self.is_provisional(&kind)
                || node.phase() < Phase::Steady
                || !node.reaches_a_learner(&kind);
            let room = match node.room(&kind, now) {
                _ if self.awaiting_plan.contains(&kind) => None,
                // A plan that knows the stream has no use for it, so the node counts them as thinned.
                None if !may_get_rate => Some(usize::MAX),
                room => room,
            };
            if let Some(backlog) = self.backlogs.get_mut(&kind) {
                self.has_news |=
                    backlog.release(room, now, |rows| node.offer_rows(&kind, rows, now));
            }
        }
    }

    /// When [`Self::release`] is next due, if no event comes first.
    pub fn deadline(&self, now: Duration) -> Option<Duration> {
        (self.waiting_rows() > 0).then(|| now + RELEASE_INTERVAL)
    }

    /// The rows that wait, in all streams.
    pub fn waiting_rows(&self) -> usize {
        self.backlogs.values().map(Backlog::len).sum()
    }

    /// Whether it has anything for the journal. It then expects to be [recorded](Self::record).
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    pub fn record(&mut self, scope: Scope, entry: &mut JournalEntry) {
        for (kind, backlog) in &mut self.backlogs {
            let record = backlog.record(scope);
            entry.backlogs.insert(kind.to_string(), record);
        }
        entry.calls = self.calls.record(scope);
        entry.broker = self.broker.record(scope);
    }

    /// Takes up the entries that an earlier run has recorded.
    pub fn restore(&mut self, entries: Vec<JournalEntry>) {
        let mut gone = BTreeMap::<String, Backlog>::new();
        for entry in entries {
            for (kind, record) in entry.backlogs {
                if let Some(backlog) = self.backlogs.get_mut(kind.as_str()) {
                    backlog.restore(record);
                } else {
                    gone.entry(kind).or_default().restore(record);
                }
            }
            self.calls.restore(entry.calls);
            self.broker.restore(entry.broker.unwrap_or_default());
        }
        for (kind, backlog) in &gone {
            warn_of_lost_rows(kind, backlog);
        }
    }

    /// Answers those whose rows have been taken. An asker may have hung up by now.
    pub fn reply(&mut self) {
        for (reply, outcome) in self.replies.drain(..) {
            let _ = reply.send(outcome);
        }
    }

    /// Adds to the node's status what has become of the rows.
    pub fn report(&self, status: &mut Status) {
        for stream in &mut status.streams {
            let backlog = self.backlogs.get(stream.r#type.as_str());
            stream.intake = backlog.map(Backlog::intake);
        }
        for (kind, backlog) in &self.backlogs {
            let count = backlog.len();
            if count > 0 && self.estimator.is_some() && !self.estimates.is_known(kind) {
                status.warnings.push(format!("{count} rows of {kind:?} are held until there are enough to estimate their worth. Publish more, or give the source its `covariance` and `noise_variance`"));
            }
        }
        self.broker.report(status);
    }
}

fn warn_of_lost_rows(kind: &str, backlog: &Backlog) {
    if backlog.len() > 0 {
        warn!(%kind, rows = backlog.len(), "a stream is gone, and with it the rows that waited");
    }
}
