//! The state machine's front: sessions, the choice of epoch, and the plan in force.

mod acknowledgements;
mod epochs;
mod orders;
mod samples;
mod sources;
mod status;

use std::collections::VecDeque;
use std::sync::OnceLock;
use std::time::Duration;

use dedn_proto::current::{Counters, Epoch, Frame, Phase, message::Body};

use crate::capabilities::Capabilities;
use crate::delivery::Outbox;
use crate::epoch::{Attempt, Context, Memory, Milestone};
use crate::flow::Flows;
use crate::links::{Links, Port};
use crate::name::Name;
use crate::output::Output;
use crate::plan::Plan;

use crate::setup::Setup;
use crate::utility::{Job, JobResult};
use crate::violation::{Violation, require};

/// One node. Times are durations since any fixed moment, and never go back.
pub struct Node {
    pub(crate) setup: Setup,
    /// `setup` in its released shape, made only if it is asked for.
    pub(crate) released_setup: OnceLock<crate::released::Setup>,
    links: Links,
    pub(crate) flows: Flows,
    plan: Plan,
    memory: Memory,
    counters: Counters,
    /// The highest epoch joined.
    epoch: Option<Epoch>,
    /// The work in that epoch, unless a change here has made it pointless.
    attempt: Option<Attempt>,
    /// Set while the node waits for its neighbours at start.
    grace_until: Option<Duration>,
    /// When the node begins an epoch of its own, unless it is drawn into a new one first.
    begin_at: Option<Duration>,
    highest_counter: u64,
    incarnation: u64,
    links_up: usize,
    samples_sent: u64,
    /// The latest time that it has been told.
    now: Duration,
    closed: VecDeque<Port>,
    jobs: VecDeque<Job>,
}

impl Node {
    /// A node that has just started. Draw `incarnation` at random for each start: its counts of samples are
    /// identified by numbers near it, so two runs with close ones would be taken for the same.
    pub fn start(setup: Setup, incarnation: u64, now: Duration) -> Self {
        let mut node = Self {
            links: Links::default(),
            flows: Flows::default(),
            plan: Plan::default(),
            memory: Memory::default(),
            counters: Counters::default(),
            epoch: None,
            attempt: None,
            grace_until: Some(now + setup.timers.grace),
            begin_at: None,
            highest_counter: 0,
            incarnation,
            links_up: 0,
            samples_sent: 0,
            now,
            closed: VecDeque::new(),
            jobs: VecDeque::new(),
            released_setup: OnceLock::new(),
            setup,
        };
        node.links.configure(&node.setup.neighbours);
        node.links.mute(true);
        node.links.beat(now, &node.setup.timers);
        node.end_grace_if_due(now);
        node
    }

    /// What the node has been told.
    pub fn current_setup(&self) -> &Setup {
        &self.setup
    }

    /// The port of a configured neighbour.
    pub fn port(&self, neighbour: &str) -> Option<Port> {
        self.links.port(neighbour)
    }

    /// The neighbour at a port.
    pub fn neighbour(&self, port: Port) -> &Name {
        &self.links[port].name
    }

    /// What both this node and the neighbour at a port can do. It is nothing while their link is not up.
    #[doc(hidden)]
    pub fn link_capabilities(&self, port: Port) -> Capabilities {
        let link = &self.links[port];
        let session = link.session.as_ref().filter(|_| link.is_up());
        session.map_or(Capabilities::NONE, |session| {
            session.peer_capabilities & self.setup.capabilities
        })
    }

    /// What every node in the current epoch can do. It is nothing until the epoch's first routing has ended.
    #[doc(hidden)]
    pub fn part_capabilities(&self) -> Capabilities {
        self.attempt
            .as_ref()
            .map_or(Capabilities::NONE, Attempt::capabilities)
    }

    /// How far the current epoch has come.
    pub fn phase(&self) -> Phase {
        self.attempt.as_ref().map_or(Phase::Waiting, Attempt::phase)
    }

    /// Whether a plan has been in force at every node at some time since this one started.
    pub fn has_had_plan(&self) -> bool {
        self.flows.has_had_plan()
    }

    /// Whether a plan of the current epoch is in force at every node, though a better one may follow.
    pub fn epoch_has_plan(&self) -> bool {
        self.attempt.as_ref().is_some_and(Attempt::has_plan)
    }

    /// Whether it has neighbours, has waited for them, and has a link to none.
    pub fn is_cut_off(&self) -> bool {
        self.links_up == 0 && self.grace_until.is_none() && !self.setup.neighbours.is_empty()
    }

    /// Takes up new neighbours, capacities, roles and timers. The name and the constants stay.
    pub fn configure(&mut self, setup: Setup, now: Duration) {
        let old = &self.setup;
        let changed = (&setup.neighbours, &setup.source) != (&old.neighbours, &old.source)
            || (&setup.learners, &setup.accounts) != (&old.learners, &old.accounts);
        let has_new_timeout = setup.timers.timeout != old.timers.timeout;
        self.setup = Setup {
            name: old.name.clone(),
            constants: old.constants.clone(),
            routes: old.routes,
            terms: old.terms.clone(),
            capabilities: old.capabilities,
            ..setup
        };
        self.released_setup = OnceLock::new();
        for port in self.links.configure(&self.setup.neighbours) {
            self.hang_up(port, now);
        }
        if has_new_timeout {
            self.links.retime(now, &self.setup.timers);
        }
        if changed {
            // A limit that has gone down holds from now, and not only from the next plan.
            self.plan.confine(&self.setup, &self.links);
            self.flows.follow(&self.plan, &self.setup, now);
            self.note_change(now);
            self.end_grace_if_due(now);
        }
    }

    /// A session with a neighbour has begun. It replaces any earlier one.
    pub fn connected(&mut self, port: Port, now: Duration) {
        self.disconnected(port, now);
        if self.links[port].capacity.is_some() {
            self.links.open(port, now, &self.setup.timers);
        }
    }

    /// The session with a neighbour has ended.
    pub fn disconnected(&mut self, port: Port, now: Duration) {
        let was_up = self.links[port].is_up();
        self.links.close(port, now, &self.setup.timers);
        if was_up {
            self.links_up -= 1;
            self.flows.abandon(port);
            self.note_change(now);
        }
    }

    /// Takes a frame from a neighbour. After an error that session is over: drop the connection.
    pub fn handle_frame(
        &mut self,
        port: Port,
        frame: Frame,
        now: Duration,
    ) -> Result<(), Violation> {
        let Some(session) = self.links.session(port) else {
            return Ok(());
        };
        session.heard(&frame);
        self.counters.frames_received += 1;

        let outcome = frame.messages.into_iter().try_for_each(|message| {
            self.handle(
                port,
                message
                    .body
                    .ok_or(Violation("a message of an unknown kind"))?,
                now,
            )
        });
        let outcome = outcome.and_then(|()| {
            let mut messages = frame.acknowledgements.into_iter();
            messages.try_for_each(|message| self.handle_acknowledgement(port, message, now))
        });
        if outcome.is_err() {
            self.counters.malformed += 1;
            self.disconnected(port, now);
        }
        outcome
    }

    /// Takes the result of an [`Output::Job`].
    pub fn finish(&mut self, result: JobResult) {
        if let Some(attempt) = &mut self.attempt {
            attempt.finish(&result);
        }
    }

    /// When [`Node::tick`] is next due. It may be past.
    pub fn deadline(&self) -> Duration {
        let has_work = self.attempt.as_ref().is_some_and(Attempt::has_work);
        let unfinished = (has_work || self.flows.arrivals.needs_epoch).then_some(Duration::ZERO);
        [
            unfinished,
            self.grace_until,
            self.begin_at,
            self.links.next_release,
        ]
        .into_iter()
        .flatten()
        .fold(self.links.next_beat, Duration::min)
    }

    /// Does what time alone brings about.
    pub fn tick(&mut self, now: Duration) {
        self.now = now;
        if now >= self.links.next_beat {
            for port in self.links.beat(now, &self.setup.timers) {
                self.hang_up(port, now);
            }
            self.send_statements();
        }
        for port in self.links.release(now, self.highest_counter) {
            self.link_rose(port, now);
        }
        self.end_grace_if_due(now);
        if std::mem::take(&mut self.flows.arrivals.needs_epoch) {
            self.note_change(now);
        }
        if self.begin_at.is_some_and(|at| at <= now) {
            self.begin_epoch(now);
        }
        if let Some(attempt) = &mut self.attempt {
            attempt.renew_allowance();
        }
    }

    /// The next thing for the driver to do. Call it until it gives `None`, after any other call
    /// that changes the node.
    pub fn poll(&mut self, now: Duration) -> Option<Output> {
        self.now = now;
        while let Some(attempt) = &mut self.attempt {
            let mut context = Context {
                setup: &self.setup,
                links: &mut self.links,
                flows: &mut self.flows,
                memory: &mut self.memory,
            };
            match attempt.advance(&mut context, &mut self.jobs, now) {
                Some(Milestone::Switch(plan)) => self.switch(plan, now),
                Some(Milestone::InForce { last }) => {
                    self.flows.allow_emission(last);
                    self.flows.follow(&self.plan, &self.setup, now);
                    self.flows.outboxes.values_mut().for_each(Outbox::ask_all);
                }
                None => break,
            }
        }
        (self.closed.pop_front().map(Output::Close))
            .or_else(|| self.links.next_announcement().map(Output::Transmit))
            .or_else(|| self.jobs.pop_front().map(Output::Job))
            .or_else(|| self.flows.next_output())
    }

    /// The next frame for a neighbour. Whatever is ready by now goes together.
    pub fn next_frame(&mut self, port: Port) -> Option<Frame> {
        let frame = self.links.take_frame(port, &self.setup)?;
        self.counters.frames_sent += 1;
        Some(frame)
    }

    /// All of a link's levels change in this one step, at the node that owns the link.
    fn switch(&mut self, plan: Plan, now: Duration) {
        self.flows.retire(std::mem::replace(&mut self.plan, plan));
        self.plan.confine(&self.setup, &self.links);
        self.flows.follow(&self.plan, &self.setup, now);
        self.pass_on_early_messages();
    }

    fn handle(&mut self, port: Port, body: Body, now: Duration) -> Result<(), Violation> {
        if let Body::Ready(ready) = body {
            return self.handle_ready(port, ready, now);
        }
        require(self.links[port].is_up(), "a message before the link was up")?;
        if let Body::Enter(epoch) = &body {
            self.handle_enter(port, epoch, now)?;
        }
        let current = self
            .links
            .session(port)
            .is_some_and(|session| session.in_step && session.member);
        match &mut self.attempt {
            Some(attempt) if current => {
                let mut context = Context {
                    setup: &self.setup,
                    links: &mut self.links,
                    flows: &mut self.flows,
                    memory: &mut self.memory,
                };
                attempt.receive(&mut context, port, body)
            }
            _ => {
                self.counters.stale += 1;
                Ok(())
            }
        }
    }

    fn hang_up(&mut self, port: Port, now: Duration) {
        self.closed.push_back(port);
        self.disconnected(port, now);
    }
}
