//! The state of a simulation: its hosts, its wires and its calendar of events.

use std::collections::BTreeMap;
use std::time::Duration;

use dedn_model::{Rng, keyed_rng};
use dedn_proto::current::{Phase, Status};
use dedn_protocol::current::Setup;
use dedn_protocol::{Capabilities, Job, Node};
use index_vec::IndexVec;
use rand::RngExt;

use crate::clock::{self, Tick, ticks};
use crate::host::Host;
use crate::ids::{HostId, WireId};
use crate::samples::{Learner, Role, Samples};
use crate::wire::{End, Packet, Socket, Wire};

/// Jobs that nodes ask for within this many ticks of the first one are computed together, on all
/// cores. It is 40 ms, in which a round crosses most networks, so that the gradients of one step
/// share a batch.
const JOB_WINDOW: Tick = 160;

pub(crate) enum Event {
    Timer(HostId),
    /// The caller on this wire tries to open a session.
    Dial(WireId),
    Arrive {
        to: End,
        packet: Packet,
    },
    /// The jobs that have gathered are run.
    Jobs,
}

pub(crate) struct World {
    pub hosts: IndexVec<HostId, Host>,
    pub wires: IndexVec<WireId, Wire>,
    pub now: Tick,
    /// Draws the delays, and whatever else a real network leaves to chance.
    pub rng: Rng,
    /// `Some` if sources send and learners learn. Otherwise the nodes only plan.
    pub samples: Option<Samples>,
    /// When a frame last held more than a heartbeat.
    pub last_message: Tick,
    /// The first thing that went wrong.
    pub failure: Option<String>,
    /// The number of hosts with [`Host::epoch_has_ended`].
    ended_epochs: usize,
    calendar: BTreeMap<Tick, Vec<Event>>,
    jobs: Vec<(HostId, Job)>,
    /// The hosts with [`Host::needs_poll`].
    to_poll: Vec<HostId>,
}

impl World {
    /// A host for each setup and a wire for each link, with no node started.
    pub fn unstarted(setups: Vec<Setup>, seed: u64) -> Self {
        let hosts: IndexVec<HostId, Host> = setups.into_iter().map(Host::new).collect();
        Self {
            wires: wires_between(&hosts, &mut keyed_rng(seed, &["callers"])),
            hosts,
            now: 0,
            rng: keyed_rng(seed, &["delays"]),
            samples: None,
            last_message: 0,
            failure: None,
            ended_epochs: 0,
            calendar: BTreeMap::new(),
            jobs: Vec::new(),
            to_poll: Vec::new(),
        }
    }

    pub fn time(&self) -> Duration {
        clock::duration(self.now)
    }

    pub fn socket(&self, end: End) -> &Socket {
        &self.wires[end.wire][end.side]
    }

    pub fn socket_mut(&mut self, end: End) -> &mut Socket {
        &mut self.wires[end.wire][end.side]
    }

    pub fn host_at(&self, end: End) -> &Host {
        &self.hosts[self.socket(end).host]
    }

    pub fn node_mut(&mut self, host: HostId) -> Option<&mut Node> {
        self.hosts[host].node.as_mut()
    }

    /// The nodes that are running.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.hosts.iter().filter_map(Host::running)
    }

    /// What the running nodes report.
    pub fn statuses(&self) -> Vec<Status> {
        self.nodes()
            .map(|node| node.current_status(self.time()))
            .collect()
    }

    /// The learners of the nodes that are up.
    pub fn learners(&self) -> impl Iterator<Item = (&Role, &Learner)> {
        self.samples.iter().flat_map(|samples| &samples.learners)
    }

    /// Whether every node has its plan or has diverged.
    pub fn all_epochs_have_ended(&self) -> bool {
        self.ended_epochs == self.hosts.len()
    }

    pub fn schedule(&mut self, at: Tick, event: Event) {
        self.calendar.entry(at).or_default().push(event);
    }

    /// Records that a promise was broken. Only the first is kept, since the rest may follow from
    /// it.
    pub fn fail(&mut self, what: String) {
        if self.failure.is_none() {
            let seconds = self.time().as_secs_f64();
            self.failure = Some(format!("at {seconds:.3} s, {what}"));
        }
    }

    /// Notes that a node has been told something, and so must be polled before time moves on.
    pub fn request_poll(&mut self, host: HostId) {
        if !self.hosts[host].needs_poll {
            self.hosts[host].needs_poll = true;
            self.to_poll.push(host);
        }
    }

    /// Takes a host whose node must be polled, if there is one.
    pub fn take_poll_request(&mut self) -> Option<HostId> {
        let host = self.to_poll.pop()?;
        self.hosts[host].needs_poll = false;
        Some(host)
    }

    /// Moves time on to the next tick that has events, and takes them. Returns `None` if there is
    /// no such tick up to `limit`.
    pub fn take_next_events(&mut self, limit: Tick) -> Option<Vec<Event>> {
        let next = self.calendar.first_entry();
        let (now, events) = next.filter(|entry| *entry.key() <= limit)?.remove_entry();
        self.now = now;
        Some(events)
    }

    pub fn queue_job(&mut self, host: HostId, job: Job) {
        if self.jobs.is_empty() {
            self.schedule(self.now + JOB_WINDOW, Event::Jobs);
        }
        self.jobs.push((host, job));
    }

    pub fn take_jobs(&mut self) -> Vec<(HostId, Job)> {
        std::mem::take(&mut self.jobs)
    }

    pub fn count_ended_epoch(&mut self, host: HostId) {
        let host = &mut self.hosts[host];
        let has_ended = host
            .node
            .as_ref()
            .is_some_and(|node| node.phase() >= Phase::Steady);
        self.ended_epochs += usize::from(has_ended);
        self.ended_epochs -= usize::from(host.epoch_has_ended);
        host.epoch_has_ended = has_ended;
    }

    /// Brings the host's timer forward to the node's next deadline. It is never put back, because
    /// waking a node early does no harm.
    pub fn set_timer(&mut self, id: HostId) {
        let is_sampling = self.samples.is_some();
        let host = &mut self.hosts[id];
        let Some(node) = &host.node else { return };
        let deadline = match node.order_deadline().filter(|_| is_sampling) {
            Some(next_sample) => next_sample.min(node.deadline()),
            None => node.deadline(),
        };
        if deadline >= clock::duration(host.timer.unwrap_or(Tick::MAX)) {
            return;
        }
        let due = ticks(deadline).max(self.now + 1);
        if host.timer != Some(due) {
            host.timer = Some(due);
            self.schedule(due, Event::Timer(id));
        }
    }
}

/// A wire for each link that the end with the smaller name is configured with. That end is a released daemon's
/// caller. Between others only one end can call, as behind NAT: a leaf, or else either.
fn wires_between(hosts: &IndexVec<HostId, Host>, rng: &mut Rng) -> IndexVec<WireId, Wire> {
    let by_name: BTreeMap<_, _> = hosts
        .iter_enumerated()
        .map(|(id, host)| (&host.setup.name, id))
        .collect();
    let mut wires = IndexVec::new();
    for (caller, host) in hosts.iter_enumerated() {
        for neighbour in host.setup.neighbours.keys() {
            if *neighbour > host.setup.name
                && let Some(&callee) = by_name.get(neighbour)
            {
                let [first, second] = [host, &hosts[callee]].map(|host| &host.setup);
                let is_free =
                    (first.capabilities & second.capabilities).contains(Capabilities::THIN_LINKS);
                let is_reversed = is_free && !first.is_leaf && (second.is_leaf || rng.random());
                wires.push(if is_reversed {
                    Wire::new(callee, caller)
                } else {
                    Wire::new(caller, callee)
                });
            }
        }
    }
    wires
}
