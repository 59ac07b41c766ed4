//! One tree at one node, and the turn that is passing through it.

use index_vec::IndexVec;

use super::index::{
    BranchIndex, IncomingIndex, LearnerIndex, LinkIndex, PathIndex, Slot, SourceIndex,
};
use super::profile::Assembly;
use super::source::TurnValues;

use crate::algorithm::{ScheduledTurn, Turn};
use crate::links::Port;
use crate::name::{Name, TreeKey};
use crate::routing::{Path, Tree};

/// Replies on the wire stay under this, so that no sum of them overflows.
pub(super) const MAX_REPLY: f64 = 1e100;

/// Where a tree comes from.
pub(super) enum Upstream {
    Neighbour { port: Port, slot: Slot },
    Source(SourceIndex),
}

/// The paths of one tree that leave by one link.
pub(super) struct Branch {
    pub link: LinkIndex,
    pub slot: Slot,
    pub paths: Vec<PathIndex>,
    /// Whether the branch has one path, which ends at the neighbour.
    pub ends_at_neighbour: bool,
    /// The neighbour owes a reply.
    pub awaited: bool,
}

impl Branch {
    /// Whether `turn` is sent over the link. A neighbour at which the branch ends has no link in
    /// the tree, and so takes no part in the turns that links answer.
    pub fn carries(&self, turn: Turn) -> bool {
        !(self.ends_at_neighbour && turn.is_for_links())
    }

    /// This branch's entries of `values`, or none if there are none.
    pub fn select(&self, values: &[f64]) -> Vec<f64> {
        if values.is_empty() {
            return Vec::new();
        }
        self.paths.iter().map(|path| values[path.index()]).collect()
    }

    /// This branch's part of `turn_values`.
    pub fn part_of(&self, turn_values: &TurnValues) -> TurnValues {
        TurnValues {
            values: self.select(&turn_values.values),
            penalties: self.select(&turn_values.penalties),
        }
    }
}

/// The path that ends at a learner on this node.
#[derive(Clone, Copy)]
pub(super) struct LocalPath {
    pub path: PathIndex,
    pub learner: LearnerIndex,
    pub incoming: IncomingIndex,
}

/// The paths that one part of a reply is for.
#[derive(Clone, Copy)]
pub(super) enum Part {
    /// Those of a branch: the part comes from its link, or from the neighbour beyond it.
    Branch(BranchIndex),
    /// The local path: the part comes from its learner.
    Local,
}

/// Vectors of numbers here have an entry for each of the tree's paths through this node.
pub(super) struct TreeRounds {
    pub key: TreeKey,
    pub upstream: Upstream,
    pub branches: IndexVec<BranchIndex, Branch>,
    pub local: Option<LocalPath>,
    /// The paths, each with the name of its learner.
    pub paths: Vec<(Name, Path)>,
    pub profile: Assembly,
    /// The number of the turn that comes next.
    pub next_turn: u32,
    /// The turn whose reply is being gathered.
    pub open: Option<ScheduledTurn>,
    /// The parts of that reply that are still to come.
    missing_parts: usize,
    pub reply: Vec<f64>,
    /// The rates that the announcement brought.
    pub untrimmed: Vec<f64>,
    /// The rates that the commit brought.
    pub rates: Vec<f64>,
    /// The trim has found that it shares a full link with another stream, here or further on.
    pub is_contended: bool,
}

impl TreeRounds {
    pub fn new(
        key: TreeKey,
        tree: &Tree,
        profile: Assembly,
        upstream: Upstream,
        branches: IndexVec<BranchIndex, Branch>,
        local: Option<LocalPath>,
    ) -> Self {
        Self {
            key,
            upstream,
            branches,
            local,
            profile,
            paths: tree.paths.clone().into_iter().collect(),
            next_turn: 0,
            open: None,
            missing_parts: 0,
            reply: vec![0.0; tree.paths.len()],
            untrimmed: Vec::new(),
            rates: Vec::new(),
            is_contended: false,
        }
    }

    /// The local path's entry of `values`, or 0 if no learner is here.
    pub fn local_entry(&self, values: &[f64]) -> f64 {
        self.local.map_or(0.0, |local| values[local.path.index()])
    }

    /// The neighbour that the tree comes from, unless it starts here.
    pub fn upstream_port(&self) -> Option<Port> {
        match self.upstream {
            Upstream::Neighbour { port, .. } => Some(port),
            Upstream::Source(_) => None,
        }
    }

    /// Notes that a turn has come and, if it has a reply, who owes a part of that.
    pub fn enter(&mut self, scheduled: ScheduledTurn) {
        let is_leaf = self.branches.is_empty() && self.upstream_port().is_some();
        self.next_turn = if is_leaf {
            scheduled.next_for_leaves
        } else {
            scheduled.number + 1
        };

        let turn = scheduled.turn;
        if !turn.has_reply() {
            return;
        }
        for branch in &mut self.branches {
            branch.awaited = branch.carries(turn);
        }
        let from_neighbours = self.branches.iter().filter(|branch| branch.awaited).count();
        let from_here = if turn.is_for_links() {
            self.branches.len()
        } else {
            usize::from(self.local.is_some())
        };
        self.missing_parts = from_neighbours + from_here;
        self.open = Some(scheduled);
        // A trim's parts are shares, of which the least counts. Other parts add up.
        self.reply.fill(if turn == Turn::Trim { 1.0 } else { 0.0 });
    }

    /// Adds one part of the reply.
    ///
    /// A path gets at most two parts, its link's and the one from below, and `a + b` is `b + a` to
    /// the bit. So the order in which they come leaves no trace.
    pub fn gather(&mut self, part: Part, values: &[f64]) {
        let local = self.local.map(|local| local.path);
        let paths = match part {
            Part::Branch(branch) => &self.branches[branch].paths,
            Part::Local => local.as_slice(),
        };
        let trimming = self.open.is_some_and(|open| open.turn == Turn::Trim);
        for (path, &value) in paths.iter().zip(values) {
            let reply = &mut self.reply[path.index()];
            let joined = if trimming {
                reply.min(value)
            } else {
                *reply + value
            };
            *reply = if joined.is_nan() {
                MAX_REPLY
            } else {
                joined.clamp(-MAX_REPLY, MAX_REPLY)
            };
        }
        self.missing_parts -= 1;
    }

    pub fn reply_is_whole(&self) -> bool {
        self.open.is_some() && self.missing_parts == 0
    }
}
