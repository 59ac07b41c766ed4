//! Small random networks, and random things to do to them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dedn_model::{Factor, Prior, Rng, Truncation};
use dedn_protocol::{Algorithm, Constants, Name, Offer, Setup, Source, Timers, Tuning};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::faults::Fault;
use super::wire::End;
use super::world::World;

const DIMENSION: usize = 2;

/// Short, so that a run of a few virtual seconds meets every timer many times.
pub(super) const TIMERS: Timers = Timers {
    timeout: Duration::from_millis(800),
    grace: Duration::from_millis(300),
    debounce: Duration::from_millis(20),
    max_hold: Duration::from_secs(3),
};

fn names(prefix: &str, count: usize) -> Vec<Name> {
    (0..count)
        .filter_map(|i| Name::new(&format!("{prefix}{i}")).ok())
        .collect()
}

/// From a few values, so that routes often tie.
fn capacity(rng: &mut Rng) -> f64 {
    *[0.0, 0.3, 2.0, 3.0, 4.0, 4.0, 6.0, 6.0, 12.0, 40.0]
        .choose(rng)
        .unwrap_or(&1.0)
}

fn factor(rng: &mut Rng) -> Option<Factor> {
    let rank = rng
        .random_bool(0.3)
        .then(|| rng.random_range(1..=DIMENSION));
    let values = (0..DIMENSION * rank.unwrap_or(1))
        .map(|_| rng.random_range(0.0..3.0))
        .collect();
    Factor::from_values(DIMENSION, rank, values)
}

fn draw_roles(setup: &mut Setup, rng: &mut Rng) {
    let (mut streams, mut learners) = (BTreeMap::new(), BTreeMap::new());
    for kind in names("t", 2) {
        let offer = Offer {
            rate: rng.random_range(0.5..12.0),
            noise_variance: rng.random_range(0.1..2.0),
            series: 7,
        };
        streams.extend(rng.random_bool(0.3).then(|| (kind.clone(), offer)));
        let prior = factor(rng).map(|factor| {
            Arc::new(Prior {
                mean: vec![0.0; DIMENSION],
                factor,
            })
        });
        learners.extend(
            prior
                .filter(|_| rng.random_bool(0.3))
                .map(|prior| (kind, prior)),
        );
    }
    let factor = factor(rng).filter(|_| !streams.is_empty());
    setup.source = factor.map(|factor| Source {
        factor: Arc::new(factor),
        streams,
    });
    setup.learners = learners;
}

/// A connected network of up to nine nodes. Its plans are short, since their quality is not at issue.
pub(super) fn network(rng: &mut Rng) -> Vec<Setup> {
    let algorithm = if rng.random_bool(0.7) {
        None
    } else {
        Algorithm::ALL.choose(rng).copied()
    }
    .unwrap_or_default();
    let truncated = Some(Truncation {
        n1: 2,
        n2: 1,
        terms: Some(4),
    });
    let tuning = Tuning {
        steps: Some(3),
        rounds: Some(12),
        truncated,
        ..Tuning::default()
    };
    let constants = Constants {
        dimension: DIMENSION,
        horizon: 1.0,
        seed: rng.random(),
        algorithm,
        tuning,
    };
    let names = names("n", rng.random_range(3..=9));
    let mut setups = Vec::new();
    for name in &names {
        let (neighbours, learners) = Default::default();
        let mut setup = Setup {
            name: name.clone(),
            constants: constants.clone(),
            timers: TIMERS,
            neighbours,
            source: None,
            learners,
        };
        draw_roles(&mut setup, rng);
        setups.push(setup);
    }
    for b in 1..names.len() {
        let parent = rng.random_range(0..b);
        for a in 0..b {
            if a == parent || rng.random_bool(0.25) {
                setups[a].neighbours.insert(names[b].clone(), capacity(rng));
                setups[b].neighbours.insert(names[a].clone(), capacity(rng));
            }
        }
    }
    setups
}

/// The kinds of fault that `fault` knows.
pub(super) const KINDS: usize = 11;

/// A fault of the given kind, and what would undo it.
pub(super) fn fault(world: &World, kind: usize, rng: &mut Rng) -> (Fault, Option<Fault>) {
    let end = End {
        wire: rng.random_range(0..world.wires.len()),
        side: rng.random_range(0..2),
    };
    let (host, neighbour) = (
        world.host_at(end),
        &world.hosts[world.host_at(end.other())].setup.name,
    );
    let cut = |ends: Vec<End>| (Fault::Cut(ends.clone()), Some(Fault::Heal(ends)));
    let before = Box::new(world.hosts[host].setup.clone());
    let mut setup = before.clone();
    match kind {
        0 | 1 => {
            return (
                Fault::Crash {
                    host,
                    reset: kind == 0,
                },
                Some(Fault::Start(host)),
            );
        }
        2 => return (Fault::Freeze(host), Some(Fault::Thaw(host))),
        3 => return cut(vec![end]),
        4 => {
            let sides: Vec<bool> = world.hosts.iter().map(|_| rng.random()).collect();
            let crossing = (0..world.wires.len()).filter(|&wire| {
                sides[world.wires[wire].hosts[0]] != sides[world.wires[wire].hosts[1]]
            });
            return cut(crossing
                .flat_map(|wire| [End { wire, side: 0 }, End { wire, side: 1 }])
                .collect());
        }
        5 => return (Fault::Break(end), None),
        6 => {
            return (
                Fault::Delay {
                    wire: end.wire,
                    ticks: 1 << rng.random_range(0..12),
                },
                None,
            );
        }
        7 => return (Fault::Save(host), None),
        8 => drop(setup.neighbours.insert(neighbour.clone(), capacity(rng))),
        9 => drop(setup.neighbours.remove(neighbour)),
        _ => draw_roles(&mut setup, rng),
    }
    (
        Fault::Reconfigure { host, setup },
        Some(Fault::Reconfigure {
            host,
            setup: before,
        }),
    )
}
