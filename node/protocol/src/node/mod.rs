//! The state machine's front: its configuration, its timers, and the plan in force.

mod acknowledgements;
mod epochs;
mod leaves;
mod measures;
mod orders;
mod samples;
mod sessions;
mod sources;
mod status;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::OnceLock;
use std::time::Duration;

use dedn_proto::current::{Counters, Epoch, Phase};

use crate::capabilities::Capabilities;
use crate::damper::Damper;
use crate::delivery::Outbox;
use crate::epoch::{Attempt, Context, Memory, Milestone};
use crate::flow::Flows;
use crate::leaf::{Leaf, Uplink};
use crate::links::{Links, Port, beat_interval};
use crate::name::Name;
use crate::output::Output;
use crate::plan::{Maturity, Plan};

use crate::setup::Setup;
use crate::utility::{Job, JobResult};

/// One node. Times are durations since any fixed moment, and never go back.
pub struct Node {
    pub(crate) setup: Setup,
    /// `setup` in its released shape, made only if it is asked for.
    pub(crate) released_setup: OnceLock<crate::released::Setup>,
    /// `setup` with the offers that plans are made with. Those follow what the node has measured.
    planned: Setup,
    /// For each live stream, how often its sensor has stuck.
    stickings: BTreeMap<Name, Damper>,
    next_review: Duration,
    links: Links,
    /// Set while this node is a leaf with a session.
    uplink: Option<Uplink>,
    /// The neighbours that have called themselves leaves, and those of them whose stand-in has work left.
    leaves: BTreeMap<Port, Leaf>,
    busy_leaves: BTreeSet<Port>,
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
            planned: setup.clone(),
            stickings: BTreeMap::new(),
            next_review: now + review_interval(&setup),
            links: Links::default(),
            uplink: None,
            leaves: BTreeMap::new(),
            busy_leaves: BTreeSet::new(),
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
        if node.setup.capabilities.contains(Capabilities::THIN_LINKS) {
            node.memory.run = (incarnation as u32).max(1);
        }
        node.links.configure(&node.setup, now);
        node.links.mute(true);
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
        session.map_or(Capabilities::NONE, |session| session.capabilities)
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
        match (&self.attempt, &self.uplink) {
            (Some(attempt), _) => attempt.phase(),
            (None, Some(uplink)) => uplink.phase,
            (None, None) => Phase::Waiting,
        }
    }

    /// Whether a plan has been in force at every node at some time since this one started.
    pub fn has_had_plan(&self) -> bool {
        self.flows.has_had_plan()
    }

    /// Whether a plan of the current epoch is in force at every node, though a better one may follow.
    pub fn epoch_has_plan(&self) -> bool {
        let is_granted = self
            .uplink
            .as_ref()
            .is_some_and(|uplink| [Phase::Planning, Phase::Steady].contains(&uplink.phase));
        is_granted || self.attempt.as_ref().is_some_and(Attempt::has_plan)
    }

    /// Whether it has neighbours, has waited for them, and has a link to none.
    pub fn is_cut_off(&self) -> bool {
        self.links_up == 0 && self.grace_until.is_none() && !self.setup.neighbours.is_empty()
    }

    /// Takes up new neighbours, capacities, roles and timers. The name and the constants stay.
    pub fn configure(&mut self, setup: Setup, now: Duration) {
        let old = &self.setup;
        let setup = Setup {
            name: old.name.clone(),
            constants: old.constants.clone(),
            routes: old.routes,
            terms: old.terms.clone(),
            capabilities: old.capabilities,
            ..setup
        };
        let (capacities, was_leaf) = (self.capacities(), old.acts_as_leaf());
        let has_new_roles = (&setup.learners, &setup.accounts) != (&old.learners, &old.accounts);
        self.planned = Setup {
            source: self.planned.source.take(),
            ..setup.clone()
        };
        (self.setup, self.released_setup) = (setup, OnceLock::new());
        self.next_review = self.next_review.min(now + review_interval(&self.setup));
        for port in self.links.configure(&self.setup, now) {
            self.hang_up(port, now);
            self.dismiss_leaf(port, now);
        }
        if self.setup.acts_as_leaf() != was_leaf {
            // A session begins with word of that.
            self.hang_up_all(now);
        }
        if self.revise_offers(now) || has_new_roles || self.capacities() != capacities {
            self.note_change(now);
            self.end_grace_if_due(now);
            // A limit that has gone down holds from now, and not only from the next plan.
            self.plan.confine(&self.setup, &self.links);
            self.flows.follow(&self.plan, &self.setup, now);
        }
    }

    fn capacities(&self) -> Vec<(Port, f64)> {
        self.links
            .iter()
            .map(|(port, _)| (port, self.links.capacity(port)))
            .collect()
    }

    /// Takes the result of an [`Output::Job`].
    pub fn finish(&mut self, result: JobResult) {
        if let Some(attempt) = &mut self.attempt {
            attempt.finish(&result);
        }
    }

    /// When [`Node::tick`] is next due. It may be past.
    pub fn deadline(&self) -> Duration {
        let has_work =
            self.attempt.as_ref().is_some_and(Attempt::has_work) || !self.busy_leaves.is_empty();
        let unfinished = (has_work || self.flows.arrivals.needs_epoch).then_some(Duration::ZERO);
        [
            unfinished,
            self.grace_until,
            self.begin_at,
            self.links.deadline(),
        ]
        .into_iter()
        .flatten()
        .fold(self.next_review, Duration::min)
    }

    /// Does what time alone brings about.
    pub fn tick(&mut self, now: Duration) {
        self.now = now;
        while let Some((port, is_dead)) = self.links.next_due(now) {
            if is_dead {
                self.hang_up(port, now);
            } else {
                self.flows.remind(port);
            }
        }
        if now >= self.next_review {
            self.next_review = now + review_interval(&self.setup);
            self.send_statements();
            self.review_demand(now);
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
        self.resume_stand_ins();
    }

    /// The next thing for the driver to do. Call it until it gives `None`, after any other call
    /// that changes the node.
    pub fn poll(&mut self, now: Duration) -> Option<Output> {
        self.now = now;
        self.advance(now);
        while self.run_stand_ins(now) {
            self.advance(now);
        }
        loop {
            let output = (self.closed.pop_front().map(Output::Close))
                .or_else(|| self.links.next_announcement().map(Output::Transmit))
                .or_else(|| self.jobs.pop_front().map(Output::Job))
                .or_else(|| self.flows.next_output());
            match output {
                Some(Output::Ship(port))
                    if self
                        .link_capabilities(port)
                        .contains(Capabilities::THIN_LINKS) =>
                {
                    self.links.announce(port)
                }
                _ => return output,
            }
        }
    }

    /// Takes the epoch as far as it goes without another message.
    fn advance(&mut self, now: Duration) {
        while let Some(attempt) = &mut self.attempt {
            let mut context = Context {
                setup: &self.planned,
                links: &mut self.links,
                flows: &mut self.flows,
                memory: &mut self.memory,
            };
            match attempt.advance(&mut context, &mut self.jobs, now) {
                Some(Milestone::Switch(plan)) => self.switch(plan, now),
                Some(Milestone::InForce(maturity)) => self.put_to_use(maturity, now),
                None => break,
            }
        }
    }

    /// All of a link's levels change in this one step, at the node that owns the link.
    fn switch(&mut self, plan: Plan, now: Duration) {
        self.flows.retire(std::mem::replace(&mut self.plan, plan));
        self.plan.confine(&self.setup, &self.links);
        self.flows.follow(&self.plan, &self.setup, now);
        self.pass_on_early_messages();
    }

    /// The plan is in force everywhere, so the sources here may send by it.
    fn put_to_use(&mut self, maturity: Maturity, now: Duration) {
        self.flows.allow_emission(maturity);
        self.flows.follow(&self.plan, &self.setup, now);
        self.flows.outboxes.values_mut().for_each(Outbox::ask_all);
    }
}

/// The time between two looks at what the node's streams and leaves need, and at the counts of those that are sent in
/// batches.
fn review_interval(setup: &Setup) -> Duration {
    beat_interval(setup.timers.timeout)
}
