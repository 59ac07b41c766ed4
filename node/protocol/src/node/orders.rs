//! Orders: what a node's streams are due to send, and sending it once the driver has filled it.

use std::time::Duration;

use dedn_proto::current::Phase;

use super::Node;
use crate::batch::{Address, Batch, FULL_BATCH_BYTES, Provenance, Rows, StreamMessage};
use crate::delivery::{Conditions, Drafts, Work};
use crate::flow::{self, Form, Marked, Order};
use crate::name::Name;

impl Node {
    /// When [`Node::take_order`] is next due, if ever under the plan in force.
    pub fn order_deadline(&self) -> Option<Duration> {
        let full = self.full_batch();
        let deadlines = self.flows.emitters.iter().filter_map(|(kind, emitter)| {
            let Some(outbox) = self.flows.outboxes.get(kind) else {
                return emitter.deadline(full);
            };
            let fresh = emitter.deadline(full).filter(|_| !outbox.is_busy);
            fresh.into_iter().chain(outbox.deadline()).min()
        });
        deadlines.min()
    }

    /// Samples whose time has come. Fill the order and give it to [`Node::emit`]; until then its
    /// stream gives no other.
    pub fn take_order(&mut self, now: Duration) -> Option<Order> {
        self.now = now;
        self.order_deadline().filter(|&deadline| deadline <= now)?;
        let kinds = Vec::from_iter(self.flows.emitters.keys().cloned());
        kinds.iter().find_map(|kind| {
            let order = (self.take_owed(kind, now)).or_else(|| self.take_fresh(kind, now))?;
            if let Some(outbox) = self.flows.outboxes.get_mut(kind) {
                outbox.is_busy = true;
            }
            Some(order)
        })
    }

    fn conditions(&self, kind: &Name, now: Duration) -> Option<Conditions> {
        let row_bytes = Rows::row_bytes(&self.setup.terms());
        let width = 1 + self.setup.constants.dimension;
        let summary_bytes = width * (width + 7) / 2 * size_of::<f64>();
        Some(Conditions {
            now,
            full: self.full_batch() as u64,
            row_bytes: row_bytes as u64,
            summary_rows: summary_bytes as f64 / row_bytes as f64,
            has_ended: self.flows.emitters.get(kind)?.has_ended(),
            is_steady: self.phase() >= Phase::Steady,
        })
    }

    /// An order for rows that have been in the stream before now, for a summary, or for questions.
    fn take_owed(&mut self, kind: &Name, now: Duration) -> Option<Order> {
        let conditions = self.conditions(kind, now)?;
        match self.flows.outboxes.get_mut(kind)?.take_work(&conditions)? {
            Work::Parcels(drafts) => {
                self.order(kind, drafts.numbers, Form::Parcels(drafts.parcels))
            }
            Work::Batch(samples, rate) => self.batch_order(kind, &samples, rate),
            Work::Summary(order) => self.order(kind, Vec::new(), Form::Summary(order, None)),
        }
    }

    /// An order for samples that are made now.
    fn take_fresh(&mut self, kind: &Name, now: Duration) -> Option<Order> {
        let conditions = self.conditions(kind, now)?;
        let emitter = self.flows.emitters.get_mut(kind)?;
        let mut outbox = self.flows.outboxes.get_mut(kind);
        if let Some(outbox) = &outbox {
            emitter.yielded = outbox.yielded();
            (!outbox.is_busy).then_some(())?;
        }
        let mut samples = Vec::new();
        // A stream that yields may leave all the samples of a batch unmade.
        while samples.is_empty()
            && emitter
                .deadline(conditions.full as usize)
                .is_some_and(|time| time <= now)
        {
            samples = emitter.take(now, conditions.full as usize);
        }
        if let Some(outbox) = outbox
            .as_mut()
            .filter(|_| emitter.has_ended() && !conditions.has_ended)
        {
            outbox.wake();
        }
        let drafts = outbox.and_then(|outbox| outbox.take_fresh(&samples, &conditions));
        self.fresh_order(kind, &samples, drafts)
    }

    /// The order for `samples` that the stream's emitter has just given. They go in the `drafts`, or else
    /// in a batch.
    pub(crate) fn fresh_order(
        &mut self,
        kind: &Name,
        samples: &[Marked],
        drafts: Option<Drafts>,
    ) -> Option<Order> {
        let emitter = self.flows.emitters.get_mut(kind)?;
        emitter.ordered_from = samples.first()?.sequence;
        emitter.outstanding += 1;
        let rate = emitter.rate();
        let order = match drafts {
            Some(drafts) => self.order(kind, drafts.numbers, Form::Parcels(drafts.parcels)),
            None => self.batch_order(kind, samples, rate),
        };
        Some(Order {
            fresh: samples.first()?.sequence..samples.last()?.sequence + 1,
            ..order?
        })
    }

    fn batch_order(&self, kind: &Name, samples: &[Marked], rate: f64) -> Option<Order> {
        let marks = samples.iter().map(|sample| sample.mark).collect();
        let sequences = samples.iter().map(|sample| sample.sequence).collect();
        self.order(kind, sequences, Form::Batch { marks, rate })
    }

    fn order(&self, kind: &Name, sequences: Vec<u64>, form: Form) -> Option<Order> {
        let offered = self.setup.offer(kind)?.noise_variance;
        let emitter = self.flows.emitters.get(kind)?;
        Some(Order {
            address: Address {
                stream: self.setup.stream(kind),
                tree: 0,
            },
            provenance: Provenance {
                series: emitter.series,
                length: emitter.length(),
                noise_variance: emitter.noise_variance.unwrap_or(offered),
                ..Provenance::default()
            },
            terms: self.setup.terms(),
            sequences,
            fresh: 0..0,
            form,
            rows: None,
            missing: Vec::new(),
        })
    }

    /// Sends a filled order on its way.
    pub fn emit(&mut self, mut order: Order) {
        let emitter = self.flows.emitters.get_mut(order.kind());
        let Some(emitter) = emitter.filter(|emitter| emitter.series == order.series()) else {
            return;
        };
        if !order.fresh.is_empty() {
            emitter.outstanding = emitter.outstanding.saturating_sub(1);
            if order.rows.is_some() {
                emitter.emitted += order.fresh.end - order.fresh.start;
                emitter.sent_to = order.fresh.end;
                self.samples_sent += order.fresh.end - order.fresh.start;
            }
        }
        let incarnation = emitter.incarnation;
        let mut outbox = self.flows.outboxes.get_mut(order.kind());
        let sums_from = outbox.as_ref().map_or(0, |outbox| outbox.sums_from());
        if let Some(outbox) = &mut outbox {
            outbox.is_busy = false;
        }
        match std::mem::replace(&mut order.form, Form::Parcels(Vec::new())) {
            Form::Batch { marks, rate } => {
                if let Some(batch) = order.batch(&marks) {
                    self.emit_batch(batch, rate, incarnation);
                }
            }
            Form::Parcels(drafts) => {
                for parcel in drafts
                    .into_iter()
                    .filter_map(|draft| order.parcel(draft, sums_from))
                {
                    self.spread(&StreamMessage::Parcel(parcel), 0);
                }
            }
            Form::Summary(summary, filled) => {
                let bytes = filled.and_then(|(bytes, from)| (from == sums_from).then_some(bytes));
                if let Some(outbox) = outbox {
                    outbox.begin_summary(summary, bytes);
                }
            }
        }
    }

    /// `rate` is that under which the batch's marks were drawn.
    fn emit_batch(&mut self, batch: Batch, rate: f64, incarnation: u64) {
        let Some(stream) = self.plan.streams.get(&batch.address.stream) else {
            return;
        };
        let mut batches = flow::split(batch, rate, stream);
        for batch in &mut batches {
            let tree = batch.address.tree;
            if tree != 0 {
                batch.provenance.incarnation = incarnation;
            }
            if let Some(counts) = self.flows.due_counts.get_mut(&batch.address.stream.kind) {
                counts.enter(batch, &stream.trees[&tree].recipients);
            }
        }
        for batch in batches {
            self.spread(&StreamMessage::Batch(batch), 0);
        }
    }

    /// The samples in a full batch.
    pub(crate) fn full_batch(&self) -> usize {
        FULL_BATCH_BYTES.div_ceil(Rows::row_bytes(&self.setup.terms()))
    }
}
