//! The routes and subscriptions that a node takes from its neighbours, and those that it refuses.

use dedn_proto::current::Subscription;

use super::*;
use crate::limits::{MAX_COUNTER, MAX_RATE};

/// A change to a sound message, and the reason for which the result is refused.
type Case<T> = (fn(&mut T), &'static str);

/// A node between `up`, which leads to the source `s`, and `down`.
fn relay() -> Router {
    Router::new("n", &[("up", 1.0), ("down", 1.0)])
}

fn subscription() -> Subscription {
    Subscription {
        capabilities: 0,
        source: "s".into(),
        r#type: KIND.into(),
        learner: "far".into(),
        hops: 4,
        bottleneck: 2.0,
        unseen: 30,
        account: 8,
        tree: 0,
        shape: 9,
        run: 0,
    }
}

#[test]
fn an_unsound_route_is_refused_and_changes_nothing() {
    const NOT_LAST: &str = "a route that does not end with it";
    const CAPACITY: &str = "an impossible capacity";
    const SLOPE: &str = "an impossible slope";
    const SEVERAL: &str = "a route by several trees";
    let cases: [Case<Route>; 14] = [
        (|r| r.path = "s\0n\0up\0".into(), "a route with a loop"),
        (|r| r.path = "s\0down\0".into(), NOT_LAST),
        (|r| r.path = "s\0up".into(), NOT_LAST),
        (|r| r.path.clear(), "an invalid name"),
        (|r| r.path = "s\0\0up\0".into(), "an invalid name"),
        (|r| r.offers[0].r#type.clear(), "an invalid name"),
        (|r| r.bottleneck = 0.0, CAPACITY),
        (|r| r.bottleneck = f64::NAN, CAPACITY),
        (|r| r.bottleneck = 2.0 * MAX_RATE, CAPACITY),
        (|r| r.typical_bottleneck = -1.0, CAPACITY),
        (|r| r.typical_slope = -1.0, SLOPE),
        (|r| r.typical_slope = f64::INFINITY, SLOPE),
        (|r| (r.kept, r.offers) = (true, Vec::new()), SEVERAL),
        (
            |r| (r.kept, r.offers) = (true, vec![r.offers[0].clone(); 2]),
            SEVERAL,
        ),
    ];
    assert_eq!(relay().hear("up", route(&["s", "up"], 1)), Ok(true));
    for (place, (change, reason)) in cases.into_iter().enumerate() {
        let (mut router, mut unsound) = (relay(), route(&["s", "up"], 1));
        change(&mut unsound);
        assert_eq!(
            router.hear("up", unsound),
            Err(Violation(reason)),
            "case {place}"
        );
        assert_eq!(router.routes.all().count(), 0, "case {place}");
    }
}

#[test]
fn an_unsound_subscription_is_refused() {
    const UNOFFERED: &str = "a subscription to a stream that it was not offered";
    const IMPOSSIBLE: &str = "an impossible subscription";
    let cases: [Case<Subscription>; 10] = [
        (|s| s.source = "other".into(), UNOFFERED),
        (|s| s.source.clear(), UNOFFERED),
        (|s| s.r#type = "other".into(), UNOFFERED),
        (|s| s.tree = 1, UNOFFERED),
        (|s| s.hops = 0, IMPOSSIBLE),
        (|s| s.bottleneck = 0.0, IMPOSSIBLE),
        (|s| s.bottleneck = f64::NAN, IMPOSSIBLE),
        (|s| s.bottleneck = 2.0 * MAX_RATE, IMPOSSIBLE),
        (|s| s.unseen = MAX_COUNTER, IMPOSSIBLE),
        (|s| s.learner.clear(), "an invalid name"),
    ];
    let mut router = relay();
    router.hear("up", route(&["s", "up"], 1)).unwrap();
    let check = |router: &Router, from, subscription| {
        router
            .trees
            .check(&router.routes, router.port(from), &subscription)
    };
    for (place, (change, reason)) in cases.into_iter().enumerate() {
        let mut unsound = subscription();
        change(&mut unsound);
        let refusal = check(&router, "down", unsound).err();
        assert_eq!(refusal, Some(Violation(reason)), "case {place}");
    }
    // A subscription from the neighbour that the stream comes from would make a loop.
    let refusal = check(&router, "up", subscription()).err();
    assert_eq!(refusal, Some(Violation(UNOFFERED)));

    let subscriber = check(&router, "down", subscription()).unwrap();
    router.trees.add(subscriber);
    let refusal = check(&router, "down", subscription()).err();
    assert_eq!(refusal, Some(Violation("a subscription twice")));
}

#[test]
fn a_sound_subscription_joins_its_tree_and_goes_on_towards_the_source() {
    let mut router = relay();
    let (up, down) = (router.port("up"), router.port("down"));
    router.hear("up", route(&["s", "up"], 1)).unwrap();
    let passing = router
        .trees
        .check(&router.routes, down, &subscription())
        .unwrap();
    assert_eq!((passing.upstream, passing.series), (Some(up), SERIES));
    assert_eq!(passing.message(), subscription());
    router.trees.add(passing);

    let kind = name(KIND);
    for own in Subscriber::own(&router.routes, &router.setup, &kind, 0) {
        router.trees.add(own);
    }
    let [(found, tree)] = Vec::from_iter(router.trees.iter())[..] else {
        panic!("both paths are on one tree");
    };
    assert_eq!(
        (found, tree.upstream, tree.is_new),
        (&key("s", 0), Some(up), true)
    );
    let paths = tree.paths.iter().map(|(learner, path)| {
        (
            learner.as_str(),
            path.next,
            path.route.hops,
            path.route.bottleneck,
        )
    });
    assert_eq!(
        Vec::from_iter(paths),
        [("far", Some(down), 4, 2.0), ("n", None, 2, 5.0)]
    );
}
