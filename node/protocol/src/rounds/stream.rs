//! One stream's tree at one node, and the turn that is passing through it.

use super::origin::Origin;
use super::profile::Assembly;
use super::schedule::Turn;
use crate::Port;
use crate::plan::StreamId;

/// Values on the wire stay under this, so that no sum of them overflows.
pub(super) const MAX_VALUE: f64 = 1e100;

pub(super) struct Stream {
    pub id: StreamId,
    pub feed: Feed,
    pub branches: Vec<Branch>,
    pub seat: Option<Seat>,
    pub profile: Assembly,
    /// The turn that comes next.
    pub next_turn: u32,
    /// The turn whose reply is being gathered, and its index.
    pub open: Option<(Turn, u32)>,
    /// Parts of that reply still to come: from the nodes below, from links here, and from the learner.
    pub missing: usize,
    /// For each path through this node, sorted by learner.
    pub replies: Vec<f64>,
    pub untrimmed: Vec<f64>,
    pub rates: Vec<f64>,
}

/// Where a stream comes from.
pub(super) enum Feed {
    Neighbour { port: Port, slot: usize },
    Here(Origin),
}

/// The paths that leave by one link.
pub(super) struct Branch {
    pub outlet: usize,
    pub slot: usize,
    pub paths: Vec<usize>,
    /// It ends at the neighbour, which then has no part in the links' turns.
    pub is_leaf: bool,
    /// The neighbour owes a reply.
    pub awaited: bool,
}

impl Branch {
    /// This branch's entries of `values`, or none if there are none.
    pub fn select(&self, values: &[f64]) -> Vec<f64> {
        if values.is_empty() {
            Vec::new()
        } else {
            self.paths.iter().map(|&p| values[p]).collect()
        }
    }
}

/// The path that ends here.
#[derive(Clone, Copy)]
pub(super) struct Seat {
    pub path: usize,
    pub learner: usize,
    pub seat: usize,
}

impl Stream {
    pub fn upstream(&self) -> Option<Port> {
        match self.feed {
            Feed::Neighbour { port, .. } => Some(port),
            Feed::Here(_) => None,
        }
    }

    /// Adds one part of the reply, for a branch's paths or (with `None`) the learner's. Returns
    /// whether it was the last.
    ///
    /// A path gets at most two parts, its link's and the one from below, and `a + b` is `b + a` to
    /// the bit. So the order in which they come leaves no trace.
    pub fn gather(&mut self, branch: Option<usize>, values: &[f64]) -> bool {
        let own = self.seat.map(|seat| seat.path);
        let paths = branch.map_or(own.as_slice(), |branch| &self.branches[branch].paths);
        let trimming = matches!(self.open, Some((Turn::Trim, _)));
        for (&p, &value) in paths.iter().zip(values) {
            let reply = if trimming {
                self.replies[p].min(value)
            } else {
                self.replies[p] + value
            };
            self.replies[p] = if reply.is_nan() {
                MAX_VALUE
            } else {
                reply.clamp(-MAX_VALUE, MAX_VALUE)
            };
        }
        self.missing -= 1;
        self.missing == 0
    }
}
