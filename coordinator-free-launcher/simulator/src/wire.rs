//! Connections as TCP gives them: in order and whole, or late, or ended.

use dedn_proto::{Frame, Shipment};
use dedn_protocol::Port;
use prost::Message;
use rand::RngExt;

use super::world::{Event, Tick, World};

/// Ticks between attempts to connect.
const REDIAL: Tick = 400;

/// One end of a wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct End {
    pub wire: usize,
    pub side: usize,
}

impl End {
    pub fn other(self) -> Self {
        Self {
            side: 1 - self.side,
            ..self
        }
    }
}

pub(super) enum Packet {
    /// The callee has taken the call.
    Accept,
    Frame(Frame),
    Close,
    /// On a connection of its own, so outside the session and its order.
    Shipment(Box<Shipment>),
}

#[derive(Default)]
pub(super) struct Side {
    pub port: Option<Port>,
    /// The session that this side believes in.
    pub session: Option<u64>,
    /// Set while nothing gets through to this side: what waits to be sent again.
    pub blocked: Option<Vec<(u64, Packet)>>,
    /// The last arrivals here of the session and of samples.
    last_arrival: [Tick; 2],
}

pub(super) struct Wire {
    /// The caller, then the callee.
    pub hosts: [usize; 2],
    pub sides: [Side; 2],
    /// The longest delay, in ticks.
    pub delay: Tick,
    sessions: u64,
    dialling: bool,
}

impl Wire {
    pub fn new(hosts: [usize; 2]) -> Self {
        Self {
            hosts,
            sides: Default::default(),
            delay: 3,
            sessions: 0,
            dialling: false,
        }
    }
}

impl World {
    pub fn host_at(&self, end: End) -> usize {
        self.wires[end.wire].hosts[end.side]
    }

    /// Whether both ends run, name each other, and can hear each other.
    pub fn is_usable(&self, wire: usize) -> bool {
        [0, 1]
            .map(|side| End { wire, side })
            .into_iter()
            .all(|end| {
                let (host, other) = (
                    &self.hosts[self.host_at(end)],
                    &self.hosts[self.host_at(end.other())],
                );
                let running = host.node.is_some() && host.backlog.is_none();
                running
                    && host.setup.neighbours.contains_key(&other.setup.name)
                    && self.wires[wire].sides[end.side].blocked.is_none()
            })
    }

    pub fn redial(&mut self, wire: usize, after: Tick) {
        if !std::mem::replace(&mut self.wires[wire].dialling, true) {
            self.schedule(self.now + after, Event::Dial(wire));
        }
    }

    pub fn dial(&mut self, wire: usize) {
        let state = &mut self.wires[wire];
        state.dialling = false;
        if state.sides[0].session.is_some() {
            return;
        }
        if self.is_usable(wire) {
            let state = &mut self.wires[wire];
            state.sessions += 1;
            let session = state.sessions;
            self.open(End { wire, side: 1 }, session);
            self.send(End { wire, side: 0 }, session, Packet::Accept);
        }
        self.redial(wire, REDIAL + self.wires[wire].delay);
    }

    fn open(&mut self, end: End, session: u64) {
        let (host, time) = (self.host_at(end), self.time());
        let side = &mut self.wires[end.wire].sides[end.side];
        if let (Some(node), Some(port)) = (&mut self.hosts[host].node, side.port) {
            side.session = Some(session);
            node.connected(port, time);
            self.touch(host);
        }
    }

    /// Ends a session at one end. With `tell`, the other end hears of it.
    pub fn hang_up(&mut self, end: End, tell: bool) {
        let (host, time) = (self.host_at(end), self.time());
        let side = &mut self.wires[end.wire].sides[end.side];
        let Some((session, port)) = side.session.take().zip(side.port) else {
            return;
        };
        if let Some(node) = &mut self.hosts[host].node {
            node.disconnected(port, time);
            self.touch(host);
        }
        if tell {
            self.send(end.other(), session, Packet::Close);
        }
        self.redial(end.wire, REDIAL);
    }

    pub fn send(&mut self, to: End, session: u64, packet: Packet) {
        let wire = &mut self.wires[to.wire];
        let last = &mut wire.sides[to.side].last_arrival
            [usize::from(matches!(packet, Packet::Shipment(_)))];
        *last = (self.now + self.rng.random_range(1..=wire.delay)).max(*last);
        let at = *last;
        self.schedule(
            at,
            Event::Arrive {
                to,
                session,
                packet,
            },
        );
    }

    pub fn transmit(&mut self, host: usize, port: Port) {
        while let Some(mut frame) = self.hosts[host]
            .node
            .as_mut()
            .and_then(|node| node.take_frame(port))
        {
            let Some(end) = self.hosts[host].ends[port.index()] else {
                continue;
            };
            if !frame.messages.is_empty() {
                self.last_message = self.now;
            }
            if self.samples.is_some() {
                frame = Frame::decode(&*frame.encode_to_vec()).unwrap_or_default();
            }
            if let Some(session) = self.wires[end.wire].sides[end.side].session {
                self.send(end.other(), session, Packet::Frame(frame));
            }
        }
    }

    pub fn arrive(&mut self, to: End, session: u64, packet: Packet) {
        match &mut self.wires[to.wire].sides[to.side].blocked {
            Some(waiting) => waiting.push((session, packet)),
            None => self.accept(to, session, packet),
        }
    }

    /// Takes a packet that has got through to its host.
    pub fn accept(&mut self, to: End, session: u64, packet: Packet) {
        let (host, time) = (self.host_at(to), self.time());
        let (side, state) = (
            &mut self.wires[to.wire].sides[to.side],
            &mut self.hosts[host],
        );
        if let Some(waiting) = &mut state.backlog {
            return waiting.push((to, session, packet));
        }
        let (Some(node), Some(port)) = (&mut state.node, side.port) else {
            return;
        };
        let current = side.session == Some(session);
        let outcome = match packet {
            Packet::Shipment(shipment) => node.receive_shipment(port, *shipment),
            Packet::Frame(frame) if current => node.receive(port, frame, time),
            Packet::Close if current => return self.hang_up(to, false),
            Packet::Close => return,
            Packet::Accept
                if side.session.is_none() && node.port(node.neighbour(port)).is_some() =>
            {
                return self.open(to, session);
            }
            // A reset, as from a kernel that knows no such connection.
            Packet::Accept | Packet::Frame(_) => {
                return self.send(to.other(), session, Packet::Close);
            }
        };
        self.touch(host);
        if let Err(violation) = outcome {
            self.fail(format!(
                "{} refused a correct neighbour: {violation}",
                self.hosts[host].setup.name
            ));
        }
    }
}
