//! The calls by which a driver feeds the streams that start at its node.

use std::collections::BTreeMap;
use std::time::Duration;

use dedn_model::keyed_rng;
use dedn_proto::current::{Position, Progress, Published};

use super::Node;
use crate::accounts::DueCounts;
use crate::batch::{Address, FULL_BATCH_BYTES, Provenance, Row, Rows, StreamMessage};
use crate::flow::{self, Emitter, Marked, Order, Supply, SupplyKind};
use crate::limits::MAX_TAG_BYTES;
use crate::name::{AccountId, Name};

/// A live stream may burst for one horizon, or for these seconds if that is longer. Publishers send
/// rows in batches, and few of those are more frequent.
const LEAST_BURST: f64 = 1.0;

/// A row that is offered to a live stream.
#[derive(Clone, Copy, Debug)]
pub struct LiveRow<'a> {
    /// The intercept included.
    pub features: &'a [f64],
    /// `None` if the row has no label of the stream's type.
    pub label: Option<f64>,
    /// It may be empty.
    pub tag: &'a str,
}

impl Node {
    /// Says what the driver can supply for one of the node's streams. Until then the stream is
    /// planned for, but sends nothing. Call it again after [`Node::configure`].
    pub fn supply(&mut self, kind: &Name, supply: Supply, now: Duration) {
        let Some(offer) = self.setup.offer(kind) else {
            return;
        };
        let supply = supply.with_room_to_count();
        match self.flows.emitters.get_mut(kind) {
            Some(emitter) if emitter.series == offer.series => emitter.resupply(supply, now),
            _ => {
                let key = ["arrivals", &self.setup.name, kind, &supply.next.to_string()];
                let emitter = Emitter::new(
                    supply,
                    offer.series,
                    keyed_rng(self.setup.constants.seed, &key),
                );
                self.flows.emitters.insert(kind.clone(), emitter);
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
        Some(Progress {
            position: Some(position),
            tallies,
        })
    }

    /// How many samples the node's streams have sent. No [`Node::stream_progress`] changes unless this does.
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
        if let Some(counts) = self.flows.due_counts.get_mut(kind) {
            for tally in progress.tallies {
                counts.recall(tally);
            }
        }
    }

    /// When [`Node::take_order`] is next due, if ever under the plan in force.
    pub fn order_deadline(&self) -> Option<Duration> {
        self.flows
            .emitters
            .values()
            .filter_map(|emitter| emitter.deadline(self.full_batch()))
            .min()
    }

    /// Samples whose time has come. Fill the order and give it to [`Node::emit`]; until then its
    /// stream gives no other.
    pub fn take_order(&mut self, now: Duration) -> Option<Order> {
        let full = self.full_batch();
        for (kind, emitter) in &mut self.flows.emitters {
            let due = emitter.take(now, full);
            if !due.is_empty() {
                let kind = kind.clone();
                return self.order(kind, &due);
            }
        }
        None
    }

    /// Sends a filled order on its way.
    pub fn emit(&mut self, order: Order) {
        let emitter = self.flows.emitters.get_mut(order.kind());
        let Some(emitter) = emitter.filter(|emitter| emitter.series == order.series()) else {
            return;
        };
        emitter.outstanding = emitter.outstanding.saturating_sub(1);
        let rate = order.rate;
        let Some(batch) = order.into_batch() else {
            return;
        };
        let count = batch.sequences.len();
        emitter.emitted += count as u64;
        emitter.sent_to = batch.sequences[count - 1] + 1;
        self.samples_sent += count as u64;
        let Some(stream) = self.plan.streams.get(&batch.address.stream) else {
            return;
        };
        for mut batch in flow::split(batch, rate, stream) {
            let tree = batch.address.tree;
            if tree != 0 {
                batch.provenance.incarnation = self.incarnation;
            }
            if let Some(counts) = self.flows.due_counts.get_mut(&batch.address.stream.kind) {
                counts.enter(&mut batch, &stream.trees[&tree].recipients);
            }
            let message = StreamMessage::Batch(batch);
            self.flows.spread(&self.plan, &self.links, &message, 0);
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
            self.flows.spread(&self.plan, &self.links, &message, 0);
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

    /// Offers rows to a live stream. Gives `None` if there is no such stream.
    pub fn offer_rows(
        &mut self,
        kind: &Name,
        rows: &[LiveRow<'_>],
        now: Duration,
    ) -> Option<Published> {
        let (full, is_reached) = (self.full_batch(), self.reaches_a_learner(kind));
        let constants = &self.setup.constants;
        let emitter = self
            .flows
            .emitters
            .get_mut(kind)
            .filter(|emitter| emitter.supply.kind == SupplyKind::Live)?;
        let usable: Vec<(&LiveRow<'_>, f64)> = rows
            .iter()
            .filter(|row| row.features.len() == constants.dimension)
            .filter(|row| row.tag.len() <= MAX_TAG_BYTES)
            .filter_map(|row| Some((row, row.label?)))
            .collect();
        let chosen = emitter.admit(usable.len(), constants.horizon.max(LEAST_BURST), now);
        let thinned = (usable.len() - chosen.len()) as u64;
        let published = Published {
            r#type: kind.to_string(),
            sent: chosen.len() as u64,
            thinned,
            unreached: if is_reached { 0 } else { thinned },
            skipped: (rows.len() - usable.len()) as u64,
            rate: emitter.rate(),
            cut_off: !is_reached,
        };
        emitter.supply.skipped += published.skipped;

        let (first, terms) = (emitter.supply.next, self.setup.terms());
        let row_of = |sequence: u64| usable[chosen[(sequence - first) as usize]];
        let samples: Vec<Marked> = chosen.iter().map(|_| emitter.next_sample()).collect();
        for samples in samples.chunks(full) {
            let mut order = self.order(kind.clone(), samples)?;
            order.fill_rows(|sequence, rows| {
                let (row, label) = row_of(sequence);
                rows.push(Row {
                    features: terms.features_of(row.features),
                    label,
                    tag: row.tag,
                });
            });
            self.emit(order);
        }
        Some(published)
    }

    /// How many rows [`Node::offer_rows`] would send of a live stream now, or `None` if the plan in
    /// force gives the stream no rate.
    pub fn room(&mut self, kind: &Name, now: Duration) -> Option<usize> {
        let emitter = self
            .flows
            .emitters
            .get_mut(kind)
            .filter(|emitter| emitter.rate() > 0.0)?;
        Some(emitter.room(self.setup.constants.horizon.max(LEAST_BURST), now))
    }

    /// Sends a stream's samples with this noise variance from now on, or with `None` with that of
    /// its offer. A running estimate can so be kept exact, and no new plan is needed.
    pub fn set_noise_variance(&mut self, kind: &Name, noise_variance: Option<f64>) {
        if let Some(emitter) = self.flows.emitters.get_mut(kind) {
            emitter.noise_variance = noise_variance;
        }
    }

    /// The samples in a full batch.
    fn full_batch(&self) -> usize {
        FULL_BATCH_BYTES.div_ceil(Rows::row_bytes(&self.setup.terms()))
    }

    fn order(&mut self, kind: Name, samples: &[Marked]) -> Option<Order> {
        let offered = self.setup.offer(&kind)?.noise_variance;
        let emitter = self.flows.emitters.get_mut(&kind)?;
        emitter.outstanding += 1;
        emitter.ordered_from = samples.first()?.sequence;
        Some(Order {
            address: Address {
                stream: self.setup.stream(&kind),
                tree: 0,
            },
            provenance: Provenance {
                series: emitter.series,
                length: emitter.length(),
                noise_variance: emitter.noise_variance.unwrap_or(offered),
                ..Provenance::default()
            },
            terms: self.setup.terms(),
            sequences: samples.iter().map(|sample| sample.sequence).collect(),
            marks: samples.iter().map(|sample| sample.mark).collect(),
            rate: emitter.rate(),
            rows: None,
        })
    }
}
