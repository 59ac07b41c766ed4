//! The calls by which a driver feeds its node's streams.

use std::time::Duration;

use dedn_model::keyed_rng;
use dedn_proto::{Batch, Published};

use super::batch::{FULL_BATCH_BYTES, row_bytes};
use super::emitter::Emitter;
use crate::plan::StreamId;
use crate::violation::MAX_COUNTER;
use crate::{Name, Node, Supply, SupplyKind};

/// Samples that are due, and only lack their contents.
#[derive(Debug)]
pub struct Order {
    kind: Name,
    dimension: usize,
    batch: Batch,
}

impl Order {
    /// The stream's type.
    pub fn kind(&self) -> &Name {
        &self.kind
    }

    /// The stream's series when the order was made.
    pub fn series(&self) -> u64 {
        self.batch.series
    }

    /// Gives each sample its contents: `sample` gets its sequence number, fills in its features and
    /// returns its label. The same number must always give the same sample.
    pub fn fill(&mut self, mut sample: impl FnMut(u64, &mut [f64]) -> f64) {
        let mut rows = vec![0; self.batch.marks.len() * row_bytes(self.dimension)];
        let mut row = vec![0.0; self.dimension + 1];
        for (&sequence, bytes) in self
            .batch
            .sequences
            .iter()
            .zip(rows.chunks_exact_mut(row_bytes(self.dimension)))
        {
            row[self.dimension] = sample(sequence, &mut row[..self.dimension]);
            bytes
                .as_chunks_mut()
                .0
                .iter_mut()
                .zip(&row)
                .for_each(|(bytes, value)| *bytes = value.to_le_bytes());
        }
        self.batch.rows = rows.into();
    }
}

impl Node {
    /// Says what the driver can supply for one of the node's streams. Until then the stream is
    /// planned for, but sends nothing. Call it again after [`Node::reconfigure`].
    pub fn supply(&mut self, kind: &Name, supply: Supply, now: Duration) {
        let Some(offer) = self
            .setup
            .source
            .as_ref()
            .and_then(|source| source.streams.get(kind))
        else {
            return;
        };
        let supply = Supply {
            next: supply.next.min(MAX_COUNTER / 2),
            ..supply
        };
        match self
            .flows
            .emitters
            .get_mut(kind)
            .filter(|emitter| emitter.series == offer.series)
        {
            Some(emitter) => emitter.resupply(supply, now),
            None => {
                let rng = keyed_rng(
                    self.setup.constants.seed,
                    &["arrivals", &self.setup.name, kind, &supply.next.to_string()],
                );
                self.flows
                    .emitters
                    .insert(kind.clone(), Emitter::new(supply, offer.series, rng));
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
        let (kind, (sequences, marks)) =
            self.flows.emitters.iter_mut().find_map(|(kind, emitter)| {
                Some((kind.clone(), emitter.take(now, full)))
                    .filter(|(_, (_, marks))| !marks.is_empty())
            })?;
        self.order(kind, sequences, marks)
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
        let id = StreamId {
            source: self.setup.name.clone(),
            kind: order.kind,
        };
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
        let (full, dimension) = (self.full_batch(), self.setup.constants.dimension);
        let emitter = self
            .flows
            .emitters
            .get_mut(kind)
            .filter(|emitter| emitter.supply.kind == SupplyKind::Live)?;
        let usable: Vec<(&[f64], f64)> = rows
            .iter()
            .filter_map(|&(x, y)| Some((x, y.filter(|_| x.len() == dimension)?)))
            .collect();
        let chosen = emitter.admit(usable.len(), self.setup.constants.horizon.max(1.0), now);
        let published = Published {
            r#type: kind.to_string(),
            sent: chosen.len() as u64,
            thinned: (usable.len() - chosen.len()) as u64,
            skipped: (rows.len() - usable.len()) as u64,
            rate: emitter.rate(),
        };
        emitter.supply.skipped += published.skipped;
        let first = emitter.supply.next;
        let samples: Vec<(u64, f64)> = chosen.iter().map(|_| emitter.next_sample()).collect();
        for samples in samples.chunks(full) {
            let (sequences, marks) = samples.iter().copied().unzip();
            let mut order = self.order(kind.clone(), sequences, marks)?;
            order.fill(|sequence, features| {
                let (x, y) = usable[chosen[(sequence - first) as usize]];
                features.copy_from_slice(x);
                y
            });
            self.emit(order);
        }
        Some(published)
    }

    fn full_batch(&self) -> usize {
        FULL_BATCH_BYTES.div_ceil(row_bytes(self.setup.constants.dimension))
    }

    fn order(&mut self, kind: Name, sequences: Vec<u64>, marks: Vec<f64>) -> Option<Order> {
        let noise_variance = self
            .setup
            .source
            .as_ref()?
            .streams
            .get(&kind)?
            .noise_variance;
        let emitter = self.flows.emitters.get_mut(&kind)?;
        emitter.outstanding += 1;
        let (source, r#type) = (self.setup.name.to_string(), kind.to_string());
        let batch = Batch {
            source,
            r#type,
            series: emitter.series,
            noise_variance,
            sequences,
            marks,
            rows: Default::default(),
        };
        Some(Order {
            kind,
            dimension: self.setup.constants.dimension,
            batch,
        })
    }
}
