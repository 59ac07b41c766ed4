//! The calls by which a driver feeds the streams that start at its node.

use std::collections::BTreeMap;
use std::time::Duration;

use dedn_model::{Traits, keyed_rng};
use dedn_proto::current::{Phase, Position, Progress};

use super::Node;
use crate::accounts::DueCounts;
use crate::batch::StreamMessage;
use crate::capabilities::Capabilities;
use crate::delivery::{LogExtent, Outbox, SumsExtent};
use crate::flow::{Emitter, Supply};
use crate::name::{AccountId, Name};

impl Node {
    /// Says what the driver can supply for one of the node's streams. Until then the stream is
    /// planned for, but sends nothing. Call it again after [`Node::configure`].
    pub fn supply(&mut self, kind: &Name, supply: Supply, now: Duration) {
        let Some(offer) = self.setup.offer(kind) else {
            return;
        };
        let supply = supply.with_room_to_count();
        match self.flows.emitters.get_mut(kind) {
            Some(emitter) if emitter.series == offer.series => {
                emitter.resupply(supply, now);
                self.flows.skip_to(&self.setup, kind, supply.next);
            }
            _ => {
                let key = ["arrivals", &self.setup.name, kind, &supply.next.to_string()];
                let emitter = Emitter::new(
                    supply,
                    offer.series,
                    self.incarnation.wrapping_add(self.flows.ended_streams),
                    keyed_rng(self.setup.constants.seed, &key),
                );
                self.flows.emitters.insert(kind.clone(), emitter);
                if self.setup.capabilities.contains(Capabilities::DELIVERY) {
                    let mut outbox =
                        Outbox::new(offer.series, supply.kind, supply.next, self.incarnation);
                    outbox.demand.limit = offer.rate;
                    self.flows.outboxes.insert(kind.clone(), outbox);
                }
            }
        }
        let counts = self.flows.due_counts.entry(kind.clone());
        counts.or_insert_with(|| DueCounts::new(self.incarnation));
        self.flows.follow(&self.plan, &self.setup, now);
    }

    /// The first sequence number that a stream has not used, for the driver to save.
    pub fn position(&self, kind: &str) -> Option<u64> {
        self.flows
            .emitters
            .get(kind)
            .map(|emitter| match emitter.outstanding {
                0 => emitter.supply.next,
                // The samples of an order that is out have yet to be sent, and counted.
                _ => emitter.ordered_from,
            })
    }

    /// How far a stream has been sent, and what has been due to its learners: in this run, or with
    /// `all_runs` in the earlier ones too. A driver that records this before it lets the samples
    /// leave keeps the accounts exact across a crash.
    pub fn stream_progress(&self, kind: &str, all_runs: bool) -> Option<Progress> {
        let (emitter, counts) = (
            self.flows.emitters.get(kind)?,
            self.flows.due_counts.get(kind)?,
        );
        let former = if all_runs { counts.former() } else { &[] };
        let tallies = former.iter().chain(counts.current()).cloned().collect();
        let position = Position {
            series: emitter.series,
            next: emitter.sent_to,
        };
        let mut progress = Progress {
            position: Some(position),
            tallies,
            formula: self.setup.terms().formula_fingerprint(),
            ..Progress::default()
        };
        if let Some(outbox) = self.flows.outboxes.get(kind) {
            outbox.record(&mut progress);
        }
        Some(progress)
    }

    /// How many samples the node's streams have made or been offered, and have sent.
    pub fn samples_sent(&self) -> u64 {
        self.samples_sent
    }

    /// Takes up what [`Node::stream_progress`] gave in an earlier run. It follows [`Node::supply`].
    pub fn resume_stream(&mut self, kind: &str, progress: Progress) {
        if let (Some(emitter), Some(position)) =
            (self.flows.emitters.get_mut(kind), progress.position)
            && emitter.series == position.series
        {
            emitter.skip_to(position.next);
            emitter.sent_to = emitter.sent_to.max(position.next);
        }
        if let Some(outbox) = self.flows.outboxes.get_mut(kind) {
            outbox.resume(
                &progress,
                progress.formula != self.setup.terms().formula_fingerprint(),
            );
            self.flows.follow(&self.plan, &self.setup, self.now);
        }
        if let Some(counts) = self.flows.due_counts.get_mut(kind) {
            for tally in progress.tallies {
                counts.recall(tally);
            }
        }
    }

    /// Repeats the counts that are due at a heartbeat.
    pub(super) fn send_statements(&mut self) {
        let mut statements = Vec::new();
        for (kind, counts) in &mut self.flows.due_counts {
            let id = self.setup.stream(kind);
            if let Some(stream) = self.plan.streams.get(&id) {
                statements.extend(counts.statements(&id, stream));
            }
        }
        for message in statements.into_iter().map(StreamMessage::Statement) {
            self.spread(&message, 0);
        }
    }

    /// Whether the plan in force has a path from one of the node's streams to any learner.
    pub fn reaches_a_learner(&self, kind: &Name) -> bool {
        self.plan.streams.contains_key(&self.setup.stream(kind))
    }

    /// The share of a stream's samples that the plan in force means each account to get.
    pub fn shares(&self, kind: &Name) -> Vec<(AccountId, f64)> {
        let Some(stream) = self.plan.streams.get(&self.setup.stream(kind)) else {
            return Vec::new();
        };
        let mut rates: BTreeMap<AccountId, f64> = BTreeMap::new();
        for (&account, recipient) in stream.trees.values().flat_map(|tree| &tree.recipients) {
            *rates.entry(account).or_default() += recipient.rate;
        }
        let share = |(account, rate): (AccountId, f64)| (account, (rate / stream.rate()).min(1.0));
        rates.into_iter().map(share).collect()
    }

    /// Sends a stream's samples with this noise variance from now on, or with `None` with that of
    /// its offer. A running estimate can so be kept exact, and no new plan is needed.
    pub fn set_noise_variance(&mut self, kind: &Name, noise_variance: Option<f64>) {
        if let Some(emitter) = self.flows.emitters.get_mut(kind) {
            emitter.noise_variance = noise_variance;
        }
    }

    /// Tells a live stream what its log holds. Its rows are ordered from that log.
    #[doc(hidden)]
    pub fn follow_log(&mut self, kind: &Name, log: &LogExtent, now: Duration) {
        let is_planned_for = self.phase() >= Phase::Steady && self.reaches_a_learner(kind);
        let is_open = self
            .flows
            .emitters
            .get(kind)
            .is_some_and(|each| !each.has_ended());
        if let Some(outbox) = self.flows.outboxes.get_mut(kind).filter(|_| is_open) {
            let was_lowered = outbox.demand.lowered_rate().is_some();
            outbox.follow_log(log, is_planned_for, now);
            if was_lowered && self.revise_offers(now) {
                self.note_change(now);
            }
        }
    }

    /// Says that the driver can make summaries of a recorded stream.
    #[doc(hidden)]
    pub fn offer_summaries(&mut self, kind: &Name, sums: SumsExtent, now: Duration) {
        if let Some(outbox) = self.flows.outboxes.get_mut(kind) {
            outbox.set_sums(sums, now);
        }
    }

    /// Has a stream's learners told what the driver has found by examining its rows.
    #[doc(hidden)]
    pub fn offer_traits(&mut self, kind: &Name, traits: &Traits) {
        if let Some(outbox) = self.flows.outboxes.get_mut(kind) {
            outbox.set_traits(traits);
        }
    }

    /// The rate to which rows that a caller offers a live stream now are to be thinned. With `None` they
    /// are all to wait.
    #[doc(hidden)]
    pub fn intake_limit(&self, kind: &Name) -> Option<f64> {
        let (emitter, outbox) = (
            self.flows.emitters.get(kind)?,
            self.flows.outboxes.get(kind)?,
        );
        if emitter.has_ended() {
            return Some(0.0);
        }
        (self.phase() >= Phase::Steady && !outbox.holds_rows()).then(|| emitter.rate())
    }

    /// The planned rate of one of the node's streams.
    #[doc(hidden)]
    pub fn stream_rate(&self, kind: &Name) -> f64 {
        self.flows.emitters.get(kind).map_or(0.0, Emitter::rate)
    }

    /// No learner will need a row of a live stream before this number.
    #[doc(hidden)]
    pub fn needed_from(&self, kind: &Name) -> u64 {
        self.flows.outboxes.get(kind).map_or(0, Outbox::needed_from)
    }
}
