//! The machine that one node runs on.

use dedn_protocol::current::Setup;
use dedn_protocol::{Node, Port};

use crate::clock::Tick;
use crate::wire::{End, Packet};

pub(crate) struct Host {
    /// The configuration that the node has, or will have at its next start.
    pub setup: Setup,
    /// `None` while the node is down.
    pub node: Option<Node>,
    /// `Some` while the node is frozen: the packets that it will read when it thaws.
    pub backlog: Option<Vec<(End, Packet)>>,
    /// The ends of wires at this host, whether or not the node is configured to use them.
    pub ends: Vec<End>,
    /// When the node is next to be woken.
    pub timer: Option<Tick>,
    /// Whether the node's epoch had ended when it was last polled.
    pub epoch_has_ended: bool,
    /// The node has been told something since it was last polled.
    pub needs_poll: bool,
    /// By the index of the port.
    port_ends: Vec<Option<End>>,
}

impl Host {
    /// A host with no wires, whose node is down.
    pub fn new(setup: Setup) -> Self {
        Self {
            setup,
            node: None,
            backlog: None,
            ends: Vec::new(),
            timer: None,
            epoch_has_ended: false,
            needs_poll: false,
            port_ends: Vec::new(),
        }
    }

    /// Puts a new node on the host, with none of its ports plugged in.
    pub fn install(&mut self, node: Node) {
        self.node = Some(node);
        self.port_ends.clear();
    }

    pub fn is_frozen(&self) -> bool {
        self.backlog.is_some()
    }

    /// The node, if it is up and not frozen.
    pub fn running(&self) -> Option<&Node> {
        self.node.as_ref().filter(|_| !self.is_frozen())
    }

    /// Makes what the node sends through `port` leave by `end`.
    pub fn plug(&mut self, port: Port, end: End) {
        if self.port_ends.len() <= port.index() {
            self.port_ends.resize(port.index() + 1, None);
        }
        self.port_ends[port.index()] = Some(end);
    }

    pub fn end_at(&self, port: Port) -> Option<End> {
        self.port_ends[port.index()]
    }
}
