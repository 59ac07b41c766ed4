//! Leaves, whose neighbours plan for them.

use dedn_protocol::LinkOptions;
use rand::RngExt;

use super::streaming::{emulated, launch, live, set_link, setup_of};
use super::*;

fn leaf_name(number: usize) -> String {
    format!("leaf{number:03}")
}

/// A ring of 10 nodes with `count` leaves of this `rate`, and learners at `learners` of those nodes.
fn core_with_leaves(count: usize, rate: f64, learners: usize, algorithm: Algorithm) -> Vec<Setup> {
    let core = Vec::from_iter((0..10).map(|place| format!("core{place}")));
    let leaves = Vec::from_iter((0..count).map(leaf_name));
    let mut links = Vec::new();
    for place in 0..10 {
        let (a, b) = (&*core[place], &*core[(place + 1) % 10]);
        links.extend([(a, b, 12.0), (b, a, 12.0)]);
    }
    links.extend(
        leaves
            .iter()
            .enumerate()
            .map(|(place, leaf)| (&**leaf, &*core[place % 10], 5.0)),
    );
    let sources = Vec::from_iter(leaves.iter().map(|leaf| (&**leaf, "t", rate)));
    let learners = Vec::from_iter(
        core.iter()
            .step_by(2)
            .take(learners)
            .map(|node| (&**node, "t")),
    );
    let mut setups = network(&links, &sources, &learners);
    set_algorithm(&mut setups, algorithm, Tuning::default());
    for (setup, place) in setups.iter_mut().zip(0..) {
        setup.is_leaf = setup.source.is_some();
        let offers = setup
            .source
            .iter_mut()
            .flat_map(|source| source.streams.values_mut());
        offers.for_each(|offer| offer.noise_variance = 1.0 + f64::from(place % 7));
    }
    setups
}

fn keep_alive(setups: &mut [Setup], leaves: usize, seconds: u64) {
    for number in 0..leaves {
        let options = LinkOptions {
            timeout: Some(Duration::from_secs(seconds)),
            ..LinkOptions::default()
        };
        set_link(
            setups,
            &leaf_name(number),
            &format!("core{}", number % 10),
            options,
        );
    }
}

#[test]
fn a_plan_with_leaves_has_the_bits_of_one_without() {
    for algorithm in [Algorithm::DfwAdmm, Algorithm::JointAdmm, Algorithm::Dmaxtp] {
        let mut setups = with_parcels(core_with_leaves(6, 4.0, 2, algorithm));
        let with_leaves = planned(&setups, 0).statuses();
        setups.iter_mut().for_each(|setup| setup.is_leaf = false);
        let without = planned(&setups, 0).statuses();
        assert_eq!(paths_without_ids(&with_leaves), paths_without_ids(&without));
        let loads = |statuses: &[Status]| {
            Vec::from_iter(
                statuses
                    .iter()
                    .flat_map(|status| &status.links)
                    .map(|link| (link.load, link.price)),
            )
        };
        assert_eq!(loads(&with_leaves), loads(&without));
    }
}

#[test]
fn a_leafs_link_does_not_slow_the_rounds() {
    let seconds = [true, false].map(|is_leaf| {
        let mut setups = core_with_leaves(2, 4.0, 1, Algorithm::DfwAdmm);
        set_link(&mut setups, "leaf001", "core1", emulated(1200.0, 0.3));
        setup_of(&mut setups, "leaf001").is_leaf = is_leaf;
        planned(&with_parcels(setups), 0).time().as_secs()
    });
    assert!(seconds[0] < 15 && seconds[1] > 300, "{seconds:?}");
}

#[test]
fn a_new_plan_elsewhere_costs_a_leaf_under_a_kilobyte() {
    for algorithm in [Algorithm::DfwAdmm, Algorithm::JointAdmm] {
        let mut setups = core_with_leaves(6, 4.0, 5, algorithm);
        keep_alive(&mut setups, 6, 86_400);
        let mut world = launch(setups, live(0.0));
        world.seconds(20);
        world.burst_at("leaf001", 3);
        world.seconds(60);
        world.hosts.indices().for_each(|host| world.save(host));
        world.seconds(1500);
        for capacity in [3.0, 7.0, 20.0] {
            let (before, plan) = (
                world.bytes_between("leaf001", "core1"),
                paths(&world.statuses()),
            );
            world.reconfigure_with("core3", |setup| {
                setup
                    .neighbours
                    .values_mut()
                    .for_each(|each| *each = capacity)
            });
            world.seconds(700);
            let bytes = world.bytes_between("leaf001", "core1") - before;
            assert!(world.is_steady() && paths(&world.statuses()) != plan);
            assert!((1..1000).contains(&bytes), "{algorithm}: {bytes}");
        }
    }
}

#[test]
fn two_hundred_leaves_that_come_and_go_change_no_plan_and_lose_no_row() {
    const LEAVES: usize = 200;
    let mut setups = core_with_leaves(LEAVES, 0.1, 1, Algorithm::DfwAdmm);
    keep_alive(&mut setups, LEAVES, 10);
    let mut world = launch(setups, live(0.0));
    world.until(120, |world| {
        world.is_steady() && paths(&[world.status("core0")]).len() == LEAVES
    });
    let (plan, epoch) = (paths(&world.statuses()), world.status("core0").epoch);
    let (rng, mut is_down, mut downs) = (&mut keyed_rng(0, &["outages"]), [false; LEAVES], 0);
    for _ in 0..60 {
        for (number, is_down) in is_down.iter_mut().enumerate() {
            // Outages last 50 s on average, and a leaf is down for a tenth of the time.
            *is_down = rng.random_bool(if *is_down { 0.8 } else { 0.2 / 9.0 });
            downs += u32::from(*is_down);
            world.silence(
                &leaf_name(number),
                &format!("core{}", number % 10),
                *is_down,
            );
            world.burst_at(&leaf_name(number), 1);
        }
        world.seconds(10);
        assert_eq!(
            (paths(&[world.status("core0")]), world.status("core0").epoch),
            (plan.clone(), epoch.clone())
        );
    }
    assert!((1000..1400).contains(&downs), "{downs}");
    (0..LEAVES).for_each(|number| {
        world.silence(&leaf_name(number), &format!("core{}", number % 10), false)
    });
    world.until(300, |world| {
        world.learner("core0").model.samples() == 60 * LEAVES as u64
    });
}

#[test]
fn a_leaf_that_is_long_gone_gives_up_its_share_until_it_is_back() {
    let mut setups = network(
        &[("s", "hub", 9.0), ("u", "hub", 9.0), ("hub", "a", 10.0)],
        &[("s", "t", 9.0), ("u", "t", 9.0)],
        &[("a", "t")],
    );
    setup_of(&mut setups, "u").is_leaf = true;
    let mut world = launch(setups, Feeds::Gaussian);
    world.seconds(20);
    let share = world.rate("u", "a");
    world.silence("u", "hub", true);
    world.seconds(280);
    assert_eq!(world.rate("u", "a"), share);
    world.seconds(60);
    assert!(
        world.rate("s", "a") > 8.9
            && world
                .warnings("hub")
                .contains("\"u\" has been out of reach")
    );
    world.silence("u", "hub", false);
    world.until(10, |world| {
        world.rate("u", "a") == share && world.warnings("hub").is_empty()
    });
}

#[test]
fn a_leaf_of_a_released_daemon_plans_for_itself() {
    let mut setups = with_parcels(network(
        &[("s", "a", 5.0)],
        &[("s", "t", 4.0)],
        &[("a", "t")],
    ));
    setup_of(&mut setups, "s").is_leaf = true;
    setup_of(&mut setups, "a").capabilities = Capabilities::NONE;
    let mut world = World::new(setups, 0).with_samples(Samples::default());
    world.until(30, |world| world.is_steady() && world.samples_at("a") > 50);
    assert!(!world.status("s").links[0].leaf);
}
