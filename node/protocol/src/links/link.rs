//! One link, with all that outlasts its sessions.

use std::time::Duration;

use dedn_proto::current::{Frame, LinkState};
use prost::Message;

use super::budget::{Budget, at_most_a_day};
use super::channel::Channel;
use super::cost::{FAILED_CALL, FULL_SEGMENT, Transport};
use super::damping::Flaps;
use super::emulator::Emulator;
use super::gauge::{Declared, Gauge};
use super::liveness::{Liveness, Patience};
use super::options::LinkOptions;
use super::session::Session;
use super::window;
use crate::batch::Rows;
use crate::limits::MAX_RATE;
use crate::meter::Meter;
use crate::name::Name;
use crate::setup::{Setup, Timers};
use crate::violation::{Violation, require};

/// TCP's, TLS's and the hellos'.
const HANDSHAKE_ROUND_TRIPS: u32 = 3;
/// A link that has worked for this long has been of use, and its loss is no flapping.
const USEFUL_LIFE: Duration = Duration::from_secs(5);
/// Linux waits this long for a frame to carry its acknowledgement.
const DELAYED_ACKNOWLEDGEMENT: Duration = Duration::from_millis(40);
/// The most of a bandwidth that goes to calls which no one answers.
const CALLING_SHARE: f64 = 0.2;
/// The rate of a link's samples is taken over this long, or over this many of their frames if that is longer.
const RATE_PERIOD: Duration = Duration::from_secs(5);
const RATE_FRAMES: u32 = 4;

pub(crate) struct Link {
    pub name: Name,
    /// Cleared once the neighbour has left the configuration.
    pub(super) is_configured: bool,
    pub(super) options: LinkOptions,
    pub(super) transport: Transport,
    pub session: Option<Session>,
    /// Set between a leaf's stand-in and the node that runs it, at both. Epochs then pass by this, and not by the
    /// session.
    pub(super) in_memory: Option<Channel>,
    /// The neighbour is a leaf that this node stands in for.
    pub leads_to_leaf: bool,
    pub gauge: Gauge,
    pub(super) budget: Budget,
    pub(super) rows_sent: Meter,
    /// The neighbour's bytes, counted as this node's own are.
    pub bytes_received: u64,
    /// When a frame came that TCP has yet to acknowledge, as far as this node can tell.
    unacknowledged_at: Option<Duration>,
    flaps: Flaps,
    next_call_at: Duration,
    /// Its entry in the timers of [`super::Links`].
    pub(super) wake_at: Option<Duration>,
}

impl Link {
    pub(super) fn new(name: Name) -> Self {
        Self {
            name,
            is_configured: false,
            options: LinkOptions::default(),
            transport: Transport::default(),
            session: None,
            in_memory: None,
            leads_to_leaf: false,
            gauge: Gauge::default(),
            budget: Budget::default(),
            rows_sent: Meter::default(),
            bytes_received: 0,
            unacknowledged_at: None,
            flaps: Flaps::default(),
            next_call_at: Duration::ZERO,
            wake_at: None,
        }
    }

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

    /// Whether its session is between a leaf and that leaf's neighbour.
    pub fn has_leaf(&self) -> bool {
        self.session
            .as_ref()
            .is_some_and(|session| session.has_leaf)
    }

    /// Whether an epoch can cross it now.
    pub fn is_in_planning(&self) -> bool {
        self.in_memory.is_some() || (self.is_up() && !self.has_leaf())
    }

    pub fn bytes_sent(&self) -> u64 {
        self.budget.spent()
    }

    /// The bytes a second that it has sent of late, and that it may send.
    pub fn byte_rates(&self, now: Duration) -> (f64, Option<f64>) {
        (self.budget.rate(now), self.options.bandwidth)
    }

    pub fn delivered_rate(&self, now: Duration) -> f64 {
        self.rows_sent.rate(self.rate_period(), now)
    }

    pub(super) fn rate_period(&self) -> Duration {
        let gap = at_most_a_day(1.0 / self.gauge.capacity);
        RATE_PERIOD.max(RATE_FRAMES * self.spacing().max(gap))
    }

    /// The least time between two shipments: the link's batch, or else the time of a full packet.
    pub(super) fn spacing(&self) -> Duration {
        let bandwidth = self.gauge.slow_bandwidth().or(self.options.bandwidth);
        let packet = bandwidth.map_or(0.0, |bandwidth| FULL_SEGMENT as f64 / bandwidth);
        if self.options.batch.is_zero() {
            at_most_a_day(packet)
        } else {
            self.options.batch
        }
    }

    /// The size beyond which a frame leaves in parts.
    pub fn part_bytes(&self) -> u64 {
        self.session
            .as_ref()
            .map_or(0, |session| session.window.size() / window::FRAMES)
    }

    pub(super) fn configure(&mut self, setup: &Setup, now: Duration) {
        // To be taken out of the configuration and put back is no flapping.
        if !self.is_configured {
            self.flaps = Flaps::default();
        }
        let capacity = setup.neighbours.get(&self.name).copied();
        self.is_configured = capacity.is_some();
        self.options = setup.links.get(&self.name).copied().unwrap_or_default();
        self.transport = Transport {
            is_encrypted: setup.is_encrypted,
        };
        if self.is_configured {
            self.budget.configure(&self.options, now);
        }
        self.gauge.declare(Declared {
            capacity: capacity.unwrap_or(0.0),
            bandwidth: self.options.bandwidth,
            row_bytes: Rows::row_bytes(&setup.terms()) as f64,
        });
        let (patience, spacing) = (
            Patience::of(setup.timers.timeout, &self.options),
            self.spacing(),
        );
        if let Some(session) = &mut self.session {
            session.heartbeat_due |=
                std::mem::replace(&mut session.liveness.own, patience) != patience;
            session.samples_at = session.samples_at.min(now + spacing);
            session.emulator.configure(self.options.emulation, now);
        }
    }

    /// Begins a session, and gives the time at which its hold ends.
    pub(super) fn open(&mut self, setup: &Setup, now: Duration) -> Duration {
        let (held_until, handshake) = (
            now + self.flaps.hold(now, setup.timers.max_hold),
            self.transport.handshake(),
        );
        let emulator = Emulator::after_handshake(
            self.options.emulation,
            handshake,
            HANDSHAKE_ROUND_TRIPS,
            now,
        );
        let patience = Patience::of(setup.timers.timeout, &self.options);
        let liveness = Liveness::new(patience, setup.name > self.name, emulator.free_at);
        self.session = Some(Session::new(held_until, liveness, emulator, now));
        self.budget.spend(handshake, now);
        self.bytes_received += handshake;
        self.gauge.interrupt(now);
        held_until
    }

    pub(super) fn close(&mut self, timers: &Timers, now: Duration) {
        let was_up = self.is_up();
        let Some(session) = self.session.take() else {
            return;
        };
        let rose_at = session.opened_at + self.flaps.hold(session.opened_at, timers.max_hold);
        let was_useful = was_up && session.heard_at() >= rose_at + USEFUL_LIFE;
        // A leaf's outages make no one plan again.
        if !session.has_leaf && !was_useful {
            self.flaps.note(now, timers.max_hold);
        }
    }

    /// When the neighbour may be called, if ever as things stand.
    pub fn call_time(&self, now: Duration) -> Option<Duration> {
        let affordable = self.budget.time_for(self.transport.handshake() as f64, now);
        (!self.options.emulation.is_stalled).then(|| affordable.max(self.next_call_at))
    }

    /// Counts a call that has brought no session. One that `was_answered` has had its handshake.
    pub fn note_failed_call(&mut self, was_answered: bool, now: Duration) {
        let bytes = if was_answered {
            self.transport.handshake()
        } else {
            FAILED_CALL
        };
        if let Some(bandwidth) = self.options.bandwidth {
            self.budget.spend(bytes, now);
            self.next_call_at = now + at_most_a_day(bytes as f64 / (CALLING_SHARE * bandwidth));
        }
    }

    /// Counts a message of this size that has come, and TCP's answer to it.
    pub fn note_received(&mut self, message: usize, now: Duration) -> u64 {
        let bytes = self.transport.acknowledging(message);
        self.bytes_received += self.transport.sending(message);
        self.budget.spend(bytes, now);
        bytes
    }

    /// Counts a frame of this size that leaves, and gives the bytes that it takes on the link.
    pub(super) fn note_sent(&mut self, frame: usize, now: Duration) -> u64 {
        let bytes = self.transport.sending(frame);
        let is_prompt = self
            .unacknowledged_at
            .take()
            .is_some_and(|time| now < time + DELAYED_ACKNOWLEDGEMENT);
        self.budget.spend(
            bytes
                - if is_prompt {
                    self.transport.spared()
                } else {
                    0
                },
            now,
        );
        bytes
    }

    /// Takes in a frame, and leaves its contents in their plain form. `has_samples` says that some wait for the link.
    pub(super) fn receive(
        &mut self,
        frame: &mut Frame,
        setup: &Setup,
        has_samples: bool,
        now: Duration,
    ) -> Result<(), Violation> {
        let acknowledging = self.note_received(frame.encoded_len(), now);
        self.unacknowledged_at = Some(now);
        let Some(session) = &mut self.session else {
            return Ok(());
        };
        require(
            frame
                .capacity
                .is_none_or(|capacity| (0.0..=MAX_RATE).contains(&capacity)),
            "an impossible capacity",
        )?;
        session.heard(frame, setup, now);
        if !session.carries_samples() {
            return Ok(());
        }
        if frame.messages.is_empty() {
            self.gauge.note_sent(acknowledging, 0);
        } else if !session.has_leaf {
            self.gauge.note_planning();
        }
        if frame.receipts > 0 {
            let delivery = session.window.answer(frame.receipts as usize, now)?;
            let is_due = (has_samples && (session.is_draining || now >= session.samples_at))
                || session.is_sending_samples;
            let can_afford = self.budget.credit(now) >= self.budget.quantum();
            let before = self.gauge.capacity;
            self.gauge
                .note_delivery(&delivery, is_due && can_afford, now);
            if let Some(bandwidth) = self
                .gauge
                .slow_bandwidth()
                .filter(|_| self.gauge.capacity < before)
            {
                session.window.fit_to(bandwidth);
            }
        }
        session.reader.restore(frame, || setup.terms())
    }
}
