//! `dmaxfair`: distributed alpha-fairness (Eq. 25).
//!
//! A learner whose paths bring it a total rate of `x` has the utility `x^(1−α) / (1−α)`, so each
//! path has the slope `x^−α`. That changes with every round and only the learner knows it. So each
//! step is a single primal-dual round, after which `λ = v`, and the duals carry over.

use super::planner::{Iterate, LinkUpdate, Planner, Slopes, SourceUpdate, StreamLimits};
use super::primal_dual::{self, LinkDual, Rule, SourceDuals};
use super::schedule::{Schedule, StepGroup};
use super::tuning::{Parameter, Tuning};

/// The slope is infinite at 0, where the rounds start, so a smaller total counts as this.
const LEAST_TOTAL: f64 = 0.1;

pub(super) struct Dmaxfair;

impl Planner for Dmaxfair {
    fn name(&self) -> &'static str {
        "dmaxfair"
    }

    fn parameters(&self) -> &'static [Parameter] {
        use Parameter::{Alpha, Rounds, StepSize, Theta};
        &[Rounds, Theta, StepSize, Alpha]
    }

    fn usual_tuning(&self) -> Tuning {
        primal_dual::usual_tuning(Rule::for_concave)
    }

    fn schedule(&self, tuning: &Tuning) -> Schedule {
        Schedule::new([StepGroup {
            steps: primal_dual::rounds(tuning),
            rounds: 1,
        }])
    }

    fn slopes(&self, tuning: &Tuning, _: u32, rates: &[f64]) -> Slopes {
        let total = rates.iter().sum::<f64>().max(LEAST_TOTAL);
        Slopes::Uniform(libm::pow(total, -tuning.alpha()))
    }

    fn source(&self, tuning: &Tuning, stream: &StreamLimits) -> Box<dyn SourceUpdate> {
        Box::new(Source {
            slopes: vec![0.0; stream.routes.len()],
            duals: SourceDuals::new(Rule::for_concave(tuning), stream),
        })
    }

    fn link(&self, tuning: &Tuning, _: usize) -> Box<dyn LinkUpdate> {
        Box::new(LinkDual::lasting(Rule::for_concave(tuning)))
    }
}

struct Source {
    slopes: Vec<f64>,
    duals: SourceDuals,
}

impl SourceUpdate for Source {
    fn begin_step(&mut self, _: u32, slopes: &[f64], _: &mut Iterate) {
        self.slopes.copy_from_slice(slopes);
    }

    fn round(&mut self, replies: &[f64], iterate: &mut Iterate) {
        let surplus = |path: usize, _| self.slopes[path] - replies[path];
        self.duals.round(&mut iterate.proposals, surplus);
    }

    fn end_step(&mut self, _: u32, iterate: &mut Iterate) {
        iterate.accept();
    }
}
