//! Planes that lie above a learner's utility.

use dedn_model::{Design, Estimate, Rng};

/// The relative standard errors that a cut's height and slopes aim at, and the most draws for
/// either. The errors are added to the bound, so they must be small beside its gap from the best
/// plan.
const HEIGHT_TOLERANCE: f64 = 0.002;
const SLOPE_TOLERANCE: f64 = 0.005;
const MOST_DRAWS: u32 = 2000;

/// Each estimate is raised by this many standard errors, so that chance does not put a cut too low.
const MARGIN: f64 = 2.0;

/// `height + Σ slope · rate`, which is at least the learner's utility at any rates.
pub(super) struct Cut {
    pub height: f64,
    /// The slope for each of the learner's paths.
    pub slopes: Vec<f64>,
}

impl Cut {
    /// Utility is monotone and DR-submodular, so for any `point` x and all `y ≥ 0`,
    /// `U(y) ≤ U(x + y) ≤ U(x) + ⟨∇U(x), y⟩`.
    pub fn submodular(design: &Design, point: &[f64], rng: &mut Rng) -> Self {
        let raised = |estimate: Estimate| estimate.mean + MARGIN * estimate.error;
        let effort = |tolerance| design.affordable(point, tolerance, MOST_DRAWS);
        let utility = design.utility_with(point, effort(HEIGHT_TOLERANCE), rng);
        let gradient = design.gradient(point, effort(SLOPE_TOLERANCE), rng);
        Self {
            height: raised(utility),
            slopes: gradient.slopes.into_iter().map(raised).collect(),
        }
    }

    pub fn at(&self, rates: &[f64]) -> f64 {
        self.height + rise(&self.slopes, rates)
    }
}

/// `Σ slope · rate`.
pub(super) fn rise(slopes: &[f64], rates: &[f64]) -> f64 {
    slopes
        .iter()
        .zip(rates)
        .map(|(slope, rate)| slope * rate)
        .sum()
}
