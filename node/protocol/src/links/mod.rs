//! The links to neighbours: which are up, which are held back, and which have something to send.

mod damping;
mod session;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use dedn_proto::current::{Frame, LinkState, Ready, message::Body};

use crate::delivery::Acknowledgement;
use crate::name::Name;
use crate::setup::{Setup, Timers};
use damping::Flaps;
use session::Session;

/// The largest frame or shipment that a node sends or accepts.
pub const MAX_FRAME_BYTES: usize = 2 << 20;

/// Heartbeats in one timeout. A busy link may skip one, and a neighbour must still hear two.
const BEATS: u32 = 4;

/// Rounded up, so that [`BEATS`] of them are a whole timeout.
fn beat_interval(timers: &Timers) -> Duration {
    (timers.timeout + Duration::from_nanos((BEATS - 1).into())) / BEATS
}

/// A node's handle on one neighbour. It stays the same for as long as the node lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Port(usize);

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
    flaps: Flaps,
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
}

#[derive(Default)]
pub(crate) struct Links {
    links: Vec<Link>,
    ports: BTreeMap<Name, Port>,
    /// The links that have something to send, and that the driver has not yet been told of.
    announcements: VecDeque<Port>,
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
    /// Every port that there has been.
    fn all_ports(&self) -> impl Iterator<Item = Port> + use<> {
        (0..self.links.len()).map(Port)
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
            if !self.ports.contains_key(name) {
                self.ports.insert(name.clone(), Port(self.links.len()));
                self.links.push(Link {
                    name: name.clone(),
                    capacity: None,
                    session: None,
                    flaps: Flaps::default(),
                });
            }
        }
        for link in &mut self.links {
            // To be taken out of the configuration and put back is no flapping.
            if link.capacity.is_none() {
                link.flaps = Flaps::default();
            }
            link.capacity = neighbours.get(&link.name).copied();
        }
        gone
    }

    pub fn open(&mut self, port: Port, now: Duration, timers: &Timers) {
        let link = &mut self.links[port.0];
        let held_until = now + link.flaps.hold(now, timers.max_hold);
        link.session = Some(Session::new(held_until));
        self.release_by(held_until);
        self.announce(port);
    }

    pub fn close(&mut self, port: Port, now: Duration, timers: &Timers) {
        let link = &mut self.links[port.0];
        if link.session.is_some() {
            link.session = None;
            link.flaps.note(now, timers.max_hold);
        }
    }

    fn release_by(&mut self, time: Duration) {
        self.next_release = Some(self.next_release.map_or(time, |next| next.min(time)));
    }

    /// Says `Ready` on the links whose hold is over, and returns those that are now up.
    pub fn release(&mut self, now: Duration, counter: u64) -> Vec<Port> {
        let mut risen = Vec::new();
        if self.next_release.is_none_or(|next| next > now) {
            return risen;
        }
        self.next_release = None;
        for port in self.all_ports() {
            let Some(session) = self.session(port) else {
                continue;
            };
            let Some(held_until) = session.held_until else {
                continue;
            };
            if held_until > now {
                self.release_by(held_until);
                continue;
            }
            session.held_until = None;
            session.ready = Some(Ready { counter });
            if session.peer_ready {
                risen.push(port);
            }
            self.announce(port);
        }
        risen
    }

    /// Sends a heartbeat on the links that have been quiet, and returns those whose neighbour has
    /// been silent for the longer of its timeout and this node's.
    pub fn beat(&mut self, now: Duration, timers: &Timers) -> Vec<Port> {
        let interval = beat_interval(timers);
        self.next_beat = now + interval;
        let mut dead = Vec::new();
        for port in self.all_ports() {
            let Some(session) = self.session(port) else {
                continue;
            };
            if session.silence >= timers.timeout.max(session.peer_timeout) {
                dead.push(port);
                continue;
            }
            session.silence += interval;
            if session.spoke {
                session.spoke = false;
            } else {
                session.heartbeat_due = true;
                self.announce(port);
            }
        }
        dead
    }

    /// Takes up another timeout, and tells each neighbour of it. The silence so far still counts.
    pub fn retime(&mut self, now: Duration, timers: &Timers) {
        let unspent = self.next_beat.saturating_sub(now + beat_interval(timers));
        self.next_beat -= unspent;
        for port in self.all_ports() {
            if let Some(session) = self.session(port) {
                session.silence = session.silence.saturating_sub(unspent);
                session.heartbeat_due = true;
                self.announce(port);
            }
        }
    }

    /// Forgets the epoch that the node was in, and all that it had yet to say in it.
    pub fn leave_epoch(&mut self) {
        for session in self.sessions() {
            session.leave_epoch();
        }
    }

    fn sessions(&mut self) -> impl Iterator<Item = &mut Session> {
        self.links
            .iter_mut()
            .filter_map(|link| link.session.as_mut())
    }

    pub fn mute(&mut self, muted: bool) {
        self.muted = muted;
        for port in self.all_ports() {
            self.announce(port);
        }
    }

    pub fn send(&mut self, port: Port, body: Body) {
        if let Some(session) = self.session(port) {
            session.enqueue(body);
            self.announce(port);
        }
    }

    pub fn send_acknowledgement(&mut self, port: Port, acknowledgement: Acknowledgement) {
        if self[port].is_up()
            && let Some(session) = self.session(port)
        {
            session.enqueue_acknowledgement(acknowledgement);
            self.announce(port);
        }
    }

    fn announce(&mut self, port: Port) {
        if let Some(session) = self.session(port)
            && !session.announced
        {
            session.announced = true;
            self.announcements.push_back(port);
        }
    }

    /// The next link that has come to have something to send.
    pub fn next_announcement(&mut self) -> Option<Port> {
        self.announcements.pop_front()
    }

    pub fn take_frame(&mut self, port: Port, setup: &Setup) -> Option<Frame> {
        let muted = self.muted;
        self.session(port)?.take_frame(setup, muted)
    }
}
