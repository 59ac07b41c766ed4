//! `dfw-admm`: Frank-Wolfe steps and then settling steps, each solved by ADMM on the exact
//! multicast constraint.
//!
//! With slopes `g` at the rates `λ`, a step looks for the feasible `v` that maximises
//!
//! ```text
//! ⟨g, v⟩ − Σ κ (v − λ)² / 2
//! ```
//!
//! In the `K` Frank-Wolfe steps `κ = 0` and `λ += v / K`. In a settling step `κ > 0` and `λ = v`.
//!
//! Each link keeps, for each path on it, its own copy `z` of the path's rate, which always fits the
//! link, and a scaled price `u` for the disagreement between `z` and the source's `v`. The penalty
//! `ρ` of a path sets how hard the two are pulled together.

use super::planner::{
    Iterate, LinkUpdate, Planner, Proposals, STEP_TOLERANCE, Slopes, SourceUpdate, StreamLimits,
};
use super::projection::Projection;
use super::schedule::{Schedule, Stage};
use super::tuning::{Parameter, Tuning};
use crate::limits::MIN_RATE;

/// Rounds in the first step, where prices start from nothing.
const FIRST_ROUNDS: u32 = 40;

/// Rounds in each later Frank-Wolfe step. Few are enough, since prices carry over and each step
/// adds only a share of what it finds.
const LATER_ROUNDS: u32 = 8;

/// Frank-Wolfe keeps all that its early steps chose, so it ends near a stationary point and not on
/// one. These steps go the rest of the way.
const SETTLING_STEPS: u32 = 4;

/// A settling step's result is the plan itself, so its rounds must converge.
const SETTLING_ROUNDS: u32 = 40;

/// The relative error of a settling step's gradient. The next step mends what it gets wrong.
const SETTLING_TOLERANCE: f64 = 0.04;

/// The same in the last step, which nothing mends.
const LAST_TOLERANCE: f64 = 0.02;

/// Over-relaxation, in the middle of the range from 1.5 to 1.8 that is usual for ADMM.
const RELAXATION: f64 = 1.6;

/// The factor in `ρ = 2 g / (b √h)`. From rest, a path of one link then proposes half of its
/// bottleneck `b`: near enough to any answer that the first rounds are not spent getting there.
const PENALTY_SCALE: f64 = 2.0;

/// The factor in `κ = 3 g / (λ + 1/T)`. The utility grows like a logarithm, whose curvature is
/// `g / (λ + 1/T)`, so 1 would be Newton's step for a lone path. A learner's paths stand in for each
/// other and all move at once, so each takes a third of that step.
const STIFFNESS_SCALE: f64 = 3.0;

/// The slope of a path that is worth nothing: small enough to yield to any other, but not 0, since
/// the penalty follows it and is divided by.
const LEAST_SLOPE: f64 = 1e-30;

pub(super) struct DfwAdmm;

impl Planner for DfwAdmm {
    fn name(&self) -> &'static str {
        "dfw-admm"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[Parameter::Steps, Parameter::Rounds, Parameter::Estimator]
    }

    fn schedule(&self, tuning: &Tuning) -> Schedule {
        let later = tuning.rounds.unwrap_or(LATER_ROUNDS);
        Schedule::new([
            Stage {
                steps: 1,
                rounds: FIRST_ROUNDS.max(later),
            },
            Stage {
                steps: tuning.steps() - 1,
                rounds: later,
            },
            Stage {
                steps: SETTLING_STEPS,
                rounds: SETTLING_ROUNDS.max(later),
            },
        ])
    }

    fn slopes(&self, tuning: &Tuning, step: u32, _: &[f64]) -> Slopes {
        let last = tuning.steps() + SETTLING_STEPS - 1;
        let tolerance = if step < tuning.steps() {
            STEP_TOLERANCE
        } else if step < last {
            SETTLING_TOLERANCE
        } else {
            LAST_TOLERANCE
        };
        Slopes::Utility { tolerance }
    }

    fn has_penalties(&self) -> bool {
        true
    }

    fn source(&self, tuning: &Tuning, stream: &StreamLimits) -> Box<dyn SourceUpdate> {
        let paths = stream.routes.iter().map(|route| Path {
            hops: route.hops.into(),
            bottleneck: route.bottleneck.min(stream.limit).max(MIN_RATE),
            ..Path::default()
        });
        Box::new(Source {
            frank_wolfe_steps: tuning.steps(),
            limit: stream.limit,
            horizon: stream.horizon,
            paths: paths.collect(),
        })
    }

    fn link(&self, _: &Tuning, paths: usize) -> Box<dyn LinkUpdate> {
        Box::new(Link {
            penalties: vec![1.0; paths],
            copies: vec![0.0; paths],
            prices: vec![0.0; paths],
            targets: vec![0.0; paths],
            projection: Projection::new(paths),
        })
    }
}

struct Source {
    /// `K`.
    frank_wolfe_steps: u32,
    /// `Λ`.
    limit: f64,
    /// `T`.
    horizon: f64,
    paths: Vec<Path>,
}

#[derive(Default)]
struct Path {
    /// `h`.
    hops: f64,
    /// `b`: the most that the path could carry with the network to itself.
    bottleneck: f64,
    /// `g`.
    slope: f64,
    /// `ρ`.
    penalty: f64,
    /// `κ`.
    stiffness: f64,
    /// `Σ (z − u)` over the path's links.
    consensus: f64,
}

impl Source {
    /// `v = clamp((g + κ λ + ρ Σ (z − u)) / (κ + ρ h), 0, Λ)`
    fn propose(&self, iterate: &mut Iterate) {
        let variables = iterate.proposals.iter_mut().zip(&iterate.rates);
        for (path, (proposal, rate)) in self.paths.iter().zip(variables) {
            *proposal = if path.hops == 0.0 {
                // The learner is at the source, and takes nothing from anyone.
                self.limit
            } else {
                let pull = path.slope + path.stiffness * rate + path.penalty * path.consensus;
                (pull / (path.stiffness + path.penalty * path.hops)).clamp(0.0, self.limit)
            };
        }
    }
}

impl SourceUpdate for Source {
    /// With `ρ` in proportion to the slope over the bottleneck, the iteration does not depend on the
    /// units of either. Links keep `u` and not `ρ u`, so their prices follow the slope at once,
    /// though it may fall a thousandfold between two steps.
    fn begin_step(&mut self, step: u32, slopes: &[f64], iterate: &mut Iterate) {
        for ((path, slope), rate) in self.paths.iter_mut().zip(slopes).zip(&iterate.rates) {
            path.slope = slope.max(LEAST_SLOPE);
            path.penalty =
                PENALTY_SCALE * path.slope / (path.bottleneck * path.hops.max(1.0).sqrt());
            path.stiffness = if step < self.frank_wolfe_steps {
                0.0
            } else {
                STIFFNESS_SCALE * path.slope / (rate + 1.0 / self.horizon)
            };
        }
        self.propose(iterate);
    }

    fn penalties(&self) -> Vec<f64> {
        self.paths.iter().map(|path| path.penalty).collect()
    }

    fn round(&mut self, replies: &[f64], iterate: &mut Iterate) {
        for (path, &reply) in self.paths.iter_mut().zip(replies) {
            path.consensus = reply;
        }
        self.propose(iterate);
    }

    fn end_step(&mut self, step: u32, iterate: &mut Iterate) {
        if step < self.frank_wolfe_steps {
            iterate.add_share(self.frank_wolfe_steps);
        } else {
            iterate.accept();
        }
    }
}

/// Each vector has an entry for each path on the link.
struct Link {
    /// `ρ`.
    penalties: Vec<f64>,
    /// `z`.
    copies: Vec<f64>,
    /// `u`.
    prices: Vec<f64>,
    /// `a`: where each copy would be if the link had room.
    targets: Vec<f64>,
    projection: Projection,
}

impl LinkUpdate for Link {
    fn begin_step(&mut self, penalties: &[f64]) {
        self.penalties.copy_from_slice(penalties);
    }

    /// ```text
    /// a = 1.6 v − 0.6 z + u
    /// z = argmin Σ ρ (z − a)²   subject to the link's capacity
    /// u = a − z
    /// ```
    ///
    /// The reply is `z − u`.
    fn round(&mut self, proposals: Proposals<'_>, replies: &mut [f64]) -> f64 {
        for (path, target) in self.targets.iter_mut().enumerate() {
            *target = RELAXATION * proposals.rates[path]
                + (1.0 - RELAXATION) * self.copies[path]
                + self.prices[path];
        }
        let wanted = Proposals {
            rates: &self.targets,
            ..proposals
        };
        let price = self
            .projection
            .solve(wanted, &self.penalties, &mut self.copies);
        for (path, reply) in replies.iter_mut().enumerate() {
            self.prices[path] = self.targets[path] - self.copies[path];
            *reply = self.copies[path] - self.prices[path];
        }
        price
    }
}
