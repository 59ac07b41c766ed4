//! Claims on their way from a source to its learners.

use dedn_proto::current::Claim;

use crate::limits::{MAX_COUNTER, MAX_RATE};
use crate::violation::{Violation, require};

/// The most learners of one stream for which accounts are kept. Their claims are a tenth of a frame.
pub(crate) const MAX_CLAIMS: usize = 4096;

/// Why a node drops samples.
#[derive(Clone, Copy)]
pub(crate) enum Cause {
    /// A link's queue is full.
    Congestion,
    /// A learner's queue is full.
    Overload,
    /// Its plan is not the one that they were sent under, or others have overtaken them.
    Replan,
}

/// What a source meant each learner further on to get.
#[derive(Clone, Debug, Default)]
pub(crate) struct Claims {
    /// Which of the source's counts they are of. It is 0 where the source keeps none.
    pub count: u64,
    /// Sorted by account.
    pub each: Vec<Claim>,
}

impl Claims {
    pub(super) fn checked(count: u64, each: Vec<Claim>) -> Result<Self, Violation> {
        let is_sound = |claim: &Claim| {
            let numbers = [claim.due, claim.congestion, claim.overload, claim.replan];
            (0.0..=MAX_RATE).contains(&claim.level)
                && claim.since <= claim.due
                && numbers.iter().all(|&number| number < MAX_COUNTER)
        };
        require(
            each.len() <= MAX_CLAIMS
                && (count != 0 || each.is_empty())
                && each.is_sorted_by(|a, b| a.account < b.account)
                && each.iter().all(is_sound),
            "an impossible claim",
        )?;
        Ok(Self { count, each })
    }

    /// These claims, of the same count.
    pub fn with(&self, each: Vec<Claim>) -> Self {
        Self {
            count: self.count,
            each,
        }
    }

    /// Notes that, of the samples with these `marks`, only those after the first `skip` and under `level` go on.
    pub(super) fn note_thinning(&mut self, marks: &[f64], skip: usize, level: f64) {
        for claim in &mut self.each {
            if skip > 0 || claim.level > level {
                let due = count_under(claim.level, marks);
                let passed = count_under(claim.level.min(level), &marks[skip..]);
                note_loss(claim, Cause::Replan, due - passed);
            }
        }
    }

    /// Notes that all the samples with these `marks` have been dropped.
    pub(super) fn note_drop(&mut self, marks: &[f64], cause: Cause) {
        for claim in &mut self.each {
            note_loss(claim, cause, count_under(claim.level, marks));
        }
    }

    /// Adds `later` claims of the same count. One that is out of order is left out, and so shows as a gap.
    pub fn merge(&mut self, later: &Self) {
        let claims = &mut self.each;
        for added in &later.each {
            match claims.binary_search_by_key(&added.account, |claim| claim.account) {
                Ok(place) if claims[place].due <= added.since => {
                    let claim = &mut claims[place];
                    claim.due = added.due;
                    note_loss(claim, Cause::Congestion, added.congestion);
                    note_loss(claim, Cause::Overload, added.overload);
                    note_loss(claim, Cause::Replan, added.replan);
                }
                Err(place) if claims.len() < MAX_CLAIMS => claims.insert(place, *added),
                _ => {}
            }
        }
    }
}

/// How many of `marks` are under `level`.
pub(crate) fn count_under(level: f64, marks: &[f64]) -> u64 {
    marks.iter().filter(|&&mark| mark < level).count() as u64
}

/// Notes that so many of the claim's `samples` have been dropped.
fn note_loss(claim: &mut Claim, cause: Cause, samples: u64) {
    let span = claim.due - claim.since;
    let lost = match cause {
        Cause::Congestion => &mut claim.congestion,
        Cause::Overload => &mut claim.overload,
        Cause::Replan => &mut claim.replan,
    };
    *lost = (*lost + samples).min(span);
}
