//! The links to neighbours: which are up, which are held back, and which have something to send.

mod budget;
mod channel;
mod cost;
mod damping;
mod emulator;
mod framing;
mod gauge;
mod link;
mod liveness;
mod options;
mod sending;
mod session;
mod window;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use dedn_proto::current::{Frame, Ready, Shipment, message::Body};

use crate::delivery::Acknowledgement;
use crate::flow::Queue;
use crate::name::Name;
use crate::setup::{Setup, Timers};
use crate::violation::Violation;
use channel::Channel;
pub use framing::FrameReader;
pub(crate) use link::Link;
use liveness::Finding;
pub(crate) use liveness::beat_interval;
pub use options::{Emulation, LinkOptions, samples_in};
use sending::Supplies;
use session::{LINGER, Session};

/// The largest frame or shipment that a node sends or accepts.
pub const MAX_FRAME_BYTES: usize = 2 << 20;

/// A node's handle on one neighbour. It stays the same for as long as the node lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Port(usize);

impl Port {
    /// Ports are numbered from 0, so a driver can keep what it has for each in a vector.
    pub fn index(self) -> usize {
        self.0
    }
}

#[derive(Default)]
pub(crate) struct Links {
    links: Vec<Link>,
    ports: BTreeMap<Name, Port>,
    /// The links that have something to send, and that the driver has not yet been told of.
    announcements: VecDeque<Port>,
    /// The links in memory that have been given messages.
    pub with_messages: BTreeSet<Port>,
    /// When each link must next be looked at. It may then turn out to need nothing.
    timers: BTreeSet<(Duration, Port)>,
    /// No hold ends before this.
    next_release: Option<Duration>,
    /// While a node waits for its neighbours at start, it keeps its epoch's messages back.
    muted: bool,
}

impl std::ops::Index<Port> for Links {
    type Output = Link;

    fn index(&self, port: Port) -> &Link {
        &self.links[port.0]
    }
}

impl std::ops::IndexMut<Port> for Links {
    fn index_mut(&mut self, port: Port) -> &mut Link {
        &mut self.links[port.0]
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
            .filter(|(_, link)| link.is_configured)
    }

    pub fn port(&self, name: &str) -> Option<Port> {
        self.ports
            .get(name)
            .copied()
            .filter(|&port| self[port].is_configured)
    }

    /// What plans are made with, in samples a second.
    pub fn capacity(&self, port: Port) -> f64 {
        self[port].gauge.capacity
    }

    pub fn session(&mut self, port: Port) -> Option<&mut Session> {
        self[port].session.as_mut()
    }

    /// The way that epochs take to a neighbour, if there is one.
    pub fn channel(&mut self, port: Port) -> Option<&mut Channel> {
        let link = &mut self[port];
        let session = link.session.as_mut().filter(|session| !session.has_leaf);
        link.in_memory
            .as_mut()
            .or(session.map(|session| &mut session.channel))
    }

    /// Makes epochs pass in memory, or with `false` by the session again.
    pub fn set_in_memory(&mut self, port: Port, is_in_memory: bool) {
        self[port].in_memory = is_in_memory.then(Channel::default);
    }

    /// The next message for the far end of a link in memory.
    pub fn take_message(&mut self, port: Port) -> Option<Body> {
        self[port].in_memory.as_mut()?.queue.pop_front()
    }

    /// Takes up a node's neighbours and timeouts, and returns the ports of the neighbours that it no longer has.
    pub fn configure(&mut self, setup: &Setup, now: Duration) -> Vec<Port> {
        let gone = self
            .iter()
            .filter(|(_, link)| !setup.neighbours.contains_key(&link.name));
        let gone = gone.map(|(port, _)| port).collect();
        for name in setup.neighbours.keys() {
            if !self.ports.contains_key(name) {
                self.ports.insert(name.clone(), Port(self.links.len()));
                self.links.push(Link::new(name.clone()));
            }
        }
        for port in self.all_ports() {
            self[port].configure(setup, now);
            self.wake_by(port, now);
        }
        gone
    }

    pub fn open(&mut self, port: Port, setup: &Setup, now: Duration) {
        let held_until = self[port].open(setup, now);
        self.release_by(held_until);
        self.wake_by(port, now);
        self.announce(port);
    }

    pub fn close(&mut self, port: Port, timers: &Timers, now: Duration) {
        self[port].close(timers, now);
    }

    pub fn empty_budget(&mut self, port: Port, now: Duration) {
        self[port].budget.empty(now);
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

    fn wake_by(&mut self, port: Port, time: Duration) {
        let link = &mut self.links[port.0];
        if link.session.is_some() && link.wake_at.is_none_or(|known| time < known) {
            if let Some(known) = link.wake_at.replace(time) {
                self.timers.remove(&(known, port));
            }
            self.timers.insert((time, port));
        }
    }

    /// When a hold ends, or [`Self::next_due`] has a link.
    pub fn deadline(&self) -> Option<Duration> {
        self.timers
            .first()
            .map(|&(time, _)| time)
            .into_iter()
            .chain(self.next_release)
            .min()
    }

    /// The next link whose timer has run out, and whether its neighbour has been silent for too long.
    pub fn next_due(&mut self, now: Duration) -> Option<(Port, bool)> {
        self.timers.first().filter(|&&(time, _)| time <= now)?;
        let (_, port) = self.timers.pop_first()?;
        self[port].wake_at = None;
        let Some(session) = self.session(port) else {
            return Some((port, false));
        };
        let finding = session.liveness.check(now);
        session.heartbeat_due |= finding == Finding::NeedsHeartbeat;
        session.request_due |= finding == Finding::NeedsReceipt;
        let next_check = session.liveness.next_check();
        self.wake_by(port, next_check);
        self.announce(port);
        Some((port, finding == Finding::Dead))
    }

    /// Asks a neighbour for a sign of life, if it can give one.
    pub fn request_receipt(&mut self, port: Port) {
        if let Some(session) = self.session(port) {
            session.request_due |= session.carries_samples();
            self.announce(port);
        }
    }

    /// Forgets the epoch that the node was in, and all that it had yet to say in it.
    pub fn leave_epoch(&mut self) {
        for port in self.all_ports() {
            if let Some(channel) = self.channel(port) {
                *channel = Channel::default();
            }
        }
    }

    pub fn mute(&mut self, muted: bool) {
        self.muted = muted;
        for port in self.all_ports() {
            self.announce(port);
        }
    }

    /// Sends a message of the current epoch.
    pub fn send(&mut self, port: Port, body: Body) {
        if let Some(channel) = self.channel(port) {
            channel.enqueue(body);
        }
        if self[port].in_memory.is_some() {
            self.with_messages.insert(port);
        } else {
            self.announce(port);
        }
    }

    /// Sends a message between a leaf and its neighbour.
    pub fn send_for_leaf(&mut self, port: Port, body: Body) {
        if let Some(session) = self.session(port).filter(|session| session.has_leaf) {
            session.leaf_messages.push_back(body);
            self.announce(port);
        }
    }

    pub fn send_acknowledgement(
        &mut self,
        port: Port,
        acknowledgement: Acknowledgement,
        now: Duration,
    ) {
        let link = &mut self[port];
        let linger = if link.has_leaf() {
            LINGER
        } else {
            LINGER.min(link.spacing())
        };
        if link.is_up()
            && let Some(session) = &mut link.session
        {
            session.enqueue_acknowledgement(acknowledgement, now + linger);
            self.announce(port);
        }
    }

    /// Notes that a link may have something to send.
    pub fn announce(&mut self, port: Port) {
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

    /// Takes in a frame, and leaves its contents in their plain form.
    pub fn receive(
        &mut self,
        port: Port,
        frame: &mut Frame,
        setup: &Setup,
        samples: &Queue,
        now: Duration,
    ) -> Result<(), Violation> {
        // Receipts make room, and the neighbour's timeout may be shorter than was thought.
        if frame.receipts > 0 || frame.request != 0 || frame.timeout_millis > 0 {
            self.announce(port);
        }
        self[port].receive(frame, setup, !samples.is_empty(), now)
    }

    pub fn take_frame(
        &mut self,
        port: Port,
        setup: &Setup,
        samples: &mut Queue,
        now: Duration,
    ) -> Option<Frame> {
        let mut supplies = Supplies {
            setup,
            samples,
            muted: self.muted,
            now,
        };
        let frame = self[port].take_frame(&mut supplies);
        // A driver that gets a frame asks again without being told.
        self.session(port)?.announced = frame.is_some();
        if frame.is_none() {
            self.set_timer(port, samples, now);
        }
        frame
    }

    pub fn take_shipment(
        &mut self,
        port: Port,
        samples: &mut Queue,
        now: Duration,
    ) -> Option<Shipment> {
        let shipment = self[port].take_shipment(samples, now);
        if shipment.is_none() {
            self.set_timer(port, samples, now);
        }
        shipment
    }

    fn set_timer(&mut self, port: Port, samples: &Queue, now: Duration) {
        if let Some(time) = self[port].next_wake(samples, now) {
            self.wake_by(port, time);
        }
    }
}
