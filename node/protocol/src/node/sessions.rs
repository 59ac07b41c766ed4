//! The calls by which a driver opens and closes sessions, and passes frames.

use std::time::Duration;

use dedn_proto::current::{Frame, message::Body};

use super::Node;
use crate::links::Port;
use crate::violation::{Violation, require};

impl Node {
    /// A session with a neighbour has begun. It replaces any earlier one.
    pub fn connected(&mut self, port: Port, now: Duration) {
        self.disconnected(port, now);
        if self.links.port(&self.links[port].name).is_some() {
            self.links.open(port, &self.setup, now);
        }
    }

    /// The session with a neighbour has ended.
    pub fn disconnected(&mut self, port: Port, now: Duration) {
        let (was_up, had_leaf) = (self.links[port].is_up(), self.links[port].has_leaf());
        self.links.close(port, &self.setup.timers, now);
        if was_up {
            self.links_up -= 1;
            self.flows.abandon(port);
            match had_leaf {
                true => self.leaf_link_fell(port, now),
                false => self.note_change(now),
            }
        }
    }

    pub(super) fn hang_up(&mut self, port: Port, now: Duration) {
        self.closed.push_back(port);
        self.disconnected(port, now);
    }

    pub(super) fn hang_up_all(&mut self, now: Duration) {
        let connected = self.links.iter().filter(|(_, link)| link.session.is_some());
        for port in Vec::from_iter(connected.map(|(port, _)| port)) {
            self.hang_up(port, now);
        }
    }

    /// Takes a frame from a neighbour. After an error that session is over: drop the connection.
    pub fn handle_frame(
        &mut self,
        port: Port,
        frame: Frame,
        now: Duration,
    ) -> Result<(), Violation> {
        if self.links[port].session.is_none() {
            return Ok(());
        }
        self.now = now;
        self.counters.frames_received += 1;
        let capacity = self.links.capacity(port);
        let outcome = self.take_in_frame(port, frame, now);
        if outcome.is_err() {
            self.counters.malformed += 1;
            self.disconnected(port, now);
        }
        self.follow_capacity(port, capacity, now);
        outcome
    }

    fn take_in_frame(
        &mut self,
        port: Port,
        mut frame: Frame,
        now: Duration,
    ) -> Result<(), Violation> {
        self.links.receive(
            port,
            &mut frame,
            &self.setup,
            self.flows.outgoing(port),
            now,
        )?;
        for message in frame.messages {
            self.handle(
                port,
                message
                    .body
                    .ok_or(Violation("a message of an unknown kind"))?,
                now,
            )?;
        }
        for message in frame.acknowledgements {
            self.handle_acknowledgement(port, message, now)?;
        }
        if let Some(shipment) = frame.shipment {
            self.take_in_shipment(port, shipment)?;
            self.send_grant(port, true);
        }
        Ok(())
    }

    fn handle(&mut self, port: Port, body: Body, now: Duration) -> Result<(), Violation> {
        if let Body::Ready(ready) = body {
            return self.handle_ready(port, ready, now);
        }
        require(self.links[port].is_up(), "a message before the link was up")?;
        match self.links[port].has_leaf() {
            true => self.handle_leaf_message(port, body, now),
            false => self.handle_planning(port, body, now),
        }
    }

    /// The next frame for a neighbour. Whatever is ready by now goes together.
    pub fn next_frame(&mut self, port: Port) -> Option<Frame> {
        let capacity = self.links.capacity(port);
        let frame = self
            .links
            .take_frame(port, &self.setup, self.flows.outgoing(port), self.now);
        self.counters.frames_sent += u64::from(frame.is_some());
        self.follow_capacity(port, capacity, self.now);
        frame
    }

    /// When a neighbour that has no session may be called: once the link's budget can pay for that. With `None`, no
    /// call is to be made or taken.
    #[doc(hidden)]
    pub fn call_time(&self, port: Port, now: Duration) -> Option<Duration> {
        self.links[port].call_time(now)
    }

    /// Counts the bytes of a call that has brought no session. One that `was_answered` has had its handshake.
    #[doc(hidden)]
    pub fn note_failed_call(&mut self, port: Port, was_answered: bool, now: Duration) {
        self.links[port].note_failed_call(was_answered, now);
    }

    /// Takes back the full budget that a link starts with, where an earlier run's has yet to be paid for.
    #[doc(hidden)]
    pub fn empty_budget(&mut self, port: Port, now: Duration) {
        self.links.empty_budget(port, now);
    }

    /// Asks a neighbour for a sign of life, which [`Node::heard_at`] then shows.
    #[doc(hidden)]
    pub fn request_receipt(&mut self, port: Port) {
        self.links.request_receipt(port);
    }

    /// When the last frame came from a neighbour whose link is up.
    #[doc(hidden)]
    pub fn heard_at(&self, port: Port) -> Option<Duration> {
        let link = &self.links[port];
        link.session
            .as_ref()
            .filter(|_| link.is_up())
            .map(|session| session.heard_at())
    }
}
