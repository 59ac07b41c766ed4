//! An upper bound on the best utility.
//!
//! Utility is monotone and DR-submodular, so for each learner and any point `x`,
//! `U(y) ≤ U(x + y) ≤ U(x) + ⟨∇U(x), y⟩` for all `y ≥ 0`. Tangents of a concave function above it
//! are cuts too. The largest sum of each learner's lowest cut over the feasible set is a linear program.

use dedn_model::{Design, Estimate, Rng};
use dedn_protocol::Tuning;

use super::jensen::Information;
use super::program::{Program, Solution, SolverError};
use super::solvers::frank_wolfe;
use crate::problem::{Casting, Limits, Problem};

/// The multiples of a good plan at which submodular cuts are taken.
const MULTIPLES: [f64; 9] = [0.0, 0.03, 0.08, 0.15, 0.25, 0.4, 0.55, 0.75, 1.0];

/// Rounds of adding tangents halfway to where the linear program finds its maximum.
const REFINEMENTS: f64 = 15.0;

/// Each round solves the program anew, so with more paths than this there are fewer rounds.
const FULLY_REFINED: f64 = 200.0;

/// A plane above one learner's utility.
pub(super) struct Cut {
    /// At zero rates.
    pub height: f64,
    /// For each of its paths.
    pub slopes: Vec<f64>,
}

impl Cut {
    /// Each estimate is raised by two standard errors, so that sampling error does not make it too low.
    fn submodular(design: &Design, point: &[f64], rng: &mut Rng) -> Self {
        let generous = |estimate: Estimate| estimate.mean + 2.0 * estimate.error;
        let utility = design.utility_with(point, design.affordable(point, 0.002, 2000), rng);
        let slopes = design
            .gradient(point, design.affordable(point, 0.005, 2000), rng)
            .slopes;
        Self {
            height: generous(utility),
            slopes: slopes.into_iter().map(generous).collect(),
        }
    }
}

impl Problem {
    /// A utility that no feasible plan exceeds, up to sampling error.
    pub fn upper_bound(&self, seed: u64) -> Result<f64, SolverError> {
        let limits = self.limits(Casting::Multicast);
        // Cuts at any points are valid, and a rough plan places them as well as a fine one.
        let rough = Tuning {
            steps: Some(10),
            ..Tuning::default()
        };
        let mut point = frank_wolfe(&limits, &rough, seed, &mut |_, _| {})?.rates;
        let each = self.each_learner(&point, seed, "bound", |learner, rates, rng| {
            let points = MULTIPLES
                .iter()
                .map(|multiple| rates.iter().map(|rate| multiple * rate).collect::<Vec<_>>());
            let cuts = points
                .filter(|_| !rates.is_empty())
                .map(|point| Cut::submodular(&learner.design, &point, rng));
            (cuts.collect(), Information::of(learner, rates))
        });
        let (mut cuts, information): (Vec<Vec<Cut>>, Vec<_>) = each.into_iter().unzip();
        let affordable = (FULLY_REFINED / self.paths.len() as f64).min(1.0).powi(2) * REFINEMENTS;
        let mut left = if information.iter().any(Option::is_some) {
            affordable as u32
        } else {
            0
        };
        loop {
            for ((learner, cuts), information) in
                self.learners.iter().zip(&mut cuts).zip(&information)
            {
                let rates: Vec<f64> = learner.paths.iter().map(|&path| point[path]).collect();
                cuts.extend(
                    information
                        .as_ref()
                        .and_then(|information| information.tangent(&rates)),
                );
            }
            let highest = highest_point(&limits, &cuts)?;
            if left == 0 {
                return Ok(highest.value);
            }
            left -= 1;
            point
                .iter_mut()
                .zip(&highest.rates)
                .for_each(|(x, target)| *x = 0.5 * (*x + target));
        }
    }
}

fn highest_point(limits: &Limits, cuts: &[Vec<Cut>]) -> Result<Solution, SolverError> {
    let ceilings = limits.bottlenecks();
    let mut program = Program::new(limits, &ceilings);
    for (learner, cuts) in limits.problem.learners.iter().zip(cuts) {
        // Its utility is measured against its lowest cut with the network to itself.
        let alone = |cut: &Cut| -> f64 {
            cut.height
                + learner
                    .paths
                    .iter()
                    .zip(&cut.slopes)
                    .map(|(&path, slope)| slope * ceilings[path])
                    .sum::<f64>()
        };
        let Some(unit) = cuts
            .iter()
            .map(alone)
            .reduce(f64::min)
            .filter(|&unit| unit > 0.0)
        else {
            continue;
        };
        let utility = program.variable(unit);
        for cut in cuts {
            let rise = learner
                .paths
                .iter()
                .zip(&cut.slopes)
                .map(|(&path, slope)| program.rate(path, slope / unit));
            program.at_least_zero((cut.height / unit, rise.chain([(utility, -1.0)]).collect()));
        }
    }
    program.maximise()
}
