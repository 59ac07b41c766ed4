//! An upper bound on the best utility.
//!
//! A learner's utility is under each of its [`Cut`]s, and so under the lowest of them. The largest
//! sum of the learners' lowest cuts, over the feasible set, is a linear program. Its value is the
//! bound.

use dedn_model::Rng;
use dedn_protocol::Tuning;
use index_vec::IndexVec;

use super::cut::Cut;
use super::jensen::JensenBound;
use super::program::{Affine, Program, Solution, SolverError};
use super::solvers::frank_wolfe;
use crate::problem::{Constraints, Cuts, Learner, LearnerId, PerPath, Problem, Transmission};

/// The steps of the plan that places the cuts. Cuts at any points are valid, and a rough plan
/// places them as well as a fine one.
const ROUGH_STEPS: u32 = 10;

/// The multiples of that plan at which submodular cuts are taken. They are closer together near 0,
/// where the utility curves most.
const MULTIPLES: [f64; 9] = [0.0, 0.03, 0.08, 0.15, 0.25, 0.4, 0.55, 0.75, 1.0];

/// A refinement moves the point halfway to the linear program's maximum, and adds the tangents
/// there. Each one solves the program anew, so beyond [`FULLY_REFINED_PATHS`] their number falls as
/// the square of the number of paths.
const MOST_REFINEMENTS: f64 = 15.0;
const FULLY_REFINED_PATHS: f64 = 200.0;

/// The times that a rough plan is made and the cuts that it exceeds are added, for the bound over any
/// routes.
const CUT_SEARCHES: u32 = 3;

/// The known upper bounds on one learner's utility.
struct Envelope {
    cuts: Vec<Cut>,
    jensen: Option<JensenBound>,
}

impl Envelope {
    /// With submodular cuts at the [`MULTIPLES`] of the learner's `rates`.
    fn new(problem: &Problem, learner: &Learner, rates: &[f64], rng: &mut Rng) -> Self {
        let mut cuts = Vec::new();
        if !rates.is_empty() {
            for multiple in MULTIPLES {
                let point: Vec<f64> = rates.iter().map(|rate| multiple * rate).collect();
                cuts.push(Cut::submodular(&learner.design, &point, rng));
            }
        }
        Self {
            cuts,
            jensen: JensenBound::new(problem, learner, rates),
        }
    }

    fn add_tangent(&mut self, rates: &[f64]) {
        if let Some(jensen) = &self.jensen
            && let Some(tangent) = jensen.tangent(rates)
        {
            self.cuts.push(tangent);
        }
    }

    /// The lowest cut at `rates`, if there is any cut.
    fn at(&self, rates: &[f64]) -> Option<f64> {
        self.cuts.iter().map(|cut| cut.at(rates)).reduce(f64::min)
    }
}

impl Problem {
    /// A utility that no feasible plan exceeds on any routes, up to sampling error.
    pub fn any_route_bound(&self, seed: u64) -> Result<f64, SolverError> {
        let mut cuts = Cuts::new(self);
        for _ in 0..CUT_SEARCHES {
            let plan = cuts.relaxed().rough_plan(seed)?;
            if !cuts.tighten(&plan) {
                break;
            }
        }
        cuts.relaxed().upper_bound(seed)
    }

    fn rough_plan(&self, seed: u64) -> Result<PerPath, SolverError> {
        let rough = Tuning {
            steps: Some(ROUGH_STEPS),
            ..Tuning::default()
        };
        let constraints = &self.constraints(Transmission::Multicast);
        Ok(frank_wolfe(constraints, &rough, seed, &mut |_, _| {})?.rates)
    }

    /// A utility that no feasible plan on the shortest paths exceeds, up to sampling error.
    pub fn upper_bound(&self, seed: u64) -> Result<f64, SolverError> {
        let constraints = &self.constraints(Transmission::Multicast);
        let mut point = self.rough_plan(seed)?;
        let mut envelopes = self.each_learner(&point, seed, "bound", |learner, rates, rng| {
            Envelope::new(self, learner, rates, rng)
        });
        let has_tangents = envelopes.iter().any(|envelope| envelope.jensen.is_some());
        let refinements = if has_tangents {
            self.affordable_refinements()
        } else {
            0
        };
        let mut bound = f64::INFINITY;
        for _ in 0..=refinements {
            for (learner, envelope) in self.learners.iter().zip(&mut envelopes) {
                envelope.add_tangent(&learner.own(&point));
            }
            let maximum = maximise_envelopes(constraints, &envelopes)?;
            bound = maximum.value;
            for (rate, target) in point.iter_mut().zip(maximum.rates) {
                *rate = 0.5 * (*rate + target);
            }
        }
        Ok(bound)
    }

    fn affordable_refinements(&self) -> u32 {
        let share = (FULLY_REFINED_PATHS / self.paths.len() as f64)
            .min(1.0)
            .powi(2);
        (share * MOST_REFINEMENTS) as u32
    }
}

fn maximise_envelopes(
    constraints: &Constraints,
    envelopes: &IndexVec<LearnerId, Envelope>,
) -> Result<Solution, SolverError> {
    let ceilings = constraints.bottlenecks();
    let mut program = Program::new(constraints, &ceilings);
    for (learner, envelope) in constraints.problem.learners.iter().zip(envelopes) {
        // The utility is measured in units of the most that it could be with the network to itself.
        let Some(unit) = envelope
            .at(&learner.own(&ceilings))
            .filter(|&unit| unit > 0.0)
        else {
            continue;
        };
        let utility = program.add_variable(unit);
        // height + Σ slope · rate − utility ≥ 0
        for cut in &envelope.cuts {
            let slopes = learner.paths.iter().zip(&cut.slopes);
            let rise = slopes.map(|(&path, slope)| program.rate_term(path, slope / unit));
            let row = Affine::new(cut.height / unit, rise.chain([(utility, -1.0)]));
            program.at_least_zero(row);
        }
    }
    program.maximise()
}
