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

use super::admm::{self, LAST_TOLERANCE, LEAST_SLOPE, SETTLING_TOLERANCE};
use super::planner::{
    Iterate, LinkUpdate, Planner, STEP_TOLERANCE, Slopes, SourceUpdate, StreamLimits,
};

use super::schedule::{Schedule, StepGroup};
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

pub(super) struct DfwAdmm;

impl Planner for DfwAdmm {
    fn name(&self) -> &'static str {
        "dfw-admm"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[Parameter::Steps, Parameter::Rounds, Parameter::Estimator]
    }

    fn usual_tuning(&self) -> Tuning {
        Tuning {
            steps: Some(Tuning::default().steps()),
            rounds: Some(LATER_ROUNDS),
            ..Tuning::default()
        }
    }

    fn schedule(&self, tuning: &Tuning) -> Schedule {
        let later = tuning.rounds.unwrap_or(LATER_ROUNDS);
        Schedule::new([
            StepGroup {
                steps: 1,
                rounds: FIRST_ROUNDS.max(later),
            },
            StepGroup {
                steps: tuning.steps() - 1,
                rounds: later,
            },
            StepGroup {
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
        Box::new(admm::Link::new(paths))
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
    proximal_weight: f64,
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
                let pull = path.slope + path.proximal_weight * rate + path.penalty * path.consensus;
                (pull / (path.proximal_weight + path.penalty * path.hops)).clamp(0.0, self.limit)
            };
        }
    }
}

impl SourceUpdate for Source {
    fn begin_step(&mut self, step: u32, slopes: &[f64], iterate: &mut Iterate) {
        for ((path, slope), rate) in self.paths.iter_mut().zip(slopes).zip(&iterate.rates) {
            path.slope = slope.max(LEAST_SLOPE);
            path.penalty = admm::penalty(path.slope, path.bottleneck, path.hops.max(1.0));
            path.proximal_weight = if step < self.frank_wolfe_steps {
                0.0
            } else {
                admm::proximal_weight(path.slope, *rate, self.horizon)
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
