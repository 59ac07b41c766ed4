//! The routes that path vector ends on.

use std::collections::BTreeMap;

use rand::seq::IndexedRandom;

use super::*;
use crate::plan::LinkPlan;

/// Some are prefixes of others, where paths could sort differently as text and as lists.
const NAMES: [&str; 9] = ["a", "a-1", "a0", "ab", "b", "b1", "b10", "b2", "c"];

/// Divisors of 12, so that `12 / capacity` is exact and routes often tie. 0 closes a direction.
const CAPACITIES: [f64; 7] = [0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 12.0];

/// A graph that need not be connected, in which each direction of a link has its own capacity.
fn random_graph(rng: &mut Rng) -> Vec<Router> {
    let count = rng.random_range(2..=NAMES.len());
    let mut neighbours = vec![Vec::new(); count];
    for a in 0..count {
        for b in 0..a {
            if rng.random_bool(0.5) {
                neighbours[a].push((NAMES[b], *CAPACITIES.choose(rng).unwrap()));
                neighbours[b].push((NAMES[a], *CAPACITIES.choose(rng).unwrap()));
            }
        }
    }
    let nodes = NAMES.iter().zip(neighbours);
    nodes
        .map(|(node, neighbours)| Router::new(node, &neighbours))
        .collect()
}

/// The best route to one node. The order of the fields is the order in which routes compare.
#[derive(Clone, Debug, Default, PartialEq, PartialOrd)]
struct Expected {
    length: u128,
    hops: usize,
    /// The nodes before the last.
    path: Vec<String>,
    capacities: Vec<f64>,
}

/// Bellman-Ford from `source`, over the whole graph at once.
fn bellman_ford(
    routers: &[Router],
    source: &str,
    length: impl Fn(&Router, &Name, f64) -> u128,
) -> BTreeMap<Name, Expected> {
    let mut best = BTreeMap::from([(name(source), Expected::default())]);
    for from in routers.iter().cycle().take(routers.len().pow(2)) {
        for (to, &capacity) in &from.setup.neighbours {
            let reached = best.get(&from.setup.name).filter(|_| capacity > 0.0);
            let Some(mut longer) = reached.cloned() else {
                continue;
            };
            longer.length += length(from, to, capacity);
            longer.hops += 1;
            longer.path.push(from.setup.name.to_string());
            longer.capacities.push(capacity);
            if best.get(to).is_none_or(|known| longer < *known) {
                best.insert(to.clone(), longer);
            }
        }
    }
    best
}

fn assert_routes(routers: &[Router], source: &str, best: &BTreeMap<Name, Expected>, seed: u64) {
    for router in routers {
        let node = &router.setup.name;
        let case = format!("seed {seed}, from {source} to {node}");
        let (found, expected) = (router.routes.get(&key(source, 0)), best.get(node));
        assert_eq!(found.is_some(), expected.is_some(), "{case}");
        let Some((found, expected)) = found.zip(expected) else {
            continue;
        };
        assert_eq!(Vec::from_iter(found.nodes()), expected.path, "{case}");
        assert_eq!(cost(&found.route), expected.length, "{case}");
        let last = expected.path.last();
        assert_eq!(found.via, last.map(|last| router.port(last)), "{case}");
        if let Some(least) = expected.capacities.iter().copied().reduce(f64::min) {
            assert_eq!(found.route.bottleneck, least, "{case}");
        }
    }
}

#[test]
fn routes_match_bellman_ford_in_whatever_order_they_arrive() {
    let (mut long, mut unreachable) = (0, 0);
    for seed in 0..200 {
        let rng = &mut keyed_rng(seed, &["graph"]);
        let mut routers = random_graph(rng);
        routers.iter_mut().for_each(Router::originate);
        flood(&mut routers, None, rng);
        for source in &NAMES[..routers.len()] {
            let best = bellman_ford(&routers, source, |_, _, capacity| {
                (12.0 / capacity) as u128 * link_weight(12.0)
            });
            assert_routes(&routers, source, &best, seed);
            long += best.values().filter(|route| route.hops > 2).count();
            unreachable += routers.len() - best.len();
        }
    }
    assert!(long > 100 && unreachable > 100, "{long}, {unreachable}");
}

/// Under prices a node withholds routes that it knows to be of no use, which must lose no best one.
#[test]
fn priced_routes_match_bellman_ford() {
    let start = Route {
        typical_slope: 1.0,
        typical_bottleneck: 4.0,
        learners: 3,
        ..route(&["origin"], 0)
    };
    for seed in 0..100 {
        let rng = &mut keyed_rng(seed, &["priced graph"]);
        let mut routers = random_graph(rng);
        for router in &mut routers {
            let mut plans = BTreeMap::new();
            for (port, _) in router.links.iter() {
                let plan: &mut LinkPlan = plans.entry(port).or_default();
                (plan.price, plan.load) = (rng.random(), rng.random());
            }
            router.link_costs.note_loads(&plans);
            router.link_costs.note_prices(&plans, 1.0);
        }
        // The source is outside the graph, with a link to its first node that has no length.
        let first = &mut routers[0];
        let mut setup = first.setup.clone();
        setup.neighbours.insert(name("origin"), 0.0);
        first.links.configure(&setup, std::time::Duration::ZERO);
        first.hear("origin", start.clone()).unwrap();

        let perturbation = &Perturbation::new(seed, 0, seed);
        flood(&mut routers, Some(perturbation), rng);
        let best = bellman_ford(&routers, NAMES[0], |from, to, capacity| {
            let uniform = perturbation.uniform("origin", &from.setup.name, to);
            let costs = &from.link_costs;
            costs.length(from.port(to), capacity, &start, perturbation, uniform)
        });
        for router in &routers {
            let found = router.routes.get(&key("origin", 0));
            assert_eq!(
                found.map(|found| cost(&found.route)),
                best.get(&router.setup.name).map(|best| best.length),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_lower_cost_wins_and_then_fewer_hops_and_then_the_first_names() {
    let ranked: [(&[&str], u64); 4] = [
        (&["s", "z", "y", "c"], 9),
        (&["s", "c"], 10),
        (&["s", "a", "c"], 10),
        (&["s", "a-1", "b"], 10),
    ];
    for pair in ranked.windows(2) {
        for order in [[0, 1], [1, 0]] {
            let mut router = Router::new("n", &[("b", 1.0), ("c", 1.0)]);
            for (nodes, cost) in order.map(|place| pair[place]) {
                router
                    .hear(nodes.last().unwrap(), route(nodes, cost))
                    .unwrap();
            }
            assert_eq!(router.path(&key("s", 0)).unwrap(), pair[0].0);
        }
    }
}

#[test]
fn weights_tie_where_the_fractions_do() {
    assert_eq!(link_weight(3.0) + link_weight(6.0), 2 * link_weight(4.0));
    assert_eq!(link_weight(0.1), 10 * link_weight(1.0));
    assert!(link_weight(3.000_001) < link_weight(3.0));
}

#[test]
fn a_route_goes_neither_back_nor_over_a_closed_link() {
    let mut router = Router::new("n", &[("closed", 0.0), ("open", 2.0), ("s", 9.0)]);
    router.hear("s", route(&["s"], 10)).unwrap();
    let mut expected = route(&["s", "n"], 0);
    let total = 10 + link_weight(2.0);
    (expected.cost_high, expected.cost_low) = ((total >> 64) as u64, total as u64);
    expected.bottleneck = 2.0;
    assert_eq!(router.advertise(None), [(name("open"), expected)]);
}

#[test]
fn a_route_that_is_no_better_is_not_passed_on() {
    let mut router = Router::new("n", &[("a", 1.0), ("b", 1.0)]);
    assert_eq!(router.hear("a", route(&["s", "a"], 10)), Ok(true));
    assert_eq!(router.audience(None), ["b"]);
    assert_eq!(router.hear("a", route(&["s", "a"], 10)), Ok(false));
    assert_eq!(router.hear("b", route(&["s", "b"], 11)), Ok(false));
    assert!(router.audience(None).is_empty());
}

#[test]
fn only_a_priced_route_is_withheld_from_a_neighbour_with_a_cheaper_one() {
    let audience = |perturbation| {
        let mut router = Router::new("n", &[("a", 1.0), ("b", 1.0), ("c", 1.0)]);
        router.hear("a", route(&["s", "a"], 10)).unwrap();
        router.hear("b", route(&["s", "b"], 11)).unwrap();
        router.audience(perturbation)
    };
    let perturbation = Perturbation::new(0, 0, 1);
    assert_eq!(audience(Some(&perturbation)), ["c"]);
    assert_eq!(audience(None), ["b", "c"]);
}

#[test]
fn a_route_that_would_not_fit_a_frame_is_not_passed_on() {
    let mut router = Router::new("n", &[("a", 1.0), ("b", 1.0)]);
    let mut long = route(&["s", "a"], 10);
    long.offers = vec![long.offers[0].clone(); crate::links::MAX_FRAME_BYTES / 10];
    assert_eq!(router.hear("a", long), Ok(true));
    assert!(router.audience(None).is_empty());
}
