//! A seeded simulation of faults, with safety checked throughout and the plan checked once they
//! stop.

mod accounts;
mod checked;
mod delivery;
mod recovery;
mod routes;
pub(crate) mod scenario;

use std::ops::Range;
use std::time::Duration;

use dedn_model::{Rng, keyed_rng};
use dedn_protocol::Algorithm;
use rand::RngExt;

use crate::clock::Tick;
use crate::faults::Fault;
use crate::samples::{Feeds, Samples};
use crate::world::World;
use checked::CheckedWorld;
pub use checked::Survived;
use scenario::FaultKind;

/// The number of faults and repairs in a simulation, before the last repairs. Many short
/// simulations meet more networks than a few long ones, and a failure is easier to read.
const FAULTS: Range<i32> = 5..40;

/// The chance that a simulation has a kind of fault. Leaving some kinds out lets the others meet
/// more often.
const KIND_CHANCE: f64 = 0.6;

/// The chance that a repair comes next, if one is due. It is under a half, so that faults pile up.
const REPAIR_CHANCE: f64 = 0.45;

/// The chance that a fault is repaired at the end. The rest stay, so that some networks end in
/// parts.
const LAST_REPAIR_CHANCE: f64 = 0.6;

/// The chance that a node saves its state of its own accord between two faults.
const SAVE_CHANCE: f64 = 0.3;

/// The chance that a shipment arrives twice, which gives most simulations some duplicates.
const DUPLICATE_CHANCE: f64 = 0.02;

/// The longest pause between faults, in seconds, in which a plan can finish.
const LONGEST_PAUSE: f64 = 4.0;

/// The shortest pause as a share of the longest: 4 ms, in which few messages arrive.
const SHORTEST_PAUSE_SHARE: f64 = 0.001;

/// The longest delay once the faults stop. It is 10 ms, so that no link is too slow to stay up.
const CALM_DELAY: Tick = 40;

/// A promise that a simulation broke.
#[derive(Clone, Debug, thiserror::Error)]
#[error("seed {seed}: {what}")]
pub struct Broken {
    seed: u64,
    what: String,
}

/// Runs the network and the faults that `seed` picks, telling `log` of each fault.
///
/// Throughout, no link may be over-committed, no sample may count twice, and no node may refuse a
/// message. Once the faults stop, each connected part must reach, to the bit, the plan of a fresh
/// start on that part, and samples must flow by it. Each learner must then come to have every row that was
/// due to it and that its source still has, and with summaries a model of all rows. A plan that has started warm depends on history, so there the promise is a plan
/// with the same paths, on which all nodes agree.
pub fn chaos(seed: u64, log: &mut dyn FnMut(String)) -> Result<Survived, Broken> {
    chaos_with(None, seed, log)
}

/// As [`chaos`], with `algorithm` in place of the one that the seed picks.
pub fn chaos_with(
    algorithm: Option<Algorithm>,
    seed: u64,
    log: &mut dyn FnMut(String),
) -> Result<Survived, Broken> {
    let rng = &mut keyed_rng(seed, &["chaos"]);
    let mut setups = scenario::network(algorithm, rng);
    scenario::thin_out(&mut setups, rng);
    let samples = Samples {
        feeds: Feeds::Mixed,
        duplicate_chance: DUPLICATE_CHANCE,
        summarised: scenario::draw_summarised(&setups, rng),
        ..Samples::default()
    };
    let world = World::new(setups, seed).with_samples(samples);
    let mut checked = CheckedWorld::new(world);
    let kinds = draw_kinds(seed, rng);
    let mut repairs: Vec<Fault> = Vec::new();
    for _ in 0..rng.random_range(FAULTS) {
        checked.advance(draw_pause(rng));
        for host in checked
            .world
            .hosts
            .indices()
            .filter(|_| rng.random_bool(SAVE_CHANCE))
        {
            checked.world.save(host);
        }
        if !repairs.is_empty() && rng.random_bool(REPAIR_CHANCE) {
            let repair = repairs.swap_remove(rng.random_range(0..repairs.len()));
            checked.inflict(repair, log);
        } else {
            let kind = kinds[rng.random_range(0..kinds.len())];
            let (fault, repair) = scenario::fault(&checked.world, kind, rng);
            checked.inflict(fault, log);
            if let Some(repair) = repair {
                repairs.push(repair);
            }
        }
    }
    for repair in repairs {
        if rng.random_bool(LAST_REPAIR_CHANCE) {
            checked.inflict(repair, log);
        }
    }
    for wire in &mut checked.world.wires {
        wire.longest_delay = wire.longest_delay.min(CALM_DELAY);
    }
    for host in checked.world.hosts.indices() {
        let mut setup = Box::new(checked.world.hosts[host].setup.clone());
        setup
            .links
            .values_mut()
            .for_each(|options| options.emulation = Default::default());
        if *setup != checked.world.hosts[host].setup {
            checked.world.inflict(Fault::Reconfigure { host, setup });
        }
    }
    if let Some(samples) = &mut checked.world.samples {
        samples.doomed.clear();
        samples.full_disks.clear();
    }
    let verdict = recovery::check(&mut checked)
        .and_then(|()| delivery::drain(&mut checked))
        .and_then(|()| delivery::check_when_told(&mut checked, accounts::check));
    verdict.map_err(|what| Broken { seed, what })?;
    checked.survived.samples = checked
        .world
        .learners()
        .map(|(_, learner)| learner.model.samples())
        .sum();
    Ok(checked.survived)
}

/// The kinds of fault in a simulation. The seed names one that is certain, so that there is at
/// least one.
fn draw_kinds(seed: u64, rng: &mut Rng) -> Vec<FaultKind> {
    let certain = FaultKind::ALL[seed as usize % FaultKind::ALL.len()];
    let mut kinds = Vec::new();
    for kind in FaultKind::ALL {
        if kind == certain || rng.random_bool(KIND_CHANCE) {
            kinds.push(kind);
        }
    }
    kinds
}

/// Spread over a logarithmic scale. Squaring the draw favours the longer pauses.
fn draw_pause(rng: &mut Rng) -> Duration {
    let shortness = rng.random::<f64>().powi(2);
    Duration::from_secs_f64(LONGEST_PAUSE * SHORTEST_PAUSE_SHARE.powf(shortness))
}
