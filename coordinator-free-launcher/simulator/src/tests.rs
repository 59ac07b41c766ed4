//! The protocol on networks small enough to solve by hand, and on random ones.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dedn_model::{Covariance, Factor, Prior, Tally, keyed_rng};
use dedn_proto::{LinkState, PathStatus, Phase, Status};
use dedn_protocol::current::Setup;
use dedn_protocol::{Algorithm, Constants, Name, Offer, Source, Timers, Tuning};
use rand::RngExt;
use rayon::prelude::*;

use crate::chaos::scenario;
use crate::clock::ticks;
use crate::faults::Fault;
use crate::host::HostId;
use crate::planning::run_to_plan;
use crate::wire::End;
use crate::world::World;
use crate::{Survived, chaos, plan};

const DIMENSION: usize = 2;

fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

/// Links are (from, to, capacity), with nothing the other way unless that is listed too. Sources
/// are (node, type, rate) and learners (node, type). All have unit covariances.
fn network(
    links: &[(&str, &str, f64)],
    sources: &[(&str, &str, f64)],
    learners: &[(&str, &str)],
) -> Vec<Setup> {
    let unit = Covariance::Scalar(1.0).factor(DIMENSION).unwrap();
    let constants = Constants {
        dimension: DIMENSION,
        horizon: 1.0,
        seed: 0,
        algorithm: Algorithm::DfwAdmm,
        tuning: Tuning::default(),
    };
    let mut nodes: BTreeMap<&str, Setup> = BTreeMap::new();
    for &(a, b, capacity) in links {
        for (node, other) in [(a, b), (b, a)] {
            let blank = Setup::new(name(node), constants.clone());
            nodes
                .entry(node)
                .or_insert(blank)
                .neighbours
                .entry(name(other))
                .or_insert(0.0);
        }
        nodes
            .get_mut(a)
            .unwrap()
            .neighbours
            .insert(name(b), capacity);
    }
    for &(node, kind, rate) in sources {
        let blank = Source {
            factor: Arc::new(unit.clone()),
            streams: [].into(),
        };
        nodes
            .get_mut(node)
            .unwrap()
            .source
            .get_or_insert(blank)
            .streams
            .insert(
                name(kind),
                Offer {
                    rate,
                    noise_variance: 1.0,
                    series: 0,
                },
            );
    }
    for &(node, kind) in learners {
        nodes.get_mut(node).unwrap().learners.insert(
            name(kind),
            Arc::new(
                Prior {
                    mean: vec![0.0; DIMENSION],
                    factor: unit.clone(),
                }
                .into(),
            ),
        );
    }
    nodes.into_values().collect()
}

fn set_algorithm(setups: &mut [Setup], algorithm: Algorithm, tuning: Tuning) {
    for setup in setups {
        setup.constants.algorithm = algorithm;
        setup.constants.tuning = tuning;
    }
}

fn paths(statuses: &[Status]) -> Vec<PathStatus> {
    statuses
        .iter()
        .flat_map(|status| &status.learners)
        .flat_map(|learner| learner.paths.clone())
        .collect()
}

impl World {
    fn run_for(&mut self, duration: Duration) {
        self.run_with(duration, |_| {});
    }
}

fn planned(setups: &[Setup], delay_seed: u64) -> World {
    run_to_plan(setups, delay_seed, &mut |_, _| {}).unwrap()
}

/// `expected` has each path's nodes and rate, in the order of learners, types and sources.
#[track_caller]
fn assert_plan(setups: &[Setup], expected: &[(&str, f64)], tolerance: f64) {
    let found: Vec<(String, f64)> = paths(&planned(setups, 0).statuses())
        .into_iter()
        .map(|path| (path.nodes.join(" "), path.rate))
        .collect();
    let close = |((nodes, rate), (right, best)): (&(String, f64), &(&str, f64))| {
        nodes == right && (rate - best).abs() <= tolerance * best
    };
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(close),
        "{found:?} is not {expected:?}"
    );
}

fn fork() -> Vec<Setup> {
    network(
        &[("s", "hub", 5.0), ("hub", "a", 9.0), ("hub", "b", 2.0)],
        &[("s", "t", 8.0)],
        &[("a", "t"), ("b", "t")],
    )
}

#[test]
fn two_learners_share_one_copy_of_a_stream() {
    assert_plan(&fork(), &[("s hub a", 5.0), ("s hub b", 2.0)], 1e-4);
}

#[test]
fn two_like_streams_halve_a_bottleneck_in_mid_path() {
    let links = [
        ("s1", "in", 50.0),
        ("s2", "in", 50.0),
        ("in", "out", 6.0),
        ("out", "a", 50.0),
        ("out", "b", 50.0),
    ];
    let setups = network(
        &links,
        &[("s1", "t", 40.0), ("s2", "u", 40.0)],
        &[("a", "t"), ("b", "u")],
    );
    assert_plan(&setups, &[("s1 in out a", 3.0), ("s2 in out b", 3.0)], 0.02);
}

/// At high rates the utility is `d·log λ`, so a stream with two learners deserves twice the share.
#[test]
fn a_stream_with_two_learners_gets_two_thirds() {
    let links = [("s", "hub", 9000.0), ("hub", "a", 1e5), ("hub", "b", 1e5)];
    let setups = network(
        &links,
        &[("s", "t", 1e5), ("s", "u", 1e5)],
        &[("a", "t"), ("b", "t"), ("b", "u")],
    );
    assert_plan(
        &setups,
        &[
            ("s hub a", 6000.0),
            ("s hub b", 6000.0),
            ("s hub b", 3000.0),
        ],
        0.02,
    );
}

#[test]
fn trees_that_cross_in_a_cycle_do_not_deadlock() {
    let links = [("a", "b", 4.0), ("b", "c", 4.0), ("c", "a", 4.0)];
    let setups = network(
        &links,
        &[("a", "x", 9.0), ("b", "y", 9.0), ("c", "z", 9.0)],
        &[("c", "x"), ("a", "y"), ("b", "z")],
    );
    assert_plan(
        &setups,
        &[("b c a", 2.0), ("c a b", 2.0), ("a b c", 2.0)],
        0.02,
    );
}

#[test]
fn a_one_way_link_carries_samples_one_way_only() {
    let setups = network(
        &[("a", "b", 3.0)],
        &[("a", "t", 8.0), ("b", "u", 8.0)],
        &[("b", "t"), ("a", "u")],
    );
    assert_plan(&setups, &[("a b", 3.0)], 1e-4);
}

#[test]
fn a_learner_takes_all_that_its_own_node_makes() {
    let setups = network(
        &[("a", "b", 1.5)],
        &[("a", "t", 8.0)],
        &[("a", "t"), ("b", "t")],
    );
    assert_plan(&setups, &[("a", 8.0), ("a b", 1.5)], 1e-4);
}

#[test]
fn routes_tie_to_fewer_hops_and_then_to_smaller_names() {
    // 1/2 = 1/3 + 1/6 = 1/4 + 1/4.
    let mut links = vec![
        ("s", "y", 4.0),
        ("y", "l", 4.0),
        ("s", "x", 3.0),
        ("x", "l", 6.0),
        ("s", "l", 2.0),
    ];
    assert_plan(
        &network(&links, &[("s", "t", 8.0)], &[("l", "t")]),
        &[("s l", 2.0)],
        1e-4,
    );
    links.pop();
    assert_plan(
        &network(&links, &[("s", "t", 8.0)], &[("l", "t")]),
        &[("s x l", 3.0)],
        1e-4,
    );
}

#[test]
fn the_papers_algorithms_find_the_same_plan() {
    for algorithm in [Algorithm::Dfw, Algorithm::Dpga, Algorithm::Dmaxtp] {
        let mut setups = network(
            &[("s", "x", 9.0), ("x", "y", 2.0), ("y", "l", 9.0)],
            &[("s", "t", 8.0)],
            &[("l", "t")],
        );
        let tuning = Tuning {
            steps: Some(10),
            rounds: Some(3000),
            ..Tuning::default()
        };
        set_algorithm(&mut setups, algorithm, tuning);
        assert_plan(&setups, &[("s x y l", 2.0)], 0.02);
        let untrimmed = paths(&planned(&setups, 0).statuses())[0].untrimmed_rate;
        assert!(
            (untrimmed - 2.0).abs() < 0.1,
            "{algorithm} gives {untrimmed} before the trim"
        );
    }
}

#[test]
fn divergence_reaches_every_node_and_puts_no_plan_in_force() {
    let mut setups = fork();
    let tuning = Tuning {
        steps: Some(2),
        step_size: Some(3.0),
        ..Tuning::default()
    };
    set_algorithm(&mut setups, Algorithm::Dfw, tuning);
    let statuses = planned(&setups, 0).statuses();
    assert!(
        statuses
            .iter()
            .all(|status| status.phase() == Phase::Diverged)
    );
    assert_eq!(paths(&statuses), []);
}

#[test]
fn random_networks_get_feasible_plans_whatever_the_delays() {
    let mut checked = 0;
    for seed in 0..150 {
        let mut rng = keyed_rng(seed, &["feasible"]);
        let mut setups = scenario::network(&mut rng);
        let capacities = setups
            .iter_mut()
            .flat_map(|setup| setup.neighbours.values_mut());
        for capacity in capacities {
            *capacity *= 10f64.powf(rng.random_range(-3.0..3.0));
        }
        let statuses = planned(&setups, 0).statuses();
        assert_eq!(
            paths(&statuses),
            paths(&planned(&setups, seed + 1).statuses()),
            "seed {seed}"
        );

        let setup = |node: &str| setups.iter().find(|setup| *setup.name == *node).unwrap();
        let mut levels: BTreeMap<&[String], BTreeMap<(&str, &str), f64>> = BTreeMap::new();
        for learner in statuses.iter().flat_map(|status| &status.learners) {
            for path in &learner.paths {
                let offer = setup(&path.source).source.as_ref().unwrap().streams[&*learner.r#type];
                assert!((0.0..=offer.rate).contains(&path.rate), "seed {seed}");
                for link in path.nodes.windows(2) {
                    let level = levels
                        .entry(link)
                        .or_default()
                        .entry((&path.source, &learner.r#type))
                        .or_default();
                    *level = level.max(path.rate);
                }
            }
        }
        for (link, streams) in levels {
            assert!(
                streams.values().sum::<f64>() <= setup(&link[0]).neighbours[&*link[1]],
                "seed {seed}"
            );
            checked += 1;
        }
    }
    assert!(checked > 500);
}

#[test]
fn a_full_covariance_arrives_whole_though_it_takes_many_frames() {
    let mut setups = network(
        &[("s", "hub", 2.0), ("hub", "l", 9.0)],
        &[("s", "t", 2.0)],
        &[("l", "t")],
    );
    let (dimension, mut rng) = (600, keyed_rng(0, &["factor"]));
    let factor = Factor::from_values(
        dimension,
        Some(dimension),
        (0..dimension * dimension).map(|_| rng.random()).collect(),
    )
    .unwrap();
    let prior = Prior {
        mean: vec![0.0; dimension],
        factor: Covariance::Scalar(1.0).factor(dimension).unwrap(),
    };
    for setup in &mut setups {
        setup.constants = Constants {
            dimension,
            algorithm: Algorithm::Dmaxtp,
            ..setup.constants
        };
        if let Some(source) = &mut setup.source {
            source.factor = Arc::new(factor.clone());
        }
        for learner in setup.learners.values_mut() {
            *learner = Arc::new(prior.clone().into());
        }
    }
    let learner = plan(&setups, 0, &mut |_, _| {})
        .unwrap()
        .swap_remove(1)
        .learners
        .remove(0);
    let design = dedn_model::Design::new(&prior.factor, [(&factor, 1.0)], 1.0);
    let direct = design.utility(&[learner.paths[0].rate], &mut rng);
    let found = learner.appraisal.unwrap();
    assert!(
        (found.utility - direct.mean).abs() < 4.0 * found.utility_error.hypot(direct.error),
        "{found:?}, {direct:?}"
    );
}

fn learnt(world: &World) -> Vec<f64> {
    world
        .learners()
        .map(|(_, learner)| learner.model.samples() as f64)
        .collect()
}

#[test]
fn arrivals_are_poisson_and_a_shared_link_carries_the_larger_rate() {
    const SECONDS: usize = 4000;
    let mut world = planned(&fork(), 0).with_samples(0.0);
    let mut counts = [Vec::new(), Vec::new()];
    for _ in 0..SECONDS {
        let before = learnt(&world);
        world.run_for(Duration::from_secs(1));
        for (learner, after) in learnt(&world).into_iter().enumerate() {
            counts[learner].push(after - before[learner]);
        }
    }
    for (counts, rate) in counts.iter().zip([5.0f64, 2.0]) {
        // Pearson's test on the counts 0 to 7 and "more": 26.1 is the 99.9% point for 8 degrees of
        // freedom.
        let mut chances: Vec<f64> = (0..8)
            .map(|n| (-rate).exp() * (1..=n).map(|k| rate / f64::from(k)).product::<f64>())
            .collect();
        chances.push(1.0 - chances.iter().sum::<f64>());
        let seen = |n: usize| {
            counts
                .iter()
                .filter(|&&count| (count as usize).min(8) == n)
                .count() as f64
        };
        let statistic: f64 = chances
            .iter()
            .map(|chance| chance * SECONDS as f64)
            .enumerate()
            .map(|(n, due)| (seen(n) - due).powi(2) / due)
            .sum();
        assert!(statistic < 26.1, "χ² is {statistic} at rate {rate}");
        let serial = counts
            .windows(2)
            .map(|pair| (pair[0] - rate) * (pair[1] - rate))
            .collect::<Tally>()
            .estimate();
        assert!(
            serial.mean.abs() < 3.3 * serial.error,
            "successive counts are correlated: {serial:?}"
        );
    }
    let shared = world.statuses()[3].links[0].sent as f64;
    assert!(
        (0.0..=3.0).contains(&(shared - learnt(&world)[0])),
        "the shared link carried {shared}"
    );
}

/// Learner `b` of the fork, whose hosts are in the order of their names.
const HOST_B: HostId = HostId::from_usize_unchecked(1);

/// Learner `a` is on the far side of the hub from `b`, whose link is about to be troubled.
fn link_to_b(world: &World) -> End {
    world.hosts[HOST_B].ends[0]
}

#[test]
fn a_stream_that_a_fault_does_not_touch_loses_nothing() {
    let mut world = planned(&fork(), 0).with_samples(0.0);
    for fault in [
        Fault::Crash {
            host: HOST_B,
            reset: true,
        },
        Fault::Start(HOST_B),
        Fault::Break(link_to_b(&world)),
    ] {
        world.run_for(Duration::from_secs(10));
        world.inflict(fault);
    }
    world.run_for(Duration::from_secs(10));
    let source = &world.statuses()[3];
    assert!(source.counters.unwrap().epochs >= 3 && source.streams[0].emitted > 150);
    assert!(source.streams[0].emitted as f64 - learnt(&world)[0] <= 3.0);
}

#[test]
fn a_flapping_link_does_not_keep_the_rest_from_a_plan() {
    let mut world = World::new(fork(), 0);
    world.run_for(Duration::from_millis(50));
    let mut steady = 0;
    for flap in 0..100 {
        // Far more often than a plan can finish.
        world.inflict(Fault::Break(link_to_b(&world)));
        world.run_for(Duration::from_millis(400));
        let hub = &world.statuses()[2];
        assert!(flap > 2 || hub.phase() < Phase::Steady);
        steady += usize::from(hub.phase() == Phase::Steady);
    }
    assert!(steady > 70, "steady after only {steady} of the flaps");
    world.run_for(Timers::default().max_hold + Duration::from_secs(20));
    assert_eq!(
        paths(&world.statuses()),
        paths(&planned(&fork(), 0).statuses())
    );
}

#[test]
fn a_slow_link_stays_up_and_a_one_way_cut_does_not() {
    let mut setups = fork();
    setups[2].timers.timeout = Duration::from_secs(1);
    let mut world = World::new(setups, 0);
    world.run_for(Duration::from_secs(20));
    let (end, epochs) = (
        link_to_b(&world),
        world.statuses()[2].counters.unwrap().epochs,
    );
    // The hub is less patient than its neighbours, and must allow for their slower heartbeats.
    world.inflict(Fault::Delay {
        wire: end.wire,
        ticks: ticks(Duration::from_secs(4)),
    });
    world.run_for(Duration::from_secs(300));
    assert_eq!(world.statuses()[2].counters.unwrap().epochs, epochs);

    world.inflict(Fault::Cut(vec![end]));
    world.run_for(Duration::from_secs(25));
    let statuses = world.statuses();
    assert_eq!(
        [statuses[1].links[0].state(), statuses[2].links[1].state()],
        [LinkState::Down; 2]
    );
    assert_eq!(paths(&statuses).len(), 1);
}

#[test]
fn the_promises_hold_under_chaos() {
    let runs: Vec<Survived> = (0..300)
        .into_par_iter()
        .map(|seed| chaos(seed, &mut |_| {}).unwrap())
        .collect();
    assert!(runs.iter().map(|run| run.during_plans).sum::<u64>() > 1000);
    assert!(runs.iter().filter(|run| run.samples > 0).count() > 150);
}
