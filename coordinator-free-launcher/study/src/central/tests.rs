//! The solvers against optima worked out by hand, and the default algorithm against the solvers.

use dedn_network::current::Network;
use dedn_protocol::Tuning;
use index_vec::index_vec;

use super::solvers::{add_scaled, frank_wolfe, maximise_fairness, maximise_linear, project};
use crate::problem::{PerPath, Transmission};
use crate::tests::{dumbbell, judged, parse, planned, rates, request, unusual};
use crate::{Outcome, Problem, Request};

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close =
        |(found, expected): (&f64, &f64)| (found - expected).abs() <= tolerance * expected.abs();
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(close),
        "{found:?} is not {expected:?}"
    );
}

/// What `x` and `y` of the dumbbell receive.
fn intakes(outcome: &Outcome) -> [f64; 2] {
    ["x", "y"].map(|name| {
        outcome
            .rates
            .iter()
            .filter(|rate| rate.learner == name)
            .map(|rate| rate.rate)
            .sum()
    })
}

fn fair(alpha: f64, unicast: bool) -> Request {
    Request {
        tuning: Tuning {
            alpha: Some(alpha),
            ..Tuning::default()
        },
        unicast,
        ..request("maxfair")
    }
}

#[test]
fn multicast_carries_a_stream_once_at_any_scale() {
    for scale in [1e-3, 1.0, 1e6] {
        let network = dumbbell(scale);
        assert_close(
            &intakes(&planned(&network, request("maxtp"))),
            &[6.0 * scale, 2.0 * scale],
            1e-6,
        );
        let unicast = planned(
            &network,
            Request {
                unicast: true,
                ..request("maxtp")
            },
        );
        assert_close(&[intakes(&unicast).iter().sum()], &[6.0 * scale], 1e-6);
        assert_close(
            &intakes(&planned(&network, fair(2.0, true))),
            &[4.0 * scale, 2.0 * scale],
            1e-4,
        );
    }
}

#[test]
fn prices_are_the_objectives_slopes() {
    // Under multicast each learner gets its own bottleneck's capacity c, and c^(1−α)/(1−α) has
    // slope c^−α.
    for alpha in [0.0, 0.5, 1.0, 2.0, 5.0] {
        let outcome = planned(&dumbbell(10.0), fair(alpha, false));
        let found: Vec<_> = [("m", "n"), ("n", "y")]
            .map(|ends| {
                outcome
                    .links
                    .iter()
                    .find(|link| (&*link.from, &*link.to) == ends)
                    .unwrap()
                    .price
            })
            .into();
        assert_close(&found, &[60_f64.powf(-alpha), 20_f64.powf(-alpha)], 2e-3);
    }
}

#[test]
fn fairness_on_a_line_has_its_closed_form() {
    // One long path shares each of two unit links with a short one, and gets 1 / (1 + 2^(1/α)).
    let network = parse(
        "version = 1\ndimension = 1
        link = [{ between = ['a', 'b'], capacity = 1 }, { between = ['b', 'c'], capacity = 1 }]
        learner = [{ node = 'c', type = 'long', prior_covariance = 1 },
            { node = 'b', type = 'one', prior_covariance = 1 }, { node = 'c', type = 'two', prior_covariance = 1 },
            { node = 'a', type = 'unoffered', prior_covariance = 1 }]
        [[source]]\nnode = 'a'\ncovariance = 1
        streams = { long = { rate = 9, noise_variance = 1 }, one = { rate = 9, noise_variance = 1 } }
        [[source]]\nnode = 'b'\ncovariance = 1\nstreams.two = { rate = 9, noise_variance = 1 }",
    );
    for alpha in [0.5, 1.0, 2.0, 7.0, 20.0] {
        let long = 1.0 / (1.0 + 2_f64.powf(1.0 / alpha));
        assert_close(
            &rates(&planned(&network, fair(alpha, false))).raw,
            &[long, 1.0 - long, 1.0 - long],
            1e-3,
        );
    }
}

#[test]
fn projection_shares_the_excess_by_the_paths_that_bear_it() {
    let problem = Problem::new(&dumbbell(1.0)).unwrap();
    let constraints = problem.constraints(Transmission::Multicast);
    // The paths are a → x, a → y, b → x and b → y.
    assert_close(
        &project(&constraints, &index_vec![5.0, 3.0, 3.0, 2.0])
            .unwrap()
            .raw,
        &[4.0, 1.5, 2.0, 0.5],
        1e-5,
    );
    assert_close(
        &project(&constraints, &index_vec![9.0, -1.0, 0.5, 1e-3])
            .unwrap()
            .raw[..3],
        &[5.0, 0.0, 0.5],
        1e-4,
    );
}

#[test]
fn climbs_split_evenly_between_twin_sources() {
    for algorithm in ["fw", "pga"] {
        assert_close(
            &rates(&planned(&dumbbell(1.0), request(algorithm))).raw,
            &[3.0, 1.0, 3.0, 1.0],
            0.1,
        );
    }
}

#[test]
fn a_tiny_path_beside_a_huge_one_gets_its_room() {
    let mut network = dumbbell(1e6);
    network.links[4].capacity = [0.005; 2];
    for algorithm in ["maxtp", "maxfair"] {
        assert_close(
            &intakes(&planned(&network, request(algorithm))),
            &[6e6, 0.005],
            1e-6,
        );
    }
}

#[test]
fn nothing_to_plan_is_no_failure() {
    let (mut silent, mut deaf) = (dumbbell(1.0), dumbbell(1.0));
    for stream in silent
        .sources
        .values_mut()
        .flat_map(|source| source.streams.values_mut())
    {
        stream.rate = 0.0;
    }
    deaf.links[2].capacity = [0.0; 2];
    for network in [silent, deaf] {
        for algorithm in ["fw", "pga", "maxtp", "maxfair", "dfw-admm"] {
            assert_eq!(
                planned(&network, request(algorithm)).utility,
                Some(0.0),
                "{algorithm}"
            );
        }
        assert_eq!(Problem::new(&network).unwrap().upper_bound(0).unwrap(), 0.0);
    }
}

#[test]
fn each_solver_wins_on_its_own_objective() {
    for seed in 0..40 {
        let network = unusual(seed);
        let problem = Problem::new(&network).unwrap();
        let plans = [0.0, 0.5, 1.0, 2.0, 8.0].map(|alpha| {
            let plan = maximise_fairness(&problem.constraints(Transmission::Multicast), alpha);
            (
                alpha,
                plan.unwrap_or_else(|error| panic!("seed {seed}, α = {alpha}: {error}"))
                    .rates,
            )
        });
        for (alpha, own) in &plans {
            let worth = |intake: f64| {
                if *alpha == 1.0 {
                    intake.ln()
                } else {
                    intake.powf(1.0 - alpha) / (1.0 - alpha)
                }
            };
            let objective = |rates: &PerPath| -> f64 {
                problem
                    .learners
                    .iter()
                    .map(|learner| worth(learner.paths.iter().map(|&p| rates[p]).sum()))
                    .sum()
            };
            let best = objective(own);
            assert!(
                plans
                    .iter()
                    .all(|(_, other)| objective(other) <= best + 1e-4 * best.abs()),
                "seed {seed}, α = {alpha}"
            );
        }
    }
}

/// Frank-Wolfe, and then conditional gradient steps to a stationary point.
fn best(problem: &Problem) -> PerPath {
    let (constraints, tuning) = (
        problem.constraints(Transmission::Multicast),
        Tuning::default(),
    );
    let mut rates = frank_wolfe(&constraints, &tuning, 1, &mut |_, _| {})
        .unwrap()
        .rates;
    for step in 0..150 {
        let vertex = maximise_linear(
            &constraints,
            &problem.gradient(&rates, &tuning, 2, step).slopes,
        )
        .unwrap()
        .rates;
        rates = add_scaled(
            &rates,
            2.0 / f64::from(step + 12),
            &add_scaled(&vertex, -1.0, &rates),
        );
    }
    constraints.fill(&mut rates);
    rates
}

/// The default plan's and maxtp's shares of the best utility, which must itself be under the bound.
fn shares_of_best(network: &Network) -> [f64; 2] {
    let problem = Problem::new(network).unwrap();
    let best = judged(&problem, &best(&problem), 0.001);
    assert!(best.mean - 3.0 * best.error <= problem.upper_bound(0).unwrap());
    [Request::default(), request("maxtp")]
        .map(|request| judged(&problem, &rates(&planned(network, request)), 0.001).mean / best.mean)
}

fn assert_near_best(seeds: std::ops::Range<u64>) {
    let (mut misses, mut hard, count) = (Vec::new(), 0, seeds.clone().count());
    for seed in seeds {
        let network = unusual(seed);
        let [share, naive] = shares_of_best(&network);
        println!("seed {seed}: {share:.4}, and maxtp {naive:.4}");
        hard += usize::from(naive < 0.995);
        if share < 0.995 {
            let file = std::env::temp_dir().join(format!("dedn-unusual-{seed}.toml"));
            std::fs::write(&file, network.to_toml()).unwrap();
            misses.push((share, file));
        }
    }
    assert_eq!(misses, []);
    assert!(
        2 * hard >= count,
        "only {hard} of these networks are beyond maxtp"
    );
}

#[test]
fn the_default_is_near_the_best_on_networks_unlike_the_papers() {
    assert_near_best(0..12);
}

#[test]
#[ignore = "needs minutes"]
fn long_the_default_is_near_the_best_on_many_more() {
    assert_near_best(12..84);
}
