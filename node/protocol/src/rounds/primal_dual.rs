//! The paper's primal-dual gradient rounds (Table I), with a θ-norm for each maximum.
//!
//! `dfw` and `dmaxtp` have linear objectives, so they write a constraint `g ≤ 0` as `eᵍ − 1 ≤ 0`.
//! `dpga` and `dmaxfair` are strictly concave and keep it as it is.

use std::ops::Range;

use crate::{Algorithm, Constants};

#[derive(Clone, Copy)]
pub(super) struct Rule {
    theta: f64,
    step_size: f64,
    exponential: bool,
}

impl Rule {
    pub fn new(constants: &Constants) -> Self {
        let exponential = matches!(constants.algorithm, Algorithm::Dfw | Algorithm::Dmaxtp);
        let step_size = constants
            .tuning
            .step_size
            .unwrap_or(if exponential { 0.01 } else { 0.02 });
        Self {
            theta: constants.tuning.theta.unwrap_or(10.0),
            step_size,
            exponential,
        }
    }

    /// Moves the dual of a constraint `excess ≤ 0`, and returns the price that its old value puts
    /// on a unit of excess. A finite step could take a dual below 0, so it is clamped there.
    fn charge(self, dual: &mut f64, excess: f64) -> f64 {
        // The cap keeps products finite. The source sees divergence long before it binds.
        let growth = if self.exponential {
            libm::exp(excess.min(100.0))
        } else {
            1.0
        };
        let price = *dual * growth;
        *dual = (*dual
            + self.step_size
                * if self.exponential {
                    growth - 1.0
                } else {
                    excess
                })
        .max(0.0);
        price
    }

    /// Returns `‖v⁺‖_θ` and sets its derivatives `(v⁺/‖v⁺‖)^(θ−1)`, which are 0 at 0.
    fn norm(self, rates: &[f64], derivatives: &mut [f64]) -> f64 {
        let largest = rates.iter().copied().fold(0.0, f64::max);
        let mut sum = 0.0;
        for (derivative, &rate) in derivatives.iter_mut().zip(rates) {
            *derivative = if rate > 0.0 {
                power(rate / largest, self.theta - 1.0)
            } else {
                0.0
            };
            sum += if rate > 0.0 {
                *derivative * (rate / largest)
            } else {
                0.0
            };
        }
        if sum <= 1.0 {
            return largest;
        }
        let root = libm::pow(sum, 1.0 / self.theta);
        derivatives
            .iter_mut()
            .for_each(|derivative| *derivative *= root / sum);
        largest * root
    }

    /// Eq. I.2 and I.3. Sets each path's term of Eq. I.1, and returns the link's price.
    pub fn update_link(
        self,
        dual: &mut f64,
        capacity: f64,
        streams: &[Range<usize>],
        rates: &[f64],
        replies: &mut [f64],
    ) -> f64 {
        let norms = streams
            .iter()
            .map(|paths| self.norm(&rates[paths.clone()], &mut replies[paths.clone()]));
        let load: f64 = norms.sum();
        let price = self.charge(dual, load - capacity);
        replies.iter_mut().for_each(|reply| *reply *= price);
        price
    }

    /// Eq. I.1, I.4 and I.5. `surplus` is each path's gradient less the terms of all its links.
    pub fn update_source(
        self,
        duals: &mut SourceDuals,
        limit: f64,
        rates: &mut [f64],
        surplus: impl Fn(usize, f64) -> f64,
    ) {
        let norm = self.norm(rates, &mut duals.derivatives);
        let price = self.charge(&mut duals.limit, norm - limit);
        for (p, rate) in rates.iter_mut().enumerate() {
            let lift = self.charge(&mut duals.floors[p], -*rate);
            *rate += self.step_size * (surplus(p, *rate) - price * duals.derivatives[p] + lift);
        }
    }
}

/// By squaring where the exponent is whole, as it is by default.
fn power(mut base: f64, exponent: f64) -> f64 {
    let (mut bits, mut result) = (exponent as u32, 1.0);
    if f64::from(bits) != exponent {
        return libm::pow(base, exponent);
    }
    while bits > 0 {
        result *= if bits & 1 == 1 { base } else { 1.0 };
        (base, bits) = (base * base, bits >> 1);
    }
    result
}

/// A stream's duals at its source.
pub(super) struct SourceDuals {
    /// `r`, for the source's rate.
    limit: f64,
    /// `u`, for each path's `v ≥ 0`.
    floors: Vec<f64>,
    derivatives: Vec<f64>,
}

impl SourceDuals {
    pub fn new(paths: usize) -> Self {
        Self {
            limit: 0.0,
            floors: vec![0.0; paths],
            derivatives: vec![0.0; paths],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_close(found: &[f64], expected: &[f64]) {
        assert!(
            found
                .iter()
                .zip(expected)
                .all(|(a, b)| (a - b).abs() < 1e-6),
            "{found:?} is not {expected:?}"
        );
    }

    /// With θ = 2, rates of 3 and 4 have the norm 5 and the derivatives 0.6 and 0.8.
    #[test]
    fn one_round_of_table_one_matches_values_worked_out_by_hand() {
        let rule = Rule {
            theta: 2.0,
            step_size: 0.1,
            exponential: true,
        };

        // A second stream at 2 makes the load 7, on a capacity of 6: the terms are q·e¹ times the derivatives.
        let (mut q, mut terms) = (0.5, [0.0; 3]);
        rule.update_link(&mut q, 6.0, &[0..2, 2..3], &[3.0, 4.0, 2.0], &mut terms);
        assert_close(&terms, &[0.815485, 1.087313, 1.359141]);
        assert_close(&[q], &[0.671828]); // 0.5 + 0.1·(e − 1)

        // Λ = 6 and r = 0.2, so the source's own price is 0.2/e = 0.073576. The gradients are 2 and 1.
        let mut duals = SourceDuals {
            limit: 0.2,
            floors: vec![0.3, 0.0],
            ..SourceDuals::new(2)
        };
        let mut rates = [3.0, 4.0];
        rule.update_source(&mut duals, 6.0, &mut rates, |p, _| [2.0, 1.0][p] - terms[p]);
        // 3 + 0.1·(2 − 0.815485 − 0.044146 + 0.3·e⁻³), and 4 + 0.1·(1 − 1.087313 − 0.058861).
        assert_close(&rates, &[3.115531, 3.985383]);
        assert_close(&[duals.limit], &[0.136788]); // 0.2 + 0.1·(1/e − 1)
        assert_close(&duals.floors, &[0.204979, 0.0]); // 0.3 + 0.1·(e⁻³ − 1), and clamped
    }

    #[test]
    fn a_negative_rate_adds_nothing_to_a_norm() {
        let rule = Rule {
            theta: 2.5,
            step_size: 0.1,
            exponential: false,
        };
        let mut derivatives = [9.0; 2];
        assert_eq!(rule.norm(&[-1.0, 2.0], &mut derivatives), 2.0);
        assert_eq!(derivatives, [0.0, 1.0]);
        assert_eq!(rule.norm(&[-1.0, 0.0], &mut derivatives), 0.0);
        assert_eq!(derivatives, [0.0, 0.0]);
    }
}
