//! Small random networks, and random things to do to them.
//!
//! A change to the order or the number of draws here changes the simulation that every seed stands for.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;
use std::time::Duration;

use dedn_model::{Factor, Prior, Rng, Truncation, fingerprint};
use dedn_protocol::current::Setup;
use dedn_protocol::{
    AccountId, Algorithm, Capabilities, Constants, LinkOptions, Name, Offer, Source, Timers, Tuning,
};
use index_vec::IndexVec;
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::faults::Fault;
use crate::ids::{HostId, WireId};
use crate::wire::{End, Side};
use crate::world::World;

/// Short, so that a simulation of a few virtual seconds meets every timer many times.
pub(super) const TIMERS: Timers = Timers {
    timeout: Duration::from_millis(800),
    grace: Duration::from_millis(300),
    debounce: Duration::from_millis(20),
    max_hold: Duration::from_secs(3),
};

/// Enough for relays, cycles and partitions, and few enough that a simulation is quick.
const NODES: RangeInclusive<usize> = 3..=9;

/// The fewest features with which a covariance can be full or singular.
const DIMENSION: usize = 2;

/// The fewest types with which one source's streams compete for a link.
const TYPES: usize = 2;

/// Few values, so that routes often tie. A capacity of 0 closes one direction of a link.
const CAPACITIES: [f64; 10] = [0.0, 0.3, 2.0, 3.0, 4.0, 4.0, 6.0, 6.0, 12.0, 40.0];

/// As large as most capacities, so that a source is the limit in some plans and a link in others.
const RATES: Range<f64> = 0.5..12.0;

/// These two ranges only keep streams from being equally useful.
const NOISE_VARIANCES: Range<f64> = 0.1..2.0;
const FACTOR_VALUES: Range<f64> = 0.0..3.0;

/// Every stream keeps this series through all reloads, so its sequence numbers never start again.
const SERIES: u64 = 7;

/// The chance that a node offers a type, and that it learns one. It leaves some nodes as relays.
const ROLE_CHANCE: f64 = 0.3;

/// The chance that about half of a network's nodes are of an earlier release.
const MIXED_CHANCE: f64 = 0.2;

/// The chance that a covariance is not diagonal, and so travels in the other encoding.
const DENSE_CHANCE: f64 = 0.3;

/// The chance of each link beyond those of a spanning tree. Such links make cycles.
const EXTRA_LINK_CHANCE: f64 = 0.25;

/// Most simulations use the default algorithm, as most users do. The rest draw one.
const DEFAULT_ALGORITHM_CHANCE: f64 = 0.7;

/// The trees for one stream, under `joint-admm`. With few, streams must give some up.
const ROUTES: [u32; 5] = [1, 2, 2, 3, 4];

/// A slow link's longest delay is 2 to such a power, in ticks. It goes up to half a second, which
/// can make a round trip longer than the timeout.
const DELAY_EXPONENTS: Range<i32> = 0..12;

/// The shipments that one broken connection for samples holds.
const LOST_SHIPMENTS: Range<u32> = 1..10;

/// The chance that a network has leaves and links with figures of their own.
const THIN_CHANCE: f64 = 0.6;
const LEAVES: RangeInclusive<usize> = 0..=3;
/// The chance that a link of such a network has each of a bandwidth, a batch and a timeout, and their ranges, in bytes
/// a second and in seconds. A plan takes up to some seconds at these bandwidths.
const OPTION_CHANCE: f64 = 0.2;
const BANDWIDTHS: Range<f64> = 2000.0..20_000.0;
const BATCHES: Range<f64> = 0.2..1.0;
const LINK_TIMEOUTS: Range<f64> = 0.5..2.0;
/// What a throttled link really carries, in bytes a second. Its samples alone may need more.
const THROTTLES: Range<f64> = 500.0..3000.0;

fn numbered(prefix: &str, count: usize) -> Vec<Name> {
    (0..count)
        .filter_map(|i| Name::new(&format!("{prefix}{i}")).ok())
        .collect()
}

fn draw_capacity(rng: &mut Rng) -> f64 {
    *CAPACITIES.choose(rng).expect("the list is not empty")
}

fn draw_factor(rng: &mut Rng) -> Option<Factor> {
    let rank = if rng.random_bool(DENSE_CHANCE) {
        Some(rng.random_range(1..=DIMENSION))
    } else {
        None
    };
    let values = (0..DIMENSION * rank.unwrap_or(1))
        .map(|_| rng.random_range(FACTOR_VALUES))
        .collect();
    Factor::from_values(DIMENSION, rank, values)
}

/// A learner that comes back resumes its model, and so its account.
fn account(node: &Name, r#type: &Name) -> AccountId {
    fingerprint(&[node.as_str(), r#type])
}

/// Draws the learners that take summaries, should they come to be.
pub(super) fn draw_summarised(setups: &[Setup], rng: &mut Rng) -> BTreeSet<AccountId> {
    let types = numbered("t", TYPES);
    let all = setups
        .iter()
        .flat_map(|setup| types.iter().map(|each| account(&setup.name, each)));
    all.filter(|_| rng.random()).collect()
}

/// Replaces the node's streams and learners.
fn draw_roles(setup: &mut Setup, rng: &mut Rng) {
    let mut streams = BTreeMap::new();
    setup.learners.clear();
    setup.accounts.clear();
    for r#type in numbered("t", TYPES) {
        let offer = Offer {
            rate: rng.random_range(RATES),
            noise_variance: rng.random_range(NOISE_VARIANCES),
            series: SERIES,
        };
        if rng.random_bool(ROLE_CHANCE) {
            streams.insert(r#type.clone(), offer);
        }
        if let Some(factor) = draw_factor(rng)
            && rng.random_bool(ROLE_CHANCE)
        {
            setup
                .accounts
                .insert(r#type.clone(), account(&setup.name, &r#type));
            let mean = vec![0.0; DIMENSION];
            setup
                .learners
                .insert(r#type, Arc::new(Prior { mean, factor }.into()));
        }
    }
    setup.source = match draw_factor(rng) {
        Some(factor) if !streams.is_empty() => Some(Source {
            factor: Arc::new(factor),
            streams,
        }),
        _ => None,
    };
}

/// Plans are short and their gradients rough, since their quality is not at issue.
fn draw_constants(algorithm: Option<Algorithm>, rng: &mut Rng) -> Constants {
    let drawn = if rng.random_bool(DEFAULT_ALGORITHM_CHANCE) {
        Algorithm::default()
    } else {
        *Vec::from_iter(Algorithm::all())
            .choose(rng)
            .expect("the list is not empty")
    };
    let algorithm = algorithm.unwrap_or(drawn);
    let tuning = Tuning {
        steps: Some(3),
        rounds: Some(if algorithm.has_routes() { 3 } else { 12 }),
        truncated: Some(Truncation {
            n1: 2,
            n2: 1,
            terms: Some(4),
        }),
        ..Tuning::default()
    };
    Constants {
        dimension: DIMENSION,
        horizon: 1.0,
        seed: rng.random(),
        algorithm,
        tuning,
    }
}

/// A small connected network, which plans by `algorithm` or else by one that is drawn.
pub(crate) fn network(algorithm: Option<Algorithm>, rng: &mut Rng) -> Vec<Setup> {
    let constants = draw_constants(algorithm, rng);
    let names = numbered("n", rng.random_range(NODES));
    let routes = ROUTES[constants.seed as usize % ROUTES.len()];
    let is_mixed = rng.random_bool(MIXED_CHANCE);
    let mut setups = Vec::new();
    for name in &names {
        let mut setup = Setup::new(name.clone(), constants.clone());
        setup.timers = TIMERS;
        setup.routes = routes;
        setup.capabilities = match is_mixed && rng.random() {
            true => Capabilities::NONE,
            false => Capabilities::ALL,
        };
        draw_roles(&mut setup, rng);
        setups.push(setup);
    }
    for later in 1..names.len() {
        // The links to parents make a spanning tree.
        let parent = rng.random_range(0..later);
        for earlier in 0..later {
            if earlier == parent || rng.random_bool(EXTRA_LINK_CHANCE) {
                for (from, to) in [(earlier, later), (later, earlier)] {
                    setups[from]
                        .neighbours
                        .insert(names[to].clone(), draw_capacity(rng));
                }
            }
        }
    }
    setups
}

/// Gives some networks leaves, and links with bandwidths, batches and timeouts.
pub(super) fn thin_out(setups: &mut Vec<Setup>, rng: &mut Rng) {
    if !rng.random_bool(THIN_CHANCE) {
        return;
    }
    let core = setups.len();
    for name in numbered("s", rng.random_range(LEAVES)) {
        let hub = &mut setups[rng.random_range(0..core)];
        let mut leaf = Setup::new(name.clone(), hub.constants.clone());
        (leaf.timers, leaf.routes, leaf.capabilities, leaf.is_leaf) =
            (TIMERS, hub.routes, Capabilities::ALL, true);
        while leaf.source.is_none() {
            draw_roles(&mut leaf, rng);
        }
        (leaf.learners, leaf.accounts) = Default::default();
        leaf.neighbours = [(hub.name.clone(), draw_capacity(rng))].into();
        hub.neighbours.insert(name, draw_capacity(rng));
        setups.push(leaf);
    }
    for setup in setups
        .iter_mut()
        .filter(|setup| setup.capabilities == Capabilities::ALL)
    {
        for neighbour in setup.neighbours.keys() {
            let mut draw = |range: Range<f64>| {
                rng.random_bool(OPTION_CHANCE)
                    .then(|| rng.random_range(range))
            };
            let options = LinkOptions {
                bandwidth: draw(BANDWIDTHS).filter(|_| setup.neighbours[neighbour] > 0.0),
                batch: Duration::from_secs_f64(draw(BATCHES).unwrap_or(0.0)),
                timeout: draw(LINK_TIMEOUTS).map(Duration::from_secs_f64),
                ..LinkOptions::default()
            };
            setup.links.insert(neighbour.clone(), options);
        }
    }
}

/// What [`fault`] can draw.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FaultKind {
    ProcessCrash,
    PowerFailure,
    Freeze,
    OneWayCut,
    Partition,
    BrokenConnection,
    LostShipments,
    SlowLink,
    Save,
    NewCapacity,
    RemovedNeighbour,
    NewRoles,
    FullDisk,
    Backup,
    StaleState,
    Throttle,
    Stall,
}

impl FaultKind {
    pub const ALL: [Self; 17] = [
        Self::ProcessCrash,
        Self::PowerFailure,
        Self::Freeze,
        Self::OneWayCut,
        Self::Partition,
        Self::BrokenConnection,
        Self::LostShipments,
        Self::SlowLink,
        Self::Save,
        Self::NewCapacity,
        Self::RemovedNeighbour,
        Self::NewRoles,
        Self::FullDisk,
        Self::Backup,
        Self::StaleState,
        Self::Throttle,
        Self::Stall,
    ];
}

/// A fault of the given kind at a random place, and its repair if it needs one.
pub(super) fn fault(world: &World, kind: FaultKind, rng: &mut Rng) -> (Fault, Option<Fault>) {
    let wire = WireId::new(rng.random_range(0..world.wires.len()));
    let side = Side::BOTH[rng.random_range(0..Side::BOTH.len())];
    let end = End { wire, side };
    let host = world.socket(end).host;
    let neighbour = &world.host_at(end.other()).setup.name;
    let crash = |reset| (Fault::Crash { host, reset }, Some(Fault::Start(host)));
    let cut = |ends: Vec<End>| (Fault::Cut(ends.clone()), Some(Fault::Heal(ends)));
    match kind {
        FaultKind::ProcessCrash => crash(true),
        FaultKind::PowerFailure => crash(false),
        FaultKind::Freeze => (Fault::Freeze(host), Some(Fault::Thaw(host))),
        FaultKind::OneWayCut => cut(vec![end]),
        FaultKind::Partition => cut(draw_partition(world, rng)),
        FaultKind::BrokenConnection => (Fault::Break(end), None),
        FaultKind::LostShipments => {
            let count = rng.random_range(LOST_SHIPMENTS);
            (Fault::LoseShipments { end, count }, None)
        }
        FaultKind::SlowLink => {
            let ticks = 1 << rng.random_range(DELAY_EXPONENTS);
            (Fault::Delay { wire, ticks }, None)
        }
        FaultKind::Save => (Fault::Save(host), None),
        FaultKind::NewCapacity => reconfiguration(world, host, |setup| {
            setup
                .neighbours
                .insert(neighbour.clone(), draw_capacity(rng));
        }),
        FaultKind::RemovedNeighbour => reconfiguration(world, host, |setup| {
            setup.neighbours.remove(neighbour);
        }),
        FaultKind::NewRoles => reconfiguration(world, host, |setup| draw_roles(setup, rng)),
        FaultKind::Throttle | FaultKind::Stall => reconfiguration(world, host, |setup| {
            let emulation = &mut setup.links.entry(neighbour.clone()).or_default().emulation;
            emulation.bandwidth = Some(rng.random_range(THROTTLES));
            emulation.is_stalled = kind == FaultKind::Stall;
        }),
        FaultKind::FullDisk => (Fault::FillDisk(host), Some(Fault::FreeDisk(host))),
        FaultKind::Backup => (Fault::CopyState(host), None),
        // A released source numbers a row as it sends it, so a copy of its state would give it two identities.
        FaultKind::StaleState
            if !world.hosts[host]
                .setup
                .capabilities
                .contains(Capabilities::DELIVERY) =>
        {
            crash(true)
        }
        FaultKind::StaleState => (Fault::PutBackState(host), Some(Fault::Start(host))),
    }
}

/// Splits the hosts in two at random, and gives both ends of every wire between the halves.
fn draw_partition(world: &World, rng: &mut Rng) -> Vec<End> {
    let halves: IndexVec<HostId, bool> = world.hosts.iter().map(|_| rng.random()).collect();
    let half = |end: End| halves[world.socket(end).host];
    let wires = world.wires.indices().map(End::both);
    wires
        .filter(|&[a, b]| half(a) != half(b))
        .flatten()
        .collect()
}

/// An edit of a host's configuration, and the return to what it has now.
fn reconfiguration(
    world: &World,
    host: HostId,
    edit: impl FnOnce(&mut Setup),
) -> (Fault, Option<Fault>) {
    let present = Box::new(world.hosts[host].setup.clone());
    let mut edited = present.clone();
    edit(&mut edited);
    let to = |setup| Fault::Reconfigure { host, setup };
    (to(edited), Some(to(present)))
}
