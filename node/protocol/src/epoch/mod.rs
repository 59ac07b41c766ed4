//! One epoch at one node: routing, subscribing, planning and switching, in that order.

mod echo;
mod routes;
mod trees;

use std::collections::VecDeque;
use std::time::Duration;

use dedn_proto::{Epoch, Phase, Subscription, message::Body};
use prost::Message;

use crate::flow::Flows;
use crate::links::Links;
use crate::plan::Plan;
use crate::rounds::Rounds;
use crate::violation::require;
use crate::{Job, JobResult, Port, Setup, Violation};
use echo::Echo;
pub(crate) use routes::Routes;
pub(crate) use trees::{Path, Trees};

/// What neighbours can make a node keep in one epoch: bytes of routes and subscriptions, and
/// entries of covariances. It is some thousand times what a network of 1,000 nodes needs.
const BUDGET: usize = 256 << 20;

/// Charged for each entry on top of its own bytes.
const ENTRY_BYTES: usize = 256;

/// The parts of a node that outlive an epoch.
pub(crate) struct Context<'a> {
    pub setup: &'a Setup,
    pub links: &'a mut Links,
    pub flows: &'a mut Flows,
}

/// What an epoch changes beyond itself.
pub(crate) enum Milestone {
    /// Every node has its part of the plan: put it in force.
    Switch(Plan),
    /// Every link has switched: sources may start.
    Steady,
}

pub(crate) struct Attempt {
    phase: Phase,
    members: Vec<Port>,
    echo: Echo,
    routes: Routes,
    trees: Trees,
    /// Built from the trees once they are known to be whole.
    rounds: Option<Rounds>,
    milestones: VecDeque<Milestone>,
    spent: usize,
    pub joined: Duration,
    pub ended: Option<Duration>,
    /// Round messages sent, once `rounds` is gone.
    messages: u64,
}

impl Attempt {
    pub fn new(setup: &Setup, parent: Option<Port>, now: Duration) -> Self {
        Self {
            phase: Phase::Routing,
            members: Vec::new(),
            echo: Echo::new(parent),
            routes: Routes::new(setup),
            trees: Trees::default(),
            rounds: None,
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

    pub fn rounds(&self) -> Option<&Rounds> {
        self.rounds.as_ref()
    }

    pub fn messages(&self) -> u64 {
        self.rounds().map_or(self.messages, Rounds::messages)
    }

    /// The neighbours that have yet to end the phase or, if none, the one that will begin the next.
    pub fn awaited(&self) -> (Vec<Port>, Option<Port>) {
        (self.echo.awaited().collect(), self.echo.parent)
    }

    pub fn has_work(&self) -> bool {
        self.rounds().is_some_and(Rounds::has_work)
    }

    pub fn renew_allowance(&mut self) {
        self.rounds.iter_mut().for_each(Rounds::renew_allowance);
    }

    pub fn finish(&mut self, result: JobResult) {
        if let Some(rounds) = &mut self.rounds {
            rounds.finish(result);
        }
    }

    /// Makes a link part of the epoch, and floods the epoch and the known routes over it.
    pub fn admit(&mut self, links: &mut Links, epoch: &Epoch, port: Port) {
        self.members.push(port);
        links
            .session(port)
            .into_iter()
            .for_each(|session| session.member = true);
        self.echo.send(links, port, Body::Enter(epoch.clone()));
        for (source, _) in self.routes.iter() {
            if let Some(route) = self.routes.advertisement(source, links, port) {
                self.echo.send(links, port, Body::Route(route));
            }
        }
    }

    pub fn receive(
        &mut self,
        context: &mut Context<'_>,
        port: Port,
        body: Body,
    ) -> Result<(), Violation> {
        if matches!(
            body,
            Body::Enter(_) | Body::Route(_) | Body::Subscription(_) | Body::Begin(_)
        ) {
            self.echo.received(port);
        }
        match body {
            Body::Ready(_) | Body::Enter(_) => {
                require(self.phase == Phase::Routing, "an epoch twice")
            }
            Body::Ack(ack) => {
                require(
                    !ack.child || self.phase == Phase::Routing,
                    "a late claim to be a child",
                )?;
                self.echo.acknowledged(port, ack)
            }
            Body::Route(route) => {
                require(
                    self.phase == Phase::Routing,
                    "a route after routing had ended",
                )?;
                match self
                    .routes
                    .consider(port, &context.links[port].name, route)?
                {
                    0 => Ok(()),
                    bytes => self.spend(bytes + ENTRY_BYTES),
                }
            }
            Body::Subscription(subscription) => {
                // It may overtake the `begin` of its phase, which comes by another way.
                require(
                    self.phase <= Phase::Subscribing && self.rounds.is_none(),
                    "a late subscription",
                )?;
                require(
                    context.links.capacity(port) > 0.0,
                    "a subscription over a closed link",
                )?;
                require(
                    subscription.learner != context.setup.name.as_str(),
                    "a subscription in this node's name",
                )?;
                self.spend(subscription.encoded_len() + ENTRY_BYTES)?;
                self.subscribe(context, Some(port), subscription)
            }
            Body::Begin(phase) => {
                let phase = Phase::try_from(phase).map_err(|_| Violation("an unknown phase"))?;
                let diverged = (self.phase, phase) == (Phase::Planning, Phase::Diverged);
                let in_turn = (Some(phase) == self.next_phase() || diverged) && !self.is_busy();
                require(
                    in_turn && self.echo.parent == Some(port),
                    "a phase out of turn",
                )?;
                self.begin(context, phase)
            }
            Body::Profile(piece) => {
                self.spend(piece.values.len() + ENTRY_BYTES)?;
                self.started_rounds(context)?
                    .receive_profile(context.links, port, piece)
            }
            Body::Rates(turn) => {
                self.started_rounds(context)?
                    .receive_rates(context.links, port, turn)
            }
            Body::Prices(turn) => self.started_rounds(context)?.receive_prices(port, turn),
        }
    }

    /// Does all that can be done without hearing more.
    pub fn advance(
        &mut self,
        context: &mut Context<'_>,
        jobs: &mut VecDeque<Job>,
        now: Duration,
    ) -> Option<Milestone> {
        while self.milestones.is_empty() {
            while let Some(source) = self.routes.take_improved() {
                for &port in &self.members {
                    if let Some(route) = self.routes.advertisement(&source, context.links, port) {
                        self.echo.send(context.links, port, Body::Route(route));
                    }
                }
            }
            if let Some(rounds) = &mut self.rounds {
                rounds.advance(context.links, jobs);
                self.echo.diverged |= rounds.diverged();
            }
            let ended = self.echo.settle(context.links, self.is_busy());
            let next = self.next_phase().filter(|_| ended);
            let Some(next) = next.map(|next| {
                if self.echo.diverged {
                    Phase::Diverged
                } else {
                    next
                }
            }) else {
                break;
            };
            // Only a neighbour's messages can be at fault, and those have been checked.
            self.begin(context, next).ok()?;
        }
        if self.next_phase().is_none() {
            self.ended.get_or_insert(now);
        }
        self.milestones.pop_front()
    }

    fn is_busy(&self) -> bool {
        self.phase == Phase::Planning && self.rounds().is_some_and(|rounds| !rounds.is_finished())
    }

    fn next_phase(&self) -> Option<Phase> {
        match self.phase {
            Phase::Routing => Some(Phase::Subscribing),
            Phase::Subscribing => Some(Phase::Planning),
            Phase::Planning => Some(Phase::Switching),
            Phase::Switching => Some(Phase::Steady),
            Phase::Waiting | Phase::Steady | Phase::Diverged => None,
        }
    }

    fn begin(&mut self, context: &mut Context<'_>, phase: Phase) -> Result<(), Violation> {
        self.phase = phase;
        for port in self.echo.children.clone() {
            self.echo
                .send(context.links, port, Body::Begin(phase.into()));
        }
        match phase {
            Phase::Subscribing => {
                for subscription in self.own_subscriptions(context.setup) {
                    self.subscribe(context, None, subscription)?;
                }
            }
            Phase::Planning => drop(self.started_rounds(context)?),
            Phase::Switching | Phase::Diverged => {
                self.messages = self.messages();
                let routes = std::mem::replace(&mut self.routes, Routes::new(context.setup));
                let rounds = self.rounds.take().filter(|_| phase == Phase::Switching);
                self.milestones
                    .extend(rounds.map(|rounds| Milestone::Switch(rounds.into_plan(&routes))));
            }
            Phase::Steady => self.milestones.push_back(Milestone::Steady),
            Phase::Waiting | Phase::Routing => {}
        }
        Ok(())
    }

    fn own_subscriptions(&self, setup: &Setup) -> Vec<Subscription> {
        let wanted = setup.learners.keys().flat_map(|kind| {
            self.routes
                .iter()
                .filter(|(_, best)| best.series(kind).is_some())
                .map(move |(source, best)| Subscription {
                    source: source.to_string(),
                    r#type: kind.to_string(),
                    learner: setup.name.to_string(),
                    hops: best.nodes().count() as u32,
                    bottleneck: best.route.bottleneck,
                    unseen: 0,
                })
        });
        wanted.collect()
    }

    fn subscribe(
        &mut self,
        context: &mut Context<'_>,
        from: Option<Port>,
        mut subscription: Subscription,
    ) -> Result<(), Violation> {
        let (stream, series, upstream) = self.trees.add(&self.routes, from, &subscription)?;
        subscription.unseen = subscription
            .unseen
            .max(context.flows.unseen(&stream, series));
        match upstream {
            Some(port) => self
                .echo
                .send(context.links, port, Body::Subscription(subscription)),
            None => context.flows.skip_to(&stream.kind, subscription.unseen),
        }
        Ok(())
    }

    /// The first round message proves, as `begin` does, that subscribing has ended everywhere.
    fn started_rounds(&mut self, context: &mut Context<'_>) -> Result<&mut Rounds, Violation> {
        require(
            matches!(self.phase, Phase::Subscribing | Phase::Planning),
            "a round outside planning",
        )?;
        Ok(self.rounds.get_or_insert_with(|| {
            Rounds::new(
                context.setup,
                context.links,
                std::mem::take(&mut self.trees),
            )
        }))
    }

    fn spend(&mut self, amount: usize) -> Result<(), Violation> {
        self.spent += amount;
        require(self.spent <= BUDGET, "more than a node keeps for one plan")
    }
}
