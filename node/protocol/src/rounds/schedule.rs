//! The fixed sequence of turns that makes a plan. Every node works it out from the constants.

use crate::{Algorithm, Constants};

/// Rounds of `dfw-admm` in its first step, where prices start from nothing, and in each later one.
const FIRST_ROUNDS: u32 = 40;
const LATER_ROUNDS: u32 = 8;

/// Its proximal steps after Frank-Wolfe, and the rounds in each.
pub(super) const SETTLING_STEPS: u32 = 4;
const SETTLING_ROUNDS: u32 = 40;

/// The paper's rounds in each step.
const PAPER_ROUNDS: u32 = 1000;

/// One trip of every stream down its tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Turn {
    /// Rates go to the learners, and gradients come back.
    Gradient { step: u32 },
    /// A primal-dual round: proposed rates go to the links, and prices come back.
    Price { step: u32, first: bool, last: bool },
    /// The rates that the steps ended with go down, for the record.
    Announce,
    /// Those rates go to the links, and the share of them that fits comes back.
    Trim,
    /// The final rates go down.
    Commit,
}

impl Turn {
    /// Links take part, so the turn need go no further than the owner of a path's last link.
    pub fn is_for_links(self) -> bool {
        matches!(self, Self::Price { .. } | Self::Trim)
    }

    pub fn has_reply(self) -> bool {
        !matches!(self, Self::Announce | Self::Commit)
    }
}

/// Runs of steps, each step being a gradient turn and some rounds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    /// (steps, rounds in each).
    runs: [(u32, u32); 3],
}

/// Where a turn falls.
pub(crate) struct Place {
    pub turn: Turn,
    /// Rounds up to and including it.
    pub round: u32,
    /// The next turn that learners see.
    pub next_for_learners: u32,
}

impl Schedule {
    pub fn new(constants: &Constants) -> Self {
        let (steps, rounds) = (constants.tuning.steps(), constants.tuning.rounds);
        let only = |steps: u32, rounds: u32| [(steps, rounds), (0, 0), (0, 0)];
        let runs = match constants.algorithm {
            Algorithm::DfwAdmm => {
                let later = rounds.unwrap_or(LATER_ROUNDS);
                [
                    (1, FIRST_ROUNDS.max(later)),
                    (steps - 1, later),
                    (SETTLING_STEPS, SETTLING_ROUNDS.max(later)),
                ]
            }
            Algorithm::Dfw | Algorithm::Dpga => only(steps, rounds.unwrap_or(PAPER_ROUNDS)),
            Algorithm::Dmaxtp => only(1, rounds.unwrap_or(PAPER_ROUNDS)),
            // Its gradient depends on all of a learner's rates, so it is asked for in every round.
            Algorithm::Dmaxfair => only(rounds.unwrap_or(PAPER_ROUNDS), 1),
        };
        Self { runs }
    }

    /// The rounds in a plan, the trim included.
    pub fn rounds(&self) -> u32 {
        self.runs
            .iter()
            .map(|(steps, rounds)| steps * rounds)
            .sum::<u32>()
            + 1
    }

    /// `None` past the end.
    pub fn place(&self, index: u32) -> Option<Place> {
        let (mut rest, mut step, mut round) = (index, 0, 0);
        for (steps, rounds) in self.runs {
            let (whole, within) = (rest / (rounds + 1), rest % (rounds + 1));
            if whole < steps {
                let step = step + whole;
                let turn = match within {
                    0 => Turn::Gradient { step },
                    _ => Turn::Price {
                        step,
                        first: within == 1,
                        last: within == rounds,
                    },
                };
                let next_for_learners = index - within + rounds + 1;
                return Some(Place {
                    turn,
                    round: round + whole * rounds + within,
                    next_for_learners,
                });
            }
            (rest, step, round) = (
                rest - steps * (rounds + 1),
                step + steps,
                round + steps * rounds,
            );
        }
        let turn = *[Turn::Announce, Turn::Trim, Turn::Commit].get(rest as usize)?;
        let next_for_learners = index + if turn == Turn::Announce { 2 } else { 1 };
        Some(Place {
            turn,
            round: round + rest.min(1),
            next_for_learners,
        })
    }
}
