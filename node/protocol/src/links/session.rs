//! One connection with a neighbour: what the two have told each other, and what waits to be sent on it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use dedn_proto::current::{Frame, Message, Ready, ReceiptRequest, message::Body};
use prost::Message as _;

use super::channel::Channel;
use super::emulator::Emulator;
use super::framing::{FrameReader, FrameWriter};
use super::liveness::Liveness;
use super::window::Window;
use crate::capabilities::Capabilities;
use crate::delivery::Acknowledgement;
use crate::name::{AccountId, StreamId, TreeId};
use crate::setup::Setup;

/// How long a receipt, or on a thin link an acknowledgement, waits for others to share a frame with.
pub(super) const LINGER: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(crate) struct Session {
    /// When this side will say `Ready`, if it has not yet.
    pub(super) held_until: Option<Duration>,
    /// The neighbour has said `Ready`.
    pub peer_ready: bool,
    /// What both ends can do, once the neighbour has said.
    pub capabilities: Capabilities,
    /// One end is a leaf, and the other stands in for it. No epoch crosses the link then.
    pub has_leaf: bool,
    /// The neighbour's capacity towards this node, as it has last said.
    pub peer_capacity: f64,
    pub(super) opened_at: Duration,
    pub(super) liveness: Liveness,
    pub(super) emulator: Emulator,
    pub(super) window: Window,
    pub(super) writer: FrameWriter,
    pub(super) reader: FrameReader,

    /// The next frame gives this node's timeout, and so is a heartbeat whatever else it holds.
    pub(super) heartbeat_due: bool,
    /// The next frame asks for a receipt.
    pub(super) request_due: bool,
    /// Goes first in the next frame, even while the node is muted.
    pub(super) ready: Option<Ready>,
    /// A frame has left.
    has_greeted: bool,
    /// The capacity that the neighbour has been told of.
    told_capacity: Option<f64>,
    /// The receipts that the neighbour has asked for, and when they must leave.
    pub(super) receipts: Option<(u32, Duration)>,

    pub(super) channel: Channel,
    /// Messages between a leaf and its neighbour. They belong to no epoch.
    pub leaf_messages: VecDeque<Body>,
    /// The latest of each route that has yet to be passed on. They outlast the epoch.
    acknowledgements: BTreeMap<(StreamId, TreeId, AccountId), Acknowledgement>,
    /// When they must leave.
    pub(super) acknowledgements_at: Option<Duration>,
    /// Samples wait until then, to travel together.
    pub(super) samples_at: Duration,
    /// The samples that waited have begun to leave, and some have yet to.
    pub(super) is_draining: bool,
    /// The frame that is leaving in parts has samples.
    pub(super) is_sending_samples: bool,
    /// The bytes of messages since samples last left.
    pub(super) message_bytes: u64,
    /// The driver has been told that there is something to take.
    pub(super) announced: bool,
}

impl Session {
    pub(super) fn new(
        held_until: Duration,
        liveness: Liveness,
        emulator: Emulator,
        now: Duration,
    ) -> Self {
        Self {
            held_until: Some(held_until),
            heartbeat_due: true,
            opened_at: now,
            liveness,
            emulator,
            ..Self::default()
        }
    }

    /// Whether its samples travel in its frames, which then get receipts.
    pub fn carries_samples(&self) -> bool {
        self.capabilities.contains(Capabilities::THIN_LINKS)
    }

    pub fn heard_at(&self) -> Duration {
        self.liveness.heard_at
    }

    /// Notes all of a neighbour's frame that is about the session itself.
    pub(super) fn heard(&mut self, frame: &Frame, setup: &Setup, now: Duration) {
        self.liveness.heard(frame, now);
        if !self.peer_ready && frame.capabilities != 0 {
            self.capabilities = Capabilities::from_bits(frame.capabilities) & setup.capabilities;
            self.has_leaf = self.carries_samples() && frame.leaf != setup.acts_as_leaf();
            self.liveness.has_receipts = self.carries_samples();
        }
        self.peer_capacity = frame.capacity.unwrap_or(self.peer_capacity);
        let due = match frame.request() {
            ReceiptRequest::Soon if self.carries_samples() => now + LINGER,
            ReceiptRequest::AtOnce if self.carries_samples() => now,
            _ => return,
        };
        let (count, earliest) = self.receipts.unwrap_or((0, due));
        self.receipts = Some((count.saturating_add(1), earliest.min(due)));
    }

    pub(super) fn enqueue_acknowledgement(
        &mut self,
        acknowledgement: Acknowledgement,
        due: Duration,
    ) {
        let address = &acknowledgement.address;
        let route = (
            address.stream.clone(),
            address.tree,
            acknowledgement.account,
        );
        self.acknowledgements.insert(route, acknowledgement);
        self.acknowledgements_at.get_or_insert(due);
    }

    /// Whether messages or acknowledgements are due. With `muted`, those of an epoch are not.
    pub(super) fn has_messages(&self, muted: bool, now: Duration) -> bool {
        let has_acknowledgements = self.acknowledgements_at.is_some_and(|time| time <= now);
        !self.leaf_messages.is_empty()
            || (!muted && (has_acknowledgements || !self.channel.queue.is_empty()))
    }

    /// Moves those to `frame`, until it has `full` bytes.
    pub(super) fn fill(&mut self, frame: &mut Frame, muted: bool, full: usize) {
        let mut bytes = 0;
        while !muted
            && bytes < full
            && let Some((_, acknowledgement)) = self.acknowledgements.pop_first()
        {
            let message = acknowledgement.encode();
            bytes += message.encoded_len();
            frame.acknowledgements.push(message);
        }
        self.acknowledgements_at
            .take_if(|_| self.acknowledgements.is_empty());
        let queue = match self.has_leaf {
            true => &mut self.leaf_messages,
            false if muted => return,
            false => &mut self.channel.queue,
        };
        // Acknowledgements keep coming, and on a thin link they would fill every frame.
        while (bytes < full || frame.messages.is_empty())
            && let Some(body) = queue.pop_front()
        {
            let message = Message { body: Some(body) };
            // Most frames hold one message, and measuring that one would decide nothing.
            if !queue.is_empty() {
                bytes += message.encoded_len();
            }
            frame.messages.push(message);
        }
    }

    /// Adds what is about the session itself. Returns whether any of that makes a frame worth sending.
    pub(super) fn add_notices(&mut self, frame: &mut Frame, setup: &Setup, capacity: f64) -> bool {
        let millis = |time: Duration| time.as_millis().clamp(1, u32::MAX.into()) as u32;
        let is_able = setup.capabilities.contains(Capabilities::THIN_LINKS);
        let is_first = !std::mem::replace(&mut self.has_greeted, true);
        let (is_heartbeat, ready) = (std::mem::take(&mut self.heartbeat_due), self.ready.take());
        if is_heartbeat {
            frame.timeout_millis = millis(self.liveness.own.timeout);
            if is_able && (is_first || self.carries_samples()) {
                frame.keep_alive_millis = millis(self.liveness.own.keep_alive);
            }
        }
        if ready.is_some() || (is_first && is_able) {
            (frame.capabilities, frame.leaf) = (setup.capabilities.bits(), setup.acts_as_leaf());
        }
        if let Some(ready) = ready {
            frame.messages.insert(
                0,
                Message {
                    body: Some(Body::Ready(ready)),
                },
            );
        }
        if is_able
            && (is_first || self.carries_samples())
            && self.told_capacity.replace(capacity) != Some(capacity)
        {
            frame.capacity = Some(capacity);
        }
        is_heartbeat || ready.is_some() || frame.capacity.is_some()
    }
}
