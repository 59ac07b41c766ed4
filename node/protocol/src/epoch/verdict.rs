//! The root's decisions on each generation: whether its plan goes in force, and whether to try more
//! trees.

/// A utility of 1, in the fixed point of an [`Ack`](dedn_proto::current::Ack). Integers add up the
/// same in any order.
const UNIT: f64 = (1_u64 << 32) as f64;

/// The search for new trees ends once several generations together have gained less than this share.
const LEAST_GAIN: f64 = 0.01;

/// The least number of generations over which that gain is measured. It is measured over more where
/// a stream has more learners than this, one for each, since a tree that is better for many
/// learners is harder to find.
const LEAST_PATIENCE: u32 = 3;

/// A utility, as it is added up on its way to the root.
pub(super) fn fixed_point(utility: f64) -> u64 {
    (utility * UNIT) as u64
}

pub(super) struct Verdict {
    /// The plan goes in force.
    pub commit: bool,
    /// The search for new trees should end.
    pub enough: bool,
}

/// The utility in force after each of the epoch's generations.
#[derive(Default)]
pub(super) struct UtilityHistory(Vec<u64>);

impl UtilityHistory {
    /// Judges a plan that has this `utility`. The epoch's first plan always goes in force, since
    /// the one before it may be broken. `learners` is the most learners that any stream has.
    pub fn judge(&mut self, utility: u64, learners: u32) -> Verdict {
        let in_force = self.0.last().copied();
        let best = utility.max(in_force.unwrap_or(0));
        self.0.push(best);
        let patience = learners.max(LEAST_PATIENCE) as usize;
        let earlier = self.0.iter().nth_back(patience);
        Verdict {
            commit: in_force.is_none_or(|in_force| utility > in_force),
            enough: earlier
                .is_some_and(|&earlier| best as f64 <= (1.0 + LEAST_GAIN) * earlier as f64),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_ends_when_three_generations_gain_under_a_hundredth() {
        let mut history = UtilityHistory::default();
        let verdicts = [500, 1000, 990, 1005, 1009].map(|utility| history.judge(utility, 2));
        assert_eq!(
            verdicts.each_ref().map(|verdict| verdict.commit),
            [true, true, false, true, true]
        );
        assert_eq!(
            verdicts.map(|verdict| verdict.enough),
            [false, false, false, false, true]
        );
        assert!(!history.judge(1009, 5).enough);
    }
}
