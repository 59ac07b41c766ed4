//! Hosts, the calendar of what happens to them, and the driver of their nodes.

use std::collections::BTreeMap;
use std::time::Duration;

use dedn_model::{Rng, keyed_rng};
use dedn_proto::{Phase, Status};
use dedn_protocol::{Job, Node, Output, Setup};
use rand::RngExt;
use rayon::prelude::*;

use super::samples::Samples;
use super::wire::{End, Packet, Wire};

/// Virtual time, in steps of `TICK`.
pub(super) type Tick = u64;

const TICK: Duration = Duration::from_micros(250);

/// Gradients asked for within this many ticks are computed together, on all cores.
const JOB_TICKS: Tick = 160;

pub(super) fn ticks(duration: Duration) -> Tick {
    duration.as_nanos().div_ceil(TICK.as_nanos()) as Tick
}

pub(super) enum Event {
    Timer(usize),
    /// The caller on this wire tries to open a session.
    Dial(usize),
    Arrive {
        to: End,
        session: u64,
        packet: Packet,
    },
    Jobs,
}

pub(super) struct Host {
    pub setup: Setup,
    /// `None` while it is down.
    pub node: Option<Node>,
    /// Set while it is frozen: what has reached it meanwhile.
    pub backlog: Option<Vec<(End, u64, Packet)>>,
    /// The wire at each of the node's ports.
    pub ends: Vec<Option<End>>,
    pub wires: Vec<End>,
    timer: Tick,
    settled: bool,
    touched: bool,
}

pub(super) struct World {
    pub hosts: Vec<Host>,
    pub wires: Vec<Wire>,
    pub now: Tick,
    pub rng: Rng,
    /// Set where samples flow. Frames then also pass through their encoding.
    pub samples: Option<Samples>,
    /// Nodes whose epoch has ended.
    pub settled: usize,
    pub last_message: Tick,
    /// The first thing that went wrong.
    pub failure: Option<String>,
    calendar: BTreeMap<Tick, Vec<Event>>,
    jobs: Vec<(usize, Job)>,
    touched: Vec<usize>,
}

impl World {
    pub fn new(setups: Vec<Setup>, seed: u64) -> Self {
        let index: BTreeMap<&str, usize> = setups
            .iter()
            .enumerate()
            .map(|(i, setup)| (setup.name.as_str(), i))
            .collect();
        let pairs = setups.iter().enumerate().flat_map(|(a, setup)| {
            let later = setup.neighbours.keys().filter(|&name| *name > setup.name);
            later
                .filter_map(|name| index.get(name.as_str()))
                .map(move |&b| Wire::new([a, b]))
        });
        let wires: Vec<Wire> = pairs.collect();
        let host = |setup: Setup| Host {
            setup,
            node: None,
            backlog: None,
            ends: Vec::new(),
            wires: Vec::new(),
            timer: Tick::MAX,
            settled: false,
            touched: false,
        };
        let mut world = Self {
            hosts: setups.into_iter().map(host).collect(),
            wires,
            now: 0,
            rng: keyed_rng(seed, &["delays"]),
            samples: None,
            settled: 0,
            last_message: 0,
            failure: None,
            calendar: BTreeMap::new(),
            jobs: Vec::new(),
            touched: Vec::new(),
        };
        for wire in 0..world.wires.len() {
            (0..2).for_each(|side| {
                world.hosts[world.wires[wire].hosts[side]]
                    .wires
                    .push(End { wire, side })
            });
            world.redial(wire, 1);
        }
        (0..world.hosts.len()).for_each(|host| world.start(host));
        world
    }

    pub fn time(&self) -> Duration {
        Duration::from_nanos(self.now * TICK.as_nanos() as u64)
    }

    /// The nodes that are running.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.hosts
            .iter()
            .filter(|host| host.backlog.is_none())
            .filter_map(|host| host.node.as_ref())
    }

    pub fn statuses(&self) -> Vec<Status> {
        self.nodes().map(|node| node.status(self.time())).collect()
    }

    pub fn start(&mut self, host: usize) {
        let node = Node::new(
            self.hosts[host].setup.clone(),
            self.rng.random(),
            self.time(),
        );
        (self.hosts[host].node, self.hosts[host].ends) = (Some(node), Vec::new());
        self.configured(host);
    }

    /// Follows a node's start or a change of its configuration.
    pub fn configured(&mut self, host: usize) {
        for end in self.hosts[host].wires.clone() {
            let neighbour = &self.hosts[self.host_at(end.other())].setup.name;
            if let Some(port) = self.hosts[host]
                .node
                .as_ref()
                .and_then(|node| node.port(neighbour))
            {
                let ends = &mut self.hosts[host].ends;
                ends.resize(ends.len().max(port.index() + 1), None);
                ends[port.index()] = Some(end);
                self.wires[end.wire].sides[end.side].port = Some(port);
            }
        }
        self.equip(host);
        self.touch(host);
    }

    pub fn schedule(&mut self, at: Tick, event: Event) {
        self.calendar.entry(at).or_default().push(event);
    }

    pub fn fail(&mut self, what: String) {
        let seconds = self.time().as_secs_f64();
        self.failure
            .get_or_insert(format!("at {seconds:.3} s, {what}"));
    }

    /// Notes that a node has been told something, and must be polled before time moves on.
    pub fn touch(&mut self, host: usize) {
        if !std::mem::replace(&mut self.hosts[host].touched, true) {
            self.touched.push(host);
        }
    }

    /// Runs the next tick that has events. Returns false if there is none up to `limit`.
    pub fn step(&mut self, limit: Tick) -> bool {
        self.poll_touched();
        let Some(entry) = self
            .calendar
            .first_entry()
            .filter(|entry| *entry.key() <= limit)
        else {
            return false;
        };
        self.now = *entry.key();
        entry
            .remove()
            .into_iter()
            .for_each(|event| self.handle(event));
        self.poll_touched();
        true
    }

    #[cfg(test)]
    pub fn run_for(&mut self, duration: Duration) {
        let until = self.now + ticks(duration);
        while self.failure.is_none() && self.step(until) {}
        self.now = until;
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Timer(host) if self.hosts[host].timer == self.now => {
                let (time, state) = (self.time(), &mut self.hosts[host]);
                state.timer = Tick::MAX;
                if let (Some(node), None) = (&mut state.node, &state.backlog) {
                    node.tick(time);
                    self.touch(host);
                }
            }
            Event::Timer(_) => {}
            Event::Dial(wire) => self.dial(wire),
            Event::Arrive {
                to,
                session,
                packet,
            } => self.arrive(to, session, packet),
            Event::Jobs => {
                let results: Vec<_> = std::mem::take(&mut self.jobs)
                    .into_par_iter()
                    .map(|(host, job)| (host, job.run()))
                    .collect();
                for (host, result) in results {
                    if let Some(node) = &mut self.hosts[host].node {
                        node.finish(result);
                        self.touch(host);
                    }
                }
            }
        }
    }

    fn poll_touched(&mut self) {
        while let Some(host) = self.touched.pop() {
            self.hosts[host].touched = false;
            if self.hosts[host].backlog.is_none() {
                self.poll(host);
            }
        }
    }

    fn poll(&mut self, host: usize) {
        let time = self.time();
        self.make_samples(host);
        while let Some(output) = self.hosts[host]
            .node
            .as_mut()
            .and_then(|node| node.poll(time))
        {
            match output {
                Output::Transmit(port) => self.transmit(host, port),
                Output::Ship(port) => self.ship(host, port),
                Output::Deliver => self.deliver(host),
                Output::Close(port) => self.hosts[host].ends[port.index()]
                    .into_iter()
                    .for_each(|end| self.hang_up(end, true)),
                Output::Job(job) => {
                    if self.jobs.is_empty() {
                        self.schedule(self.now + JOB_TICKS, Event::Jobs);
                    }
                    self.jobs.push((host, job));
                }
            }
        }
        let state = &mut self.hosts[host];
        let settled = state
            .node
            .as_ref()
            .is_some_and(|node| node.phase() >= Phase::Steady);
        self.settled = self.settled + usize::from(settled)
            - usize::from(std::mem::replace(&mut state.settled, settled));
        let Some(node) = &state.node else { return };
        let due = node
            .order_deadline()
            .map_or(node.deadline(), |order| order.min(node.deadline()));
        if due < Duration::from_nanos(state.timer.saturating_mul(TICK.as_nanos() as u64)) {
            let due = ticks(due).max(self.now + 1);
            if std::mem::replace(&mut state.timer, due) != due {
                self.schedule(due, Event::Timer(host));
            }
        }
    }
}
