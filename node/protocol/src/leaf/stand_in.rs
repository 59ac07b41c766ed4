//! A leaf's part in epochs, played at its neighbour.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use dedn_proto::current::{Phase, message::Body};

use crate::epoch::{Attempt, Context, Memory, Milestone};
use crate::flow::Flows;
use crate::links::{Links, Port};
use crate::name::Name;
use crate::plan::Plan;
use crate::setup::Setup;
use crate::violation::Violation;

/// A node with one link, in memory. It begins no epoch, and has no samples.
pub(super) struct StandIn {
    pub setup: Setup,
    links: Links,
    port: Port,
    flows: Flows,
    memory: Memory,
    attempt: Option<Attempt>,
    /// The plan that this node has last switched to.
    pub plan: Plan,
    /// The plans that it has switched to, and whether the last is known to be in force everywhere.
    pub switches: u64,
    pub is_in_force: bool,
    /// For each type, the first number that no node on its paths has seen.
    pub unseen: BTreeMap<Name, u64>,
}

impl StandIn {
    /// `setup` has the neighbour that runs it as its only one.
    pub fn new(setup: Setup, now: Duration) -> Option<Self> {
        let mut links = Links::default();
        links.configure(&setup, now);
        let (port, _) = links.iter().next()?;
        links.set_in_memory(port, true);
        Some(Self {
            setup,
            links,
            port,
            flows: Flows::default(),
            memory: Memory::default(),
            attempt: None,
            plan: Plan::default(),
            switches: 0,
            is_in_force: false,
            unseen: BTreeMap::new(),
        })
    }

    /// The neighbour must begin a new epoch.
    pub fn configure(&mut self, setup: Setup, now: Duration) {
        let series = |setup: &Setup, kind: &Name| setup.offer(kind).map(|offer| offer.series);
        self.unseen
            .retain(|kind, _| series(&self.setup, kind) == series(&setup, kind));
        self.links.configure(&setup, now);
        (self.setup, self.attempt) = (setup, None);
    }

    /// The phase that its epoch has ended in and the id of that plan, once it has.
    pub fn ending(&self) -> Option<(Phase, u64)> {
        let attempt = self
            .attempt
            .as_ref()
            .filter(|attempt| attempt.phase() >= Phase::Steady)?;
        Some((attempt.phase(), attempt.plan_id()))
    }

    pub fn receive(&mut self, body: Body, now: Duration) -> Result<(), Violation> {
        let mut context = Context {
            setup: &self.setup,
            links: &mut self.links,
            flows: &mut self.flows,
            memory: &mut self.memory,
        };
        if let Body::Enter(epoch) = &body {
            context.links.leave_epoch();
            let attempt =
                self.attempt
                    .insert(Attempt::new(&mut context, epoch, Some(self.port), now));
            attempt.admit(&mut context, epoch, self.port);
        } else if let Body::Subscription(subscription) = &body {
            let unseen = self
                .unseen
                .entry(Name::new(&subscription.r#type)?)
                .or_default();
            *unseen = subscription.unseen.max(*unseen);
        }
        match &mut self.attempt {
            Some(attempt) => attempt.receive(&mut context, self.port, body),
            None => Ok(()),
        }
    }

    /// Does all that it can without hearing more. Returns whether it has stopped early, to let its driver breathe.
    pub fn advance(&mut self, now: Duration) -> bool {
        let Some(attempt) = &mut self.attempt else {
            return false;
        };
        let mut context = Context {
            setup: &self.setup,
            links: &mut self.links,
            flows: &mut self.flows,
            memory: &mut self.memory,
        };
        // It has no learner, and so no jobs.
        while let Some(milestone) = attempt.advance(&mut context, &mut VecDeque::new(), now) {
            match milestone {
                Milestone::Switch(plan) => {
                    (self.plan, self.switches, self.is_in_force) = (plan, self.switches + 1, false)
                }
                Milestone::InForce(_) => self.is_in_force = true,
            }
        }
        self.is_in_force |= attempt.phase() == Phase::Diverged;
        attempt.has_work()
    }

    pub fn renew_allowance(&mut self) {
        if let Some(attempt) = &mut self.attempt {
            attempt.renew_allowance();
        }
    }

    /// Its next message for the neighbour.
    pub fn take_message(&mut self) -> Option<Body> {
        self.links.take_message(self.port)
    }
}
