//! Priced lengths, against the formula in `link_costs.rs`.

use std::collections::{BTreeMap, BTreeSet};

use super::*;
use crate::plan::LinkPlan;

/// A node's only link.
struct PricedLink {
    port: Port,
    costs: LinkCosts,
}

impl PricedLink {
    fn new(price: f64, load: f64) -> Self {
        let mut link = Self {
            port: Router::new("n", &[("next", 1.0)]).port("next"),
            costs: LinkCosts::default(),
        };
        link.note(price, load, 1.0);
        link
    }

    fn note(&mut self, price: f64, load: f64, share: f64) {
        let plan = LinkPlan {
            price,
            load,
            ..LinkPlan::default()
        };
        let plans = BTreeMap::from([(self.port, plan)]);
        self.costs.note_loads(&plans);
        self.costs.note_prices(&plans, share);
    }

    /// In typical slopes.
    fn length(&self, capacity: f64, route: &Route, generation: u64, uniform: f64) -> f64 {
        let perturbation = Perturbation::new(0, 0, generation);
        let length = self
            .costs
            .length(self.port, capacity, route, &perturbation, uniform);
        length as f64 / 2_f64.powi(60)
    }
}

fn priced(typical_slope: f64, typical_bottleneck: f64, learners: u32) -> Route {
    Route {
        typical_slope,
        typical_bottleneck,
        learners,
        ..Route::default()
    }
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!(
        (found / expected - 1.0).abs() < 1e-9,
        "{found} is not {expected}"
    );
}

#[test]
fn a_length_follows_the_closed_form() {
    // The learners, and the power in an odd and in an even generation.
    let powers = [
        (0, 1, 1),
        (1, 1, 1),
        (2, 1, 4),
        (5, 2, 4),
        (11, 5, 5),
        (16, 8, 8),
        (40, 8, 8),
    ];
    let rng = &mut keyed_rng(0, &["lengths"]);
    for (learners, odd, even) in powers.repeat(20) {
        let [price, slope, bottleneck, capacity, load] =
            [(); 5].map(|()| rng.random_range(1.0..2.0_f64));
        let (link, route) = (
            PricedLink::new(price, load),
            priced(slope, bottleneck, learners),
        );
        let uniform: f64 = rng.random();
        for (generation, p) in [(1, odd), (2, even)] {
            let used = (load / capacity).powi(2).min(1.0);
            let base = price / slope + 0.1 * (bottleneck / capacity) * (0.2 + used);
            let perturbed = base * (1.0 + 0.5 * f64::from(p) * uniform);
            assert_close(
                link.length(capacity, &route, generation, uniform),
                perturbed.powi(p) + 0.12_f64.powi(p),
            );
        }
    }
}

#[test]
fn a_source_with_no_slope_goes_by_the_loads() {
    let length = PricedLink::new(50.0, 2.0).length(4.0, &priced(0.0, 8.0, 1), 1, 0.0);
    assert_close(length, 0.1 * 2.0 * (0.2 + 0.25) + 0.12);
}

#[test]
fn prices_are_averaged_and_loads_are_replaced() {
    let length = |link: &PricedLink| link.length(1.0, &priced(1.0, 1.0, 1), 1, 0.0);
    let mut link = PricedLink::new(8.0, 1.0);
    link.note(2.0, 0.5, 0.5);
    assert_close(length(&link), length(&PricedLink::new(5.0, 0.5)));

    // The next plan does not use the link.
    link.costs.note_loads(&BTreeMap::new());
    link.costs.note_prices(&BTreeMap::new(), 0.5);
    assert_close(length(&link), length(&PricedLink::new(2.5, 0.0)));
}

#[test]
fn a_length_is_capped_so_that_sums_cannot_overflow() {
    let length = PricedLink::new(1e300, 0.0).length(1e-9, &priced(1e-30, 1e12, 16), 1, 0.9);
    assert_eq!(length, 2_f64.powi(40));
}

#[test]
fn the_random_term_is_uniform_and_depends_on_every_part_of_its_key() {
    let draw = |[seed, epoch, generation]: [u64; 3], [source, from, to]: [&str; 3]| {
        Perturbation::new(seed, epoch, generation).uniform(source, from, to)
    };
    let (numbers, names) = ([0, 0, 0], ["s", "ab", "c"]);
    let draws = [
        draw(numbers, names),
        draw([1, 0, 0], names),
        draw([0, 1, 0], names),
        draw([0, 0, 1], names),
        draw(numbers, ["t", "ab", "c"]),
        draw(numbers, ["s", "c", "ab"]),
        draw(numbers, ["s", "ab", "d"]),
        draw(numbers, ["s", "a", "bc"]),
    ];
    assert_eq!(BTreeSet::from(draws.map(f64::to_bits)).len(), draws.len());
    assert_eq!(draw(numbers, names), draws[0]);

    let mut quarters = [0; 4];
    for link in 0..4000 {
        quarters[(4.0 * draw(numbers, ["s", "a", &link.to_string()])) as usize] += 1;
    }
    assert!(
        quarters.iter().all(|count| (900..1100).contains(count)),
        "{quarters:?}"
    );
}
