//! A stream's source in the rounds: it owns the rates of the stream's paths.

use super::admm::AdmmPath;
use super::primal_dual::{Rule, SourceDuals};
use super::schedule::Turn;
use crate::epoch::Path;
use crate::{Algorithm, Constants};

/// Proposals may overshoot while prices catch up. At the first of these multiples of the source's own
/// limit they do not come back, and a step that ends beyond the second has found nothing.
const RUNAWAY: f64 = 1e4;
const UNSETTLED: f64 = 10.0;

pub(super) struct Origin {
    /// `Λ`.
    limit: f64,
    /// `λ`: the plan so far.
    rates: Vec<f64>,
    /// `v`: what the rounds of this step are working on.
    proposals: Vec<f64>,
    inner: Inner,
    /// The stream then sits out the remaining rounds at 0, so that the others can finish and hear of it.
    pub diverged: bool,
}

enum Inner {
    Admm(Vec<AdmmPath>),
    PrimalDual {
        duals: SourceDuals,
        /// The gradient or, for `dpga`, the point to project.
        aims: Vec<f64>,
    },
}

impl Origin {
    pub fn new<'a>(
        constants: &Constants,
        limit: f64,
        paths: impl ExactSizeIterator<Item = &'a Path>,
    ) -> Self {
        let zeros = vec![0.0; paths.len()];
        let inner = match constants.algorithm {
            Algorithm::DfwAdmm => Inner::Admm(
                paths
                    .map(|path| AdmmPath::new(path.hops, path.bottleneck.min(limit)))
                    .collect(),
            ),
            _ => Inner::PrimalDual {
                duals: SourceDuals::new(zeros.len()),
                aims: zeros.clone(),
            },
        };
        Self {
            limit,
            rates: zeros.clone(),
            proposals: zeros,
            inner,
            diverged: false,
        }
    }

    /// The values and the penalties to send down in `turn`.
    pub fn open(&mut self, turn: Turn) -> (Vec<f64>, Vec<f64>) {
        match (turn, &self.inner) {
            (Turn::Price { first: true, .. }, Inner::Admm(paths)) => (
                self.proposals.clone(),
                paths.iter().map(|path| path.penalty).collect(),
            ),
            (Turn::Price { .. }, _) => (self.proposals.clone(), Vec::new()),
            (Turn::Trim, _) => {
                self.rates
                    .iter_mut()
                    .for_each(|rate| *rate = rate.clamp(0.0, self.limit));
                (self.rates.clone(), Vec::new())
            }
            _ => (self.rates.clone(), Vec::new()),
        }
    }

    /// Takes what came back in `turn`.
    pub fn close(&mut self, constants: &Constants, turn: Turn, replies: &[f64]) {
        match turn {
            _ if self.diverged => {}
            Turn::Gradient { step } => self.begin_step(constants, step, replies),
            Turn::Price { step, last, .. } => {
                self.round(constants, replies);
                let bound = self.limit.max(1.0) * if last { UNSETTLED } else { RUNAWAY };
                self.diverged = !self.proposals.iter().all(|v| v.abs() <= bound);
                if self.diverged {
                    self.proposals.fill(0.0);
                    self.rates.fill(0.0);
                } else if last {
                    self.end_step(constants, step);
                }
            }
            Turn::Trim => self
                .rates
                .iter_mut()
                .zip(replies)
                .for_each(|(rate, share)| *rate *= share),
            Turn::Announce | Turn::Commit => {}
        }
    }

    fn begin_step(&mut self, constants: &Constants, step: u32, gradient: &[f64]) {
        match &mut self.inner {
            Inner::Admm(paths) => {
                let settling = step >= constants.tuning.steps();
                for (p, path) in paths.iter_mut().enumerate() {
                    // The gradient changes by its own size over about this much rate.
                    let scale = self.rates[p] + 1.0 / constants.horizon;
                    path.begin_step(gradient[p], settling.then_some(scale));
                    self.proposals[p] = path.propose(self.rates[p], self.limit);
                }
            }
            Inner::PrimalDual { duals, aims } => {
                aims.copy_from_slice(gradient);
                if constants.algorithm == Algorithm::Dpga {
                    let gamma = constants.tuning.ascent_step(step);
                    aims.iter_mut()
                        .zip(&self.rates)
                        .for_each(|(aim, rate)| *aim = rate + gamma * *aim);
                }
                if constants.algorithm != Algorithm::Dmaxfair {
                    *duals = SourceDuals::new(aims.len());
                    self.proposals.fill(0.0);
                }
            }
        }
    }

    fn round(&mut self, constants: &Constants, replies: &[f64]) {
        match &mut self.inner {
            Inner::Admm(paths) => {
                for (p, path) in paths.iter_mut().enumerate() {
                    path.consensus = replies[p];
                    self.proposals[p] = path.propose(self.rates[p], self.limit);
                }
            }
            Inner::PrimalDual { duals, aims } => {
                let projecting = constants.algorithm == Algorithm::Dpga;
                let surplus =
                    |p: usize, v: f64| aims[p] - if projecting { v } else { 0.0 } - replies[p];
                Rule::new(constants).update_source(duals, self.limit, &mut self.proposals, surplus);
            }
        }
    }

    fn end_step(&mut self, constants: &Constants, step: u32) {
        let steps = constants.tuning.steps();
        if matches!(constants.algorithm, Algorithm::DfwAdmm | Algorithm::Dfw) && step < steps {
            // Eq. 18.
            self.rates
                .iter_mut()
                .zip(&self.proposals)
                .for_each(|(rate, v)| *rate += v / f64::from(steps));
        } else {
            self.rates.copy_from_slice(&self.proposals);
        }
    }
}
