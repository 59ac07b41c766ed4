//! A link's part in epochs.

use std::collections::VecDeque;

use dedn_proto::current::{Ack, message::Body};

/// Where a node and one neighbour stand in planning. A session has one, and so has the link to a leaf's stand-in.
#[derive(Default)]
pub(crate) struct Channel {
    /// The neighbour has entered this node's current epoch.
    pub in_step: bool,
    /// The link was up when this node joined that epoch, and so is part of it.
    pub member: bool,
    /// What this node has yet to say in that epoch.
    pub queue: VecDeque<Body>,
}

impl Channel {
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
}
