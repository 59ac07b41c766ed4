//! The length of a link for a new tree, from its price and its load.
//!
//! ```text
//! [(q̄/ĝ + 0.1 (b̂/capacity) (0.2 + min(1, load/capacity)²)) (1 + 0.5 p U)]^p + 0.12^p
//! ```
//!
//! `q̄` is the link's price. `ĝ` and `b̂` are the medians of the source's slopes, and of the bottlenecks on its shortest
//! paths. `U` is uniform, and keyed by the seed, the source, the link and the generation. `p` is the power.

use std::collections::BTreeMap;

use dedn_model::{Rng, fingerprint};
use dedn_proto::current::Route;
use rand::{RngExt, SeedableRng};

use crate::links::Port;
use crate::plan::LinkPlan;

/// What a full link of typical capacity costs beyond its price, as a share of a typical slope.
const CONGESTION: f64 = 0.1;

/// An idle link costs this share of [`CONGESTION`], so that a tree takes no needless detour.
const IDLE: f64 = 0.2;

/// A random term adds up to this share to a length, for each unit of the power. Without it, all
/// sources would move to the same free link at once.
const JITTER: f64 = 0.5;

/// A tree pays for a link once, however many learners are beyond it. Higher powers of the lengths
/// make shortest paths keep to the cheapest links and share them, as a minimum spanning tree does.
/// So the power rises by one for this many learners.
const LEARNERS_FOR_A_POWER: u32 = 2;

/// The least power in a generation that favours sharing.
const SHARING_POWER: u32 = 4;

const HIGHEST_POWER: u32 = 8;

/// A high power also makes long detours over idle links cheap. They take long to find, and each of their
/// links costs two messages a round. So every link has this price as well, in typical slopes.
const HOP_PRICE: f64 = 0.12;

/// A length of one typical slope, in fixed point. Integers add up the same in any order.
const UNIT: f64 = (1_u128 << 60) as f64;

/// The greatest length of a link. No route has enough links for a sum of these to overflow.
const LONGEST: u128 = 1 << 100;

#[derive(Clone, Copy, Default)]
struct LinkCost {
    /// `q̄`: the link's price, averaged half and half over generations.
    price: f64,
    load: f64,
}

/// The price and the load of each link on which this node sends.
#[derive(Default)]
pub(crate) struct LinkCosts(BTreeMap<Port, LinkCost>);

/// What makes one generation's lengths differ from the next one's.
pub(crate) struct Perturbation {
    /// The seed of the random term.
    key: u64,
    /// In this generation, every source with several learners tries a high power. Even two learners
    /// sometimes gain from sharing an expensive link, though more often they do better on their own
    /// shortest paths. So only every second generation favours sharing.
    favours_sharing: bool,
}

impl LinkCosts {
    /// Stores the loads of a generation's plan. A link that the plan does not use has a load of 0.
    pub fn note_loads(&mut self, links: &BTreeMap<Port, LinkPlan>) {
        for &port in links.keys() {
            self.0.entry(port).or_default();
        }
        for (port, cost) in &mut self.0 {
            cost.load = links.get(port).map_or(0.0, |link| link.load);
        }
    }

    /// Moves each average price by this `share` of the way to the link's price in `links`. Call it
    /// after [`Self::note_loads`], which adds the links that are new.
    pub fn note_prices(&mut self, links: &BTreeMap<Port, LinkPlan>, share: f64) {
        for (port, cost) in &mut self.0 {
            let price = links.get(port).map_or(0.0, |link| link.price);
            cost.price = (1.0 - share) * cost.price + share * price;
        }
    }

    /// ```text
    /// [(q̄ / ĝ + 0.1 (b̂ / capacity) (0.2 + min(1, load / capacity)²)) (1 + 0.5 p U)]^p + 0.12^p
    /// ```
    ///
    /// `ĝ`, `b̂` and the power `p` follow from the `route` and the `perturbation`, and `U` is
    /// `uniform`. If the source knows no slope yet, prices are left out and only the loads count.
    pub fn length(
        &self,
        port: Port,
        capacity: f64,
        route: &Route,
        perturbation: &Perturbation,
        uniform: f64,
    ) -> u128 {
        let cost = self.0.get(&port).copied().unwrap_or_default();
        let price = if route.typical_slope > 0.0 {
            cost.price / route.typical_slope
        } else {
            0.0
        };
        let utilisation = (cost.load / capacity).min(1.0);
        let congestion =
            CONGESTION * route.typical_bottleneck / capacity * (IDLE + utilisation * utilisation);
        let least_power = if perturbation.favours_sharing && route.learners > 1 {
            SHARING_POWER
        } else {
            1
        };
        let power = (route.learners / LEARNERS_FOR_A_POWER).clamp(least_power, HIGHEST_POWER);
        let base = (price + congestion) * (1.0 + JITTER * f64::from(power) * uniform);
        // `powi` may round in another way on another machine.
        let raise = |base: f64| (0..power).map(|_| base).product::<f64>();
        (((raise(base) + raise(HOP_PRICE)) * UNIT) as u128).clamp(1, LONGEST)
    }
}

impl Perturbation {
    /// The perturbation for one `generation`. `epoch` is the epoch's counter if it started warm,
    /// and otherwise 0, so that fresh starts all draw the same numbers.
    pub fn new(seed: u64, epoch: u64, generation: u64) -> Self {
        Self {
            key: fingerprint(&[seed, epoch, generation].map(u64::to_le_bytes)),
            favours_sharing: generation.is_multiple_of(2),
        }
    }

    /// A number that is uniform on `[0, 1)`, for the routes of `source` on one link. Every
    /// advertisement needs one, so the names are mixed by FNV-1a, and not by a cryptographic hash.
    pub fn uniform(&self, source: &str, from: &str, to: &str) -> f64 {
        const FNV_PRIME: u64 = 0x100_0000_01b3;
        let bytes = [source, from, to]
            .into_iter()
            .flat_map(|name| name.bytes().chain([0]));
        let key = bytes.fold(self.key, |key, byte| {
            (key ^ u64::from(byte)).wrapping_mul(FNV_PRIME)
        });
        Rng::seed_from_u64(key).random()
    }
}
