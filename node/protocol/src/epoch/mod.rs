//! One epoch at one node. Each of its generations is routing, subscribing, planning and switching, in
//! that order. Where all nodes are able, the first generation plans and switches twice: for a **preview**, which
//! lets rows flow at once, and then for the real plan.

mod echo;
mod generations;
mod inbox;
mod memory;
mod preview;
mod reuse;
mod verdict;

use std::collections::VecDeque;
use std::time::Duration;

use dedn_model::fingerprint;
use dedn_proto::current::{Epoch, Phase, Stage, message::Body};

use crate::capabilities::Capabilities;
use crate::flow::Flows;
use crate::links::{Links, Port};
use crate::plan::{Maturity, Plan};
use crate::rounds::Rounds;
use crate::routing::{Routes, Subscriber, Trees};
use crate::setup::Setup;
use crate::utility::{Job, JobResult};
use echo::Echo;
use generations::Generations;
pub(crate) use memory::Memory;
use preview::Preview;
use reuse::Inputs;
use verdict::UtilityHistory;

/// The parts of a node that outlive an epoch.
pub(crate) struct Context<'a> {
    pub setup: &'a Setup,
    pub links: &'a mut Links,
    pub flows: &'a mut Flows,
    pub memory: &'a mut Memory,
}

/// What an epoch changes beyond itself.
pub(crate) enum Milestone {
    /// Every node has its part of the plan: put it in force.
    Switch(Plan),
    /// Every link has switched: sources may start.
    InForce(Maturity),
}

/// A node's work in one epoch.
pub(crate) struct Attempt {
    phase: Phase,
    /// The links that are part of the epoch.
    members: Vec<Port>,
    echo: Echo,
    /// What every node in the epoch can do, as the root has announced it.
    capabilities: Capabilities,
    generations: Generations,
    preview: Preview,
    /// A preview is in force, and no real plan has followed it.
    holds_preview: bool,
    /// Identifies the plan that the epoch ends with.
    plan_id: u64,
    /// Those of the current rounds, and of the last real plan that the epoch has put in force.
    inputs: Option<Inputs>,
    inputs_in_force: Option<Inputs>,
    routes: Routes,
    trees: Trees,
    /// Built from the trees once they are known to be whole.
    rounds: Option<Rounds>,
    /// Whether the utility of those rounds' plan has been given to `echo`.
    has_reported_utility: bool,
    /// A plan of this epoch is known to be in force everywhere.
    has_plan: bool,
    /// Only the epoch's root uses this.
    history: UtilityHistory,
    milestones: VecDeque<Milestone>,
    /// How much this node has stored for its neighbours in this generation. `inbox` sets a limit on
    /// it.
    spent: usize,
    pub joined: Duration,
    pub ended: Option<Duration>,
    /// Round messages sent in the generations that have ended.
    messages: u64,
}

impl Attempt {
    pub fn new(
        context: &mut Context<'_>,
        epoch: &Epoch,
        parent: Option<Port>,
        now: Duration,
    ) -> Self {
        let (setup, source_trees) = (context.setup, &mut context.memory.source_trees);
        let (generations, mut echo) = (
            Generations::new(setup, epoch.counter),
            Echo::new(parent, setup.capabilities),
        );
        echo.warm = source_trees.begin(setup, generations.choice());
        let mut routes = Routes::new(setup);
        routes.originate(setup, source_trees, generations.choice());
        // `admit` sends every known route over each link, so none need be advertised as a change.
        routes.clear_changed();
        Self {
            phase: Phase::Routing,
            members: Vec::new(),
            echo,
            capabilities: Capabilities::NONE,
            generations,
            preview: Preview::Absent,
            holds_preview: false,
            plan_id: fingerprint(&[
                &epoch.counter.to_le_bytes(),
                &epoch.incarnation.to_le_bytes(),
            ])
            .max(1),
            inputs: None,
            inputs_in_force: None,
            routes,
            trees: Trees::default(),
            rounds: None,
            has_reported_utility: false,
            has_plan: false,
            history: UtilityHistory::default(),
            milestones: VecDeque::new(),
            spent: 0,
            joined: now,
            ended: None,
            messages: 0,
        }
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn capabilities(&self) -> Capabilities {
        self.capabilities
    }

    pub fn has_plan(&self) -> bool {
        self.has_plan
    }

    pub fn rounds(&self) -> Option<&Rounds> {
        self.rounds.as_ref()
    }

    pub fn plan_id(&self) -> u64 {
        self.plan_id
    }

    pub fn messages(&self) -> u64 {
        self.messages + self.real_rounds().map_or(0, Rounds::messages)
    }

    /// The number of rounds that this node has seen, and the number in the whole epoch.
    pub fn progress(&self) -> (u32, u32) {
        let (ended, all) = self.generations.rounds();
        match self.phase {
            Phase::Steady | Phase::Diverged => (all, all),
            _ => (self.real_rounds().map_or(ended, Rounds::round), all),
        }
    }

    /// The neighbours that have yet to end the phase.
    pub fn awaited(&self) -> impl Iterator<Item = Port> {
        self.echo.awaited()
    }

    /// The neighbour that will begin the next phase, or `None` where this node will.
    pub fn parent(&self) -> Option<Port> {
        self.echo.parent
    }

    pub fn has_work(&self) -> bool {
        self.rounds().is_some_and(Rounds::has_work)
    }

    pub fn renew_allowance(&mut self) {
        if let Some(rounds) = &mut self.rounds {
            rounds.renew_allowance();
        }
    }

    pub fn finish(&mut self, result: &JobResult) {
        if let Some(rounds) = &mut self.rounds {
            rounds.finish(result);
        }
    }

    /// Makes a link part of the epoch, and floods the epoch and the known routes over it.
    pub fn admit(&mut self, context: &mut Context<'_>, epoch: &Epoch, port: Port) {
        self.members.push(port);
        if let Some(channel) = context.links.channel(port) {
            channel.member = true;
        }
        self.echo
            .send(context.links, port, Body::Enter(epoch.clone()));
        for id in self.routes.all() {
            let routing = self
                .generations
                .routing_context(context.links, context.memory);
            if let Some(route) = self.routes.advertisement(&id, &routing, port) {
                self.echo.send(context.links, port, Body::Route(route));
            }
        }
    }

    /// Does all that can be done without hearing more, up to the next milestone.
    pub fn advance(
        &mut self,
        context: &mut Context<'_>,
        jobs: &mut VecDeque<Job>,
        now: Duration,
    ) -> Option<Milestone> {
        while self.milestones.is_empty() {
            self.advertise_changes(context);
            if let Some(rounds) = &mut self.rounds {
                rounds.advance(context.links, jobs);
                self.echo.diverged |= rounds.diverged();
            }
            self.report_utility(context.memory);
            let ended_everywhere = self.echo.settle(context.links, self.is_busy());
            match self.next_phase() {
                Some(next) if ended_everywhere => {
                    let stage = self.conclude(next);
                    self.begin(context, stage);
                }
                _ => break,
            }
        }
        if self.next_phase().is_none() && self.ended.is_none() {
            self.ended = Some(now);
        }
        self.milestones.pop_front()
    }

    fn advertise_changes(&mut self, context: &mut Context<'_>) {
        while let Some(id) = self.routes.take_changed() {
            for &port in &self.members {
                let routing = self
                    .generations
                    .routing_context(context.links, context.memory);
                if let Some(route) = self.routes.advertisement(&id, &routing, port) {
                    self.echo.send(context.links, port, Body::Route(route));
                }
            }
        }
    }

    /// Once the rounds have finished, adds their plan's utility at this node to what goes to the
    /// root.
    fn report_utility(&mut self, memory: &Memory) {
        let finished = self.real_rounds().filter(|rounds| rounds.is_finished());
        if let (Phase::Planning, false, Some(rounds)) =
            (self.phase, self.has_reported_utility, finished)
        {
            let utility = verdict::fixed_point(rounds.plan_utility());
            self.has_reported_utility = true;
            self.echo.utility = self.echo.utility.saturating_add(utility);
            self.echo.learners = self.echo.learners.max(memory.source_trees.most_learners());
        }
    }

    /// The root's decision on what comes next, once a phase has ended everywhere.
    fn conclude(&mut self, next: Phase) -> Stage {
        let phase = if self.echo.diverged {
            Phase::Diverged
        } else {
            next
        };
        let mut stage = Stage {
            phase: phase.into(),
            warm: self.echo.warm,
            capabilities: self.echo.capabilities.bits(),
            ..Stage::default()
        };
        if phase == Phase::Switching && self.preview == Preview::Planning {
            stage.reuse = self
                .echo
                .vote
                .take()
                .and_then(|ids| ids.first().copied())
                .unwrap_or(0);
        } else if phase == Phase::Switching {
            let verdict = self
                .history
                .judge(std::mem::take(&mut self.echo.utility), self.echo.learners);
            (stage.commit, stage.enough) = (verdict.commit, verdict.enough);
        }
        stage
    }

    /// Whether the epoch is still spreading, and so building its flood tree.
    fn is_flooding(&self) -> bool {
        self.phase == Phase::Routing && self.generations.is_first()
    }

    fn is_busy(&self) -> bool {
        self.phase == Phase::Planning && self.rounds().is_some_and(|rounds| !rounds.is_finished())
    }

    fn next_phase(&self) -> Option<Phase> {
        match self.phase {
            Phase::Routing => Some(Phase::Subscribing),
            Phase::Subscribing => Some(Phase::Planning),
            Phase::Planning => Some(Phase::Switching),
            Phase::Switching if self.preview == Preview::Switching => Some(Phase::Planning),
            Phase::Switching if self.preview == Preview::Replaced || self.generations.is_over() => {
                Some(Phase::Steady)
            }
            Phase::Switching => Some(Phase::Routing),
            Phase::Waiting | Phase::Steady | Phase::Diverged => None,
        }
    }

    fn begin(&mut self, context: &mut Context<'_>, stage: Stage) {
        let setup = context.setup;
        let was_flooding = self.is_flooding();
        if stage.warm && was_flooding {
            self.generations.start_warm(setup);
        }
        self.phase = stage.phase();
        self.capabilities = Capabilities::from_bits(stage.capabilities) & setup.capabilities;
        if was_flooding && self.capabilities.contains(Capabilities::THIN_LINKS) {
            self.preview = Preview::Planning;
        }
        let takes_stages = setup.constants.algorithm.has_routes()
            || self.capabilities.contains(Capabilities::NEGOTIATION);
        for port in self.echo.children.clone() {
            let body = match takes_stages {
                true => Body::Stage(stage),
                false => Body::Begin(stage.phase),
            };
            self.echo.send(context.links, port, body);
        }
        match self.phase {
            Phase::Routing => {
                self.note_in_force(Maturity::Interim);
                self.routes.originate(
                    setup,
                    &mut context.memory.source_trees,
                    self.generations.choice(),
                );
            }
            Phase::Subscribing => self.subscribe_own_learners(context),
            Phase::Planning => {
                if self.preview == Preview::Switching {
                    self.preview = Preview::Absent;
                }
                self.started_rounds(context);
            }
            Phase::Switching if self.preview == Preview::Planning => {
                self.end_preview(context, stage.reuse)
            }
            Phase::Switching | Phase::Diverged => self.end_rounds(context, stage),
            Phase::Steady => {
                self.remember_plan(context);
                self.note_in_force(Maturity::Final);
            }
            Phase::Waiting => {}
        }
    }

    fn note_in_force(&mut self, maturity: Maturity) {
        self.has_plan |= maturity > Maturity::Preview;
        self.milestones.push_back(Milestone::InForce(maturity));
    }

    /// Frees the rounds and the routes. Their plan goes in force if the `stage` says so.
    fn end_rounds(&mut self, context: &mut Context<'_>, stage: Stage) {
        self.messages = self.messages();
        (self.spent, self.has_reported_utility) = (0, false);
        let routes = std::mem::replace(&mut self.routes, Routes::new(context.setup));
        if let (Phase::Switching, Some(rounds)) = (self.phase, self.rounds.take()) {
            let plan = self
                .generations
                .end_generation(context, rounds, &routes, stage);
            if let Some(plan) = plan {
                context.memory.settled = plan.clone();
                (self.inputs_in_force, self.holds_preview) = (self.inputs.take(), false);
                self.milestones.push_back(Milestone::Switch(plan));
            }
        } else if self.holds_preview {
            // The real plan has diverged, so the one before it goes back in force.
            self.milestones
                .push_back(Milestone::Switch(context.memory.settled.clone()));
        }
    }

    fn subscribe_own_learners(&mut self, context: &mut Context<'_>) {
        let setup = context.setup;
        let own = setup
            .learners
            .keys()
            .flat_map(|kind| Subscriber::own(&self.routes, setup, kind, context.memory.run));
        for subscriber in own.collect::<Vec<_>>() {
            self.subscribe(context, subscriber);
        }
    }

    /// Adds a path to its tree, and passes it on towards the source.
    fn subscribe(&mut self, context: &mut Context<'_>, mut subscriber: Subscriber) {
        let unseen_here = context
            .flows
            .arrivals
            .unseen(&subscriber.key.stream, subscriber.series);
        subscriber.unseen = subscriber.unseen.max(unseen_here);
        match subscriber.upstream {
            Some(port) => self.echo.send(
                context.links,
                port,
                Body::Subscription(subscriber.message()),
            ),
            None => context.flows.skip_to(
                context.setup,
                &subscriber.key.stream.kind,
                subscriber.unseen,
            ),
        }
        self.trees.add(subscriber);
    }

    fn started_rounds(&mut self, context: &mut Context<'_>) -> &mut Rounds {
        if self.rounds.is_none() {
            self.rounds = Some(self.start_rounds(context));
        }
        self.rounds.as_mut().expect("they have just been started")
    }

    fn start_rounds(&mut self, context: &mut Context<'_>) -> Rounds {
        if self.capabilities.contains(Capabilities::THIN_LINKS) {
            self.inputs = Some(Inputs::of(
                context.setup,
                context.links,
                &self.members,
                &self.trees,
            ));
        }
        if let (Preview::Planning, Some(inputs)) = (self.preview, &self.inputs) {
            self.echo.vote = context.memory.past_plans.vote(context.setup, inputs);
            return self.generations.start_preview(context, &self.trees);
        }
        if self.holds_preview {
            self.note_in_force(Maturity::Preview);
        }
        self.generations
            .start_rounds(context, &std::mem::take(&mut self.trees))
    }
}
