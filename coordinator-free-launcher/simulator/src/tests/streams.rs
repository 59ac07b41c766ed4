//! Samples and links under faults.

use super::*;

pub(super) fn learnt(world: &World) -> Vec<f64> {
    world
        .learners()
        .map(|(_, learner)| learner.model.samples() as f64)
        .collect()
}

/// Streams for a while, in which the two learners must get Poisson streams at these `rates`.
pub(super) fn assert_poisson(world: &mut World, rates: [f64; 2]) {
    const SECONDS: usize = 4000;
    let mut counts = [Vec::new(), Vec::new()];
    for _ in 0..SECONDS {
        let before = learnt(world);
        world.run_for(Duration::from_secs(1));
        for (learner, after) in learnt(world).into_iter().enumerate() {
            counts[learner].push(after - before[learner]);
        }
    }
    for (counts, rate) in counts.iter().zip(rates) {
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
}

#[test]
fn arrivals_are_poisson_and_a_shared_link_carries_the_larger_rate() {
    for setups in [fork(), with_parcels(fork())] {
        let mut world = planned(&setups, 0).with_samples(Samples::default());
        assert_poisson(&mut world, [5.0, 2.0]);
        let shared = world.statuses()[3].links[0].sent as f64;
        assert!(
            (0.0..=3.0).contains(&(shared - learnt(&world)[0])),
            "the shared link carried {shared}"
        );
    }
}

/// Learner `b` of the fork, whose hosts are in the order of their names.
const HOST_B: HostId = HostId::from_usize_unchecked(1);

/// Learner `a` is on the far side of the hub from `b`, whose link is about to be troubled.
fn link_to_b(world: &World) -> End {
    world.hosts[HOST_B].ends[0]
}

#[test]
fn a_stream_that_a_fault_does_not_touch_loses_nothing() {
    let mut world = planned(&with_parcels(fork()), 0).with_samples(Samples::default());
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
    assert!(runs.iter().filter(|run| run.lost > 0).count() > 10);
    assert!(runs.iter().filter(|run| run.resent > 0).count() > 50);
    assert!(runs.iter().filter(|run| run.summaries > 0).count() > 50);
}
