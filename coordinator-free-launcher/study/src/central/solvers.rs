//! The four centralised algorithms, on the exact constraints.

use clarabel::solver::SupportedConeT::{ExponentialConeT, PowerConeT};
use dedn_protocol::Tuning;

use super::program::{Program, Solution, SolverError};
use crate::Progress;
use crate::problem::Limits;

/// An objective that rises with every rate leaves no room at its optimum. What room the solver
/// leaves is on paths too small for its tolerance to see, and is given to them here.
fn filled(limits: &Limits, mut solution: Solution) -> Solution {
    limits.fill(&mut solution.rates);
    solution
}

/// The feasible rates with the largest `Σ slope · rate`.
pub(super) fn steepest(limits: &Limits, slopes: &[f64]) -> Result<Solution, SolverError> {
    let ceilings = limits.bottlenecks();
    let mut program = Program::new(limits, &ceilings);
    slopes
        .iter()
        .enumerate()
        .for_each(|(path, &slope)| program.reward(path, slope, 0.0));
    Ok(filled(limits, program.maximise()?))
}

/// The feasible rates nearest to `point`. Lowering a rate keeps it feasible, so none is above `point`.
pub(super) fn nearest(limits: &Limits, point: &[f64]) -> Result<Vec<f64>, SolverError> {
    let ceilings: Vec<f64> = limits
        .bottlenecks()
        .iter()
        .zip(point)
        .map(|(most, x)| x.clamp(0.0, *most))
        .collect();
    let mut program = Program::new(limits, &ceilings);
    point
        .iter()
        .enumerate()
        .for_each(|(path, &x)| program.reward(path, x, 1.0));
    Ok(program.maximise()?.rates)
}

/// Eq. 25. Learners that can get nothing are left out, since for α ≥ 1 they would make every plan −∞.
pub(super) fn fairest(limits: &Limits, alpha: f64) -> Result<Solution, SolverError> {
    let ceilings = limits.bottlenecks();
    if alpha == 0.0 {
        return steepest(limits, &vec![1.0; ceilings.len()]);
    }
    // Each learner's intake is measured against what it gets when links are shared out evenly.
    let even = limits.trim(&ceilings);
    let mut program = Program::new(limits, &ceilings);
    for learner in &limits.problem.learners {
        let unit: f64 = learner.paths.iter().map(|&path| even[path]).sum();
        if unit == 0.0 {
            continue;
        }
        let intake = (
            0.0,
            learner
                .paths
                .iter()
                .map(|&path| program.rate(path, 1.0 / unit))
                .collect(),
        );
        let gain = if alpha == 1.0 {
            1.0
        } else {
            unit.powf(1.0 - alpha) / (1.0 - alpha)
        };
        let (t, one) = ((0.0, vec![(program.variable(gain), 1.0)]), (1.0, vec![]));
        match alpha {
            // t ≤ log(intake)
            1.0 => program.within(ExponentialConeT(), [t, one, intake]),
            // t ≤ intake^(1−α)
            ..1.0 => program.within(PowerConeT(1.0 - alpha), [intake, one, t]),
            // t ≥ intake^(1−α), and the gain is negative
            _ => program.within(PowerConeT(1.0 / alpha), [t, intake, one]),
        }
    }
    Ok(filled(limits, program.maximise()?))
}

/// Rates reached by following gradients, and the utility at the start of each step.
pub(super) struct Climb {
    pub rates: Vec<f64>,
    pub trace: Vec<f64>,
}

/// From zero, replaces the rates by `advance(step, rates, slopes)` in each step.
fn climb(
    limits: &Limits,
    tuning: &Tuning,
    seed: u64,
    progress: Progress,
    advance: impl Fn(u32, &[f64], &[f64]) -> Result<Vec<f64>, SolverError>,
) -> Result<Climb, SolverError> {
    let (mut rates, mut trace) = (vec![0.0; limits.problem.paths.len()], Vec::new());
    for step in 0..tuning.steps() {
        let (slopes, utility) = limits.problem.gradient(&rates, tuning, seed, step);
        rates = advance(step, &rates, &slopes)?;
        trace.push(utility);
        progress(step + 1, tuning.steps());
    }
    Ok(Climb { rates, trace })
}

pub(super) fn along(from: &[f64], length: f64, direction: &[f64]) -> Vec<f64> {
    from.iter()
        .zip(direction)
        .map(|(x, v)| x + length * v)
        .collect()
}

/// Eq. 14.
pub(super) fn frank_wolfe(
    limits: &Limits,
    tuning: &Tuning,
    seed: u64,
    progress: Progress,
) -> Result<Climb, SolverError> {
    climb(limits, tuning, seed, progress, |_, rates, slopes| {
        Ok(along(
            rates,
            1.0 / f64::from(tuning.steps()),
            &steepest(limits, slopes)?.rates,
        ))
    })
}

/// Eq. 23.
pub(super) fn ascent(
    limits: &Limits,
    tuning: &Tuning,
    seed: u64,
    progress: Progress,
) -> Result<Climb, SolverError> {
    climb(limits, tuning, seed, progress, |step, rates, slopes| {
        nearest(limits, &along(rates, tuning.ascent_step(step), slopes))
    })
}
