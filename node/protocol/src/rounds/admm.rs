//! The inner loop of `dfw-admm`: ADMM on the exact multicast constraint.
//!
//! Each link keeps, for each path on it, its own copy `z` of the path's rate, which always fits the
//! link, and a scaled price `u = y/ρ` for the disagreement between `z` and the source's `v`.

use std::ops::Range;

/// Over-relaxation, at the value that is usual for ADMM.
const RELAXATION: f64 = 1.6;

/// The penalty of a path that is worth nothing: small enough to yield to any other, but not 0.
const LEAST_GAIN: f64 = 1e-30;

/// A source's side of one path.
#[derive(Clone, Default)]
pub(super) struct AdmmPath {
    hops: f64,
    bottleneck: f64,
    /// `ρ`.
    pub penalty: f64,
    gain: f64,
    /// `κ`: the pull towards the current rate while settling.
    stiffness: f64,
    /// `Σ (z − u)` over the path's links.
    pub consensus: f64,
}

impl AdmmPath {
    pub fn new(hops: u32, bottleneck: f64) -> Self {
        Self {
            hops: hops.into(),
            bottleneck,
            ..Self::default()
        }
    }

    /// Begins a step. With `ρ` in proportion to the gradient over the bottleneck, the iteration does
    /// not depend on the units of either. Links keep `u` and not `y`, so their prices follow the
    /// gradient at once, though it may fall a thousandfold between two steps.
    pub fn begin_step(&mut self, gradient: f64, settling_scale: Option<f64>) {
        self.gain = gradient.max(LEAST_GAIN);
        self.penalty =
            2.0 * self.gain / (self.bottleneck.max(crate::MIN_RATE) * self.hops.max(1.0).sqrt());
        self.stiffness = settling_scale.map_or(0.0, |scale| 3.0 * self.gain / scale);
    }

    /// The rate to propose, given the plan's current `rate`.
    pub fn propose(&self, rate: f64, limit: f64) -> f64 {
        if self.hops == 0.0 {
            return limit;
        }
        let pull = self.gain + self.stiffness * rate + self.penalty * self.consensus;
        (pull / (self.stiffness + self.penalty * self.hops)).clamp(0.0, limit)
    }
}

/// A link's side of all its paths.
pub(super) struct AdmmLink {
    pub penalties: Vec<f64>,
    copies: Vec<f64>,
    duals: Vec<f64>,
    /// `a`: where each copy would like to be.
    wishes: Vec<f64>,
    /// Each stream's paths, largest wish first.
    order: Vec<usize>,
    fills: Vec<Fill>,
}

/// The paths of one stream that are held down to its level.
#[derive(Clone, Copy)]
struct Fill {
    /// The place in `order` of the first path that is not.
    next: usize,
    /// `Σ ρ` and `Σ ρ·a` over those that are. The level at price `q` is `(pull − q) / weight`.
    weight: f64,
    pull: f64,
    /// The level has reached 0.
    empty: bool,
}

impl Fill {
    fn level(self, price: f64) -> f64 {
        if self.empty {
            0.0
        } else {
            (self.pull - price) / self.weight
        }
    }
}

impl AdmmLink {
    pub fn new(paths: usize) -> Self {
        let zeros = vec![0.0; paths];
        Self {
            penalties: vec![1.0; paths],
            copies: zeros.clone(),
            duals: zeros.clone(),
            wishes: zeros,
            order: (0..paths).collect(),
            fills: Vec::new(),
        }
    }

    /// One round. Sets each path's reply `z − u`, and returns the link's price.
    pub fn update(
        &mut self,
        capacity: f64,
        streams: &[Range<usize>],
        rates: &[f64],
        replies: &mut [f64],
    ) -> f64 {
        for (p, wish) in self.wishes.iter_mut().enumerate() {
            *wish = RELAXATION * rates[p] + (1.0 - RELAXATION) * self.copies[p] + self.duals[p];
        }
        let price = self.clearing_price(capacity, streams);
        for (paths, fill) in streams.iter().zip(&self.fills) {
            let level = if price > 0.0 {
                fill.level(price).max(0.0)
            } else {
                f64::INFINITY
            };
            for p in paths.clone() {
                self.copies[p] = self.wishes[p].min(level);
                self.duals[p] = self.wishes[p] - self.copies[p];
                replies[p] = self.copies[p] - self.duals[p];
            }
        }
        price
    }

    /// The `q ≥ 0` at which the streams' levels fit the link, where a stream's level `f` solves
    /// `Σ ρ·(a − f)⁺ = q`. Their sum is convex, falling and piecewise linear in `q`, so Newton's
    /// method from 0 passes at least one kink each time and ends on the exact answer.
    fn clearing_price(&mut self, capacity: f64, streams: &[Range<usize>]) -> f64 {
        let (wishes, penalties) = (&self.wishes, &self.penalties);
        self.fills.clear();
        for paths in streams {
            self.order[paths.clone()]
                .sort_unstable_by(|&a, &b| wishes[b].total_cmp(&wishes[a]).then(a.cmp(&b)));
            let top = self.order[paths.start];
            let (weight, wish) = (penalties[top], wishes[top]);
            self.fills.push(Fill {
                next: paths.start + 1,
                weight,
                pull: weight * wish,
                empty: wish <= 0.0,
            });
        }
        let mut price = 0.0;
        loop {
            let open = self.fills.iter().filter(|fill| !fill.empty);
            let (load, slope) = open.fold((0.0, 0.0), |(load, slope), fill| {
                (load + fill.level(0.0), slope + 1.0 / fill.weight)
            });
            if load > capacity {
                price = ((load - capacity) / slope).max(price);
            }
            let mut kinked = false;
            for (paths, fill) in streams
                .iter()
                .zip(&mut self.fills)
                .filter(|(_, fill)| !fill.empty)
            {
                while let Some(&p) = self.order[..paths.end].get(fill.next)
                    && wishes[p] > fill.level(price).max(0.0)
                {
                    fill.weight += penalties[p];
                    fill.pull += penalties[p] * wishes[p];
                    fill.next += 1;
                    kinked = true;
                }
                fill.empty = fill.level(price) < 0.0;
                kinked |= fill.empty;
            }
            if !kinked {
                return price;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        /// The projection is right if and only if it meets the Karush-Kuhn-Tucker conditions.
        #[test]
        fn the_link_projects_exactly(
            paths in prop::collection::vec(prop::collection::vec((-2.0..10.0, 0.01..100.0), 1..6), 1..6),
            capacity in 0.01..30.0,
        ) {
            let mut streams: Vec<Range<usize>> = Vec::new();
            for stream in &paths {
                let start = streams.last().map_or(0, |last| last.end);
                streams.push(start..start + stream.len());
            }
            let (rates, penalties): (Vec<f64>, Vec<f64>) = paths.concat().into_iter().unzip();
            let mut link = AdmmLink { penalties, ..AdmmLink::new(rates.len()) };
            let price = link.update(capacity, &streams, &rates, &mut vec![0.0; rates.len()]);

            let mut load = 0.0;
            for paths in &streams {
                let level = paths.clone().map(|p| link.copies[p]).fold(0.0, f64::max);
                let paid: f64 = paths.clone().map(|p| link.penalties[p] * link.duals[p]).sum();
                prop_assert!(paths.clone().all(|p| link.duals[p] == 0.0 || link.duals[p] > 0.0 && link.copies[p] == level));
                prop_assert!(paid <= price + 1e-8 && (level == 0.0 || paid >= price - 1e-8));
                load += level;
            }
            prop_assert!(load <= capacity + 1e-9 && (price == 0.0 || load >= capacity - 1e-9));
        }
    }
}
