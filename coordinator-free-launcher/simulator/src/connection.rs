//! Connections as TCP gives them: a packet arrives whole and in order, however late, unless the
//! connection ends first.

use dedn_proto::current::Frame;
use dedn_protocol::Port;
use prost::Message;
use rand::RngExt;

use crate::clock::Tick;
use crate::ids::{HostId, WireId};
use crate::wire::{End, Packet, SessionId, Side};
use crate::world::{Event, World};

/// The pause between attempts to connect: 0.1 s, which is well under the timeouts, so that a link
/// comes back soon after its repair.
const REDIAL: Tick = 400;

impl World {
    /// Whether both hosts run, are configured as each other's neighbours, and can hear each other.
    pub fn is_usable(&self, wire: WireId) -> bool {
        End::both(wire).into_iter().all(|end| {
            let host = self.host_at(end);
            let neighbour = &self.host_at(end.other()).setup.name;
            host.running().is_some()
                && host.setup.neighbours.contains_key(neighbour)
                && self.socket(end).blocked.is_none()
        })
    }

    /// Has the caller dial `after` some ticks, unless it is already due to.
    pub fn schedule_dial(&mut self, wire: WireId, after: Tick) {
        if !self.wires[wire].dial_is_scheduled {
            self.wires[wire].dial_is_scheduled = true;
            self.schedule(self.now + after, Event::Dial(wire));
        }
    }

    /// The caller tries to open a session, and keeps trying until it has one.
    pub fn dial(&mut self, wire: WireId) {
        self.wires[wire].dial_is_scheduled = false;
        let caller = End {
            wire,
            side: Side::Caller,
        };
        if self.socket(caller).session.is_some() {
            return;
        }
        let (time, socket) = (self.time(), self.socket(caller));
        let node = self.hosts[socket.host].node.as_ref();
        let may_call = node
            .zip(socket.port)
            .is_some_and(|(node, port)| node.call_time(port, time) == Some(time));
        if may_call && self.is_usable(wire) {
            let session = self.wires[wire].begin_session();
            self.open(caller.other(), session);
            self.send(caller, Packet::Accept(session));
        }
        self.schedule_dial(wire, REDIAL + self.wires[wire].longest_delay);
    }

    fn open(&mut self, end: End, session: SessionId) {
        let time = self.time();
        let socket = &mut self.wires[end.wire][end.side];
        let host = socket.host;
        if let (Some(node), Some(port)) = (&mut self.hosts[host].node, socket.port) {
            (socket.session, socket.tap) = (Some(session), Default::default());
            node.connected(port, time);
            self.request_poll(host);
        }
    }

    /// Ends the session at `end`. Unless `notify` is set, the other end finds out only when it next
    /// sends.
    pub fn hang_up(&mut self, end: End, notify: bool) {
        let time = self.time();
        let socket = self.socket_mut(end);
        let host = socket.host;
        let session = socket.session.take();
        let (Some(session), Some(port)) = (session, socket.port) else {
            return;
        };
        if let Some(node) = &mut self.hosts[host].node {
            node.disconnected(port, time);
            self.request_poll(host);
        }
        if notify {
            self.send(end.other(), Packet::Close(session));
        }
        self.schedule_dial(end.wire, REDIAL);
    }

    /// Puts `packet` on the wire, with a random delay.
    pub fn send(&mut self, to: End, packet: Packet) {
        let delay = self.rng.random_range(1..=self.wires[to.wire].longest_delay);
        let earliest = self.now + delay;
        let arrival = self.socket_mut(to).book_arrival(&packet, earliest);
        self.schedule(arrival, Event::Arrive { to, packet });
    }

    /// Sends every frame that the node has ready at `port`.
    pub fn transmit(&mut self, host: HostId, port: Port) {
        while let Some(mut frame) = self.node_mut(host).and_then(|node| node.next_frame(port)) {
            let Some(end) = self.hosts[host].end_at(port) else {
                continue;
            };
            if !frame.messages.is_empty() || !frame.part.is_empty() {
                self.last_message = self.now;
            }
            // A simulation with samples is a test, so it takes the time to check the encoding too.
            if self.samples.is_some() {
                frame = Frame::decode(&*frame.encode_to_vec()).unwrap_or_default();
                self.tap(end, &mut frame);
            }
            if let Some(session) = self.socket(end).session {
                self.send(end.other(), Packet::Frame(session, frame.into()));
            }
        }
    }

    /// A packet's delay is over. It reaches the host, unless a cut holds it back.
    pub fn arrive(&mut self, to: End, packet: Packet) {
        match &mut self.socket_mut(to).blocked {
            Some(blocked) => blocked.push(packet),
            None => self.receive(to, packet),
        }
    }

    /// A packet has reached its host. The node reads it, unless it is frozen or down.
    pub fn receive(&mut self, to: End, packet: Packet) {
        let time = self.time();
        let socket = &self.wires[to.wire][to.side];
        let host = socket.host;
        let open_session = socket.session;
        if let Some(backlog) = &mut self.hosts[host].backlog {
            backlog.push((to, packet));
            return;
        }
        let (Some(node), Some(port)) = (&mut self.hosts[host].node, socket.port) else {
            return;
        };
        let verdict = match packet {
            Packet::Shipment(shipment) => node.handle_shipment(port, *shipment),
            Packet::Frame(session, frame) if open_session == Some(session) => {
                let frame = *frame;
                node.handle_frame(port, frame, time)
            }
            Packet::Close(session) => {
                if open_session == Some(session) {
                    self.hang_up(to, false);
                }
                return;
            }
            // The neighbour may have been removed from the configuration since the call was made.
            Packet::Accept(session)
                if open_session.is_none() && node.port(node.neighbour(port)).is_some() =>
            {
                self.open(to, session);
                return;
            }
            // A kernel that knows no such connection answers with a reset.
            Packet::Accept(session) | Packet::Frame(session, _) => {
                self.send(to.other(), Packet::Close(session));
                return;
            }
        };
        self.request_poll(host);
        if let Err(violation) = verdict {
            let name = &self.hosts[host].setup.name;
            self.fail(format!("{name} refused a correct neighbour: {violation}"));
        }
    }
}
