//! Plans that follow what links deliver and what sensors send.

use dedn_protocol::{Emulation, LinkOptions};

use super::streaming::{emulated, launch, live, set_link};
use super::*;

fn throttle(world: &mut World, a: &str, b: &str, emulation: Emulation) {
    for (node, other) in [(a, b), (b, a)] {
        world.reconfigure_with(node, |setup| {
            setup.links.entry(name(other)).or_default().emulation = emulation
        });
    }
}

/// The rows a second that reach `a` in the next `seconds`.
fn arrivals(world: &mut World, seconds: u64) -> f64 {
    let before = world.samples_at("a");
    world.seconds(seconds);
    (world.samples_at("a") - before) as f64 / seconds as f64
}

/// The packed rows of two features have two doubles, and next to nothing for their labels.
const ROW_BYTES: f64 = 16.0;

#[test]
fn a_link_with_a_tenth_of_its_capacity_is_named_planned_around_and_taken_up_again() {
    // With one route a path takes the better one, and with several it takes both.
    for (algorithm, possible) in [(Algorithm::DfwAdmm, 800.0), (Algorithm::JointAdmm, 880.0)] {
        let mut setups = network(
            &[("s", "a", 1000.0), ("s", "r", 800.0), ("r", "a", 800.0)],
            &[("s", "t", 1000.0)],
            &[("a", "t")],
        );
        set_algorithm(&mut setups, algorithm, Tuning::default());
        let mut world = launch(setups, Feeds::Gaussian);
        world.seconds(30);
        assert!(arrivals(&mut world, 10) > 950.0);

        throttle(
            &mut world,
            "s",
            "a",
            emulated(100.0 * ROW_BYTES, 0.01).emulation,
        );
        world.seconds(50);
        let rate = arrivals(&mut world, 10);
        assert!(rate >= 0.9 * possible, "{algorithm}: {rate}");
        assert!(world.warnings("s").contains("the link to \"a\" is slower"));
        let epochs = world.status("s").counters.unwrap().epochs;
        world.seconds(120);
        assert!(world.is_steady() && world.status("s").counters.unwrap().epochs <= epochs + 1);

        throttle(&mut world, "s", "a", Emulation::default());
        world.until(70, |world| {
            world.warnings("s").is_empty() && world.is_steady()
        });
        assert!(world.rate("s", "a") > 990.0);
    }
}

#[test]
fn a_learner_that_falls_a_window_behind_is_warned_of_until_it_catches_up() {
    let setups = network(&[("s", "a", 5000.0)], &[("s", "t", 5000.0)], &[("a", "t")]);
    let mut world = launch(setups, Feeds::Gaussian);
    let is_warned_of = |world: &World| {
        let node = world
            .nodes()
            .find(|node| node.current_setup().name == name("s"))
            .unwrap();
        node.delivery_warnings(|_| false, world.time())
            .concat()
            .contains("cannot keep up")
    };
    world.seconds(20);
    assert!(!is_warned_of(&world));
    throttle(
        &mut world,
        "s",
        "a",
        emulated(10.0 * ROW_BYTES, 0.01).emulation,
    );
    world.until(60, is_warned_of);
    throttle(&mut world, "s", "a", Emulation::default());
    world.until(120, |world| !is_warned_of(world));
}

#[test]
fn the_only_link_is_planned_for_what_it_delivers() {
    for (bandwidth, delay) in [
        (1200.0, 0.3),
        (16_000.0, 0.0),
        (16_000.0, 0.3),
        (100_000.0, 0.05),
    ] {
        let rate = 10.0 * bandwidth / ROW_BYTES;
        let mut setups = network(&[("s", "a", rate)], &[("s", "t", rate)], &[("a", "t")]);
        set_link(&mut setups, "s", "a", emulated(bandwidth, delay));
        let mut world = launch(setups, Feeds::Gaussian);
        world.seconds(45);
        // The rounds take a part of the link while they last.
        world.until(900, World::is_steady);
        let (found, capacity) = (
            arrivals(&mut world, 15),
            world.status("s").links[0].capacity,
        );
        let possible = bandwidth / ROW_BYTES;
        assert!(
            found >= 0.7 * possible && (0.7 * possible..possible).contains(&capacity),
            "{bandwidth} {delay}: {found} and {capacity} of {possible}"
        );
    }
}

#[test]
fn delay_a_stall_and_a_frozen_neighbour_are_not_taken_for_a_slow_link() {
    let mut world = launch(
        network(&[("s", "a", 2000.0)], &[("s", "t", 2000.0)], &[("a", "t")]),
        Feeds::Gaussian,
    );
    let a = host(&world, "a");
    world.seconds(10);
    let epochs = world.status("s").counters.unwrap().epochs;
    for _ in 0..3 {
        throttle(
            &mut world,
            "s",
            "a",
            Emulation {
                delay: Duration::from_millis(700),
                ..Emulation::default()
            },
        );
        world.seconds(30);
        throttle(
            &mut world,
            "s",
            "a",
            Emulation {
                is_stalled: true,
                ..Emulation::default()
            },
        );
        world.seconds(6);
        throttle(&mut world, "s", "a", Emulation::default());
        world.seconds(10);
        world.inflict(Fault::Freeze(a));
        world.seconds(6);
        world.inflict(Fault::Thaw(a));
        world.seconds(10);
    }
    assert_eq!(
        (
            world.status("s").counters.unwrap().epochs,
            &*world.warnings("s")
        ),
        (epochs, "")
    );
}

#[test]
fn a_link_that_keeps_slowing_and_recovering_is_tried_less_and_less_often() {
    let mut world = launch(
        network(&[("s", "a", 300.0)], &[("s", "t", 300.0)], &[("a", "t")]),
        Feeds::Gaussian,
    );
    let mut epochs = Vec::new();
    for _ in 0..3 {
        let before = world.status("s").counters.unwrap().epochs;
        for options in [emulated(100.0 * ROW_BYTES, 0.0), LinkOptions::default()].repeat(20) {
            throttle(&mut world, "s", "a", options.emulation);
            world.seconds(30);
        }
        epochs.push(world.status("s").counters.unwrap().epochs - before);
    }
    // To follow each change would take 40.
    assert!(
        epochs[0] < 30 && epochs[1] < 10 && epochs[2] < 5,
        "{epochs:?}"
    );
}

/// `s` and `u` share a link of 10 samples a second, and each declares that much.
fn rivals() -> World {
    let links = [("s", "hub", 100.0), ("u", "hub", 100.0), ("hub", "a", 10.0)];
    launch(
        network(&links, &[("s", "t", 10.0), ("u", "t", 10.0)], &[("a", "t")]),
        live(0.0),
    )
}

#[test]
fn a_silent_sensor_gives_up_its_share_until_it_speaks() {
    let mut world = rivals();
    world.feed(&[("s", 9)], 10);
    assert!((world.rate("u", "a") - 5.0).abs() < 0.5);
    world.feed(&[("s", 9)], 20);
    assert!(world.rate("s", "a") > 9.5 && world.warnings("u").contains("is silent"));
    world.feed(&[("s", 9)], 300);
    assert_eq!(world.status("s").streams[0].thinned, 0);
    let (silent, busy) = (
        world.status("u").streams.remove(0),
        world.status("s").streams.remove(0),
    );
    assert!(silent.silent_seconds > Some(320.0) && (busy.arrival_rate.unwrap() - 9.0).abs() < 0.5);

    world.feed(&[("s", 4), ("u", 4)], 10);
    assert!(world.rate("u", "a") > 4.0 && world.warnings("u").is_empty());
    world.until(10, |world| world.learner("a").learnt_from("u") == 40);
}

#[test]
fn a_slow_sensor_keeps_a_little_more_than_it_needs() {
    let mut world = rivals();
    world.feed(&[("s", 8), ("u", 1)], 300);
    assert!((1.0..2.0).contains(&world.rate("u", "a")) && world.rate("s", "a") > 8.0);
    assert!(
        world.warnings("u").contains("gets 1"),
        "{}",
        world.warnings("u")
    );
    world.until(10, |world| world.learner("a").model.samples() == 9 * 300);
}

#[test]
fn a_sensor_that_keeps_sticking_or_pausing_stops_causing_plans() {
    for sticks in [true, false] {
        let mut world = rivals();
        let (seconds, mut epochs) = (if sticks { 10 } else { 60 }, Vec::new());
        for _ in 0..20 {
            for is_out in [false, true] {
                let noise_variance = if sticks && is_out { WORTHLESS } else { 1.0 };
                world.reconfigure_with("u", |setup| {
                    let offers = setup
                        .source
                        .iter_mut()
                        .flat_map(|source| source.streams.values_mut());
                    offers.for_each(|offer| offer.noise_variance = noise_variance);
                });
                world.feed(
                    &[("s", 5), ("u", if is_out && !sticks { 0 } else { 4 })],
                    seconds,
                );
            }
            epochs.push(world.status("a").counters.unwrap().epochs);
        }
        assert_eq!(epochs[5], epochs[19], "{epochs:?}");
        let (learnt, rows) = (world.learner("a").learnt_from("u"), world.rows_of("u"));
        // Those of its first ten stuck seconds are worth nothing to the plan.
        assert!(
            learnt + if sticks { 45 } else { 0 } >= rows,
            "{learnt} of {rows}"
        );
    }
}
