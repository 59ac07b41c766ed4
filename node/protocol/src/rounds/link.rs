//! A link in the rounds, at the node that sends on it.

use std::ops::Range;

use index_vec::IndexVec;

use super::index::{BranchIndex, Slot, TreeIndex};
use super::source::TurnValues;
use crate::algorithm::{LinkIterate, LinkUpdate, Proposals, Turn};
use crate::links::Port;
use crate::plan::{LinkPlan, level, trim_factor};
use crate::setup::Constants;

/// A link counts as full from this share of its capacity.
const FULL_SHARE: f64 = 0.9;

/// One tree on a link.
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub tree: TreeIndex,
    /// Which of the tree's branches the link is.
    pub branch: BranchIndex,
    /// The number of paths in that branch.
    pub paths: usize,
}

pub(super) struct LinkRounds {
    pub port: Port,
    pub members: IndexVec<Slot, Member>,
    capacity: f64,
    /// Where each member's paths are in the three vectors below.
    ranges: IndexVec<Slot, Range<usize>>,
    rates: Vec<f64>,
    penalties: Vec<f64>,
    replies: Vec<f64>,
    /// The number of members that have delivered the current turn.
    delivered: usize,
    update: Box<dyn LinkUpdate>,
    price: f64,
}

impl LinkRounds {
    pub fn new(
        constants: &Constants,
        port: Port,
        capacity: f64,
        members: IndexVec<Slot, Member>,
    ) -> Self {
        let mut ranges = IndexVec::new();
        let mut paths = 0;
        for member in &members {
            ranges.push(paths..paths + member.paths);
            paths += member.paths;
        }
        Self {
            port,
            members,
            capacity,
            ranges,
            rates: vec![0.0; paths],
            penalties: vec![0.0; paths],
            replies: vec![0.0; paths],
            delivered: 0,
            update: constants.algorithm.planner().link(&constants.tuning, paths),
            price: 0.0,
        }
    }

    /// Takes one member's values for the current turn.
    ///
    /// Trees cannot mix their turns here: none hears its reply, and so none can go on, until all
    /// have delivered.
    pub fn deliver(&mut self, slot: Slot, turn_values: &TurnValues) {
        let paths = self.ranges[slot].clone();
        self.rates[paths.clone()].copy_from_slice(&turn_values.values);
        if !turn_values.penalties.is_empty() {
            self.penalties[paths].copy_from_slice(&turn_values.penalties);
        }
        self.delivered += 1;
    }

    pub fn all_delivered(&self) -> bool {
        self.delivered == self.members.len()
    }

    /// Works out every member's replies, once all have delivered `turn`.
    pub fn answer(&mut self, turn: Turn) {
        self.delivered = 0;
        if turn == Turn::Trim {
            let share = trim_factor(self.capacity, self.load(), self.members.len());
            self.replies.fill(share);
            return;
        }
        if turn.is_first_round() {
            self.update.begin_step(&self.penalties);
        }
        let proposals = Proposals {
            capacity: self.capacity,
            streams: &self.ranges.raw,
            rates: &self.rates,
        };
        self.price = self.update.round(proposals, &mut self.replies);
    }

    /// Whether its trees fill it with the rates that they have last delivered.
    pub fn is_full(&self) -> bool {
        self.load() >= FULL_SHARE * self.capacity
    }

    pub fn replies(&self, slot: Slot) -> &[f64] {
        &self.replies[self.ranges[slot].clone()]
    }

    /// Starts one member's paths from where an earlier generation left them.
    pub fn resume(&mut self, slot: Slot, link_iterates: impl Iterator<Item = LinkIterate>) {
        for (path, link_iterate) in self.ranges[slot].clone().zip(link_iterates) {
            self.update.resume(path, link_iterate);
        }
    }

    /// The ADMM variables of one member's paths.
    pub fn link_iterates(&self, slot: Slot) -> impl Iterator<Item = LinkIterate> {
        self.ranges[slot]
            .clone()
            .map(|path| self.update.link_iterate(path))
    }

    fn load(&self) -> f64 {
        self.ranges
            .iter()
            .map(|paths| level(&self.rates[paths.clone()]))
            .sum()
    }

    /// The link's part of the plan, with its loads still to be added up.
    pub fn plan(&self) -> LinkPlan {
        LinkPlan {
            price: if self.price.is_finite() {
                self.price
            } else {
                0.0
            },
            streams: self.members.len(),
            ..LinkPlan::default()
        }
    }
}
