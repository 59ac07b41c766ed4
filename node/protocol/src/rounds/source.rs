//! A stream's source in the rounds: it owns the rates of the stream's paths.

use crate::algorithm::{Iterate, SourceUpdate, StreamLimits, Turn};
use crate::setup::Constants;

/// Proposals may overshoot while prices catch up. Beyond this multiple of the source's own limit
/// they do not come back.
const RUNAWAY: f64 = 1e4;

/// A step that ends beyond this multiple of the limit has found nothing.
const UNSETTLED: f64 = 10.0;

/// What a stream sends down its tree in one turn, with an entry for each path.
pub(super) struct Descent {
    pub values: Vec<f64>,
    /// Empty but in the first round of a step, and there too for most algorithms.
    pub penalties: Vec<f64>,
}

pub(super) struct SourceRounds {
    /// `Λ`.
    limit: f64,
    iterate: Iterate,
    update: Box<dyn SourceUpdate>,
    /// A stream that has diverged sits out the remaining rounds at 0, so that the others can finish
    /// and hear of it.
    diverged: bool,
}

impl SourceRounds {
    pub fn new(constants: &Constants, stream: &StreamLimits) -> Self {
        let zeros = vec![0.0; stream.routes.len()];
        Self {
            limit: stream.limit,
            iterate: Iterate {
                rates: zeros.clone(),
                proposals: zeros,
            },
            update: constants
                .algorithm
                .planner()
                .source(&constants.tuning, stream),
            diverged: false,
        }
    }

    pub fn has_diverged(&self) -> bool {
        self.diverged
    }

    /// What to send down in `turn`.
    pub fn open(&mut self, turn: Turn) -> Descent {
        if turn == Turn::Trim {
            for rate in &mut self.iterate.rates {
                *rate = rate.clamp(0.0, self.limit);
            }
        }
        let values = match turn {
            Turn::Price { .. } => self.iterate.proposals.clone(),
            _ => self.iterate.rates.clone(),
        };
        let penalties = if turn.is_first_round() {
            self.update.penalties()
        } else {
            Vec::new()
        };
        Descent { values, penalties }
    }

    /// Takes what came back in `turn`.
    pub fn close(&mut self, turn: Turn, replies: &[f64]) {
        if self.diverged {
            return;
        }
        match turn {
            Turn::Gradient { step } => self.update.begin_step(step, replies, &mut self.iterate),
            Turn::Price { step, last, .. } => {
                self.update.round(replies, &mut self.iterate);
                if !self.is_within(if last { UNSETTLED } else { RUNAWAY }) {
                    self.diverged = true;
                    self.iterate.proposals.fill(0.0);
                    self.iterate.rates.fill(0.0);
                } else if last {
                    self.update.end_step(step, &mut self.iterate);
                }
            }
            Turn::Trim => {
                for (rate, share) in self.iterate.rates.iter_mut().zip(replies) {
                    *rate *= share;
                }
            }
            Turn::Announce | Turn::Commit => {}
        }
    }

    /// Whether all proposals are within `multiple` times the limit. One that is no number is not.
    fn is_within(&self, multiple: f64) -> bool {
        let bound = self.limit.max(1.0) * multiple;
        self.iterate
            .proposals
            .iter()
            .all(|proposal| proposal.abs() <= bound)
    }
}
