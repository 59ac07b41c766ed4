//! The calls by which a driver moves its node's samples, and takes those for its learners.

use dedn_proto::current::{Phase, Shipment};

use prost::Message;

use super::Node;
use crate::batch::{Parcel, Statement, StreamMessage, codec};
use crate::flow::Arrival;
use crate::learning::{Model, Receipts};
use crate::limits::MAX_HOPS;
use crate::links::Port;
use crate::name::{Name, StreamId};
use crate::violation::Violation;

impl Node {
    /// Takes samples from a neighbour. After an error, drop the connection that they came on.
    pub fn handle_shipment(&mut self, port: Port, shipment: Shipment) -> Result<(), Violation> {
        self.links[port].note_received(shipment.encoded_len(), self.now);
        self.take_in_shipment(port, shipment)
            .inspect_err(|_| self.counters.malformed += 1)
    }

    pub(super) fn take_in_shipment(
        &mut self,
        port: Port,
        shipment: Shipment,
    ) -> Result<(), Violation> {
        let terms = self.setup.terms();
        for message in codec::decode_shipment(shipment, &terms) {
            self.take_in(port, message?);
        }
        Ok(())
    }

    fn take_in(&mut self, port: Port, mut message: StreamMessage) {
        if let StreamMessage::Statement(Statement { hops, .. })
        | StreamMessage::Parcel(Parcel { hops, .. }) = &mut message
        {
            if *hops >= MAX_HOPS {
                return;
            }
            *hops += 1;
        }
        let samples = message.samples();
        self.flows.count_received(port, samples);
        if self.pass_on(port, &message) {
            return;
        }
        let may_be_early = self.phase() == Phase::Planning;
        if !(may_be_early && self.flows.arrivals.keep_early(port, message)) {
            self.counters.strays += samples;
        }
    }

    /// Returns whether the plan in force, or the one before it, expects the message.
    fn pass_on(&mut self, port: Port, message: &StreamMessage) -> bool {
        let Arrival::Expected { duplicates } = self.flows.arrivals.enter(port, message) else {
            return false;
        };
        self.counters.duplicates += duplicates as u64;
        self.spread(message, duplicates);
        true
    }

    pub(super) fn spread(&mut self, message: &StreamMessage, skip: usize) {
        (self.flows).spread(&self.plan, &self.links, (message, skip), self.now);
    }

    /// Tries the plan that has just come in force on the messages that came before it.
    pub(super) fn pass_on_early_messages(&mut self) {
        for (port, message) in self.flows.arrivals.take_early() {
            if !self.pass_on(port, &message) {
                self.counters.strays += message.samples();
            }
        }
    }

    /// The next samples for a neighbour that takes them on a connection of their own.
    pub fn next_shipment(&mut self, port: Port) -> Option<Shipment> {
        self.links
            .take_shipment(port, self.flows.outgoing(port), self.now)
    }

    /// The next message for a learner here. The learners take turns.
    #[doc(hidden)]
    pub fn next_for_learner(&mut self) -> Option<StreamMessage> {
        self.flows.take_delivery()
    }

    /// Tells the node what a learner had seen in an earlier run, so that sources can skip it.
    pub fn resume(&mut self, kind: &Name, model: &Model) {
        self.recall_receipts(kind, &model.receipts);
    }

    pub(crate) fn recall_receipts(&mut self, kind: &Name, receipts: &Receipts) {
        for (source, _, seen) in receipts.iter() {
            let id = StreamId {
                source: source.clone(),
                kind: kind.clone(),
            };
            self.flows.arrivals.recall(id, seen);
        }
    }
}
