//! Samples: multirate multicast under the plan in force. None of this waits for an epoch, so
//! streams keep flowing while a new plan is made.

mod emitter;
mod order;
mod queue;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use dedn_proto::{Batch, LearnerStatus, LinkStatus, Shipment, StreamStatus};

use crate::batch::{self, FULL_BATCH_BYTES};
use crate::ledger::Ledger;
use crate::links::{Links, Port};
use crate::name::{Name, StreamId};
use crate::output::Output;
use crate::plan::{Plan, StreamPlan};
use crate::setup::Setup;
pub(crate) use emitter::{Emitter, Marked};
pub use emitter::{Supply, SupplyKind};
pub use order::Order;
use queue::Queue;

/// What a node remembers of a stream that comes from a neighbour.
#[derive(Default)]
struct Arrivals {
    ledger: Ledger,
    /// The neighbour that it comes from under the plan in force.
    upstream: Option<Port>,
    /// The one before that, whose samples may still be on their way. The ledger lets only one copy
    /// of each through.
    former_upstream: Option<Port>,
}

/// The samples on one link.
#[derive(Default)]
struct Traffic {
    outgoing: Queue,
    received: u64,
}

/// What became of a batch from a neighbour.
pub(crate) enum Arrival {
    /// No plan here expects its stream from that neighbour.
    Stray,
    /// It goes on, but for this many samples at its start that have been here before.
    Expected { duplicates: usize },
}

#[derive(Default)]
pub(crate) struct Flows {
    arrivals: BTreeMap<StreamId, Arrivals>,
    traffic: BTreeMap<Port, Traffic>,
    /// For each learner here.
    deliveries: BTreeMap<Name, Queue>,
    /// For each stream that starts here.
    pub emitters: BTreeMap<Name, Emitter>,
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
        self.deliveries
            .retain(|kind, _| setup.learners.contains_key(kind));
        self.emitters.retain(|kind, _| setup.offer(kind).is_some());
        for (id, stream) in plan
            .streams
            .iter()
            .filter(|(_, stream)| stream.upstream.is_some())
        {
            let arrivals = self.arrivals.entry(id.clone()).or_default();
            if arrivals.upstream != stream.upstream {
                arrivals.former_upstream = arrivals.upstream;
                arrivals.upstream = stream.upstream;
            }
        }
        if self.emitting {
            for (kind, emitter) in &mut self.emitters {
                let stream = plan.streams.get(&setup.stream(kind));
                emitter.set_rate(stream.map_or(0.0, StreamPlan::rate), now);
            }
        }
    }

    /// Drops what waits for a link that has gone down.
    pub fn abandon(&mut self, port: Port) {
        if let Some(traffic) = self.traffic.get_mut(&port) {
            traffic.outgoing.drop_all();
        }
    }

    pub fn unseen(&self, id: &StreamId, series: u64) -> u64 {
        self.arrivals
            .get(id)
            .map_or(0, |arrivals| arrivals.ledger.unseen(series))
    }

    /// Takes up what a learner had seen of a stream in an earlier run.
    pub fn recall(&mut self, id: StreamId, seen: &Ledger) {
        let ledger = &mut self.arrivals.entry(id).or_default().ledger;
        for (series, next) in seen.positions() {
            ledger.advance(series, next);
        }
    }

    /// A source that crashed may have saved less than it sent. Those samples would be dropped as
    /// duplicates, so it skips what others have seen.
    pub fn skip_to(&mut self, kind: &Name, unseen: u64) {
        if let Some(emitter) = self.emitters.get_mut(kind) {
            emitter.skip_to(unseen);
        }
    }

    /// Notes a checked batch from a neighbour.
    pub fn arrive(&mut self, port: Port, id: &StreamId, batch: &Batch) -> Arrival {
        self.traffic.entry(port).or_default().received += batch.sequences.len() as u64;
        match self.arrivals.get_mut(id) {
            Some(arrivals)
                if [arrivals.upstream, arrivals.former_upstream].contains(&Some(port)) =>
            {
                Arrival::Expected {
                    duplicates: arrivals.ledger.enter(batch),
                }
            }
            _ => Arrival::Stray,
        }
    }

    /// Queues all but the first `skip` samples for each link and the learner, thinned to its level.
    pub fn spread(
        &mut self,
        plan: &Plan,
        links: &Links,
        id: &StreamId,
        batch: &Batch,
        skip: usize,
    ) {
        let Some(stream) = plan.streams.get(id) else {
            return;
        };
        for &(port, level) in &stream.levels {
            let Some(thinned) = batch::thin(batch, skip, level) else {
                continue;
            };
            let queue = &mut self.traffic.entry(port).or_default().outgoing;
            if !links[port].is_up() {
                queue.dropped += thinned.marks.len() as u64;
                continue;
            }
            if queue.is_empty() {
                self.outputs.push_back(Output::Ship(port));
            }
            queue.push(thinned);
        }
        if let Some(thinned) = batch::thin(batch, skip, stream.local) {
            let queue = self.deliveries.entry(id.kind.clone()).or_default();
            if queue.is_empty() {
                self.outputs.push_back(Output::Deliver);
            }
            queue.push(thinned);
        }
    }

    /// The next batch for a neighbour, and as many more as make up a full one.
    pub fn take_shipment(&mut self, port: Port) -> Option<Shipment> {
        let queue = &mut self.traffic.get_mut(&port)?.outgoing;
        let mut batches = vec![queue.pop(usize::MAX)?];
        let mut room = FULL_BATCH_BYTES;
        while let Some(batch) = queue.pop(room) {
            room -= queue::weight(&batch);
            batches.push(batch);
        }
        Some(Shipment {
            hello: None,
            batches,
        })
    }

    /// The next batch for the learner that has been given least.
    pub fn take_delivery(&mut self) -> Option<Batch> {
        let waiting = self
            .deliveries
            .values_mut()
            .filter(|queue| !queue.is_empty());
        waiting.min_by_key(|queue| queue.taken)?.pop(usize::MAX)
    }

    pub fn link_status(&self, port: Port) -> LinkStatus {
        let Some(Traffic { outgoing, received }) = self.traffic.get(&port) else {
            return LinkStatus::default();
        };
        LinkStatus {
            sent: outgoing.taken,
            dropped: outgoing.dropped,
            queued: outgoing.queued,
            received: *received,
            ..LinkStatus::default()
        }
    }

    pub fn stream_status(&self, kind: &Name) -> StreamStatus {
        self.emitters
            .get(kind)
            .map(Emitter::status)
            .unwrap_or_default()
    }

    pub fn learner_status(&self, kind: &Name) -> LearnerStatus {
        let Some(queue) = self.deliveries.get(kind) else {
            return LearnerStatus::default();
        };
        LearnerStatus {
            queued: queue.queued,
            dropped: queue.dropped,
            ..LearnerStatus::default()
        }
    }
}
