//! The distributed algorithms and their settings.

use std::fmt;

use dedn_model::{Design, Gradient, Rng, Truncation};
use serde::{Deserialize, Serialize};

/// A distributed algorithm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// Frank-Wolfe steps around ADMM on the exact multicast constraint.
    #[default]
    DfwAdmm,
    /// The paper's Alg. 2 and 3, with the updates of its Table I.
    Dfw,
    /// Projected gradient ascent (Eq. 23), projecting by primal-dual rounds.
    Dpga,
    /// Maximum throughput (Eq. 24), by the rounds of `Dfw`.
    Dmaxtp,
    /// Alpha-fairness (Eq. 25), by the rounds of `Dpga`.
    Dmaxfair,
}

impl Algorithm {
    /// All of them, the default first.
    pub const ALL: [Self; 5] = [
        Self::DfwAdmm,
        Self::Dfw,
        Self::Dpga,
        Self::Dmaxtp,
        Self::Dmaxfair,
    ];

    /// The name in files and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::DfwAdmm => "dfw-admm",
            Self::Dfw => "dfw",
            Self::Dpga => "dpga",
            Self::Dmaxtp => "dmaxtp",
            Self::Dmaxfair => "dmaxfair",
        }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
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
    /// Says which setting is out of range, if any.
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
        self.steps.unwrap_or(50)
    }

    /// α, by default 2.
    pub fn alpha(&self) -> f64 {
        self.alpha.unwrap_or(2.0)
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
            None => design.gradient(
                rates,
                design.affordable(rates, tolerance, (3.0 / (tolerance * tolerance)) as u32),
                rng,
            ),
        }
    }
}
