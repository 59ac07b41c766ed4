//! Against an independent NumPy, HiGHS and Clarabel computation on ten networks, and on published
//! topologies.

use std::{fs, path::PathBuf};

use dedn_network::current::{Network, import};
use dedn_network::{Capacities, Roles};
use serde::Deserialize;

use super::{judged, planned, rates, request};
use crate::{Outcome, Problem, Request};

/// The standard error of the reference's utilities.
const REFERENCE_ERROR: f64 = 0.3;

#[derive(Deserialize)]
struct Reference {
    network: String,
    paths: usize,
    best_utility: f64,
    #[serde(rename = "utility_with_every_rate_at_0.5")]
    utility_at_half: f64,
    max_throughput: f64,
    max_fairness: f64,
}

fn data(folder: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("DEDN_DATA").expect("DEDN_DATA names the data directory"))
        .join(folder)
}

fn all_ten() -> impl Iterator<Item = (Reference, Network, Problem)> {
    let mut table = csv::ReaderBuilder::new()
        .delimiter(b'\t')
        .from_path(data("networks/reference.tsv"))
        .unwrap();
    let references: Vec<Reference> = table.deserialize().map(Result::unwrap).collect();
    assert_eq!(references.len(), 10);
    references.into_iter().map(|reference| {
        let network =
            Network::read(&data(&format!("networks/{}.toml", reference.network))).unwrap();
        let problem = Problem::new(&network).unwrap();
        (reference, network, problem)
    })
}

fn papers_nine() -> impl Iterator<Item = (Reference, Network, Problem)> {
    all_ten().filter(|(reference, ..)| reference.network != "beijing")
}

/// The share of the best utility that a plan reaches.
fn share(reference: &Reference, problem: &Problem, outcome: &Outcome) -> f64 {
    let share = judged(problem, &rates(outcome), 0.0015).mean / reference.best_utility;
    let infeasibility = outcome.untrimmed.unwrap().infeasibility;
    println!(
        "{:14} {:9} {share:.4}, infeasibility {infeasibility:.4}, {:.2} s",
        reference.network, outcome.algorithm, outcome.seconds
    );
    share
}

#[test]
#[ignore = "needs DEDN_DATA"]
fn utility_at_equal_rates_matches() {
    for (reference, _, problem) in all_ten() {
        assert_eq!(problem.paths.len(), reference.paths);
        let utility = problem.utility(&problem.for_every_path(0.5), 0);
        println!(
            "{:14} {:.2} for {}",
            reference.network, utility.mean, reference.utility_at_half
        );
        assert!(
            (utility.mean - reference.utility_at_half).abs()
                < 2.0 * utility.error.hypot(REFERENCE_ERROR)
        );
    }
}

#[test]
#[ignore = "needs DEDN_DATA"]
fn the_default_plan_is_near_the_best_and_the_bound_is_near_both() {
    for (reference, network, problem) in all_ten() {
        let (outcome, bound) = (
            planned(&network, Request::default()),
            problem.upper_bound(0).unwrap(),
        );
        let (share, best) = (
            share(&reference, &problem, &outcome),
            reference.best_utility,
        );
        println!(
            "{:14} bound {bound:.1}, of which {:.3}, {:?} rounds",
            "",
            share * best / bound,
            outcome.rounds
        );
        assert!(share >= 0.995 && outcome.rounds.unwrap() <= 600);
        assert!(bound >= best);
        assert!(share * best >= 0.85 * bound || reference.network == "beijing");
    }
}

#[test]
#[ignore = "needs DEDN_DATA"]
fn throughput_and_fairness_are_optimal() {
    for (reference, network, problem) in all_ten() {
        let throughput: f64 = rates(&planned(&network, request("maxtp"))).iter().sum();
        let fair = rates(&planned(&network, request("maxfair")));
        let intakes = problem
            .learners
            .iter()
            .map(|learner| learner.paths.iter().map(|&path| fair[path]).sum::<f64>());
        let fairness: f64 = intakes.map(|intake| -1.0 / intake).sum();
        let misses = [
            throughput / reference.max_throughput - 1.0,
            fairness / reference.max_fairness - 1.0,
        ];
        println!(
            "{:14} off by {:.1e} and {:.1e}",
            reference.network, misses[0], misses[1]
        );
        assert!(misses.iter().all(|miss| miss.abs() < 1e-3));
    }
}

#[test]
#[ignore = "needs DEDN_DATA, and solves nine networks twice"]
fn long_centralised_climbs_come_close() {
    for (reference, network, problem) in papers_nine() {
        assert!(share(&reference, &problem, &planned(&network, request("fw"))) >= 0.99);
        assert!(share(&reference, &problem, &planned(&network, request("pga"))) >= 0.96);
    }
}

#[test]
#[ignore = "needs DEDN_DATA, and minutes"]
fn long_the_papers_distributed_climbs_come_close() {
    let mut misses = Vec::new();
    for (reference, network, problem) in papers_nine() {
        for algorithm in ["dfw", "dpga"] {
            let outcome = planned(&network, request(algorithm));
            if share(&reference, &problem, &outcome) < 0.95
                || outcome.untrimmed.unwrap().infeasibility >= 0.1
            {
                misses.push((reference.network.clone(), algorithm));
            }
        }
    }
    assert_eq!(misses, []);
}

#[test]
#[ignore = "needs DEDN_DATA"]
fn every_published_topology_plans() {
    let facts = fs::read_to_string(data("topologies/facts.tsv")).unwrap();
    let files: Vec<&str> = facts
        .lines()
        .skip(1)
        .filter_map(|line| line.split('\t').next())
        .collect();
    assert!(files.len() > 20);
    for file in files {
        let roles = Roles {
            dimension: 12,
            ..Roles::backbone()
        };
        let network = import(&data("topologies").join(file), &roles, Capacities::Drawn)
            .unwrap()
            .network;
        let outcome = planned(&network, Request::default());
        let central = planned(&network, request("fw"));
        assert_eq!(outcome.rates.len(), 9, "{file}");
        assert!(
            outcome.utility.unwrap() > 0.98 * central.utility.unwrap(),
            "{file}"
        );
    }
}
