//! `joint-admm`, on networks whose best routes are known.

use super::churn::{busiest_relay, grid, utility_in_force};
use super::streams::{assert_poisson, learnt};
use super::*;

fn joint(mut setups: Vec<Setup>) -> Vec<Setup> {
    set_algorithm(&mut setups, Algorithm::JointAdmm, Tuning::default());
    setups
}

/// Two ways to `a`, of 3 and 2, and one on to `b`, of 4. Its nodes are a, b, north, s and south.
fn diamond(limit: f64) -> Vec<Setup> {
    let links = [
        ("s", "north", 3.0),
        ("north", "a", 3.0),
        ("s", "south", 2.0),
        ("south", "a", 2.0),
        ("a", "b", 4.0),
    ];
    joint(network(
        &links,
        &[("s", "t", limit)],
        &[("a", "t"), ("b", "t")],
    ))
}

#[track_caller]
fn assert_rates(world: &World, expected: &[f64]) {
    let found: Vec<f64> = paths(&world.statuses())
        .iter()
        .map(|path| path.rate)
        .collect();
    let is_near =
        |(found, expected): (&f64, &f64)| (0.99..=1.0 + 1e-12).contains(&(found / expected));
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_near),
        "{found:?}"
    );
}

#[test]
fn each_learner_gets_its_maximum_flow_or_the_sources_limit() {
    assert_rates(&planned(&diamond(100.0), 0), &[5.0, 4.0]);
    assert_rates(&planned(&diamond(4.5), 0), &[4.5, 4.0]);

    let mut one_route = diamond(100.0);
    one_route.iter_mut().for_each(|setup| setup.routes = 1);
    assert_rates(&planned(&one_route, 0), &[3.0, 3.0]);
}

#[test]
fn a_learner_at_the_source_gets_all_that_it_can_make() {
    let mut setups = diamond(9.0);
    setups[3].learners = setups[0].learners.clone();
    assert_rates(&planned(&setups, 0), &[5.0, 4.0, 9.0]);
}

#[test]
fn delays_change_no_bit() {
    let setups = joint(grid(4, 3, 3, 1));
    let [one, other] = [1, 2].map(|seed| paths_without_ids(&planned(&setups, seed).statuses()));
    assert_eq!(one, other);
}

#[test]
fn two_routes_give_one_poisson_stream_though_one_is_slow() {
    assert_one_poisson_stream(diamond(100.0));
    assert_one_poisson_stream(with_parcels(diamond(100.0)));
}

fn assert_one_poisson_stream(setups: Vec<Setup>) {
    let mut world = planned(&setups, 0).with_samples(Samples {
        duplicate_chance: 0.05,
        ..Samples::default()
    });
    let rates = paths(&world.statuses())
        .iter()
        .map(|path| path.rate)
        .collect::<Vec<_>>();
    // Delays of up to half a second, in which the other route overtakes many samples.
    let wire = world.hosts[HostId::new(2)].ends[0].wire;
    world.inflict(Fault::Delay {
        wire,
        ticks: ticks(Duration::from_millis(500)),
    });
    assert_poisson(&mut world, [rates[0], rates[1]]);

    world.end_streams();
    world.run_for(Duration::from_secs(5));
    assert_eq!(world.failure, None);
    // The first learner is at the end of both trees, at their full rates.
    let (emitted, learnt) = (
        world.statuses()[3].streams[0].emitted as f64,
        learnt(&world)[0],
    );
    assert!(emitted - learnt <= 0.002 * emitted, "{learnt} of {emitted}");
}

#[test]
fn a_source_that_restarts_regains_a_large_rate() {
    let links = [("s", "hub", 9e4), ("r", "hub", 9e4), ("hub", "a", 2e4)];
    let setups = joint(network(
        &links,
        &[("s", "t", 1e5), ("r", "u", 1e5)],
        &[("a", "t"), ("a", "u")],
    ));
    let mut world = planned(&setups, 0);
    let host = HostId::new(3);
    world.inflict(Fault::Crash { host, reset: true });
    world.run_for(Duration::from_secs(100));
    world.inflict(Fault::Start(host));
    world.run_for(Duration::from_secs(100));
    // By symmetry, the two streams share the last link equally. The utility is nearly flat there.
    for path in paths(&world.statuses()) {
        assert!((0.8e4..1.2e4).contains(&path.rate), "{path:?}");
    }
}

/// The turn and the utility of each plan that the epoch has put in force.
fn commits(world: &World) -> Vec<(u32, f64)> {
    let mut commits = BTreeMap::new();
    for learner in world.statuses().iter().flat_map(|status| &status.learners) {
        for commit in &learner.commits {
            *commits.entry(commit.turn).or_default() += commit.utility;
        }
    }
    commits.into_iter().collect()
}

#[test]
fn the_loss_of_the_busiest_relay_is_soon_made_good() {
    for seed in 0..3 {
        let mut setups = joint(grid(5, 4, 4, seed));
        let mut world = planned(&setups, 0);
        assert!(commits(&world)[0].0 <= 65);
        let host = busiest_relay(&world);
        world.inflict(Fault::Crash { host, reset: true });
        world.run_for(Duration::from_secs(100));
        let commits = commits(&world);
        assert!(
            commits[1].0 <= 40 && commits[1].1 > commits[0].1,
            "{commits:?}"
        );

        let lost = setups.remove(host.index()).name;
        for setup in &mut setups {
            setup.neighbours.remove(&lost);
        }
        let (warm, fresh) = (
            utility_in_force(&world),
            utility_in_force(&planned(&setups, 0)),
        );
        assert!(
            warm > 0.98 * fresh,
            "seed {seed}: {warm} against {fresh}, after {commits:?}"
        );
    }
}

#[test]
fn a_change_that_breaks_no_route_does_not_lower_the_utility() {
    let mut world = planned(&joint(grid(4, 3, 3, 0)), 0);
    let before = utility_in_force(&world);
    let host = busiest_relay(&world);
    let mut setup = Box::new(world.hosts[host].setup.clone());
    setup
        .neighbours
        .values_mut()
        .for_each(|capacity| *capacity *= 1.01);
    world.inflict(Fault::Reconfigure { host, setup });
    let mut was_planning = false;
    for _ in 0..40 {
        world.run_for(Duration::from_millis(250));
        was_planning |= !world.all_epochs_have_ended();
        let now = utility_in_force(&world);
        assert!(now > 0.995 * before, "{now} after {before}");
    }
    assert!(was_planning && world.all_epochs_have_ended());
}

#[test]
fn the_promises_hold_under_chaos() {
    let run = |seed| chaos_with(Some(Algorithm::JointAdmm), seed, &mut |_| {}).unwrap();
    let runs: Vec<Survived> = (1000..1060).into_par_iter().map(run).collect();
    assert!(runs.iter().map(|run| run.during_plans).sum::<u64>() > 200);
    assert!(runs.iter().filter(|run| run.accounts > 0).count() > 20);
}

/// In both, a feed behind released daemons is taken out and put back, and sends a row again by another tree.
#[test]
fn a_stream_that_comes_back_has_no_row_learnt_twice() {
    for seed in [975, 6950] {
        chaos_with(Some(Algorithm::JointAdmm), seed, &mut |_| {}).unwrap();
    }
}
