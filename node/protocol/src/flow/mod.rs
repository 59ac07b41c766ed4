//! Samples: multirate multicast under the plan in force. None of this waits for an epoch, so
//! streams keep flowing while a new plan is made.

mod batch;
mod emitter;
mod ledger;
mod source;
mod trainer;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use dedn_proto::{Batch, LearnerStatus, LinkStatus, Shipment, StreamStatus};

use crate::links::Links;
use crate::plan::{Plan, StreamId};
use crate::violation::MAX_COUNTER;
use crate::{Name, Node, Output, Port, Setup, Violation};
use batch::{FULL_BATCH_BYTES, Queue};
use emitter::Emitter;
pub use emitter::{Supply, SupplyKind};
use ledger::Ledger;
pub use source::Order;
pub use trainer::Trainer;

/// What a node remembers of a stream that comes from a neighbour.
#[derive(Default)]
struct Arrivals {
    ledger: Ledger,
    /// The upstream neighbour under this plan and under the one before, whose samples may still be
    /// on their way. The ledger lets only one copy through.
    upstreams: [Option<Port>; 2],
}

#[derive(Default)]
struct Traffic {
    queue: Queue,
    received: u64,
}

#[derive(Default)]
pub(crate) struct Flows {
    arrivals: BTreeMap<StreamId, Arrivals>,
    traffic: BTreeMap<Port, Traffic>,
    deliveries: BTreeMap<Name, Queue>,
    emitters: BTreeMap<Name, Emitter>,
    /// A first plan is in force everywhere, so what the sources here send will find its way.
    emitting: bool,
    outputs: VecDeque<Output>,
}

impl Flows {
    pub fn allow_emission(&mut self) {
        self.emitting = true;
    }

    pub fn next_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Brings everything in line with a new plan or configuration.
    pub fn follow(&mut self, plan: &Plan, setup: &Setup, now: Duration) {
        self.arrivals
            .retain(|id, _| plan.streams.contains_key(id) || setup.learners.contains_key(&id.kind));
        for (id, stream) in plan
            .streams
            .iter()
            .filter(|(_, stream)| stream.upstream.is_some())
        {
            let upstreams = &mut self.arrivals.entry(id.clone()).or_default().upstreams;
            if upstreams[0] != stream.upstream {
                *upstreams = [stream.upstream, upstreams[0]];
            }
        }
        self.deliveries
            .retain(|kind, _| setup.learners.contains_key(kind));
        self.emitters.retain(|kind, _| {
            setup
                .source
                .as_ref()
                .is_some_and(|source| source.streams.contains_key(kind))
        });
        for (kind, emitter) in self.emitters.iter_mut().filter(|_| self.emitting) {
            let stream = plan.streams.get(&StreamId {
                source: setup.name.clone(),
                kind: kind.clone(),
            });
            emitter.set_rate(stream.map_or(0.0, |stream| stream.rate()), now);
        }
    }

    /// Drops what waits for a link that has gone down.
    pub fn abandon(&mut self, port: Port) {
        self.traffic
            .get_mut(&port)
            .into_iter()
            .for_each(|traffic| traffic.queue.drop_all());
    }

    pub fn unseen(&self, id: &StreamId, series: u64) -> u64 {
        self.arrivals
            .get(id)
            .map_or(0, |arrivals| arrivals.ledger.unseen(series))
    }

    /// A source that crashed may have saved less than it sent. Those samples would be dropped as
    /// duplicates, so it skips what others have seen.
    pub fn skip_to(&mut self, kind: &Name, unseen: u64) {
        if let Some(emitter) = self.emitters.get_mut(kind) {
            emitter.supply.next = emitter.supply.next.max(unseen.min(MAX_COUNTER / 2));
        }
    }

    /// Queues the samples from place `first` on for each link and the learner, thinned to its level.
    fn spread(&mut self, plan: &Plan, links: &Links, id: &StreamId, batch: &Batch, first: usize) {
        let Some(stream) = plan.streams.get(id) else {
            return;
        };
        for &(port, level) in &stream.levels {
            let Some(thinned) = batch::thin(batch, first, level) else {
                continue;
            };
            let queue = &mut self.traffic.entry(port).or_default().queue;
            if !links[port].is_up() {
                queue.dropped += thinned.marks.len() as u64;
            } else if queue.push(thinned) {
                self.outputs.push_back(Output::Ship(port));
            }
        }
        if let Some(thinned) = batch::thin(batch, first, stream.local)
            && self
                .deliveries
                .entry(id.kind.clone())
                .or_default()
                .push(thinned)
        {
            self.outputs.push_back(Output::Deliver);
        }
    }

    pub fn link_status(&self, port: Port) -> LinkStatus {
        self.traffic
            .get(&port)
            .map_or_else(LinkStatus::default, |Traffic { queue, received }| {
                LinkStatus {
                    sent: queue.taken,
                    dropped: queue.dropped,
                    queued: queue.queued,
                    received: *received,
                    ..LinkStatus::default()
                }
            })
    }

    pub fn stream_status(&self, kind: &Name) -> StreamStatus {
        self.emitters
            .get(kind)
            .map(Emitter::status)
            .unwrap_or_default()
    }

    pub fn learner_status(&self, kind: &Name) -> LearnerStatus {
        let (queued, dropped) = self
            .deliveries
            .get(kind)
            .map_or((0, 0), |queue| (queue.queued, queue.dropped));
        LearnerStatus {
            queued,
            dropped,
            ..LearnerStatus::default()
        }
    }
}

impl Node {
    /// Takes samples from a neighbour. After an error, drop the connection that they came on.
    pub fn receive_shipment(&mut self, port: Port, shipment: Shipment) -> Result<(), Violation> {
        let outcome = shipment
            .batches
            .iter()
            .try_for_each(|batch| self.receive_batch(port, batch));
        self.counters.malformed += u64::from(outcome.is_err());
        outcome
    }

    fn receive_batch(&mut self, port: Port, batch: &Batch) -> Result<(), Violation> {
        batch::check(batch, self.setup.constants.dimension)?;
        let id = StreamId {
            source: Name::new(&batch.source)?,
            kind: Name::new(&batch.r#type)?,
        };
        let samples = batch.sequences.len();
        self.flows.traffic.entry(port).or_default().received += samples as u64;
        let Some(arrivals) = self
            .flows
            .arrivals
            .get_mut(&id)
            .filter(|arrivals| arrivals.upstreams.contains(&Some(port)))
        else {
            self.counters.strays += samples as u64;
            return Ok(());
        };
        let unseen = arrivals
            .ledger
            .advance(batch.series, batch.sequences[samples - 1] + 1);
        let first = batch
            .sequences
            .partition_point(|&sequence| sequence < unseen);
        self.counters.duplicates += first as u64;
        self.flows
            .spread(&self.plan, &self.links, &id, batch, first);
        Ok(())
    }

    /// The next samples for a neighbour.
    pub fn take_shipment(&mut self, port: Port) -> Option<Shipment> {
        let queue = &mut self.flows.traffic.get_mut(&port)?.queue;
        let mut batches = vec![queue.pop(usize::MAX)?];
        let mut room = FULL_BATCH_BYTES;
        while let Some(batch) = queue.pop(room) {
            room -= batch::weight(&batch);
            batches.push(batch);
        }
        Some(Shipment {
            hello: None,
            batches,
        })
    }

    /// The next samples for a learner here, from the one that has been given least.
    pub fn take_delivery(&mut self) -> Option<Batch> {
        let waiting = self
            .flows
            .deliveries
            .values_mut()
            .filter(|queue| queue.queued > 0);
        waiting.min_by_key(|queue| queue.taken)?.pop(usize::MAX)
    }

    /// Tells the node what a learner had seen in an earlier run, so that sources can skip it.
    pub fn recall(&mut self, kind: &Name, trainer: &Trainer) {
        for (source, (_, ledger)) in &trainer.sources {
            let arrivals = self
                .flows
                .arrivals
                .entry(StreamId {
                    source: source.clone(),
                    kind: kind.clone(),
                })
                .or_default();
            for position in &ledger.0 {
                arrivals.ledger.advance(position.series, position.next);
            }
        }
    }
}
