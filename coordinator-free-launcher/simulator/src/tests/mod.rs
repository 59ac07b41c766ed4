//! The protocol on networks small enough to solve by hand, and on random ones.

mod accounts;
mod churn;
mod counters;
mod delivery;
mod leaves;
mod measures;
mod plans;
mod previews;
mod routes;
mod streaming;
mod streams;
mod thin_links;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dedn_model::{Assumptions, Covariance, Factor, Prior, Tally, WORTHLESS, keyed_rng};
use dedn_proto::current::{LinkState, PathStatus, Phase, Status};
use dedn_protocol::current::Setup;
use dedn_protocol::{Algorithm, Capabilities, Constants, Name, Offer, Source, Timers, Tuning};
use rand::RngExt;
use rayon::prelude::*;

use crate::chaos::scenario;
use crate::clock::ticks;
use crate::faults::Fault;
use crate::ids::HostId;
use crate::planning::run_to_plan;
use crate::samples::{Feeds, Samples};
use crate::wire::End;
use crate::world::World;
use crate::{Survived, chaos, chaos_with, plan};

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

fn with_accounts(mut setups: Vec<Setup>) -> Vec<Setup> {
    for (setup, id) in setups.iter_mut().zip(1..) {
        setup.accounts = setup
            .learners
            .keys()
            .map(|kind| (kind.clone(), id))
            .collect();
    }
    setups
}

fn host(world: &World, node: &str) -> HostId {
    world
        .hosts
        .position(|host| *host.setup.name == *node)
        .unwrap()
}

/// The same nodes as daemons of this release, which send parcels. Without this they send batches.
fn with_parcels(setups: Vec<Setup>) -> Vec<Setup> {
    let mut setups = with_accounts(setups);
    for setup in &mut setups {
        setup.capabilities = Capabilities::ALL;
    }
    setups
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

/// The same, without the ids of trees, which count the epochs that were cut short too.
fn paths_without_ids(statuses: &[Status]) -> Vec<PathStatus> {
    let mut paths = paths(statuses);
    paths
        .iter_mut()
        .flat_map(|path| &mut path.routes)
        .for_each(|route| route.tree = 0);
    paths
}

impl World {
    fn run_for(&mut self, duration: Duration) {
        self.run_with(duration, |_| {});
    }
}

fn planned(setups: &[Setup], delay_seed: u64) -> World {
    run_to_plan(setups, delay_seed, &mut |_, _| {}).unwrap()
}

fn fork() -> Vec<Setup> {
    network(
        &[("s", "hub", 5.0), ("hub", "a", 9.0), ("hub", "b", 2.0)],
        &[("s", "t", 8.0)],
        &[("a", "t"), ("b", "t")],
    )
}
