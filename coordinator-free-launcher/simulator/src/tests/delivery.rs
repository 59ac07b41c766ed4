//! Rows that wait, are lost and are thinned, and summaries, on networks small enough to reckon by hand.

use dedn_protocol::SupplyKind;

use super::streaming::{live, start};
use super::*;

#[test]
fn silent_outages_and_dead_relays_lose_no_row() {
    let mut world = start(&[("s", "r", 5.0), ("r", "a", 5.0)], 5.0, live(1.0), false);
    let ends = Vec::from(End::both(world.hosts[host(&world, "a")].ends[0].wire));
    for _ in 0..3 {
        world.seconds(20);
        world.inflict(Fault::Cut(ends.clone()));
        let end = world.hosts[host(&world, "s")].ends[0];
        world.inflict(Fault::LoseShipments { end, count: 3 });
        world.seconds(5);
        world.restart("r", 25);
        world.inflict(Fault::Heal(ends.clone()));
    }
    world.end_streams();
    world.seconds(100);
    let resent = world
        .stream()
        .due
        .values()
        .map(|due| due.resent)
        .sum::<u64>();
    assert_eq!(world.samples_at("a"), world.stream().rows);
    assert!((1..30).contains(&resent), "{resent} were sent again");
}

#[test]
fn a_sensor_that_is_slower_than_it_declares_reaches_every_learner_whole() {
    let links = [
        ("s", "hub", 1000.0),
        ("hub", "a", 1000.0),
        ("hub", "b", 50.0),
    ];
    let mut world = start(&links, 1000.0, live(10.0), false);
    for node in ["s", "b", "s", "a"] {
        world.seconds(30);
        world.save(host(&world, node));
        world.restart(node, 5);
    }
    world.end_streams();
    world.seconds(60);
    assert_eq!(
        ["a", "b"].map(|node| world.samples_at(node)),
        [world.stream().rows; 2]
    );
}

#[test]
fn a_backlog_drains_in_the_room_that_the_plan_leaves() {
    let mut world = start(&[("s", "a", 1000.0)], 10.0, live(10.0), false);
    world.burst(5000);
    world.seconds(10);
    assert!(world.stream().rows - world.samples_at("a") < 10);
}

#[test]
fn a_backlog_leaves_no_faster_than_the_link_carries() {
    let mut world = start(&[("s", "a", 5.0)], 100.0, live(0.0), false);
    world.burst(500);
    for tenth in 1..=10 {
        world.seconds(10);
        assert!(
            world.carried() <= 50 * tenth + 7,
            "{} by then",
            world.carried()
        );
    }
    world.seconds(10);
    assert_eq!((world.samples_at("a"), world.carried()), (500, 500));
}

#[test]
fn a_feed_that_is_too_fast_for_one_learner_is_thinned_for_that_one_and_still_shared() {
    let links = [("s", "hub", 100.0), ("hub", "a", 100.0), ("hub", "b", 20.0)];
    let mut world = start(&links, 100.0, live(80.0), false);
    world.seconds(400);
    let counts = |world: &World| {
        [
            world.stream().rows,
            world.carried(),
            world.samples_at("a"),
            world.samples_at("b"),
        ]
    };
    let before = counts(&world);
    world.seconds(400);
    let [rows, carried, a, b] =
        std::array::from_fn(|i| (counts(&world)[i] - before[i]) as f64 / 400.0);
    assert!(
        (a - rows).abs() < 0.5 && (17.0..20.1).contains(&b),
        "{a} and {b} of {rows}"
    );
    assert!(
        carried < 1.1 * rows,
        "the shared link carried {carried} of {rows}"
    );
}

#[test]
fn a_learner_that_returns_to_a_long_backlog_delays_no_other() {
    let links = [("s", "hub", 20.0), ("hub", "a", 20.0), ("hub", "b", 20.0)];
    let mut world = start(&links, 20.0, live(15.0), false);
    world.seconds(5);
    world.save(host(&world, "b"));
    world.restart("b", 100);
    for _ in 0..40 {
        world.seconds(10);
        assert!(world.stream().rows - world.samples_at("a") < 40);
    }
    assert!(world.stream().rows - world.samples_at("b") < 40);
}

#[test]
fn a_short_backlog_does_not_wait_for_another_learners_long_one() {
    let links = [("s", "hub", 20.0), ("hub", "a", 20.0), ("hub", "b", 20.0)];
    let mut world = start(&links, 20.0, live(15.0), false);
    world.seconds(5);
    world.save(host(&world, "b"));
    world.restart("b", 300);
    world.save(host(&world, "a"));
    world.restart("a", 10);
    // The link has 5 samples a second to spare: 30 s for the 150 rows of one, and 900 s for the other's.
    world.seconds(60);
    assert!(world.stream().rows - world.samples_at("a") < 40);
    assert!(world.stream().rows - world.samples_at("b") > 2000);
}

#[test]
fn lost_samples_are_sent_again_on_a_link_that_the_plan_fills() {
    let mut world = start(&[("s", "a", 50.0)], 100.0, Feeds::Gaussian, false);
    let end = world.hosts[host(&world, "s")].ends[0];
    world.inflict(Fault::LoseShipments { end, count: 100 });
    world.seconds(100);
    let made = world.statuses()[host(&world, "s").index()].streams[0].emitted;
    assert!(
        made - world.samples_at("a") < 10 && made < 4900,
        "{made} were made"
    );
    assert!(world.carried() < 5300, "{} were carried", world.carried());
}

#[test]
fn a_file_is_in_the_model_at_once_and_its_rows_are_not_added_again() {
    let mut world = start(
        &[("s", "a", 1.0)],
        1.0,
        Feeds::All(SupplyKind::Rows(100), 0.0),
        true,
    );
    for seconds in [5, 200] {
        world.seconds(seconds);
        let (weight, mean) = world.learner("a").model.regression().totals("s");
        assert!(
            weight == 100.0 && (mean - 49.5).abs() < 1e-9,
            "{weight} rows"
        );
    }
    assert_eq!(
        (world.samples_at("a"), world.learner("a").summaries),
        (100, 1)
    );
}

#[test]
fn a_fast_feed_takes_few_summaries_and_a_slow_one_none() {
    for (rate, summaries) in [(200.0, 20..90), (5.0, 0..1)] {
        let mut world = start(&[("s", "a", 10.0)], 200.0, live(rate), true);
        for _ in 0..20 {
            world.seconds(30);
            let covered = world.learner("a").model.covered() as f64;
            assert!(
                covered > 0.85 * world.stream().rows as f64,
                "{covered} rows"
            );
        }
        world.end_streams();
        world.seconds(10);
        let learner = world.learner("a");
        assert_eq!(
            learner.model.regression().totals("s").0,
            world.stream().rows as f64
        );
        assert!(
            summaries.contains(&learner.summaries),
            "{} summaries",
            learner.summaries
        );
    }
}

#[test]
fn a_link_is_quiet_once_all_rows_are_saved() {
    let mut world = start(&[("s", "a", 10.0)], 10.0, live(0.0), true);
    world.burst(5);
    world.seconds(10);
    world.save(host(&world, "a"));
    world.seconds(700);
    let source = world.hosts[host(&world, "s")].node.as_ref().unwrap();
    assert_eq!(source.order_deadline(), None);
    assert!(
        world
            .stream()
            .written
            .log
            .keys()
            .all(|&number| number < source.needed_from(&name("t")))
    );
}
