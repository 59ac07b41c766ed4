//! What a source remembers of its broker's messages and session.

use std::time::Duration;

use dedn_proto::current::{BrokerMemory, MessageCounts, Row};
use tracing::warn;

use super::repeats::{Delivery, Repeats};

/// What the status says of them.
#[derive(Clone, Default)]
pub(crate) struct MessageReport {
    pub counts: MessageCounts,
    /// The bad messages of this subscription since the daemon started, and what was wrong with the last.
    pub bad: Option<(u64, String)>,
    /// The session has been lost since then.
    pub lost_session: bool,
}

#[derive(Default)]
pub(crate) struct Messages {
    pub(super) report: MessageReport,
    /// Those that the broker's session has.
    filters: Vec<String>,
    repeats: Repeats,
    /// There is something that the log lacks.
    has_changed: bool,
}

impl Messages {
    /// Another subscription replaces the one so far.
    pub fn resubscribe(&mut self, is_same_session: bool) {
        self.report.bad = None;
        if !is_same_session {
            (self.filters, self.report.lost_session) = (Vec::new(), false);
            self.has_changed = true;
        }
    }

    /// Gives the filters that the session has had until now.
    pub fn connected(&mut self, has_session: bool, now: Duration) -> Vec<String> {
        if !has_session && !std::mem::take(&mut self.filters).is_empty() {
            warn!("the broker has forgotten the session");
            let lost = &mut self.report.counts.lost_sessions;
            *lost = lost.saturating_add(1);
            (self.report.lost_session, self.has_changed) = (true, true);
        }
        self.repeats.connected(has_session, now);
        self.filters.clone()
    }

    pub fn subscribed(&mut self, filters: Vec<String>) {
        self.has_changed |= self.filters != filters;
        self.filters = filters;
    }

    /// Counts the messages, and gives those of their `rows` that have not come before.
    pub(super) fn new_rows(
        &mut self,
        deliveries: Vec<Delivery>,
        rows: Vec<Row>,
        now: Duration,
    ) -> Vec<Row> {
        let (mut rows, mut new) = (rows.into_iter(), Vec::new());
        let MessageReport { counts, bad, .. } = &mut self.report;
        for delivery in deliveries {
            let is_new = self.repeats.enter(&delivery, now);
            let row = match delivery.bad {
                Some(cause) => Err(cause),
                None => Ok(rows.next()),
            };
            let count = match row {
                _ if !is_new => &mut counts.repeated,
                Ok(row) => {
                    new.extend(row);
                    &mut counts.taken
                }
                Err(cause) => {
                    let so_far = bad.as_ref().map_or(1, |(count, _)| count + 1);
                    // A device that sends one bad message sends them for ever.
                    if so_far.is_power_of_two() {
                        warn!(bad = so_far, cause, "a message was passed over");
                    }
                    *bad = Some((so_far, cause));
                    &mut counts.bad
                }
            };
            *count = count.saturating_add(1);
            self.has_changed = true;
        }
        new
    }

    fn session(&self) -> BrokerMemory {
        BrokerMemory {
            counts: Some(self.report.counts),
            filters: self.filters.clone(),
            ..BrokerMemory::default()
        }
    }

    /// What has changed since the last call, if anything has.
    pub(super) fn take_changes(&mut self) -> Option<BrokerMemory> {
        std::mem::take(&mut self.has_changed).then(|| {
            let mut memory = self.session();
            self.repeats.record_changes(&mut memory);
            memory
        })
    }

    pub(super) fn all(&self) -> BrokerMemory {
        let mut memory = self.session();
        self.repeats.record_all(&mut memory);
        memory
    }

    /// Takes up what [`Self::all`] or [`Self::take_changes`] has given.
    pub(super) fn restore(&mut self, memory: &BrokerMemory) {
        self.repeats.restore(memory);
        self.report.counts = memory.counts.unwrap_or_default();
        self.filters.clone_from(&memory.filters);
    }
}
