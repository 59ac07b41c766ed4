//! Choosing two variances by their marginal likelihood. Each is given in octaves: the powers of two by which it
//! differs from the labels' own.

use std::ops::{Range, RangeInclusive};

/// The search moves each variance by these in turn, for as long as that helps. The
/// likelihood is flat within the last: it changes an interval by a few percent at most.
const STRIDES: [f64; 5] = [4.0, 2.0, 1.0, 0.5, 0.25];

/// Below these a variance is lost in rounding, and above them it holds nothing back.
const OCTAVES: RangeInclusive<f64> = -60.0..=20.0;

pub(super) type Octaves = [f64; 2];

/// Where a search starts.
const FIRST_GUESS: Octaves = [-STRIDES[0]; 2];

/// The variances that an inference has searched for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Scales {
    /// Of curves, and of products.
    pub shrinkage: Octaves,
    /// Of the sources' levels, and of their slopes.
    pub spread: Octaves,
}

impl Default for Scales {
    fn default() -> Self {
        Self {
            shrinkage: FIRST_GUESS,
            spread: FIRST_GUESS,
        }
    }
}

/// The octaves with the least `cost`, of which only those on these `axes` are moved.
pub(super) fn minimise(axes: Range<usize>, cost: impl Fn(Octaves) -> f64) -> Octaves {
    let (mut best, mut least) = (FIRST_GUESS, cost(FIRST_GUESS));
    for stride in STRIDES {
        for axis in axes.clone() {
            for step in [-stride, stride] {
                let start = best;
                while OCTAVES.contains(&(best[axis] + step)) {
                    let mut trial = best;
                    trial[axis] += step;
                    match cost(trial) {
                        trial_cost if trial_cost < least => (best, least) = (trial, trial_cost),
                        _ => break,
                    }
                }
                if best != start {
                    break;
                }
            }
        }
    }
    best
}
