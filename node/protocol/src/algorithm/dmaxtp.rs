//! `dmaxtp`: distributed maximum throughput (Eq. 24).
//!
//! The objective `Σ v` is linear, so one step of primal-dual rounds solves it. Then `λ = v`.

use super::planner::{Iterate, LinkUpdate, Planner, Slopes, SourceUpdate, StreamLimits};
use super::primal_dual::{self, LinkDual, Rule, SourceDuals};
use super::schedule::{Schedule, StepGroup};
use super::tuning::{Parameter, Tuning};

/// Every path adds its own rate to the throughput.
const SLOPE: f64 = 1.0;

pub(super) struct Dmaxtp;

impl Planner for Dmaxtp {
    fn name(&self) -> &'static str {
        "dmaxtp"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[Parameter::Rounds, Parameter::Theta, Parameter::StepSize]
    }

    fn usual_tuning(&self) -> Tuning {
        primal_dual::usual_tuning(Rule::for_linear)
    }

    fn schedule(&self, tuning: &Tuning) -> Schedule {
        Schedule::new([StepGroup {
            steps: 1,
            rounds: primal_dual::rounds(tuning),
        }])
    }

    fn slopes(&self, _: &Tuning, _: u32, _: &[f64]) -> Slopes {
        Slopes::Uniform(SLOPE)
    }

    fn source(&self, tuning: &Tuning, stream: &StreamLimits) -> Box<dyn SourceUpdate> {
        Box::new(Source(SourceDuals::new(Rule::for_linear(tuning), stream)))
    }

    fn link(&self, tuning: &Tuning, _: usize) -> Box<dyn LinkUpdate> {
        Box::new(LinkDual::lasting(Rule::for_linear(tuning)))
    }
}

struct Source(SourceDuals);

impl SourceUpdate for Source {
    /// The slopes are known, and the only step starts from 0 as it is.
    fn begin_step(&mut self, _: u32, _: &[f64], _: &mut Iterate) {}

    fn round(&mut self, replies: &[f64], iterate: &mut Iterate) {
        self.0
            .round(&mut iterate.proposals, |path, _| SLOPE - replies[path]);
    }

    fn end_step(&mut self, _: u32, iterate: &mut Iterate) {
        iterate.accept();
    }
}
