//! The nearest rates that fit a multicast link.
//!
//! For targets `a` and weights `ρ`, this finds
//!
//! ```text
//! z = argmin Σ ρ (z − a)² / 2   subject to   Σ over streams of max(0, largest z) ≤ capacity
//! ```
//!
//! At the link's price `q`, each stream has a level `f` that solves `Σ ρ (a − f)⁺ = q`, and its paths
//! get `z = min(a, f)`.

use super::planner::Proposals;

/// The buffers of the projection, which one round leaves to the next.
pub(super) struct Projection {
    /// Each stream's paths, the largest target first.
    order: Vec<usize>,
    /// For each stream.
    capped: Vec<Capped>,
}

/// The paths of one stream that are held down to its level.
#[derive(Clone, Copy)]
struct Capped {
    /// The place in `order` of the stream's first path that is not among them.
    next: usize,
    /// `Σ ρ` over them.
    weight: f64,
    /// `Σ ρ a` over them.
    pull: f64,
    /// The level has reached 0, and can fall no further.
    shut: bool,
}

impl Capped {
    fn level(self, price: f64) -> f64 {
        if self.shut {
            0.0
        } else {
            (self.pull - price) / self.weight
        }
    }
}

impl Projection {
    pub fn new(paths: usize) -> Self {
        Self {
            order: (0..paths).collect(),
            capped: Vec::new(),
        }
    }

    /// Sets `nearest` to `z`, and returns the price `q`.
    pub fn solve(&mut self, targets: Proposals<'_>, weights: &[f64], nearest: &mut [f64]) -> f64 {
        self.cap_largest(targets, weights);
        let price = self.clearing_price(targets, weights);
        for (paths, capped) in targets.streams.iter().zip(&self.capped) {
            let level = if price > 0.0 {
                capped.level(price).max(0.0)
            } else {
                f64::INFINITY
            };
            for path in paths.clone() {
                nearest[path] = targets.rates[path].min(level);
            }
        }
        price
    }

    /// At a price of 0, a stream's level is its largest target.
    fn cap_largest(&mut self, targets: Proposals<'_>, weights: &[f64]) {
        let rates = targets.rates;
        self.capped.clear();
        for paths in targets.streams {
            self.order[paths.clone()]
                .sort_unstable_by(|&a, &b| rates[b].total_cmp(&rates[a]).then(a.cmp(&b)));
            let largest = self.order[paths.start];
            self.capped.push(Capped {
                next: paths.start + 1,
                weight: weights[largest],
                pull: weights[largest] * rates[largest],
                shut: rates[largest] <= 0.0,
            });
        }
    }

    /// The `q ≥ 0` at which the levels fit the link. Their sum is convex, falling and piecewise
    /// linear in `q`, so Newton's method from 0 passes at least one kink each time, and ends on the
    /// exact answer.
    fn clearing_price(&mut self, targets: Proposals<'_>, weights: &[f64]) -> f64 {
        let mut price = 0.0;
        loop {
            // On the current linear piece, the sum of the levels is `load − fall · q`.
            let (mut load, mut fall) = (0.0, 0.0);
            for capped in self.capped.iter().filter(|capped| !capped.shut) {
                load += capped.level(0.0);
                fall += 1.0 / capped.weight;
            }
            if load > targets.capacity {
                price = ((load - targets.capacity) / fall).max(price);
            }
            if !self.pass_kinks(targets, weights, price) {
                return price;
            }
        }
    }

    /// Caps the paths that `price` brings a level down to, and shuts the streams that it brings to
    /// 0. Returns whether there were any.
    fn pass_kinks(&mut self, targets: Proposals<'_>, weights: &[f64], price: f64) -> bool {
        let mut passed = false;
        for (paths, capped) in targets.streams.iter().zip(&mut self.capped) {
            if capped.shut {
                continue;
            }
            while let Some(&path) = self.order[..paths.end].get(capped.next)
                && targets.rates[path] > capped.level(price).max(0.0)
            {
                capped.weight += weights[path];
                capped.pull += weights[path] * targets.rates[path];
                capped.next += 1;
                passed = true;
            }
            capped.shut = capped.level(price) < 0.0;
            passed |= capped.shut;
        }
        passed
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        /// The projection is right if and only if it meets the Karush-Kuhn-Tucker conditions.
        #[test]
        fn the_link_projects_exactly(
            paths in prop::collection::vec(prop::collection::vec((-3.2..16.0, 0.01..100.0), 1..6), 1..6),
            capacity in 0.01..30.0,
        ) {
            let mut streams: Vec<Range<usize>> = Vec::new();
            for stream in &paths {
                let start = streams.last().map_or(0, |last| last.end);
                streams.push(start..start + stream.len());
            }
            let (rates, penalties): (Vec<f64>, Vec<f64>) = paths.concat().into_iter().unzip();
            let targets = Proposals { capacity, streams: &streams, rates: &rates };
            let mut copies = vec![0.0; rates.len()];
            let price = Projection::new(rates.len()).solve(targets, &penalties, &mut copies);
            let duals: Vec<f64> = rates.iter().zip(&copies).map(|(a, z)| a - z).collect();

            let mut load = 0.0;
            for paths in &streams {
                let level = paths.clone().map(|p| copies[p]).fold(0.0, f64::max);
                let paid: f64 = paths.clone().map(|p| penalties[p] * duals[p]).sum();
                prop_assert!(paths.clone().all(|p| duals[p] == 0.0 || duals[p] > 0.0 && copies[p] == level));
                prop_assert!(paid <= price + 1e-8 && (level == 0.0 || paid >= price - 1e-8));
                load += level;
            }
            prop_assert!(load <= capacity + 1e-9 && (price == 0.0 || load >= capacity - 1e-9));
        }
    }
}
