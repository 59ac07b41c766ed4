//! The rows that a source owes one learner.
//!
//! Each acknowledgement decides this anew: a number is owed if the learner lacks it and it is not on its
//! way. So it does not matter how a row was lost, or what either side has forgotten.

use std::collections::VecDeque;
use std::ops::Range;

use rangemap::RangeMap;

use super::Acknowledgement;
use crate::limits::MAX_COUNTER;
use crate::name::TreeId;
use crate::numbers::{Numbers, Share, common, length};

/// The ranges whose shares are remembered for a learner that is slow to save. The share of an older one
/// is chosen anew, should it have to be sent again.
const REMEMBERED_SHARES: usize = 8192;

/// Numbers that are on their way.
pub(super) struct Flight {
    pub numbers: Range<u64>,
    /// How many rows that is.
    pub rows: u64,
    pub tree: TreeId,
    pub serial: u64,
}

#[derive(Default)]
pub(super) struct Owed {
    /// The numbers that have yet to leave, each with its share if that has been chosen. Those with no
    /// share at all leave as bare numbers, so that the learner's ranges have no gaps.
    waiting: RangeMap<u64, Option<Share>>,
    flights: VecDeque<Flight>,
    rows_in_flight: u64,
    /// The shares that have been chosen, until the learner has saved their rows.
    shares: RangeMap<u64, Share>,
    /// What the learner has said that it has.
    received: Numbers,
    /// The source's last serial when it last heard that. An answer to a later question is newer.
    heard_at: u64,
    /// All that it is owed before this number is on the learner's disk.
    pub saved_to: u64,
}

impl Owed {
    /// Adds numbers that wait, in place of what was known of them.
    pub fn add(&mut self, range: Range<u64>, share: Option<Share>) {
        if range.is_empty() {
            return;
        }
        if let Some(share) = share {
            self.remember(range.clone(), share);
        }
        self.waiting.insert(range, share);
    }

    fn remember(&mut self, range: Range<u64>, share: Share) {
        self.shares.insert(range, share);
        if self.shares.len() > REMEMBERED_SHARES
            && let Some((oldest, _)) = self.shares.first_range_value()
        {
            self.shares.remove(oldest.clone());
        }
    }

    /// The ranges that wait and may have rows, rising.
    pub fn waiting(&self) -> impl Iterator<Item = (Range<u64>, Option<Share>)> + '_ {
        let all = self.waiting.iter();
        all.map(|(range, &share)| (range.clone(), share))
            .filter(|(_, share)| *share != Some(Share::NONE))
    }

    /// Whether any number waits, with a row or bare.
    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// The ranges that wait as bare numbers.
    pub fn bare(&self) -> impl Iterator<Item = Range<u64>> + '_ {
        let all = self.waiting.iter();
        all.filter(|(_, share)| **share == Some(Share::NONE))
            .map(|(range, _)| range.clone())
    }

    /// If all of `range` waits with one share, or with none chosen: that.
    pub fn waiting_share(&self, range: &Range<u64>) -> Option<Option<Share>> {
        let (whole, &share) = self.waiting.get_key_value(&range.start)?;
        (range.end <= whole.end).then_some(share)
    }

    /// The shares that were chosen for the numbers in `bounds`, where they are remembered.
    pub fn shares(&self, bounds: Range<u64>) -> impl Iterator<Item = (Range<u64>, Share)> + '_ {
        let overlapping = self.shares.overlapping(bounds.clone());
        overlapping.map(move |(range, &share)| (common(range, &bounds), share))
    }

    /// Notes that numbers leave with this `share`. Gives them together with the bare ones just before them.
    pub fn dispatch(&mut self, mut flight: Flight, share: Share) -> Range<u64> {
        self.remember(flight.numbers.clone(), share);
        let before = flight.numbers.start.checked_sub(1);
        if let Some((bare, Some(Share::NONE))) =
            before.and_then(|number| self.waiting.get_key_value(&number))
        {
            flight.numbers.start = bare.start;
        }
        let numbers = flight.numbers.clone();
        self.waiting.remove(numbers.clone());
        self.rows_in_flight += flight.rows;
        self.flights.push_back(flight);
        numbers
    }

    pub fn rows_in_flight(&self) -> u64 {
        self.rows_in_flight
    }

    pub fn flights(&self) -> impl Iterator<Item = &Flight> {
        self.flights.iter()
    }

    /// About how many rows wait from the number `from` on. `usual` stands for a share not yet chosen.
    pub fn rows_waiting(&self, from: u64, usual: Share) -> u64 {
        let rows = self.waiting().map(|(range, share)| {
            let numbers = length(&common(&range, &(from..MAX_COUNTER)));
            (numbers as f64 * share.unwrap_or(usual).fraction()).ceil() as u64
        });
        rows.sum()
    }

    /// Takes an answer. `due` has all the numbers that the learner is to settle, and `serial` is the
    /// source's last. What is on its way by a tree that is not `in_use` is taken for lost.
    pub fn acknowledge(
        &mut self,
        answer: &Acknowledgement,
        due: &Numbers,
        serial: u64,
        in_use: impl Fn(TreeId) -> bool,
    ) {
        // Answers by different trees overtake each other. Only a newer one can show that the learner
        // has lost something.
        if answer.serial > self.heard_at {
            self.received = Numbers::default();
        }
        self.received.extend(answer.received.ranges());
        self.heard_at = serial;

        self.flights.retain(|flight| {
            let is_overdue = flight.serial <= answer.serial
                && (flight.tree == answer.address.tree || !in_use(flight.tree));
            !is_overdue && !self.received.covers(&flight.numbers)
        });
        self.rows_in_flight = self.flights.iter().map(|flight| flight.rows).sum();

        let mut lacking = Numbers::from_iter(due.within(answer.bounds.clone()));
        let in_flight = self.flights.iter().map(|flight| flight.numbers.clone());
        for range in self.received.ranges().chain(in_flight) {
            lacking.remove(range);
        }
        self.wait_for(&lacking, answer.bounds.clone());
        self.note_saved(answer, due);
    }

    /// Makes `lacking` all that waits within `bounds`.
    fn wait_for(&mut self, lacking: &Numbers, bounds: Range<u64>) {
        if !bounds.is_empty() {
            self.waiting.remove(bounds);
        }
        for range in lacking.ranges() {
            self.waiting.insert(range.clone(), None);
            for (part, share) in Vec::from_iter(self.shares(range)) {
                self.waiting.insert(part, Some(share));
            }
        }
    }

    fn note_saved(&mut self, answer: &Acknowledgement, due: &Numbers) {
        let mut saved = answer.received.clone();
        for range in answer.unsaved.ranges() {
            saved.remove(range);
        }
        let mut unsaved = due.clone();
        unsaved.remove(0..answer.bounds.start);
        for range in saved.ranges() {
            unsaved.remove(range.clone());
            self.shares.remove(range);
        }
        self.saved_to = (unsaved.ranges().next()).map_or(due.end(), |range| range.start);
    }
}
