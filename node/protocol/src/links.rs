//! The sessions with neighbours: which links are up, which are flapping, and what waits to be sent.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use dedn_proto::{Frame, LinkState, Message, Ready, message::Body};
use prost::Message as _;

use crate::{Name, Timers};

/// The largest frame or shipment that a node sends or accepts.
pub const MAX_FRAME_BYTES: usize = 2 << 20;

/// A frame is closed at this size, so that a slow link still shows life several times a second.
const FULL_FRAME_BYTES: usize = 128 << 10;

/// Heartbeats in one timeout.
const BEATS: u32 = 4;

/// No configuration has a longer one.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(86_400);

/// A restart or two is no flapping. After that the hold starts at `FIRST_HOLD` and doubles.
const FREE_FLAPS: u32 = 2;
const FIRST_HOLD: Duration = Duration::from_millis(500);

/// A node's handle on one neighbour. It stays the same for as long as the node lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Port(pub(crate) usize);

impl Port {
    /// Ports are numbered from 0, so a driver can keep what it has for each in a vector.
    pub fn index(self) -> usize {
        self.0
    }
}

pub(crate) struct Link {
    pub name: Name,
    /// `None` once the neighbour has left the configuration.
    pub capacity: Option<f64>,
    pub session: Option<Session>,
    flaps: u32,
    last_flap: Duration,
}

#[derive(Default)]
pub(crate) struct Session {
    /// When this side will say `Ready`, if it has not yet.
    held_until: Option<Duration>,
    peer_ready: bool,
    /// The neighbour has entered this node's current epoch.
    pub in_step: bool,
    /// The link was up when this node joined that epoch, and so is part of it.
    pub member: bool,
    /// This node's own beats since it last heard the neighbour. Counting beats and not time means
    /// that a node which was itself starved or frozen does not blame its neighbours.
    silent_beats: u32,
    peer_timeout: Duration,
    spoke: bool,
    heartbeat: bool,
    ready: Option<Ready>,
    queue: VecDeque<Body>,
    /// The driver has been told that there is something to take.
    flagged: bool,
}

impl Link {
    pub fn state(&self) -> LinkState {
        match &self.session {
            None => LinkState::Down,
            Some(session) if session.held_until.is_none() && session.peer_ready => LinkState::Up,
            Some(_) => LinkState::Held,
        }
    }

    pub fn is_up(&self) -> bool {
        self.state() == LinkState::Up
    }

    /// The flaps still held against the link: half are forgiven for each quiet `max_hold`.
    fn recent_flaps(&self, now: Duration, timers: &Timers) -> u32 {
        let quiet =
            now.saturating_sub(self.last_flap).as_millis() / timers.max_hold.as_millis().max(1);
        self.flaps >> quiet.min(31)
    }
}

#[derive(Default)]
pub(crate) struct Links {
    links: Vec<Link>,
    ports: BTreeMap<Name, Port>,
    flagged: VecDeque<Port>,
    /// No hold ends before this.
    pub next_release: Option<Duration>,
    pub next_beat: Duration,
    /// While a node waits for its neighbours at start, it keeps its epoch's messages back.
    muted: bool,
}

impl std::ops::Index<Port> for Links {
    type Output = Link;

    fn index(&self, port: Port) -> &Link {
        &self.links[port.0]
    }
}

impl Links {
    pub fn len(&self) -> usize {
        self.links.len()
    }

    /// The configured neighbours, by name.
    pub fn iter(&self) -> impl Iterator<Item = (Port, &Link)> {
        self.ports
            .values()
            .map(|&port| (port, &self[port]))
            .filter(|(_, link)| link.capacity.is_some())
    }

    pub fn port(&self, name: &str) -> Option<Port> {
        self.ports
            .get(name)
            .copied()
            .filter(|&port| self[port].capacity.is_some())
    }

    pub fn capacity(&self, port: Port) -> f64 {
        self[port].capacity.unwrap_or(0.0)
    }

    pub fn session(&mut self, port: Port) -> Option<&mut Session> {
        self.links[port.0].session.as_mut()
    }

    /// Takes up a new list of neighbours, and returns the ports of those that have left it.
    pub fn configure(&mut self, neighbours: &BTreeMap<Name, f64>) -> Vec<Port> {
        let gone = self
            .iter()
            .filter(|(_, link)| !neighbours.contains_key(&link.name))
            .map(|(port, _)| port)
            .collect();
        for name in neighbours.keys() {
            self.ports.entry(name.clone()).or_insert_with(|| {
                let link = Link {
                    name: name.clone(),
                    capacity: None,
                    session: None,
                    flaps: 0,
                    last_flap: Duration::ZERO,
                };
                self.links.push(link);
                Port(self.links.len() - 1)
            });
        }
        for link in &mut self.links {
            let capacity = neighbours.get(&link.name).copied();
            if std::mem::replace(&mut link.capacity, capacity).is_none() {
                link.flaps = 0;
            }
        }
        gone
    }

    pub fn open(&mut self, port: Port, now: Duration, timers: &Timers) {
        let link = &mut self.links[port.0];
        let hold = match link.recent_flaps(now, timers).checked_sub(FREE_FLAPS + 1) {
            Some(excess) => (FIRST_HOLD * (1 << excess.min(20))).min(timers.max_hold),
            None => Duration::ZERO,
        };
        link.session = Some(Session {
            held_until: Some(now + hold),
            heartbeat: true,
            ..Session::default()
        });
        self.next_release = Some(
            self.next_release
                .map_or(now + hold, |next| next.min(now + hold)),
        );
        self.flag(port);
    }

    pub fn close(&mut self, port: Port, now: Duration, timers: &Timers) {
        let link = &mut self.links[port.0];
        if link.session.take().is_some() {
            (link.flaps, link.last_flap) = ((link.recent_flaps(now, timers) + 1).min(32), now);
        }
    }

    /// Says `Ready` on the links whose hold is over, and returns those that are now up.
    pub fn release(&mut self, now: Duration, counter: u64) -> Vec<Port> {
        let mut risen = Vec::new();
        if self.next_release.take_if(|next| *next <= now).is_none() {
            return risen;
        }
        for port in (0..self.len()).map(Port) {
            let Some(session) = self.session(port) else {
                continue;
            };
            if session.held_until.take_if(|until| *until <= now).is_some() {
                session.ready = Some(Ready { counter });
                risen.extend(session.peer_ready.then_some(port));
                self.flag(port);
            } else if let Some(until) = session.held_until {
                self.next_release = Some(self.next_release.map_or(until, |next| next.min(until)));
            }
        }
        risen
    }

    /// Notes the neighbour's `Ready`. Returns false if it is not the first.
    pub fn peer_ready(&mut self, port: Port) -> bool {
        self.session(port)
            .is_some_and(|session| !std::mem::replace(&mut session.peer_ready, true))
    }

    pub fn heard(&mut self, port: Port, frame: &Frame) {
        let Some(session) = self.session(port) else {
            return;
        };
        session.silent_beats = 0;
        if frame.timeout_millis > 0 {
            session.peer_timeout =
                Duration::from_millis(frame.timeout_millis.into()).min(LONGEST_TIMEOUT);
        }
    }

    /// Sends a heartbeat on the links that have been quiet (on all, with `everywhere`), and returns
    /// those whose neighbour has been silent for the longer of its timeout and this node's.
    pub fn beat(&mut self, now: Duration, timers: &Timers, everywhere: bool) -> Vec<Port> {
        let interval = timers.timeout / BEATS;
        self.next_beat = now + interval;
        let mut dead = Vec::new();
        for port in (0..self.len()).map(Port) {
            let Some(session) = self.session(port) else {
                continue;
            };
            if everywhere {
                session.silent_beats = 0;
            }
            if interval * session.silent_beats >= timers.timeout.max(session.peer_timeout) {
                dead.push(port);
                continue;
            }
            session.silent_beats += 1;
            if !std::mem::take(&mut session.spoke) || everywhere {
                session.heartbeat = true;
                self.flag(port);
            }
        }
        dead
    }

    /// Forgets the epoch that the node was in, and all that it had yet to say in it.
    pub fn leave_epoch(&mut self) {
        for session in self
            .links
            .iter_mut()
            .filter_map(|link| link.session.as_mut())
        {
            (session.in_step, session.member) = (false, false);
            session.queue.clear();
        }
    }

    pub fn mute(&mut self, muted: bool) {
        self.muted = muted;
        (0..self.len()).for_each(|port| self.flag(Port(port)));
    }

    pub fn send(&mut self, port: Port, body: Body) {
        if let Some(session) = self.session(port) {
            match (session.queue.back_mut(), body) {
                // Or a neighbour that sends and never reads could make these pile up.
                (Some(Body::Ack(last)), Body::Ack(ack)) if !ack.child && !ack.diverged => {
                    last.count = last.count.saturating_add(ack.count)
                }
                (_, body) => session.queue.push_back(body),
            }
            self.flag(port);
        }
    }

    fn flag(&mut self, port: Port) {
        if self
            .session(port)
            .is_some_and(|session| !std::mem::replace(&mut session.flagged, true))
        {
            self.flagged.push_back(port);
        }
    }

    pub fn next_flagged(&mut self) -> Option<Port> {
        self.flagged.pop_front()
    }

    pub fn take_frame(&mut self, port: Port, timers: &Timers) -> Option<Frame> {
        let muted = self.muted;
        let session = self.session(port)?;
        let mut frame = Frame::default();
        if std::mem::take(&mut session.heartbeat) {
            frame.timeout_millis = timers.timeout.as_millis().clamp(1, u32::MAX.into()) as u32;
        }
        frame
            .messages
            .extend(session.ready.take().map(|ready| Message {
                body: Some(Body::Ready(ready)),
            }));
        let mut bytes = 0;
        while !muted && bytes < FULL_FRAME_BYTES {
            let Some(body) = session.queue.pop_front() else {
                break;
            };
            let message = Message { body: Some(body) };
            bytes += if session.queue.is_empty() {
                0
            } else {
                message.encoded_len()
            };
            frame.messages.push(message);
        }
        session.spoke |= !frame.messages.is_empty();
        session.flagged = frame.timeout_millis > 0 || !frame.messages.is_empty();
        session.flagged.then_some(frame)
    }
}
