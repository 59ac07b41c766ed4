//! One connection with a neighbour: whether it is alive, and what waits to be sent on it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use dedn_proto::current::{Ack, Frame, Message, Ready, message::Body};
use prost::Message as _;

use crate::capabilities::Capabilities;
use crate::delivery::Acknowledgement;
use crate::name::{AccountId, StreamId, TreeId};
use crate::setup::Setup;

/// A frame is closed at this size, so that a slow link still shows life several times a second.
const FULL_FRAME_BYTES: usize = 128 << 10;

/// No configuration has a longer timeout, so a neighbour that claims one is held to this.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(86_400);

#[derive(Default)]
pub(crate) struct Session {
    /// When this side will say `Ready`, if it has not yet.
    pub(super) held_until: Option<Duration>,
    /// The neighbour has said `Ready`.
    pub peer_ready: bool,
    /// What the neighbour said then that it can do.
    pub peer_capabilities: Capabilities,
    /// The neighbour has entered this node's current epoch.
    pub in_step: bool,
    /// The link was up when this node joined that epoch, and so is part of it.
    pub member: bool,
    /// How long the neighbour has been silent. It is the sum of this node's own heartbeat intervals, and is
    /// not read from the clock, so a node that was itself starved or frozen does not blame its neighbours.
    pub(super) silence: Duration,
    pub(super) peer_timeout: Duration,
    /// A message has gone out since the last beat, and did the work of a heartbeat.
    pub(super) spoke: bool,
    /// The next frame is a heartbeat, whatever else it holds.
    pub(super) heartbeat_due: bool,
    /// Goes first in the next frame, even while the node is muted.
    pub(super) ready: Option<Ready>,
    queue: VecDeque<Body>,
    /// The latest of each route that has yet to be passed on. They outlast the epoch.
    acknowledgements: BTreeMap<(StreamId, TreeId, AccountId), Acknowledgement>,
    /// The driver has been told that there is something to take.
    pub(super) announced: bool,
}

impl Session {
    pub(super) fn new(held_until: Duration) -> Self {
        Self {
            held_until: Some(held_until),
            heartbeat_due: true,
            ..Self::default()
        }
    }

    pub fn heard(&mut self, frame: &Frame) {
        self.silence = Duration::ZERO;
        if !self.peer_ready {
            self.peer_capabilities = Capabilities::from_bits(frame.capabilities);
        }
        if frame.timeout_millis > 0 {
            self.peer_timeout =
                Duration::from_millis(frame.timeout_millis.into()).min(LONGEST_TIMEOUT);
        }
    }

    pub(super) fn leave_epoch(&mut self) {
        self.in_step = false;
        self.member = false;
        self.queue.clear();
    }

    pub(super) fn enqueue(&mut self, body: Body) {
        match (self.queue.back_mut(), body) {
            // Plain acknowledgements merge, or a neighbour that sends and never reads could make
            // them pile up.
            (Some(Body::Ack(last)), Body::Ack(ack))
                if ack
                    == Ack {
                        count: ack.count,
                        ..Ack::default()
                    } =>
            {
                last.count = last.count.saturating_add(ack.count);
            }
            (_, body) => self.queue.push_back(body),
        }
    }

    pub(super) fn enqueue_acknowledgement(&mut self, acknowledgement: Acknowledgement) {
        let address = &acknowledgement.address;
        let route = (
            address.stream.clone(),
            address.tree,
            acknowledgement.account,
        );
        self.acknowledgements.insert(route, acknowledgement);
    }

    /// All that is ready, or with `muted` all that is of no epoch. `setup` is this node's.
    pub(super) fn take_frame(&mut self, setup: &Setup, muted: bool) -> Option<Frame> {
        let mut frame = Frame::default();
        if self.heartbeat_due {
            self.heartbeat_due = false;
            frame.timeout_millis =
                setup.timers.timeout.as_millis().clamp(1, u32::MAX.into()) as u32;
        }
        if let Some(ready) = self.ready.take() {
            frame.capabilities = setup.capabilities.bits();
            frame.messages.push(Message {
                body: Some(Body::Ready(ready)),
            });
        }
        if !muted {
            self.fill(&mut frame);
        }
        let has_contents = !frame.messages.is_empty() || !frame.acknowledgements.is_empty();
        self.spoke |= has_contents;
        // A driver that gets a frame asks again without being told.
        self.announced = frame.timeout_millis > 0 || has_contents;
        self.announced.then_some(frame)
    }

    fn fill(&mut self, frame: &mut Frame) {
        let mut bytes = 0;
        while bytes < FULL_FRAME_BYTES
            && let Some((_, acknowledgement)) = self.acknowledgements.pop_first()
        {
            let message = acknowledgement.encode();
            bytes += message.encoded_len();
            frame.acknowledgements.push(message);
        }
        while bytes < FULL_FRAME_BYTES
            && let Some(body) = self.queue.pop_front()
        {
            let message = Message { body: Some(body) };
            // Most frames hold one message, and measuring that one would decide nothing.
            if !self.queue.is_empty() {
                bytes += message.encoded_len();
            }
            frame.messages.push(message);
        }
    }
}
