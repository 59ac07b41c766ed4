//! What a source remembers of its broker's messages and session.

use std::sync::Arc;
use std::time::Duration;

use dedn_input::current::Schema;
use dedn_proto::current::{BrokerMemory, MessageCounts, Row};
use dedn_protocol::Name;
use tracing::warn;

use super::parts::{Assembly, StoredParts};
use super::repeats::{Delivery, Repeats};

/// How a source's messages are read.
#[derive(PartialEq)]
pub(crate) struct FeedLayout {
    pub schema: Schema,
    /// The streams, in the order of the schema's labels.
    pub kinds: Vec<Name>,
}

impl FeedLayout {
    /// A row that lacks a feature gets no label, so that each stream counts it as skipped.
    fn for_streams(&self, row: dedn_input::Row) -> Row {
        let Some(features) = row.features else {
            return Row::default();
        };
        let labels = self.kinds.iter().zip(row.labels);
        let labels = labels.filter_map(|(kind, label)| Some((kind.to_string(), label?)));
        Row {
            features,
            labels: labels.collect(),
            tag: row.tag,
        }
    }
}

/// What the status says of them.
#[derive(Clone, Default)]
pub(crate) struct MessageReport {
    pub counts: MessageCounts,
    /// The bad messages of this subscription since the daemon started, and what was wrong with the last.
    pub bad: Option<(u64, String)>,
    /// The session has been lost since then.
    pub lost_session: bool,
    /// What is wrong with the rows that they have made.
    pub doubts: Vec<String>,
}

#[derive(Default)]
pub(crate) struct Messages {
    pub(super) report: MessageReport,
    /// Those that the broker's session has.
    filters: Vec<String>,
    repeats: Repeats,
    assembly: Assembly,
    /// There is something that the log lacks.
    has_changed: bool,
}

impl Messages {
    /// Another subscription replaces the one so far.
    pub fn resubscribe(&mut self, is_same_session: bool) {
        (self.report.bad, self.report.doubts) = Default::default();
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

    /// Counts the messages, and gives the rows that are ready now. Those of a repeated message are left out.
    pub(super) fn new_rows(
        &mut self,
        layout: Arc<FeedLayout>,
        deliveries: Vec<Delivery>,
        now: Duration,
    ) -> Vec<Row> {
        let assembler = self.assembly.assembler(&layout, now);
        let MessageReport {
            counts,
            bad,
            doubts,
            ..
        } = &mut self.report;
        for delivery in deliveries {
            self.has_changed = true;
            if !self.repeats.enter(&delivery, now) {
                counts.repeated = counts.repeated.saturating_add(1);
                continue;
            }
            delivery
                .rows
                .into_iter()
                .for_each(|row| assembler.push(row, Some(now)));
            let Some(cause) = delivery.bad else {
                counts.taken = counts.taken.saturating_add(1);
                continue;
            };
            let so_far = bad.as_ref().map_or(1, |(count, _)| count + 1);
            // A device that sends one bad message sends them for ever.
            if so_far.is_power_of_two() {
                warn!(bad = so_far, cause, "a message was passed over");
            }
            (*bad, counts.bad) = (Some((so_far, cause)), counts.bad.saturating_add(1));
        }
        assembler.expire(now);
        let rows = std::iter::from_fn(|| assembler.pop())
            .map(|row| layout.for_streams(row))
            .collect();
        *doubts = assembler.doubts();
        if !doubts.is_empty() {
            assembler
                .new_doubts()
                .iter()
                .for_each(|doubt| warn!("{doubt}"));
        }
        rows
    }

    fn session(&self, parts: StoredParts) -> BrokerMemory {
        BrokerMemory {
            parts,
            counts: Some(self.report.counts),
            filters: self.filters.clone(),
            ..BrokerMemory::default()
        }
    }

    /// What has changed since the last call, if anything has.
    pub(super) fn take_changes(&mut self) -> Option<BrokerMemory> {
        let parts = self.assembly.take_changes();
        (std::mem::take(&mut self.has_changed) || !parts.is_empty()).then(|| {
            let mut memory = self.session(parts);
            self.repeats.record_changes(&mut memory);
            memory
        })
    }

    pub(super) fn all(&self) -> BrokerMemory {
        let mut memory = self.session(self.assembly.all());
        self.repeats.record_all(&mut memory);
        memory
    }

    /// Takes up what [`Self::all`] or [`Self::take_changes`] has given.
    pub(super) fn restore(&mut self, memory: &BrokerMemory) {
        self.repeats.restore(memory);
        self.assembly.restore(&memory.parts);
        self.report.counts = memory.counts.unwrap_or_default();
        self.filters.clone_from(&memory.filters);
    }
}
