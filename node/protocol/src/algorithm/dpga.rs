//! `dpga`: distributed projected gradient ascent (Eq. 23).
//!
//! With slopes `g` at the rates `λ`, each step goes to the point `w = λ + γ g`. It finds the
//! feasible `v` that maximises `−‖v − w‖² / 2`, by primal-dual rounds from 0. Then `λ = v`.

use super::planner::{
    Iterate, LinkUpdate, Planner, STEP_TOLERANCE, Slopes, SourceUpdate, StreamLimits,
};
use super::primal_dual::{self, LinkDual, Rule, SourceDuals};
use super::schedule::{Schedule, StepGroup};
use super::tuning::{Parameter, Tuning};

pub(super) struct Dpga;

impl Planner for Dpga {
    fn name(&self) -> &'static str {
        "dpga"
    }

    fn parameters(&self) -> &'static [Parameter] {
        use Parameter::{AscentStep, Estimator, Rounds, StepSize, Steps, Theta};
        &[Steps, Rounds, Theta, StepSize, AscentStep, Estimator]
    }

    fn usual_tuning(&self) -> Tuning {
        primal_dual::usual_tuning(Rule::for_concave)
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
            tuning: *tuning,
            point: Vec::new(),
            duals: SourceDuals::new(Rule::for_concave(tuning), stream),
        })
    }

    fn link(&self, tuning: &Tuning, _: usize) -> Box<dyn LinkUpdate> {
        Box::new(LinkDual::restarting(Rule::for_concave(tuning)))
    }
}

struct Source {
    tuning: Tuning,
    /// `w`.
    point: Vec<f64>,
    duals: SourceDuals,
}

impl SourceUpdate for Source {
    fn begin_step(&mut self, step: u32, slopes: &[f64], iterate: &mut Iterate) {
        let gamma = self.tuning.ascent_step(step);
        let paths = iterate.rates.iter().zip(slopes);
        self.point = paths.map(|(rate, slope)| rate + gamma * slope).collect();
        self.duals.restart(&mut iterate.proposals);
    }

    /// The slope of `−‖v − w‖² / 2` is `w − v`.
    fn round(&mut self, replies: &[f64], iterate: &mut Iterate) {
        let surplus = |path: usize, proposal| self.point[path] - proposal - replies[path];
        self.duals.round(&mut iterate.proposals, surplus);
    }

    fn end_step(&mut self, _: u32, iterate: &mut Iterate) {
        iterate.accept();
    }
}
