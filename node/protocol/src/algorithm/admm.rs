//! What `dfw-admm` and `joint-admm` share: the links' half of ADMM, and the scales of a step.
//!
//! Each link keeps, for each path on it, its own copy `z` of the path's rate, which always fits the
//! link, and a scaled price `u` for the disagreement between `z` and the source's `v`. The penalty
//! `ρ` of a path sets how hard the two are pulled together.

use super::planner::{LinkIterate, LinkUpdate, Proposals};
use super::projection::Projection;

/// The relative error of a settling step's gradient. The next step mends what it gets wrong.
pub(super) const SETTLING_TOLERANCE: f64 = 0.04;

/// The relative error of the last step's gradient, which no later step corrects.
pub(super) const LAST_TOLERANCE: f64 = 0.02;

/// Over-relaxation, in the middle of the range from 1.5 to 1.8 that is usual for ADMM.
const RELAXATION: f64 = 1.6;

/// The factor in `ρ = 2 g / (b √h)`. From rest, a path of one link then proposes half of its
/// bottleneck `b`: near enough to any answer that the first rounds are not spent getting there.
const PENALTY_SCALE: f64 = 2.0;

/// The factor in `κ = 3 g / (λ + 1/T)`. The utility grows like a logarithm, whose curvature is
/// `g / (λ + 1/T)`, so 1 would be Newton's step for a lone path. A learner's paths stand in for each
/// other and all move at once, so each takes a third of that step.
const PROXIMAL_SCALE: f64 = 3.0;

/// The slope of a path that adds no utility. It is small enough to yield to any other path, but it
/// is not 0, because the penalty is in proportion to it and is used as a divisor.
pub(super) const LEAST_SLOPE: f64 = 1e-30;

/// `ρ`. In proportion to the slope over the bottleneck, it makes the iteration free of the units of
/// either. Links keep `u` and not `ρ u`, so their prices follow the slope at once, though it may fall
/// a thousandfold between two steps.
pub(super) fn penalty(slope: f64, bottleneck: f64, hops: f64) -> f64 {
    PENALTY_SCALE * slope / (bottleneck * hops.sqrt())
}

/// `κ`: the weight of the proximal term in a settling step.
pub(super) fn proximal_weight(slope: f64, rate: f64, horizon: f64) -> f64 {
    PROXIMAL_SCALE * slope / (rate + 1.0 / horizon)
}

/// Each vector has an entry for each path on the link.
pub(super) struct Link {
    /// `ρ`.
    penalties: Vec<f64>,
    /// `z`.
    copies: Vec<f64>,
    /// `u`.
    prices: Vec<f64>,
    /// `a`: where each copy would be if the link had room.
    targets: Vec<f64>,
    projection: Projection,
}

impl Link {
    pub fn new(paths: usize) -> Self {
        Self {
            penalties: vec![1.0; paths],
            copies: vec![0.0; paths],
            prices: vec![0.0; paths],
            targets: vec![0.0; paths],
            projection: Projection::new(paths),
        }
    }
}

impl LinkUpdate for Link {
    fn begin_step(&mut self, penalties: &[f64]) {
        self.penalties.copy_from_slice(penalties);
    }

    /// ```text
    /// a = 1.6 v − 0.6 z + u
    /// z = argmin Σ ρ (z − a)²   subject to the link's capacity
    /// u = a − z
    /// ```
    ///
    /// The reply is `z − u`.
    fn round(&mut self, proposals: Proposals<'_>, replies: &mut [f64]) -> f64 {
        for (path, target) in self.targets.iter_mut().enumerate() {
            *target = RELAXATION * proposals.rates[path]
                + (1.0 - RELAXATION) * self.copies[path]
                + self.prices[path];
        }
        let wanted = Proposals {
            rates: &self.targets,
            ..proposals
        };
        let price = self
            .projection
            .solve(wanted, &self.penalties, &mut self.copies);
        for (path, reply) in replies.iter_mut().enumerate() {
            self.prices[path] = self.targets[path] - self.copies[path];
            *reply = self.copies[path] - self.prices[path];
        }
        price
    }

    fn resume(&mut self, path: usize, link_iterate: LinkIterate) {
        self.copies[path] = link_iterate.copy;
        self.prices[path] = link_iterate.price;
    }

    fn link_iterate(&self, path: usize) -> LinkIterate {
        LinkIterate {
            copy: self.copies[path],
            price: self.prices[path],
        }
    }
}
