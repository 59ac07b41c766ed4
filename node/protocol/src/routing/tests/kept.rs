//! The trees that a source keeps, their lanes, and how relays build them again.

use std::collections::BTreeSet;

use dedn_proto::current::Subscription;

use super::source_trees::Selection;
use super::*;
use crate::algorithm::{RouteMeasures, RouteState};
use crate::limits::{LANES, MAX_ROUTES};

fn planned(rate: f64, hops: u32) -> PlannedRoute {
    PlannedRoute {
        state: RouteState {
            rate,
            ..RouteState::default()
        },
        trimmed: rate,
        measures: RouteMeasures {
            hops,
            bottleneck: 1.0,
        },
    }
}

/// Trees that each have one route, at the given rate, to the same learner.
fn stream(rates: &[(TreeId, f64)]) -> StreamTrees {
    let mut stream = StreamTrees::default();
    for &(tree, rate) in rates {
        stream.insert(tree, name("far"), planned(rate, 1));
    }
    stream
}

fn after_generation(stream: StreamTrees) -> SourceTrees {
    let mut trees = SourceTrees::default();
    trees.set_latest([(name(KIND), stream)].into());
    trees
}

fn select(trees: &mut SourceTrees, routes: u32, choice: TreeChoice) -> Selection {
    let mut setup = setup("s", Algorithm::JointAdmm);
    setup.routes = routes;
    trees.select(&setup, &name(KIND), choice)
}

#[test]
fn an_algorithm_without_routes_has_only_tree_zero() {
    let mut trees = after_generation(stream(&[(1, 5.0)]));
    let setup = setup("s", Algorithm::DfwAdmm);
    let Selection { kept, new } = trees.select(&setup, &name(KIND), TreeChoice::InForce);
    assert_eq!((kept, new), (Vec::new(), Some(0)));
}

#[test]
fn a_trial_keeps_the_busiest_trees_and_leaves_room_for_a_new_one() {
    let mut stream = stream(&[(1, 2.0), (2, 0.005), (3, 5.0), (4, 3.0)]);
    // What the source's own learner takes does not make a tree busy.
    stream.insert(2, name("s"), planned(100.0, 0));
    let trees = &mut after_generation(stream);
    let Selection { kept, new } = select(trees, 3, TreeChoice::Priced);
    assert_eq!((kept, new.is_some()), (vec![3, 4], true));
    // Tree 2 has under a thousandth of the samples, so it goes even where there is room for it.
    assert_eq!(select(trees, 8, TreeChoice::Priced).kept, [3, 4, 1]);
    assert!(select(trees, 8, TreeChoice::Shortest).kept.is_empty());
}

#[test]
fn the_last_generation_adds_no_tree_and_never_drops_the_newest() {
    let trees = &mut after_generation(stream(&[(1, 2.0), (2, 5.0), (3, 3.0), (4, 0.0)]));
    let Selection { kept, new } = select(trees, 4, TreeChoice::Same);
    assert_eq!((kept, new), (vec![1, 2, 3, 4], None));
    assert_eq!(select(trees, 3, TreeChoice::Same).kept, [2, 3, 4]);
}

#[test]
fn an_epoch_starts_from_the_trimmed_rates_in_force() {
    let mut in_force = stream(&[(1, 2.0), (2, 0.0)]);
    let trimmed = PlannedRoute {
        trimmed: 1.0,
        ..planned(9.0, 1)
    };
    in_force.insert(3, name("far"), trimmed);
    let trees = &mut after_generation(in_force);
    trees.commit();
    trees.set_latest([(name(KIND), stream(&[(4, 7.0)]))].into());
    let total = |trees: &SourceTrees| trees.latest(&name(KIND)).unwrap().total(&name("far"));

    // Within an epoch, the iteration goes on from the rates before the trim.
    trees.revert();
    assert_eq!(total(trees), 11.0);

    let mut setup = setup("s", Algorithm::JointAdmm);
    assert!(trees.begin(&setup, TreeChoice::InForce));
    assert_eq!(total(trees), 3.0);
    assert_eq!(select(trees, 4, TreeChoice::InForce).kept, [1, 3]);

    assert!(!trees.begin(&setup, TreeChoice::Shortest));
    setup.source = None;
    assert!(!trees.begin(&setup, TreeChoice::InForce));
}

#[test]
fn a_new_route_starts_at_no_rate_with_the_slope_of_its_path() {
    let (mut stream, mut route) = (StreamTrees::default(), planned(4.0, 1));
    (
        route.state.slope,
        route.state.step_scale,
        route.state.consensus,
    ) = (0.5, 8.0, 3.0);
    stream.insert(1, name("far"), route);
    let start = |tree, learner| {
        let state = stream.start(tree, &name(learner));
        [state.rate, state.consensus, state.slope, state.step_scale]
    };
    assert_eq!(start(1, "far"), [4.0, 3.0, 0.5, 8.0]);
    assert_eq!(start(2, "far"), [0.0, 0.0, 0.5, 8.0]);
    assert_eq!(start(1, "other"), [0.0; 4]);
}

#[test]
fn ids_rise_and_trees_that_may_carry_samples_together_have_different_lanes() {
    let rng = &mut keyed_rng(0, &["lanes"]);
    let mut trees = SourceTrees::default();
    let (mut in_force, mut newest, mut most_lanes) = (Vec::new(), 0, 0);
    for _ in 0..500 {
        let Selection { mut kept, new } = select(&mut trees, MAX_ROUTES, TreeChoice::Priced);
        assert!(new.unwrap() > newest);
        newest = new.unwrap();
        kept.push(newest);

        let live: BTreeSet<TreeId> = kept.iter().chain(&in_force).copied().collect();
        let lanes: BTreeSet<u64> = live.iter().map(|id| id % LANES).collect();
        assert_eq!(lanes.len(), live.len(), "{live:?}");
        most_lanes = most_lanes.max(lanes.len() as u64);

        let rates = Vec::from_iter(kept.iter().map(|&id| (id, rng.random_range(1.0..2.0))));
        trees.set_latest([(name(KIND), stream(&rates))].into());
        if rng.random_bool(0.05) {
            trees.commit();
            in_force = kept;
        }
    }
    assert_eq!(most_lanes, LANES);
}

#[test]
fn a_priced_route_starts_with_the_medians_of_its_source() {
    let mut stream = StreamTrees::default();
    // Neither the source's own learner nor a slope of 0 counts.
    let routes = [
        ("a", 1, 3.0, 0.2),
        ("b", 2, 9.0, 0.1),
        ("c", 1, 4.0, 0.7),
        ("s", 0, 1e12, 0.0),
    ];
    for (learner, hops, bottleneck, slope) in routes {
        let mut route = planned(1.0, hops);
        (route.measures.bottleneck, route.state.slope) = (bottleneck, slope);
        stream.insert(1, name(learner), route);
    }
    let trees = &mut after_generation(stream);
    trees.note_shortest();
    let mut source = Router::new("s", &[("a", 1.0)]);
    source.setup.constants.algorithm = Algorithm::JointAdmm;
    source
        .routes
        .originate(&source.setup, trees, TreeChoice::Priced);
    let (_, sent) = &source.advertise(None)[0];
    assert_eq!(
        (sent.typical_slope, sent.typical_bottleneck, sent.learners),
        (0.2, 4.0, 3)
    );
}

/// A relay on which tree 0 of `s` came from `up`, and went on to `left` but not to `right`.
fn relay_with_tree() -> Router {
    let mut relay = Router::new("n", &[("left", 1.0), ("right", 1.0), ("up", 1.0)]);
    relay.hear("up", route(&["s", "up"], 1)).unwrap();
    let subscription = Subscription {
        source: "s".into(),
        r#type: KIND.into(),
        learner: "left".into(),
        hops: 3,
        bottleneck: 1.0,
        ..Subscription::default()
    };
    let subscriber = relay
        .trees
        .check(&relay.routes, relay.port("left"), &subscription);
    relay.trees.add(subscriber.unwrap());
    relay.next_hops.set_latest(&relay.trees);
    relay.routes = Routes::new(&relay.setup);
    relay
}

#[test]
fn a_kept_tree_follows_its_first_route_and_goes_only_where_it_went() {
    let kept = |nodes: &[&str], cost| Route {
        kept: true,
        ..route(nodes, cost)
    };
    let mut relay = relay_with_tree();
    assert_eq!(relay.hear("up", kept(&["s", "up"], 5)), Ok(true));
    assert_eq!(relay.hear("right", kept(&["s", "right"], 0)), Ok(false));
    assert_eq!(relay.path(&key("s", 0)).unwrap(), ["s", "up"]);
    assert_eq!(relay.audience(None), ["left"]);
}

#[test]
fn next_hops_are_remembered_for_the_plan_in_force_and_the_one_before() {
    let mut relay = relay_with_tree();
    let left = relay.port("left");
    let remembered = [(); 4].map(|()| {
        let is_remembered = relay.next_hops.contains(&key("s", 0), left);
        relay.next_hops.commit();
        relay.next_hops.set_latest(&Trees::default());
        is_remembered
    });
    assert_eq!(remembered, [true, true, true, false]);
}
