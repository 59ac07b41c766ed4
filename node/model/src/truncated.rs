//! The paper's own gradient estimator, Eq. 17. It shares no linear algebra with [`Design::gradient`],
//! so each checks the other.

use serde::{Deserialize, Serialize};

use crate::kernel::{axpy, dot};
use crate::{Design, Gradient, Rng, Tally};

/// The sampling parameters of Eq. 17.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Truncation {
    /// N₁: draws of the sample counts.
    pub n1: u32,
    /// N₂: draws of the features for each of those.
    pub n2: u32,
    /// n′: the last term of the sum. By default `max(⌈2 λ T⌉, 10)`, at the learner's largest rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub terms: Option<u32>,
}

impl Default for Truncation {
    fn default() -> Self {
        Self {
            n1: 50,
            n2: 50,
            terms: None,
        }
    }
}

/// `(I + Σ z zᵀ)⁻¹`, held as `B − Σ u uᵀ` with one `u` for each recent rank-one update.
#[derive(Default)]
struct Inverse {
    /// The rows of `B`, or none while it is the identity.
    base: Vec<Vec<f64>>,
    updates: Vec<Vec<f64>>,
}

impl Inverse {
    /// Adds a sample (Sherman-Morrison), and returns the rise in the log determinant.
    fn add(&mut self, z: &[f64]) -> f64 {
        let mut u = if self.base.is_empty() {
            z.to_vec()
        } else {
            self.base.iter().map(|row| dot(row, z)).collect()
        };
        self.updates
            .iter()
            .for_each(|earlier| axpy(&mut u, -dot(earlier, z), earlier));
        let quadratic = dot(&u, z).max(0.0);
        let scale = 1.0 / (1.0 + quadratic).sqrt();
        u.iter_mut().for_each(|u| *u *= scale);
        self.updates.push(u);
        // Past one update a feature, the list costs more than the matrix that it stands for.
        if self.updates.len() > z.len() {
            let unit = |i: usize| (0..z.len()).map(|j| f64::from(i == j)).collect();
            self.base.extend((self.base.len()..z.len()).map(unit));
            for u in self.updates.drain(..) {
                self.base
                    .iter_mut()
                    .zip(&u)
                    .for_each(|(row, entry)| axpy(row, -entry, &u));
            }
        }
        libm::log1p(quadratic)
    }
}

impl Design {
    /// Eq. 17: for each source, the gain from its `n+1`-th sample, weighted by the chance of `n`
    /// samples, up to `n′`. Its cost grows with the rates.
    pub fn truncated_gradient(
        &self,
        rates: &[f64],
        truncation: Truncation,
        rng: &mut Rng,
    ) -> Gradient {
        if let Some(long) = self.written_out() {
            return long.truncated_gradient(rates, truncation, rng);
        }
        let means: Vec<f64> = rates
            .iter()
            .map(|rate| rate.max(0.0) * self.horizon)
            .collect();
        let largest = means.iter().copied().fold(0.0, f64::max);
        let terms = truncation
            .terms
            .unwrap_or(((2.0 * largest).ceil() as u32).max(10));
        let mut slopes = vec![Tally::default(); means.len()];
        let (mut utility, mut counts) = (Tally::default(), Vec::new());
        for _ in 0..truncation.n1 {
            self.draw_counts(rates, &mut counts, rng);
            for (s, slope) in slopes.iter_mut().enumerate() {
                let gains = (0..truncation.n2).map(|_| {
                    let (gain, log_det) = self.head(s, &counts, means[s], terms, rng);
                    utility.add(log_det);
                    self.horizon * gain
                });
                // Draws with the same counts are not independent, so their mean is one observation.
                slope.add(gains.collect::<Tally>().estimate().mean);
            }
        }
        Gradient {
            slopes: slopes.iter().map(Tally::estimate).collect(),
            utility: utility.estimate().mean,
        }
    }

    /// One draw of the truncated sum for source `s`, and of the log determinant.
    fn head(&self, s: usize, counts: &[f64], mean: f64, terms: u32, rng: &mut Rng) -> (f64, f64) {
        let mut inverse = Inverse::default();
        let mut z = vec![0.0; self.sources[s].dimension()];
        let mut add = |source: usize| -> f64 {
            self.sources[source].draw(rng, &mut z);
            inverse.add(&z)
        };
        let mut log_det = 0.0;
        for (other, &count) in counts.iter().enumerate().filter(|&(other, _)| other != s) {
            (0..count as u64).for_each(|_| log_det += add(other));
        }
        let (mut sum, mut log_chance) = (0.0, -mean);
        for n in (0..=terms).map(f64::from) {
            let gain = add(s);
            sum += gain * libm::exp(log_chance);
            log_chance += libm::log(mean / (n + 1.0));
            log_det += if n < counts[s] { gain } else { 0.0 };
        }
        (sum, log_det)
    }
}
