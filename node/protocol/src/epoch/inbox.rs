//! An epoch's messages from neighbours: whether each is in turn, and where it goes.

use dedn_proto::current::{Phase, Route, Stage, Subscription, message::Body};
use prost::Message;

use super::{Attempt, Context};
use crate::links::Port;
use crate::plan::Maturity;
use crate::rounds::Rounds;
use crate::violation::{Violation, require};

/// The most that neighbours can make a node store in one generation, in bytes of routes and
/// subscriptions and in entries of covariances. It is some thousand times what a network of 1,000
/// nodes needs.
const BUDGET: usize = 256 << 20;

/// Charged for each entry on top of its own bytes, for its place in the tables.
const ENTRY_BYTES: usize = 256;

impl Attempt {
    pub fn receive(
        &mut self,
        context: &mut Context<'_>,
        port: Port,
        body: Body,
    ) -> Result<(), Violation> {
        if matches!(
            body,
            Body::Enter(_)
                | Body::Route(_)
                | Body::Subscription(_)
                | Body::Begin(_)
                | Body::Stage(_)
        ) {
            self.echo.received(port);
        }
        match body {
            Body::Ready(_) | Body::Enter(_) => require(self.is_flooding(), "an epoch twice"),
            Body::Ack(ack) => {
                require(
                    !ack.child || self.is_flooding(),
                    "a late claim to be a child",
                )?;
                self.echo.acknowledged(port, ack)
            }
            Body::Route(route) => self.receive_route(context, port, route),
            Body::Subscription(subscription) => {
                self.receive_subscription(context, port, &subscription)
            }
            Body::Begin(phase) => {
                let stage = Stage {
                    phase,
                    commit: true,
                    ..Stage::default()
                };
                self.receive_stage(context, port, stage)
            }
            Body::Stage(stage) => self.receive_stage(context, port, stage),
            Body::Profile(piece) => {
                self.spend(piece.values.len() + ENTRY_BYTES)?;
                self.rounds_for_message(context)?
                    .receive_profile(context.links, port, &piece)
            }
            Body::Rates(turn) => {
                self.rounds_for_message(context)?
                    .receive_rates(context.links, port, turn)
            }
            Body::Prices(turn) => self
                .rounds_for_message(context)?
                .receive_prices(port, &turn),
            Body::Offer(_) | Body::FactorRequest(_) | Body::Grant(_) => {
                Err(Violation("a leaf's message, where there is no leaf"))
            }
        }
    }

    fn receive_route(
        &mut self,
        context: &Context<'_>,
        port: Port,
        route: Route,
    ) -> Result<(), Violation> {
        // A route may arrive before the message that begins its generation, which takes another
        // path.
        require(
            self.phase == Phase::Routing || self.next_phase() == Some(Phase::Routing),
            "a route after routing had ended",
        )?;
        // Such an early route proves that switching has ended everywhere, so the first samples need
        // not wait.
        if self.phase == Phase::Switching && !self.has_plan {
            self.note_in_force(Maturity::Interim);
        }
        match self
            .routes
            .consider(port, &context.links[port].name, route)?
        {
            Some(bytes) => self.spend(bytes + ENTRY_BYTES),
            None => Ok(()),
        }
    }

    fn receive_subscription(
        &mut self,
        context: &mut Context<'_>,
        port: Port,
        subscription: &Subscription,
    ) -> Result<(), Violation> {
        // A subscription may arrive before the `begin` of its phase, which takes another path.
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
        let subscriber = self.trees.check(&self.routes, port, subscription)?;
        self.subscribe(context, subscriber);
        Ok(())
    }

    fn receive_stage(
        &mut self,
        context: &mut Context<'_>,
        port: Port,
        stage: Stage,
    ) -> Result<(), Violation> {
        let phase = Phase::try_from(stage.phase).map_err(|_| Violation("an unknown phase"))?;
        let diverged = (self.phase, phase) == (Phase::Planning, Phase::Diverged);
        let in_turn = (Some(phase) == self.next_phase() || diverged) && !self.is_busy();
        require(
            in_turn && self.parent() == Some(port),
            "a phase out of turn",
        )?;
        self.begin(context, stage);
        Ok(())
    }

    /// A message of the rounds proves, as `begin` does, that the phase before them has ended everywhere.
    fn rounds_for_message(&mut self, context: &mut Context<'_>) -> Result<&mut Rounds, Violation> {
        require(
            self.phase == Phase::Planning || self.next_phase() == Some(Phase::Planning),
            "a round outside planning",
        )?;
        Ok(self.started_rounds(context))
    }

    fn spend(&mut self, amount: usize) -> Result<(), Violation> {
        self.spent += amount;
        require(self.spent <= BUDGET, "more than a node keeps for one plan")
    }
}
