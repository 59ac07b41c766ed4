//! `dfw`: the paper's distributed Frank-Wolfe (Alg. 2 and 3).
//!
//! With slopes `g` at the rates `λ`, each of `K` steps finds the feasible `v` that maximises
//! `⟨g, v⟩`, by primal-dual rounds from 0. Then `λ += v / K`.

use super::planner::{
    Iterate, LinkUpdate, Planner, STEP_TOLERANCE, Slopes, SourceUpdate, StreamLimits,
};
use super::primal_dual::{self, LinkDual, Rule, SourceDuals};
use super::schedule::{Schedule, StepGroup};
use super::tuning::{Parameter, Tuning};

pub(super) struct Dfw;

impl Planner for Dfw {
    fn name(&self) -> &'static str {
        "dfw"
    }

    fn parameters(&self) -> &'static [Parameter] {
        use Parameter::{Estimator, Rounds, StepSize, Steps, Theta};
        &[Steps, Rounds, Theta, StepSize, Estimator]
    }

    fn usual_tuning(&self) -> Tuning {
        primal_dual::usual_tuning(Rule::for_linear)
    }

    fn schedule(&self, tuning: &Tuning) -> Schedule {
        Schedule::new([StepGroup {
            steps: tuning.steps(),
            rounds: primal_dual::rounds(tuning),
        }])
    }

    fn slopes(&self, _: &Tuning, _: u32, _: &[f64]) -> Slopes {
        Slopes::Utility {
            tolerance: STEP_TOLERANCE,
        }
    }

    fn source(&self, tuning: &Tuning, stream: &StreamLimits) -> Box<dyn SourceUpdate> {
        Box::new(Source {
            steps: tuning.steps(),
            slopes: Vec::new(),
            duals: SourceDuals::new(Rule::for_linear(tuning), stream),
        })
    }

    fn link(&self, tuning: &Tuning, _: usize) -> Box<dyn LinkUpdate> {
        Box::new(LinkDual::restarting(Rule::for_linear(tuning)))
    }
}

struct Source {
    /// `K`.
    steps: u32,
    /// `g`.
    slopes: Vec<f64>,
    duals: SourceDuals,
}

impl SourceUpdate for Source {
    fn begin_step(&mut self, _: u32, slopes: &[f64], iterate: &mut Iterate) {
        self.slopes = slopes.to_vec();
        self.duals.restart(&mut iterate.proposals);
    }

    /// The slope of `⟨g, v⟩` is `g`.
    fn round(&mut self, replies: &[f64], iterate: &mut Iterate) {
        let surplus = |path: usize, _| self.slopes[path] - replies[path];
        self.duals.round(&mut iterate.proposals, surplus);
    }

    fn end_step(&mut self, _: u32, iterate: &mut Iterate) {
        iterate.add_share(self.steps);
    }
}
