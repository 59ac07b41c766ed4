//! Starts the nodes, and drives them through the calendar of events.

use std::time::Duration;

use dedn_protocol::current::Setup;
use dedn_protocol::{Node, Output};
use rand::RngExt;
use rayon::prelude::*;

use crate::clock::{Tick, ticks};
use crate::ids::HostId;
use crate::samples::Samples;
use crate::wire::End;
use crate::world::{Event, World};

impl World {
    /// Starts a node for each setup, and has all neighbours dial each other in the first tick.
    pub fn new(setups: Vec<Setup>, seed: u64) -> Self {
        let mut world = Self::unstarted(setups, seed);
        for wire in world.wires.indices() {
            for end in End::both(wire) {
                let host = world.socket(end).host;
                world.hosts[host].ends.push(end);
            }
            world.schedule_dial(wire, 1);
        }
        for host in world.hosts.indices() {
            world.start(host);
        }
        world
    }

    /// Makes the sources send and the learners learn.
    pub fn with_samples(mut self, samples: Samples) -> Self {
        self.samples = Some(samples);
        for host in self.hosts.indices() {
            self.attach(host);
        }
        self
    }

    pub fn start(&mut self, host: HostId) {
        let setup = self.hosts[host].setup.clone();
        let node = Node::start(setup, self.rng.random(), self.time());
        self.hosts[host].install(node);
        self.attach(host);
    }

    /// Joins a node to its wires and to its saved state. A start and a reload both need this.
    pub fn attach(&mut self, host: HostId) {
        for end in self.hosts[host].ends.clone() {
            let neighbour = &self.host_at(end.other()).setup.name;
            let node = self.hosts[host].node.as_ref();
            if let Some(port) = node.and_then(|node| node.port(neighbour)) {
                self.hosts[host].plug(port, end);
                self.socket_mut(end).port = Some(port);
            }
        }
        self.restore(host);
        self.request_poll(host);
    }

    /// Runs the next tick that has events. Returns false if there is none up to `limit`.
    pub fn step(&mut self, limit: Tick) -> bool {
        self.poll_requested();
        let Some(events) = self.take_next_events(limit) else {
            return false;
        };
        for event in events {
            self.handle(event);
        }
        self.poll_requested();
        true
    }

    /// Runs for `duration`, or until something fails, and calls `after_step` after each step.
    pub fn run_with(&mut self, duration: Duration, mut after_step: impl FnMut(&mut Self)) {
        let until = self.now + ticks(duration);
        while self.failure.is_none() {
            let advanced = self.step(until);
            if !advanced {
                break;
            }
            after_step(self);
        }
        self.now = until;
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Timer(host) => self.wake(host),
            Event::Dial(wire) => self.dial(wire),
            Event::Arrive { to, packet } => self.arrive(to, packet),
            Event::Jobs => self.run_jobs(),
        }
    }

    fn wake(&mut self, id: HostId) {
        let time = self.time();
        let host = &mut self.hosts[id];
        // A timer that was moved leaves its old event in the calendar.
        if host.timer != Some(self.now) {
            return;
        }
        host.timer = None;
        if !host.is_frozen()
            && let Some(node) = &mut host.node
        {
            node.tick(time);
            self.request_poll(id);
        }
    }

    fn run_jobs(&mut self) {
        let results: Vec<_> = self
            .take_jobs()
            .into_par_iter()
            .map(|(host, job)| (host, job.run()))
            .collect();
        for (host, result) in results {
            if let Some(node) = self.node_mut(host) {
                node.finish(result);
                self.request_poll(host);
            }
        }
    }

    fn poll_requested(&mut self) {
        while let Some(host) = self.take_poll_request() {
            if !self.hosts[host].is_frozen() {
                self.poll(host);
            }
        }
    }

    /// Does all that the node asks for.
    fn poll(&mut self, host: HostId) {
        let time = self.time();
        self.make_samples(host);
        while let Some(output) = self.node_mut(host).and_then(|node| node.poll(time)) {
            match output {
                Output::Transmit(port) => self.transmit(host, port),
                Output::Ship(port) => self.ship(host, port),
                Output::Deliver => self.deliver(host),
                Output::Close(port) => {
                    if let Some(end) = self.hosts[host].end_at(port) {
                        self.hang_up(end, true);
                    }
                }
                Output::Job(job) => self.queue_job(host, job),
            }
        }
        self.count_ended_epoch(host);
        self.set_timer(host);
    }
}
