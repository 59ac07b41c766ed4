//! A link in the rounds, at the node that sends on it.

use std::ops::Range;

use super::admm::AdmmLink;
use super::primal_dual::Rule;
use super::schedule::Turn;
use crate::plan::{LinkPlan, trim_factor};
use crate::{Algorithm, Constants, Port};

pub(super) struct Outlet {
    pub port: Port,
    capacity: f64,
    /// For each slot on the link, the stream and which of its branches this is.
    pub members: Vec<(usize, usize)>,
    /// For each slot, its paths' places in `rates` and `replies`.
    slots: Vec<Range<usize>>,
    rates: Vec<f64>,
    replies: Vec<f64>,
    /// Streams that have delivered the current turn.
    arrived: usize,
    admm: Option<AdmmLink>,
    /// `q` of Table I.
    dual: f64,
    price: f64,
    untrimmed_load: f64,
}

impl Outlet {
    pub fn new(port: Port, capacity: f64) -> Self {
        Self {
            port,
            capacity,
            members: Vec::new(),
            slots: Vec::new(),
            rates: Vec::new(),
            replies: Vec::new(),
            arrived: 0,
            admm: None,
            dual: 0.0,
            price: 0.0,
            untrimmed_load: 0.0,
        }
    }

    /// Puts a branch of `paths` paths on the link, and returns its slot.
    pub fn add(&mut self, member: (usize, usize), paths: usize) -> usize {
        let end = self.rates.len() + paths;
        self.slots.push(self.rates.len()..end);
        self.rates.resize(end, 0.0);
        self.replies.resize(end, 0.0);
        self.members.push(member);
        self.members.len() - 1
    }

    /// Takes one stream's values for a turn. Once all have come it updates the link, and returns true.
    ///
    /// Streams cannot mix their turns here: none hears its reply, and so none can go on, until all
    /// have delivered.
    pub fn deliver(
        &mut self,
        constants: &Constants,
        turn: Turn,
        slot: usize,
        values: &[f64],
        penalties: &[f64],
    ) -> bool {
        let paths = self.slots[slot].clone();
        self.rates[paths.clone()].copy_from_slice(values);
        if !penalties.is_empty() {
            let admm = self
                .admm
                .get_or_insert_with(|| AdmmLink::new(self.rates.len()));
            admm.penalties[paths].copy_from_slice(penalties);
        }
        self.arrived = (self.arrived + 1) % self.slots.len();
        if self.arrived == 0 {
            self.update(constants, turn);
        }
        self.arrived == 0
    }

    fn update(&mut self, constants: &Constants, turn: Turn) {
        let Turn::Price { first, .. } = turn else {
            let share = trim_factor(self.capacity, self.load(), self.slots.len());
            return self.replies.fill(share);
        };
        if first && constants.algorithm != Algorithm::Dmaxfair {
            self.dual = 0.0;
        }
        let (capacity, slots, rates, replies) =
            (self.capacity, &self.slots, &self.rates, &mut self.replies);
        self.price = match &mut self.admm {
            Some(admm) => admm.update(capacity, slots, rates, replies),
            None => {
                Rule::new(constants).update_link(&mut self.dual, capacity, slots, rates, replies)
            }
        };
    }

    fn load(&self) -> f64 {
        self.slots
            .iter()
            .map(|paths| level(&self.rates[paths.clone()]))
            .sum()
    }

    pub fn replies(&self, slot: usize) -> &[f64] {
        &self.replies[self.slots[slot].clone()]
    }

    /// Notes each stream's level before the trim, in the order of the slots.
    pub fn note_untrimmed(&mut self, level: f64) {
        self.untrimmed_load += level;
    }

    pub fn plan(&self) -> LinkPlan {
        let price = if self.price.is_finite() {
            self.price
        } else {
            0.0
        };
        LinkPlan {
            load: 0.0,
            untrimmed_load: self.untrimmed_load,
            price,
            streams: self.slots.len(),
        }
    }
}

/// The rate at which a link carries a stream: the largest of its paths' (Eq. 4).
pub(super) fn level(rates: &[f64]) -> f64 {
    rates.iter().copied().fold(0.0, f64::max)
}
