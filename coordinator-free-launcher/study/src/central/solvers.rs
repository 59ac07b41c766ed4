//! The four centralised algorithms, on the exact constraints.

use clarabel::solver::SupportedConeT::{ExponentialConeT, PowerConeT};
use dedn_protocol::Tuning;

use super::program::{Affine, Program, Solution, SolverError};
use crate::Progress;
use crate::problem::{Constraints, PerPath};

/// Solves a program whose objective rises with every rate, so that no rate can rise at its optimum.
/// The solver leaves some room on paths that are too small for its tolerance, and this fills it.
fn maximise_and_fill(program: Program, constraints: &Constraints) -> Result<Solution, SolverError> {
    let mut solution = program.maximise()?;
    constraints.fill(&mut solution.rates);
    Ok(solution)
}

/// The feasible rates with the largest `Σ slope · rate`.
pub(super) fn maximise_linear(
    constraints: &Constraints,
    slopes: &PerPath,
) -> Result<Solution, SolverError> {
    let ceilings = constraints.bottlenecks();
    let mut program = Program::new(constraints, &ceilings);
    for (path, &slope) in slopes.iter_enumerated() {
        program.set_objective_term(path, slope, 0.0);
    }
    maximise_and_fill(program, constraints)
}

/// Eq. 24: the feasible rates with the largest sum.
pub(super) fn maximise_throughput(constraints: &Constraints) -> Result<Solution, SolverError> {
    maximise_linear(constraints, &constraints.problem.for_every_path(1.0))
}

/// Eq. 25: the feasible rates with the largest `Σ intake^(1−α) / (1−α)`, or `Σ log intake` for α =
/// 1. A learner's intake is the sum of its rates.
///
/// Learners that can get nothing are left out, since for α ≥ 1 they would make every plan −∞.
pub(super) fn maximise_fairness(
    constraints: &Constraints,
    alpha: f64,
) -> Result<Solution, SolverError> {
    if alpha == 0.0 {
        return maximise_throughput(constraints);
    }
    let ceilings = constraints.bottlenecks();
    let evenly_shared = constraints.trim(&ceilings);
    let mut program = Program::new(constraints, &ceilings);
    for learner in &constraints.problem.learners {
        // The intake is measured in units of what the learner gets when links are shared out
        // evenly.
        let unit: f64 = learner.own(&evenly_shared).iter().sum();
        if unit == 0.0 {
            continue;
        }
        let intake = Affine::new(
            0.0,
            learner
                .paths
                .iter()
                .map(|&path| program.rate_term(path, 1.0 / unit)),
        );
        let slope = if alpha == 1.0 {
            1.0
        } else {
            unit.powf(1.0 - alpha) / (1.0 - alpha)
        };
        let t = Affine::new(0.0, [(program.add_variable(slope), 1.0)]);
        let one = Affine::new(1.0, []);
        match alpha {
            // t ≤ log(intake)
            1.0 => program.within(ExponentialConeT(), [t, one, intake]),
            // t ≤ intake^(1−α)
            ..1.0 => program.within(PowerConeT(1.0 - alpha), [intake, one, t]),
            // t ≥ intake^(1−α), and the slope is negative
            _ => program.within(PowerConeT(1.0 / alpha), [t, intake, one]),
        }
    }
    maximise_and_fill(program, constraints)
}

/// The feasible rates nearest to `point`, which have the largest `Σ point · rate − rate² / 2`.
pub(super) fn project(constraints: &Constraints, point: &PerPath) -> Result<PerPath, SolverError> {
    // Lowering a rate keeps it feasible, so none of the nearest rates is above `point`.
    let bottlenecks = constraints.bottlenecks();
    let ceilings = point
        .iter_enumerated()
        .map(|(path, x)| x.clamp(0.0, bottlenecks[path]))
        .collect();
    let mut program = Program::new(constraints, &ceilings);
    for (path, &x) in point.iter_enumerated() {
        program.set_objective_term(path, x, 1.0);
    }
    Ok(program.maximise()?.rates)
}

/// The result of a gradient ascent.
pub(super) struct Ascent {
    pub rates: PerPath,
    /// The utility at the start of each step.
    pub utilities: Vec<f64>,
}

/// Starts from zero, and in each step replaces the rates by `update(step, rates, slopes)`.
fn ascend(
    constraints: &Constraints,
    tuning: &Tuning,
    seed: u64,
    progress: Progress,
    update: impl Fn(u32, &PerPath, &PerPath) -> Result<PerPath, SolverError>,
) -> Result<Ascent, SolverError> {
    let mut rates = constraints.problem.for_every_path(0.0);
    let mut utilities = Vec::new();
    for step in 0..tuning.steps() {
        let gradient = constraints.problem.gradient(&rates, tuning, seed, step);
        rates = update(step, &rates, &gradient.slopes)?;
        utilities.push(gradient.utility);
        progress(step + 1, tuning.steps());
    }
    Ok(Ascent { rates, utilities })
}

/// `from + length · direction`.
pub(super) fn add_scaled(from: &PerPath, length: f64, direction: &PerPath) -> PerPath {
    from.iter()
        .zip(direction)
        .map(|(x, v)| x + length * v)
        .collect()
}

/// Eq. 14: in each of `K` steps, `λ ← λ + v / K`, where `v` is the feasible point with the largest
/// `⟨∇U(λ), v⟩`.
pub(super) fn frank_wolfe(
    constraints: &Constraints,
    tuning: &Tuning,
    seed: u64,
    progress: Progress,
) -> Result<Ascent, SolverError> {
    let length = 1.0 / f64::from(tuning.steps());
    ascend(constraints, tuning, seed, progress, |_, rates, slopes| {
        let vertex = maximise_linear(constraints, slopes)?.rates;
        Ok(add_scaled(rates, length, &vertex))
    })
}

/// Eq. 23: in each step, `λ` becomes the feasible point nearest to `λ + γ ∇U(λ)`.
pub(super) fn projected_ascent(
    constraints: &Constraints,
    tuning: &Tuning,
    seed: u64,
    progress: Progress,
) -> Result<Ascent, SolverError> {
    ascend(
        constraints,
        tuning,
        seed,
        progress,
        |step, rates, slopes| {
            project(
                constraints,
                &add_scaled(rates, tuning.ascent_step(step), slopes),
            )
        },
    )
}
