//! Noticing that one of the paper's algorithms has stopped far from its answer.
//!
//! Their rounds move a rate by a fixed step, which suits rates of about 5 a second. On a much larger scale they end
//! before any limit binds, and on a much smaller one they overshoot. Either plan is feasible, and would pass for the best.

use std::collections::HashMap;

use crate::gather::has_step_size;
use crate::{Outcome, figure};

/// A plan has not converged if this share more could be added to its rates within all limits.
const MOST_SLACK: f64 = 0.5;

/// Nor if, before the trim, it put this many times its capacity on a link.
const MOST_OVERLOAD: f64 = 2.0;

impl Outcome {
    /// Whether its algorithm has stopped far from its answer.
    #[doc(hidden)]
    pub fn has_not_converged(&self) -> bool {
        self.convergence_warning().is_some()
    }

    /// There is one only for a steady plan of an algorithm with a step size.
    pub(crate) fn convergence_warning(&self) -> Option<String> {
        if !has_step_size(&self.algorithm) {
            return None;
        }
        let planned: f64 = self.rates.iter().map(|rate| rate.rate).sum();
        let (slack, overload) = (self.slack(), self.untrimmed?.max_load);
        let evidence = if slack > MOST_SLACK * planned {
            format!(
                "it plans {} samples a second where the limits leave room for {}",
                figure(planned, 3),
                figure(planned + slack, 3)
            )
        } else if overload > MOST_OVERLOAD {
            format!(
                "before the trim it put {} times its capacity on a link",
                figure(overload, 2)
            )
        } else {
            return None;
        };
        Some(format!(
            "{} has not converged: {evidence}. Its steps suit rates of about 5 a second. `plan`, `compare` and `sweep` take --scale for that, and dfw-admm needs none",
            self.algorithm
        ))
    }

    /// What could be added to the rates, path after path, even if each had to pay for its links alone.
    fn slack(&self) -> f64 {
        let mut of_links: HashMap<_, _> = self
            .links
            .iter()
            .map(|link| ((&link.from, &link.to), link.capacity - link.load))
            .collect();
        let limits: HashMap<_, _> = self
            .streams
            .iter()
            .map(|stream| ((&stream.source, &stream.r#type), stream.limit))
            .collect();
        let mut slack = 0.0;
        for rate in &self.rates {
            let hops = || rate.path.iter().zip(rate.path.iter().skip(1));
            let own = limits
                .get(&(&rate.source, &rate.r#type))
                .map_or(0.0, |limit| limit - rate.rate);
            let added = hops()
                .map(|hop| of_links.get(&hop).copied().unwrap_or(0.0))
                .fold(own, f64::min)
                .max(0.0);
            hops().for_each(|hop| *of_links.entry(hop).or_default() -= added);
            slack += added;
        }
        slack
    }
}
