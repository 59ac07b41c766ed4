//! Rows before the plan, and epochs that cost what they change.

use super::streaming::launch;
use super::*;

/// A grid of 4 by 4 with two sources, two learners, and a spur `x` whose links are too thin to be of use.
fn grid(algorithm: Algorithm) -> Vec<Setup> {
    let names = Vec::from_iter((0..16).map(|place| format!("n{place:02}")));
    let mut links = vec![("n05", "x", 0.001), ("x", "n05", 0.001)];
    for place in 0..16 {
        for next in [place + 1, place + 4]
            .into_iter()
            .filter(|&next| next < 16 && (next == place + 4 || next % 4 > 0))
        {
            let capacity = 3.0 + ((place * 7 + next) % 5) as f64;
            links.extend([
                (&*names[place], &*names[next], capacity),
                (&*names[next], &*names[place], capacity),
            ]);
        }
    }
    let mut setups = network(
        &links,
        &[("n00", "t", 9.0), ("n03", "t", 9.0)],
        &[("n12", "t"), ("n15", "t")],
    );
    set_algorithm(&mut setups, algorithm, Tuning::default());
    setups
}

fn frames(world: &World) -> u64 {
    world
        .wires
        .indices()
        .flat_map(End::both)
        .map(|end| world.socket(end).frames_sent)
        .sum()
}

#[test]
fn a_preview_changes_no_bit_of_the_plan() {
    for algorithm in Algorithm::all() {
        let plain = planned(&grid(algorithm), 0).statuses();
        let previewed = planned(&with_parcels(grid(algorithm)), 1).statuses();
        assert_eq!(
            paths_without_ids(&previewed),
            paths_without_ids(&plain),
            "{algorithm}"
        );
    }
}

#[test]
fn samples_flow_by_a_feasible_preview_while_the_plan_is_made() {
    let mut world = launch(grid(Algorithm::DfwAdmm), Feeds::Gaussian);
    world
        .wires
        .iter_mut()
        .for_each(|wire| wire.longest_delay = 200);
    world.until(8, |world| {
        ["n12", "n15"]
            .iter()
            .all(|learner| world.learner(learner).model.samples() > 5)
    });
    assert!(world.nodes().all(|node| node.phase() == Phase::Planning));
    let links = Vec::from_iter(world.statuses().into_iter().flat_map(|status| status.links));
    assert!(links.iter().all(|link| link.load <= link.capacity));
    assert!(links.iter().any(|link| link.load > 0.999 * link.capacity));
}

#[test]
fn losing_and_regaining_an_unused_node_costs_under_a_tenth_of_a_plan() {
    for algorithm in [Algorithm::DfwAdmm, Algorithm::JointAdmm] {
        let mut world = planned(&with_parcels(grid(algorithm)), 0).with_samples(Samples::default());
        world.end_streams();
        let fresh: u64 = world
            .statuses()
            .iter()
            .map(|status| status.counters.unwrap().frames_sent)
            .sum();
        world.seconds(5);
        let plan = paths(&world.statuses());
        let carrying = plan.iter().flat_map(|path| {
            path.routes
                .iter()
                .flat_map(|route| &route.nodes)
                .chain(&path.nodes)
        });
        let used = Vec::from_iter(carrying.cloned());
        let unused = world
            .hosts
            .indices()
            .filter(|&host| !used.contains(&world.hosts[host].setup.name.to_string()));
        let unused = Vec::from_iter(unused);
        assert!(!unused.is_empty());
        for fault in unused
            .into_iter()
            .flat_map(|host| [Fault::Crash { host, reset: true }, Fault::Start(host)])
        {
            let (before, epoch) = (frames(&world), world.status("n00").epoch);
            world.inflict(fault.clone());
            world.seconds(1);
            assert!(world.is_steady() && world.status("n00").epoch > epoch);
            assert_eq!(paths(&world.statuses()), plan, "{algorithm} {fault:?}");
            let spent = frames(&world) - before;
            assert!(
                10 * spent <= fresh,
                "{algorithm} {fault:?}: {spent} of {fresh}"
            );
        }
    }
}

#[test]
fn a_link_that_returns_brings_back_the_plan_that_was_made_with_it() {
    let mut world = launch(grid(Algorithm::DfwAdmm), Feeds::Gaussian);
    world.until(30, World::is_steady);
    let with_link = paths(&world.statuses());
    let [a, b] = [0, 1].map(|place| with_link[0].nodes[place].clone());
    let mut found = Vec::new();
    for is_silent in [true, false, true, false] {
        world.silence(&a, &b, is_silent);
        world.seconds(30);
        let messages: u64 = world.statuses().iter().map(|status| status.messages).sum();
        found.push((paths(&world.statuses()), messages > 0));
    }
    let without = found[0].0.clone();
    assert_ne!(without, with_link);
    assert_eq!(
        found,
        [
            (without.clone(), true),
            (with_link.clone(), false),
            (without, false),
            (with_link, false)
        ]
    );
}

#[test]
fn a_wider_unused_link_is_looked_at_by_joint_admm() {
    let mut setups = network(
        &[("s", "a", 2.0), ("s", "r", 9.0), ("r", "a", 0.0)],
        &[("s", "t", 9.0)],
        &[("a", "t")],
    );
    set_algorithm(&mut setups, Algorithm::JointAdmm, Tuning::default());
    let mut world = launch(setups, Feeds::Gaussian);
    world.seconds(20);
    world.reconfigure_with("r", |setup| {
        setup.neighbours = [(name("a"), 1.0), (name("s"), 0.0)].into()
    });
    world.seconds(20);
    assert!(world.rate("s", "a") > 2.9);
}
