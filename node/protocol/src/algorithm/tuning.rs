//! The settings of the algorithms.

use dedn_model::{Design, Gradient, Rng, Truncation};
use serde::{Deserialize, Serialize};

/// The paper's K.
const STEPS: u32 = 50;

/// The α of the paper's experiments.
const ALPHA: f64 = 2.0;

/// The gain from one more sample has a variance of up to about this many times its squared mean. So
/// `GAIN_DISPERSION / tolerance²` draws are enough for a relative error of `tolerance`.
const GAIN_DISPERSION: f64 = 3.0;

/// One of the settings in [`Tuning`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Parameter {
    /// [`Tuning::steps`](Tuning#structfield.steps).
    Steps,
    /// [`Tuning::rounds`].
    Rounds,
    /// [`Tuning::theta`].
    Theta,
    /// [`Tuning::step_size`].
    StepSize,
    /// [`Tuning::ascent_step`](Tuning#structfield.ascent_step).
    AscentStep,
    /// [`Tuning::alpha`](Tuning#structfield.alpha).
    Alpha,
    /// [`Tuning::truncated`].
    Estimator,
}

/// Settings of the algorithms, distributed or not. `None` takes the algorithm's own default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tuning {
    /// Outer steps, K.
    pub steps: Option<u32>,
    /// Primal-dual rounds in each step.
    pub rounds: Option<u32>,
    /// The norm that stands in for a maximum (Eq. 19).
    pub theta: Option<f64>,
    /// The step size of the primal-dual rounds (Eq. 21 and 22).
    pub step_size: Option<f64>,
    /// A constant γ for gradient ascent (Eq. 23a), in place of `1/(k+1)`.
    pub ascent_step: Option<f64>,
    /// The α of Eq. 25.
    pub alpha: Option<f64>,
    /// Estimate gradients by Eq. 17, with these parameters.
    pub truncated: Option<Truncation>,
}

impl Tuning {
    /// Says which setting is out of range, if any. The ranges keep the number of turns within 32
    /// bits, and every power and product in the rounds finite.
    pub fn check(&self) -> Result<(), String> {
        let count = |value: Option<u32>| value.map(f64::from);
        let ranges = [
            ("steps", count(self.steps), 1.0, 1e3),
            ("rounds", count(self.rounds), 1.0, 1e6),
            ("theta", self.theta, 1.0, 1e3),
            ("step_size", self.step_size, 1e-12, 1e6),
            ("ascent_step", self.ascent_step, 1e-12, 1e12),
            ("alpha", self.alpha, 0.0, 20.0),
            ("n1", count(self.truncated.map(|t| t.n1)), 1.0, 1e6),
            ("n2", count(self.truncated.map(|t| t.n2)), 1.0, 1e6),
            (
                "terms",
                count(self.truncated.and_then(|t| t.terms)),
                0.0,
                1e5,
            ),
        ];
        ranges
            .into_iter()
            .try_for_each(|(name, value, low, high)| match value {
                Some(value) if !(low..=high).contains(&value) => {
                    // `Debug` has exponents for the extremes, but also gives a count a fraction.
                    let [value, low, high] = [value, low, high]
                        .map(|x| format!("{x:?}").trim_end_matches(".0").to_owned());
                    Err(format!(
                        "{name} is {value}, but must be from {low} to {high}"
                    ))
                }
                _ => Ok(()),
            })
    }

    /// K, by default 50.
    pub fn steps(&self) -> u32 {
        self.steps.unwrap_or(STEPS)
    }

    /// α, by default 2.
    pub fn alpha(&self) -> f64 {
        self.alpha.unwrap_or(ALPHA)
    }

    /// γ in step `step`, counted from 0.
    pub fn ascent_step(&self, step: u32) -> f64 {
        self.ascent_step.unwrap_or(1.0 / f64::from(step + 1))
    }

    /// A gradient by the chosen estimator. `tolerance` is the relative standard error that the
    /// default estimator aims at.
    pub fn gradient(
        &self,
        design: &Design,
        rates: &[f64],
        tolerance: f64,
        rng: &mut Rng,
    ) -> Gradient {
        match self.truncated {
            Some(truncation) => design.truncated_gradient(rates, truncation, rng),
            None => {
                let most = (GAIN_DISPERSION / (tolerance * tolerance)) as u32;
                design.gradient(rates, design.affordable(rates, tolerance, most), rng)
            }
        }
    }
}
