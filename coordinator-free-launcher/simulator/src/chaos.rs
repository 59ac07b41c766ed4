//! A seeded run of faults, with safety checked throughout and the plan checked once they stop.

use std::collections::BTreeMap;
use std::time::Duration;

use dedn_model::keyed_rng;
use dedn_proto::{LinkState, Phase, Status};
use dedn_protocol::Setup;
use rand::RngExt;

use super::faults::Fault;
use super::scenario::{self, KINDS, TIMERS};
use super::wire::End;
use super::world::{World, ticks};
use super::{describe_waits, settle};

/// Virtual time in which a quiet network must have its plan.
const RECOVERY: Duration = Duration::from_secs(120);

/// What a run that passed went through.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Survived {
    /// Faults and repairs.
    pub faults: u64,
    /// Those that came while some node was making a plan.
    pub during_plans: u64,
    /// Samples that learners hold at the end.
    pub samples: u64,
}

/// A promise that a run broke.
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
/// start on that part, and samples must flow by it.
pub fn chaos(seed: u64, log: &mut dyn FnMut(String)) -> Result<Survived, Broken> {
    let mut rng = keyed_rng(seed, &["chaos"]);
    let mut run = Run::new(World::new(scenario::network(&mut rng), seed).with_samples());
    run.world
        .samples
        .iter_mut()
        .for_each(|samples| samples.echo = 0.02);
    // Each run leaves out some kinds of fault, so that the others get to meet.
    let kinds: Vec<usize> = (0..KINDS)
        .filter(|&kind| kind == seed as usize % KINDS || rng.random_bool(0.6))
        .collect();
    let mut repairs: Vec<Fault> = Vec::new();
    for _ in 0..rng.random_range(5..40) {
        run.watch(Duration::from_secs_f64(
            4.0 * 0.001f64.powf(rng.random::<f64>().powi(2)),
        ));
        let fault = if !repairs.is_empty() && rng.random_bool(0.45) {
            repairs.swap_remove(rng.random_range(0..repairs.len()))
        } else {
            let (fault, repair) = scenario::fault(
                &run.world,
                kinds[rng.random_range(0..kinds.len())],
                &mut rng,
            );
            repairs.extend(repair);
            fault
        };
        run.inflict(fault, log);
    }
    // Some damage stays, so that the network ends in parts.
    repairs
        .into_iter()
        .filter(|_| rng.random_bool(0.6))
        .for_each(|repair| run.inflict(repair, log));
    run.world
        .wires
        .iter_mut()
        .for_each(|wire| wire.delay = wire.delay.min(40));
    run.recover().map_err(|what| Broken { seed, what })
}

struct Run {
    world: World,
    survived: Survived,
    /// The integral of each link's capacity so far: the most samples that it may expect to have sent.
    allowed: BTreeMap<(usize, usize), f64>,
}

impl Run {
    fn new(world: World) -> Self {
        Self {
            world,
            survived: Survived::default(),
            allowed: BTreeMap::new(),
        }
    }

    fn inflict(&mut self, fault: Fault, log: &mut dyn FnMut(String)) {
        log(format!(
            "{:8.3} s  {fault:?}",
            self.world.time().as_secs_f64()
        ));
        self.survived.faults += 1;
        self.survived.during_plans +=
            u64::from(self.world.nodes().any(|node| node.phase() < Phase::Steady));
        self.world.inflict(fault);
        self.check_loads();
    }

    /// Runs for a while. Loads are checked whenever a node has changed its phase, since that is
    /// when a plan is put in force.
    fn watch(&mut self, duration: Duration) {
        let until = self.world.now + ticks(duration);
        let phases = |world: &World| {
            world
                .nodes()
                .fold(0u64, |all, node| all << 3 | node.phase() as u64)
        };
        let mut last = phases(&self.world);
        while self.world.failure.is_none() && self.world.step(until) {
            if std::mem::replace(&mut last, phases(&self.world)) != last {
                self.check_loads();
            }
        }
        self.world.now = until;
        self.check_traffic(duration);
    }

    fn check_loads(&mut self) {
        for status in self.world.statuses() {
            let links = status
                .links
                .iter()
                .map(|link| (&link.neighbour, link.load, link.capacity));
            let streams = status
                .streams
                .iter()
                .map(|stream| (&stream.r#type, stream.rate, stream.limit));
            if let Some((what, load, limit)) = links
                .chain(streams)
                .find(|(_, load, limit)| !(0.0..=*limit).contains(load))
            {
                self.world.fail(format!(
                    "{} commits {load} to {what}, where {limit} is the limit",
                    status.name
                ));
            }
        }
    }

    /// Counts the samples themselves, so as not to rely on what the nodes say of their loads.
    fn check_traffic(&mut self, elapsed: Duration) {
        for end in
            (0..self.world.wires.len()).flat_map(|wire| [0, 1].map(|side| End { wire, side }))
        {
            let [from, to] =
                [end, end.other()].map(|end| &self.world.hosts[self.world.host_at(end)].setup);
            let allowed = self.allowed.entry((end.wire, end.side)).or_default();
            *allowed += from.neighbours.get(&to.name).unwrap_or(&0.0) * elapsed.as_secs_f64();
            let sent = self
                .world
                .samples
                .as_ref()
                .and_then(|samples| samples.sent.get(&(end.wire, end.side)));
            // Seven standard deviations, and a little for samples that were held up before a change.
            if let Some(sent) =
                sent.filter(|&&sent| sent as f64 > *allowed + 7.0 * allowed.sqrt() + 25.0)
            {
                let what = format!(
                    "{} has sent {sent} samples to {}, with room for {allowed:.0}",
                    from.name, to.name
                );
                self.world.fail(what);
            }
        }
    }

    /// The nodes that run, with only the links that work.
    fn remains(&self) -> Vec<Setup> {
        let world = &self.world;
        let running = world
            .hosts
            .iter()
            .filter(|host| host.node.is_some() && host.backlog.is_none());
        let remaining = running.map(|host| {
            let working = host.wires.iter().filter(|end| world.is_usable(end.wire));
            let names: Vec<_> = working
                .map(|end| &world.hosts[world.host_at(end.other())].setup.name)
                .collect();
            let mut setup = host.setup.clone();
            setup.neighbours.retain(|name, _| names.contains(&name));
            setup
        });
        remaining.collect()
    }

    fn recover(mut self) -> Result<Survived, String> {
        let remains = self.remains();
        let is_quiet = |statuses: &[Status]| {
            statuses.iter().zip(&remains).all(|(status, setup)| {
                let up = status
                    .links
                    .iter()
                    .filter(|link| link.state() == LinkState::Up);
                status.phase() >= Phase::Steady
                    && up
                        .map(|link| &*link.neighbour)
                        .eq(setup.neighbours.keys().map(|name| &**name))
            })
        };
        let (deadline, mut quiet_for) = (self.world.time() + RECOVERY, 0);
        while quiet_for < 3 {
            self.watch(TIMERS.timeout);
            self.world.failure.take().map_or(Ok(()), Err)?;
            quiet_for = if is_quiet(&self.world.statuses()) {
                quiet_for + 1
            } else {
                0
            };
            if self.world.time() > deadline {
                return Err(format!(
                    "no plan after the faults had ended: {}",
                    describe_waits(&self.world.statuses())
                ));
            }
        }
        let fresh = settle(&remains, 0, &mut |_, _| {})
            .map_err(|stalled| stalled.to_string())?
            .statuses();
        self.world
            .statuses()
            .iter()
            .zip(&fresh)
            .try_for_each(|(found, fresh)| compare(found, fresh))?;
        self.check_flow()?;
        Ok(self.survived)
    }

    /// Each learner must get its planned rate, within seven standard deviations.
    fn check_flow(&mut self) -> Result<(), String> {
        const WINDOW: Duration = Duration::from_secs(20);
        let counts = |world: &World| -> BTreeMap<(String, String), u64> {
            let learners = world.samples.iter().flat_map(|samples| &samples.learners);
            learners
                .map(|((host, kind), (trainer, _))| {
                    (
                        (world.hosts[*host].setup.name.to_string(), kind.to_string()),
                        trainer.samples(),
                    )
                })
                .collect()
        };
        let before = counts(&self.world);
        self.watch(WINDOW);
        self.world.failure.take().map_or(Ok(()), Err)?;
        let after = counts(&self.world);
        self.survived.samples = after.values().sum();
        for status in self
            .world
            .statuses()
            .iter()
            .filter(|status| status.phase() == Phase::Steady)
        {
            for learner in &status.learners {
                let key = (status.name.clone(), learner.r#type.clone());
                let got = (after.get(&key).unwrap_or(&0) - before.get(&key).unwrap_or(&0)) as f64;
                let due =
                    learner.paths.iter().map(|path| path.rate).sum::<f64>() * WINDOW.as_secs_f64();
                if (got - due).abs() > 7.0 * due.sqrt() + 5.0 {
                    return Err(format!(
                        "{} got {got} samples of {} where {due:.0} were due",
                        key.0, key.1
                    ));
                }
            }
        }
        Ok(())
    }
}

fn compare(found: &Status, fresh: &Status) -> Result<(), String> {
    let plan = |status: &Status| {
        let paths: Vec<_> = status
            .learners
            .iter()
            .map(|learner| learner.paths.clone())
            .collect();
        let used = status.links.iter().filter(|link| link.streams > 0);
        let links: Vec<_> = used
            .map(|link| (link.neighbour.clone(), link.load, link.price))
            .collect();
        // After divergence, whatever plan came before stays in force.
        (status.phase() == Phase::Steady).then_some((paths, links))
    };
    match (plan(found), plan(fresh)) {
        (ours, theirs) if ours == theirs => Ok(()),
        (ours, theirs) => Err(format!(
            "{} holds {ours:?}, but a fresh start gives {theirs:?}",
            found.name
        )),
    }
}
