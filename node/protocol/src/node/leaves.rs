//! A node as a leaf, and as the neighbour of leaves.

use std::time::Duration;

use dedn_proto::current::{Grant, Phase, message::Body};

use super::Node;
use crate::leaf::{News, Uplink};
use crate::links::Port;
use crate::plan::Maturity;
use crate::violation::Violation;

impl Node {
    /// A link has come up that has a leaf at one end.
    pub(super) fn leaf_link_rose(&mut self, port: Port, now: Duration) {
        if !self.setup.acts_as_leaf() {
            return self.leaves.entry(port).or_default().connected();
        }
        (self.attempt, self.epoch, self.begin_at, self.grace_until) = (None, None, None, None);
        self.links.mute(false);
        self.uplink = Some(Uplink::new(port));
        self.note_change(now);
    }

    /// Such a link has gone down. The leaf then plans for itself alone, so that its rows wait.
    pub(super) fn leaf_link_fell(&mut self, port: Port, now: Duration) {
        if self.uplink.take_if(|uplink| uplink.port == port).is_some() {
            self.note_change(now);
        } else if let Some(leaf) = self.leaves.get_mut(&port) {
            leaf.disconnected(now);
        }
    }

    /// Ends the stand-in for a neighbour, if there is one.
    pub(super) fn dismiss_leaf(&mut self, port: Port, now: Duration) {
        if self.leaves.remove(&port).is_some() {
            self.links[port].leads_to_leaf = false;
            self.links.set_in_memory(port, false);
            self.note_change(now);
        }
    }

    /// Takes a message from the session between a leaf and its neighbour, at either end.
    pub(super) fn handle_leaf_message(
        &mut self,
        port: Port,
        body: Body,
        now: Duration,
    ) -> Result<(), Violation> {
        if let Some(leaf) = self.leaves.get_mut(&port) {
            match leaf.receive(body, &self.links[port].name, &self.setup, now)? {
                News::Nothing => {}
                News::Request(request) => {
                    self.links.send_for_leaf(port, Body::FactorRequest(request))
                }
                News::Joined => {
                    self.links[port].leads_to_leaf = true;
                    self.links.set_in_memory(port, true);
                    self.take_into_planning(port, now);
                }
                News::Changed => self.note_change(now),
            }
            self.send_grant(port, false);
            return Ok(());
        }
        match (&mut self.uplink, body) {
            (Some(uplink), Body::FactorRequest(request)) => {
                uplink.send_factor(request, &self.planned, &mut self.links)
            }
            (Some(_), Body::Grant(grant)) => self.take_grant(&grant, now)?,
            _ => return Err(Violation("a message that a leaf does not take")),
        }
        Ok(())
    }

    fn take_grant(&mut self, grant: &Grant, now: Duration) -> Result<(), Violation> {
        let Some(uplink) = &mut self.uplink else {
            return Ok(());
        };
        let (plan, phase) = (uplink.accept(grant, &self.setup)?, uplink.phase);
        if uplink.is_answered_by(grant) {
            for (id, stream) in plan
                .streams
                .keys()
                .flat_map(|id| grant.streams.iter().map(move |stream| (id, stream)))
            {
                if *id.kind == stream.r#type {
                    self.flows.skip_to(&self.setup, &id.kind, stream.unseen);
                }
            }
        }
        self.switch(plan, now);
        if phase != Phase::Diverged {
            self.put_to_use(
                if phase == Phase::Steady {
                    Maturity::Final
                } else {
                    Maturity::Interim
                },
                now,
            );
        }
        Ok(())
    }

    /// Sends a leaf its part of the plan, if that is due. It `is_sending` if samples have just come from it.
    pub(super) fn send_grant(&mut self, port: Port, is_sending: bool) {
        let has_ended = self.phase() >= Phase::Steady;
        let unseen = |id: &_, series| self.flows.arrivals.unseen(id, series);
        if let Some(grant) = self
            .leaves
            .get_mut(&port)
            .and_then(|leaf| leaf.grant(has_ended, is_sending, unseen))
        {
            self.links.send_for_leaf(port, Body::Grant(grant));
        }
    }

    /// Lets each stand-in that has messages take its turn. Returns whether there was any.
    pub(super) fn run_stand_ins(&mut self, now: Duration) -> bool {
        let ports = std::mem::take(&mut self.links.with_messages);
        for &port in &ports {
            if self.run_stand_in(port, now).is_err() {
                // Only a faulty neighbour's message, passed on, can have caused that.
                self.counters.malformed += 1;
                self.note_change(now);
            }
            self.send_grant(port, false);
        }
        !ports.is_empty()
    }

    fn run_stand_in(&mut self, port: Port, now: Duration) -> Result<(), Violation> {
        let Some(leaf) = self.leaves.get_mut(&port) else {
            return Ok(());
        };
        let (replies, has_work) =
            leaf.plan(std::iter::from_fn(|| self.links.take_message(port)), now)?;
        if has_work {
            self.busy_leaves.insert(port);
        }
        replies
            .into_iter()
            .try_for_each(|body| self.handle_planning(port, body, now))
    }

    /// Lets the stand-ins go on that have stopped for their driver's sake.
    pub(super) fn resume_stand_ins(&mut self) {
        for port in std::mem::take(&mut self.busy_leaves) {
            self.leaves
                .entry(port)
                .and_modify(|leaf| leaf.renew_allowance());
            self.links.with_messages.insert(port);
        }
    }
}
