//! The calls by which a driver feeds its node's streams, and moves and takes its samples.

use std::time::Duration;

use dedn_model::keyed_rng;
use dedn_proto::{Batch, Published, Shipment};

use super::Node;
use crate::batch::{self, FULL_BATCH_BYTES, row_bytes};
use crate::flow::{Arrival, Emitter, Marked, Order, Supply, SupplyKind};
use crate::learning::{Model, Receipts};
use crate::links::Port;
use crate::name::{Name, StreamId};
use crate::violation::Violation;

/// A live stream may burst for one horizon, or for these seconds if that is longer. Publishers send
/// rows in batches, and few of those are more frequent.
const LEAST_BURST: f64 = 1.0;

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
        self.flows.follow(&self.plan, &self.setup, now);
    }

    /// The first sequence number that a stream has not used, for the driver to save.
    pub fn position(&self, kind: &str) -> Option<u64> {
        self.flows
            .emitters
            .get(kind)
            .map(|emitter| emitter.supply.next)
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
        let emitter = self
            .flows
            .emitters
            .get_mut(&order.kind)
            .filter(|emitter| emitter.series == order.series());
        let Some(emitter) = emitter else { return };
        emitter.outstanding = emitter.outstanding.saturating_sub(1);
        if order.batch.rows.is_empty() {
            return;
        }
        emitter.emitted += order.batch.marks.len() as u64;
        let id = self.setup.stream(&order.kind);
        self.flows
            .spread(&self.plan, &self.links, &id, &order.batch, 0);
    }

    /// Offers rows to a live stream: the features, the intercept included, and the label, if the
    /// row has one of this type. Gives `None` if there is no such live stream.
    pub fn publish(
        &mut self,
        kind: &Name,
        rows: &[(&[f64], Option<f64>)],
        now: Duration,
    ) -> Option<Published> {
        let (full, constants) = (self.full_batch(), &self.setup.constants);
        let emitter = self
            .flows
            .emitters
            .get_mut(kind)
            .filter(|emitter| emitter.supply.kind == SupplyKind::Live)?;
        let whole = rows
            .iter()
            .filter(|(features, _)| features.len() == constants.dimension);
        let usable: Vec<(&[f64], f64)> = whole
            .filter_map(|&(features, label)| Some((features, label?)))
            .collect();
        let chosen = emitter.admit(usable.len(), constants.horizon.max(LEAST_BURST), now);
        let published = Published {
            r#type: kind.to_string(),
            sent: chosen.len() as u64,
            thinned: (usable.len() - chosen.len()) as u64,
            skipped: (rows.len() - usable.len()) as u64,
            rate: emitter.rate(),
        };
        emitter.supply.skipped += published.skipped;

        let first = emitter.supply.next;
        let samples: Vec<Marked> = chosen.iter().map(|_| emitter.next_sample()).collect();
        for samples in samples.chunks(full) {
            let mut order = self.order(kind.clone(), samples)?;
            order.fill(|sequence, features| {
                let (row, label) = usable[chosen[(sequence - first) as usize]];
                features.copy_from_slice(row);
                label
            });
            self.emit(order);
        }
        Some(published)
    }

    /// How many rows [`Node::publish`] would send of a live stream now, or `None` if the plan in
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
        FULL_BATCH_BYTES.div_ceil(row_bytes(self.setup.constants.dimension))
    }

    fn order(&mut self, kind: Name, samples: &[Marked]) -> Option<Order> {
        let offered = self.setup.offer(&kind)?.noise_variance;
        let emitter = self.flows.emitters.get_mut(&kind)?;
        emitter.outstanding += 1;
        let batch = Batch {
            source: self.setup.name.to_string(),
            r#type: kind.to_string(),
            series: emitter.series,
            noise_variance: emitter.noise_variance.unwrap_or(offered),
            sequences: samples.iter().map(|sample| sample.sequence).collect(),
            marks: samples.iter().map(|sample| sample.mark).collect(),
            rows: Default::default(),
        };
        Some(Order {
            kind,
            dimension: self.setup.constants.dimension,
            batch,
        })
    }

    /// Takes samples from a neighbour. After an error, drop the connection that they came on.
    pub fn receive_shipment(&mut self, port: Port, shipment: Shipment) -> Result<(), Violation> {
        for batch in &shipment.batches {
            if let Err(violation) = self.receive_batch(port, batch) {
                self.counters.malformed += 1;
                return Err(violation);
            }
        }
        Ok(())
    }

    fn receive_batch(&mut self, port: Port, batch: &Batch) -> Result<(), Violation> {
        batch::check(batch, self.setup.constants.dimension)?;
        let id = StreamId {
            source: Name::new(&batch.source)?,
            kind: Name::new(&batch.r#type)?,
        };
        match self.flows.arrive(port, &id, batch) {
            Arrival::Stray => self.counters.strays += batch.sequences.len() as u64,
            Arrival::Expected { duplicates } => {
                self.counters.duplicates += duplicates as u64;
                self.flows
                    .spread(&self.plan, &self.links, &id, batch, duplicates);
            }
        }
        Ok(())
    }

    /// The next samples for a neighbour.
    pub fn take_shipment(&mut self, port: Port) -> Option<Shipment> {
        self.flows.take_shipment(port)
    }

    /// The next samples for a learner here, from the one that has been given least.
    pub fn take_delivery(&mut self) -> Option<Batch> {
        self.flows.take_delivery()
    }

    /// Tells the node what a learner had seen in an earlier run, so that sources can skip it.
    pub fn resume(&mut self, kind: &Name, model: &Model) {
        self.recall_receipts(kind, &model.receipts);
    }

    pub(crate) fn recall_receipts(&mut self, kind: &Name, receipts: &Receipts) {
        for (source, _, seen) in receipts.iter() {
            self.flows.recall(
                StreamId {
                    source: source.clone(),
                    kind: kind.clone(),
                },
                seen,
            );
        }
    }
}
