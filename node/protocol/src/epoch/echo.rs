//! Detects the end of a phase (Dijkstra and Scholten).
//!
//! Every message of a phase is acknowledged. An idle node keeps back the acknowledgement of the
//! message that woke it until its own work is done and all that it sent has been acknowledged. So
//! when the root is owed nothing, no node is at work and no message is on its way.

use std::collections::BTreeMap;

use dedn_proto::current::{Ack, PlanIds, message::Body};

use super::reuse::{REMEMBERED_PLANS, Vote, both};

use crate::capabilities::Capabilities;
use crate::links::{Links, Port};
use crate::violation::{Violation, require};

#[derive(Default)]
pub(super) struct Echo {
    /// The parent in the flood tree: the neighbour that first told of the epoch.
    pub parent: Option<Port>,
    pub children: Vec<Port>,
    /// A stream has diverged at or below this node.
    pub diverged: bool,
    /// A source at or below this node has trees in force.
    pub warm: bool,
    /// The sum of the utilities that have been reported here and not yet passed on. At the root, it
    /// ends as that of the whole plan.
    pub utility: u64,
    /// The most learners on other nodes that a stream at or below this node has.
    pub learners: u32,
    /// What this node, and every node below it so far, can do.
    pub capabilities: Capabilities,
    /// The plans that this node, and every node below it so far, would make again.
    pub vote: Vote,
    /// The neighbour whose message woke this node, and whose acknowledgement is being kept back.
    woken_by: Option<Port>,
    /// The parent has been told that this node is its child.
    introduced: bool,
    /// Acknowledgements that each neighbour has yet to send.
    awaited: BTreeMap<Port, u32>,
    /// Acknowledgements that this node has yet to send to each neighbour.
    owed: BTreeMap<Port, u32>,
}

impl Echo {
    pub fn new(parent: Option<Port>, capabilities: Capabilities) -> Self {
        Self {
            parent,
            capabilities,
            ..Self::default()
        }
    }

    pub fn send(&mut self, links: &mut Links, port: Port, body: Body) {
        *self.awaited.entry(port).or_default() += 1;
        links.send(port, body);
    }

    pub fn received(&mut self, port: Port) {
        if self.parent.is_some() && self.woken_by.is_none() {
            self.woken_by = Some(port);
        } else {
            *self.owed.entry(port).or_default() += 1;
        }
    }

    pub fn acknowledged(&mut self, port: Port, ack: Ack) -> Result<(), Violation> {
        let awaited = self.awaited.get(&port).copied().unwrap_or(0);
        require(
            (1..=awaited).contains(&ack.count),
            "an acknowledgement of nothing",
        )?;
        match awaited - ack.count {
            0 => self.awaited.remove(&port),
            left => self.awaited.insert(port, left),
        };
        if ack.child {
            self.children.push(port);
            self.capabilities = self.capabilities & Capabilities::from_bits(ack.capabilities);
        }
        self.diverged |= ack.diverged;
        self.warm |= ack.warm;
        require(
            ack.reusable
                .as_ref()
                .is_none_or(|plans| plans.ids.len() <= REMEMBERED_PLANS),
            "too many plans",
        )?;
        self.vote = both(self.vote.take(), ack.reusable.map(|plans| plans.ids));
        self.learners = self.learners.max(ack.learners);
        self.utility = self.utility.saturating_add(ack.worth);
        Ok(())
    }

    /// Sends the acknowledgements that are due. Returns whether the phase has ended everywhere,
    /// which only the root can tell.
    pub fn settle(&mut self, links: &mut Links, busy: bool) -> bool {
        while let Some((port, count)) = self.owed.pop_first() {
            links.send(
                port,
                Body::Ack(Ack {
                    count,
                    ..Ack::default()
                }),
            );
        }
        let idle = !busy && self.awaited.is_empty();
        if idle && let Some(port) = self.woken_by {
            let child = !self.introduced;
            self.introduced = true;
            self.woken_by = None;
            links.send(
                port,
                Body::Ack(Ack {
                    count: 1,
                    child,
                    diverged: self.diverged,
                    warm: self.warm,
                    learners: self.learners,
                    capabilities: if child { self.capabilities.bits() } else { 0 },
                    worth: std::mem::take(&mut self.utility),
                    reusable: self.vote.take().map(|ids| PlanIds { ids }),
                }),
            );
        }
        idle && self.parent.is_none()
    }

    pub fn awaited(&self) -> impl Iterator<Item = Port> {
        self.awaited.keys().copied()
    }
}
