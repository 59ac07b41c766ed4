//! A world under the checks that must hold at every moment, whatever has failed.

use std::collections::BTreeMap;
use std::time::Duration;

use dedn_proto::current::Phase;

use crate::faults::Fault;
use crate::ids::HostId;
use crate::wire::End;
use crate::world::World;

/// How far a Poisson count may be from its mean, in standard deviations. Ten thousand simulations
/// make millions of checks, and chance alone should fail none.
pub(super) const DEVIATIONS: f64 = 7.0;

/// Samples that a link may send beyond that, because they were queued before its capacity fell.
const QUEUED_SAMPLES: f64 = 25.0;

/// The bytes that a link may send at once, or a second's if that is more. Each start of its node gives it as much
/// again, and other faults bring handshakes.
const BURST_BYTES: f64 = 8000.0;
const FAULTS_FOR_A_BURST: u32 = 4;

/// What a simulation that passed went through.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Survived {
    /// Faults and repairs.
    pub faults: u64,
    /// Those that came while some node was making a plan.
    pub during_plans: u64,
    /// Samples that learners hold at the end.
    pub samples: u64,
    /// Samples that their accounts then give as lost.
    pub lost: u64,
    /// Those accounts that were checked against their source.
    pub accounts: u64,
    /// Rows that those sources had sent again.
    pub resent: u64,
    /// Summaries that learners hold at the end.
    pub summaries: u64,
}

pub(super) struct CheckedWorld {
    pub world: World,
    pub survived: Survived,
    /// The integral over time of the capacity from each end: the most that it may expect to have
    /// sent.
    allowances: BTreeMap<End, f64>,
    /// The bytes that each end with a bandwidth may have sent.
    budgets: BTreeMap<End, f64>,
    starts: BTreeMap<HostId, u32>,
}

impl CheckedWorld {
    pub fn new(world: World) -> Self {
        Self {
            world,
            survived: Survived::default(),
            allowances: BTreeMap::new(),
            budgets: BTreeMap::new(),
            starts: BTreeMap::new(),
        }
    }

    pub fn inflict(&mut self, fault: Fault, log: &mut dyn FnMut(String)) {
        let seconds = self.world.time().as_secs_f64();
        log(format!("{seconds:8.3} s  {fault:?}"));
        self.survived.faults += 1;
        if let Fault::Start(host) = fault {
            *self.starts.entry(host).or_default() += 1;
        }
        if self.world.nodes().any(|node| node.phase() < Phase::Steady) {
            self.survived.during_plans += 1;
        }
        self.world.inflict(fault);
        check_loads(&mut self.world);
    }

    /// Runs for a while. Loads are checked whenever a node has changed its phase, since that is
    /// when a plan is put in force.
    pub fn advance(&mut self, duration: Duration) {
        let mut last_phases: Vec<Phase> = phases(&self.world).collect();
        self.world.run_with(duration, |world| {
            if !phases(world).eq(last_phases.iter().copied()) {
                last_phases = phases(world).collect();
                check_loads(world);
            }
        });
        for wire in self.world.wires.indices() {
            for end in End::both(wire) {
                self.check_traffic(end, duration);
                self.check_bytes(end, duration);
            }
        }
    }

    /// Fails if any check has failed so far.
    pub fn verdict(&self) -> Result<(), String> {
        match &self.world.failure {
            Some(failure) => Err(failure.clone()),
            None => Ok(()),
        }
    }

    /// A link may not exceed its bandwidth, by the bytes of the frames themselves.
    fn check_bytes(&mut self, end: End, elapsed: Duration) {
        let [from, to] = [end, end.other()].map(|end| &self.world.host_at(end).setup);
        let sent = self.world.socket(end).bytes_sent as f64;
        let budget = self.budgets.entry(end).or_default();
        let Some(bandwidth) = from
            .links
            .get(&to.name)
            .and_then(|options| options.bandwidth)
        else {
            *budget = sent;
            return;
        };
        // What the link has left unused is not for later, beyond one burst.
        let allowed = *budget + bandwidth * elapsed.as_secs_f64();
        *budget = allowed.min(sent);
        let starts = self.starts.get(&self.world.socket(end).host).unwrap_or(&0);
        let burst = BURST_BYTES.max(bandwidth)
            * f64::from(1 + starts + self.survived.faults as u32 / FAULTS_FOR_A_BURST);
        if sent > allowed + burst {
            self.world.fail(format!(
                "{} has sent {sent} bytes to {}, with room for {allowed:.0}",
                from.name, to.name
            ));
        }
    }

    /// Counts the samples themselves, so as not to rely on what the nodes say of their loads.
    fn check_traffic(&mut self, end: End, elapsed: Duration) {
        let from = &self.world.host_at(end).setup;
        let to = &self.world.host_at(end.other()).setup;
        let capacity = from.neighbours.get(&to.name).copied().unwrap_or(0.0);
        let allowance = self.allowances.entry(end).or_default();
        *allowance += capacity * elapsed.as_secs_f64();

        let samples = self.world.samples.as_ref();
        let sent = samples
            .and_then(|samples| samples.sent.get(&end).copied())
            .unwrap_or(0);
        // A link with a bandwidth carries as many samples as fit in that.
        if from
            .links
            .get(&to.name)
            .is_some_and(|options| options.bandwidth.is_some())
        {
            *allowance = allowance.max(sent as f64);
        }
        if sent as f64 > *allowance + DEVIATIONS * allowance.sqrt() + QUEUED_SAMPLES {
            self.world.fail(format!(
                "{} has sent {sent} samples to {}, with room for {allowance:.0}",
                from.name, to.name
            ));
        }
    }
}

fn phases(world: &World) -> impl Iterator<Item = Phase> {
    world.nodes().map(|node| node.phase())
}

/// No node may commit more to a link than its capacity, or to a stream than its limit.
fn check_loads(world: &mut World) {
    for status in world.statuses() {
        let links = status
            .links
            .iter()
            .map(|link| (&link.neighbour, link.load, link.capacity));
        let streams = status
            .streams
            .iter()
            .map(|stream| (&stream.r#type, stream.rate, stream.limit));
        for (what, load, limit) in links.chain(streams) {
            if !(0.0..=limit).contains(&load) {
                world.fail(format!(
                    "{} commits {load} to {what}, where {limit} is the limit",
                    status.name
                ));
            }
        }
    }
}
