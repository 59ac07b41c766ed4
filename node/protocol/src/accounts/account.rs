//! A learner's account with one source.

use dedn_proto::current::{self as proto, Claim};

use super::due::FORMER_RUNS;
use crate::limits::{FAR_AHEAD, LANES, MAX_COUNTER};

/// More counts than a source repeats, so that none is forgotten and then counted again.
const COUNTS: usize = 2 * FORMER_RUNS * LANES as usize;

/// The gaps in a count that late samples can still fill. Those are late by one change of route.
const GAPS: usize = 16;

/// At all times, `due` is the sum of `learnt` and the five kinds of loss.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Account {
    pub(crate) due: u64,
    pub(crate) learnt: u64,
    pub(crate) congestion: u64,
    pub(crate) overload: u64,
    pub(crate) replan: u64,
    pub(crate) restart: u64,
    pub(crate) transit: u64,
    /// In the order in which they were last heard of.
    pub(crate) counts: Vec<Count>,
}

/// How far the learner has heard one of its source's counts.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Count {
    pub(crate) id: u64,
    pub(crate) heard: u64,
    /// The learner has restarted since it last heard it.
    pub(crate) interrupted: bool,
    pub(crate) gaps: Vec<Gap>,
}

/// Samples that no claim has told of, numbered as in a [`Claim`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gap {
    pub(crate) since: u64,
    pub(crate) due: u64,
    /// They count as lost to a restart, and not in transit.
    pub(crate) at_restart: bool,
}

impl Account {
    /// Notes that a checked claim has come. Returns whether its samples are still awaited, in which
    /// case [`Self::settle`] must follow.
    pub fn open(&mut self, count: u64, claim: &Claim) -> bool {
        let mut count = self.take_count(count);
        if count.heard > claim.due + FAR_AHEAD {
            self.rewind(&mut count, claim.since);
        }
        let at_restart = std::mem::take(&mut count.interrupted);
        let is_next = claim.since >= count.heard;
        if claim.due > count.heard {
            // A claim that overlaps earlier ones cannot say which of its samples are new.
            let gap = Gap {
                since: count.heard,
                due: if is_next { claim.since } else { claim.due },
                at_restart,
            };
            *self.lost_in(gap) += gap.due - gap.since;
            self.due += claim.due - count.heard;
            count.heard = claim.due;
            count.remember(gap);
        }
        let is_late = !is_next && self.fill_gap(&mut count, claim);
        self.counts.push(count);
        is_next || is_late
    }

    /// Enters the samples of an open claim: `learnt` of them were learnt, and `overtaken` came after
    /// later ones.
    pub fn settle(&mut self, claim: &Claim, learnt: u64, overtaken: u64) {
        let mut left = claim.due - claim.since;
        for (total, samples) in [
            (&mut self.learnt, learnt),
            (&mut self.congestion, claim.congestion),
            (&mut self.overload, claim.overload),
            (&mut self.replan, claim.replan + overtaken),
            (&mut self.transit, u64::MAX),
        ] {
            let samples = samples.min(left);
            *total += samples;
            left -= samples;
        }
    }

    /// Whether the account can take `claim` and keep its sums in range.
    pub fn has_room_for(&self, count: u64, claim: &Claim) -> bool {
        let known = self.counts.iter().find(|each| each.id == count);
        let heard = known.map_or(0, |count| count.heard);
        self.due + claim.due.saturating_sub(heard) < MAX_COUNTER
    }

    /// The next gap in each count is the restart's doing.
    pub fn note_restart(&mut self) {
        for count in &mut self.counts {
            count.interrupted = true;
        }
    }

    /// The account of a model that holds `samples` of the source. Those that came with no claim, in
    /// parcels or through a daemon of release 0.1.0, count as due.
    pub fn report(&self, samples: u64) -> proto::Account {
        proto::Account {
            due: self.due + samples.saturating_sub(self.learnt),
            learnt: samples,
            congestion: self.congestion,
            overload: self.overload,
            replan: self.replan,
            restart: self.restart,
            transit: self.transit,
            expired: 0,
        }
    }

    /// Whether this, as read from a file, could be an account.
    pub fn is_sound(&self) -> bool {
        let parts = [
            self.learnt,
            self.congestion,
            self.overload,
            self.replan,
            self.restart,
            self.transit,
        ];
        let gaps = || self.counts.iter().flat_map(|count| &count.gaps);
        self.due < MAX_COUNTER
            && parts.into_iter().fold(0, u64::saturating_add) == self.due
            && gaps().all(|gap| gap.since < gap.due)
            && lost_in_gaps(self.counts.iter(), true) <= self.restart
            && lost_in_gaps(self.counts.iter(), false) <= self.transit
    }

    fn take_count(&mut self, id: u64) -> Count {
        if let Some(place) = self.counts.iter().rposition(|count| count.id == id) {
            return self.counts.remove(place);
        }
        if self.counts.len() >= COUNTS {
            self.counts.remove(0);
        }
        Count {
            id,
            ..Count::default()
        }
    }

    fn lost_in(&mut self, gap: Gap) -> &mut u64 {
        if gap.at_restart {
            &mut self.restart
        } else {
            &mut self.transit
        }
    }

    /// Takes back the losses that a wrong claim has caused, and hears the count again from `since`.
    fn rewind(&mut self, count: &mut Count, since: u64) {
        let mut excess = count.heard - since;
        count.heard = since;
        for gap in std::mem::take(&mut count.gaps) {
            let due = gap.due.min(since).max(gap.since);
            *self.lost_in(gap) -= gap.due - due;
            self.due -= gap.due - due;
            excess = excess.saturating_sub(gap.due - due);
            count.remember(Gap { due, ..gap });
        }
        // The wrong claim's own samples are in no gap.
        let in_gaps = lost_in_gaps(self.counts.iter().chain([&*count]), false);
        let unfounded = excess.min(self.transit - in_gaps);
        self.transit -= unfounded;
        self.due -= unfounded;
    }

    /// Takes back the loss of the claim's samples, if they are all in one gap.
    fn fill_gap(&mut self, count: &mut Count, claim: &Claim) -> bool {
        let holds = |gap: &Gap| gap.since <= claim.since && claim.due <= gap.due;
        let place = count.gaps.iter().position(holds);
        let Some(place) = place.filter(|_| claim.since < claim.due) else {
            return false;
        };
        let gap = count.gaps.remove(place);
        *self.lost_in(gap) -= claim.due - claim.since;
        count.remember(Gap {
            due: claim.since,
            ..gap
        });
        count.remember(Gap {
            since: claim.due,
            ..gap
        });
        true
    }
}

/// The samples in the gaps of `counts` that count as lost to a restart, or else in transit.
fn lost_in_gaps<'a>(counts: impl Iterator<Item = &'a Count>, at_restart: bool) -> u64 {
    let gaps = counts.flat_map(|count| &count.gaps);
    gaps.filter(|gap| gap.at_restart == at_restart)
        .map(|gap| gap.due - gap.since)
        .fold(0, u64::saturating_add)
}

impl Count {
    fn remember(&mut self, gap: Gap) {
        if gap.since < gap.due {
            self.gaps.push(gap);
        }
        if self.gaps.len() > GAPS {
            self.gaps.remove(0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_that_is_far_ahead_is_taken_back() {
        const WRONG: u64 = MAX_COUNTER - 2;
        for wrong_since in [3, WRONG] {
            let mut account = Account::default();
            for (since, due, learnt) in [(0, 3, 3), (wrong_since, WRONG, 0), (5, 9, 4)] {
                let claim = Claim {
                    since,
                    due,
                    ..Claim::default()
                };
                assert!(account.has_room_for(1, &claim) && account.open(1, &claim));
                account.settle(&claim, learnt, 0);
            }
            assert_eq!((account.due, account.learnt, account.transit), (9, 7, 2));
            assert!(account.is_sound());
        }
    }
}
