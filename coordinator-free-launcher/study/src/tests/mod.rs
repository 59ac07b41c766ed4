//! Tests across the crate, and the networks that they share.

mod outcome;
mod reference;
mod routes;

use dedn_model::{Covariance, Effort, Estimate, Rng, keyed_rng};
use dedn_network::current::{Network, generate};
use dedn_network::{Family, Kind, Roles};
use rand::{RngExt, seq::IndexedRandom};

use crate::problem::{PerPath, Transmission};
use crate::{Method, Outcome, Problem, Request, State};

pub(crate) fn parse(text: &str) -> Network {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    Network::read(file.path()).unwrap()
}

/// Sources `a` and `b` reach learners `x` and `y` through `m → n`, which carries 6. `n → y` carries
/// 2. Every rate and capacity is multiplied by `scale`.
pub(crate) fn dumbbell(scale: f64) -> Network {
    let mut text = "version = 1\ndimension = 2\n".to_owned();
    for (a, b, capacity) in [
        ("a", "m", 9.0),
        ("b", "m", 9.0),
        ("m", "n", 6.0),
        ("n", "x", 9.0),
        ("n", "y", 2.0),
    ] {
        text += &format!(
            "[[link]]\nbetween = ['{a}', '{b}']\ncapacity = {:?}\n",
            capacity * scale
        );
    }
    for (node, covariance) in [("a", "[4, 0]"), ("b", "[0, 4]")] {
        let stream = format!(
            "streams.t = {{ rate = {:?}, noise_variance = 1 }}",
            5.0 * scale
        );
        text += &format!("[[source]]\nnode = '{node}'\ncovariance = {covariance}\n{stream}\n");
    }
    for node in ["x", "y"] {
        text += &format!("[[learner]]\nnode = '{node}'\ntype = 't'\nprior_covariance = 1\n");
    }
    parse(&text)
}

/// A small network unlike the paper's: full and singular covariances, 1 to 40 dimensions,
/// capacities up to 300 times apart, and rates from 0.005 to thousands.
pub(crate) fn unusual(seed: u64) -> Network {
    let rng = &mut keyed_rng(seed, &["unusual"]);
    let dimension = [1, 2, 3, 5, 8, 16, 40][seed as usize % 7];
    let (sources, learners, types) = (
        rng.random_range(3..=5),
        rng.random_range(2..=4),
        rng.random_range(1..=2),
    );
    let kind = Kind {
        family: *Family::ALL.choose(rng).unwrap(),
        nodes: rng.random_range(5..=14),
        degree: None,
    };
    let kind = Kind {
        degree: (kind.family == Family::ErdosRenyi).then_some(3.0),
        ..kind
    };
    let mut network = generate(
        kind,
        &Roles {
            sources,
            learners,
            types,
            dimension,
            seed,
            ..Roles::default()
        },
    )
    .unwrap();
    let least = [0.005, 0.1, 1.0, 15.0][seed as usize % 4];
    let rate = |rng: &mut Rng| least * 300_f64.powf(rng.random());
    for link in &mut network.links {
        link.capacity = [rate(rng), rate(rng)];
    }
    for source in network.sources.values_mut() {
        source.covariance = Some(covariance(dimension, rng));
        for stream in source.streams.values_mut() {
            // Sources mostly offer more than links carry, or there would be little to choose.
            stream.rate = rate(rng).max(rate(rng)).max(rate(rng));
            stream.noise_variance = Some(0.1 * 30_f64.powf(rng.random()));
        }
    }
    for learner in &mut network.learners {
        learner.config.prior_covariance = Some(covariance(dimension, rng));
    }
    network
}

/// Diagonal, full, or of low rank.
fn covariance(dimension: usize, rng: &mut Rng) -> Covariance {
    let rank = match rng.random_range(0..3) {
        0 => {
            return Covariance::Diagonal(
                (0..dimension)
                    .map(|_| 0.01 * 1000_f64.powf(rng.random()))
                    .collect(),
            );
        }
        1 => dimension + 1,
        _ => rng.random_range(1..=dimension.div_ceil(2)),
    };
    let rows: Vec<Vec<f64>> = (0..dimension)
        .map(|_| (0..rank).map(|_| rng.random_range(-1.5..1.5)).collect())
        .collect();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum();
    Covariance::Full(
        rows.iter()
            .map(|a| rows.iter().map(|b| dot(a, b)).collect())
            .collect(),
    )
}

pub(crate) fn request(algorithm: &str) -> Request {
    Request {
        method: Method::named(algorithm).unwrap(),
        ..Request::default()
    }
}

/// A plan that is known to be steady and feasible.
pub(crate) fn planned(network: &Network, request: Request) -> Outcome {
    let outcome = crate::current::plan(network, &request, &mut |_, _| {}).unwrap();
    assert_eq!(outcome.state, State::Steady);
    let (problem, rates) = (Problem::new(network).unwrap(), rates(&outcome));
    let constraints = problem.constraints(Transmission::Multicast);
    assert!(
        constraints.max_load(&rates) <= 1.0 + 1e-9,
        "a link is at {} of its capacity",
        constraints.max_load(&rates)
    );
    assert!(rates.iter_enumerated().all(|(path, &rate)| {
        (0.0..=constraints.source_limit(path) * (1.0 + 1e-9)).contains(&rate)
    }));
    outcome
}

pub(crate) fn rates(outcome: &Outcome) -> PerPath {
    outcome.rates.iter().map(|rate| rate.rate).collect()
}

/// The utility by draws that no algorithm has seen, with each learner's to `tolerance` of itself.
pub(crate) fn judged(problem: &Problem, rates: &PerPath, tolerance: f64) -> Estimate {
    let effort = Effort {
        tolerance,
        least: 400,
        most: (0.1 / tolerance / tolerance) as u32,
    };
    problem
        .each_learner(rates, 0, "judge", |learner, rates, rng| {
            learner.design.utility_with(rates, effort, rng)
        })
        .into_iter()
        .sum()
}
