//! Which epoch a node is in: when it begins one, joins one and gives one up.

use std::time::Duration;

use dedn_proto::current::{Epoch, Ready, message::Body};

use super::Node;
use crate::epoch::{Attempt, Context};
use crate::limits::MAX_COUNTER;
use crate::links::Port;
use crate::name::Name;
use crate::violation::{Violation, require};

/// No epoch can follow one with this counter. Only a neighbour's mistake brings a network near it.
const LAST_COUNTER: u64 = MAX_COUNTER - 1;

impl Node {
    pub(super) fn handle_ready(
        &mut self,
        port: Port,
        ready: Ready,
        now: Duration,
    ) -> Result<(), Violation> {
        require(ready.counter < MAX_COUNTER, "an impossible epoch")?;
        match self.links.session(port) {
            Some(session) if !session.peer_ready => session.peer_ready = true,
            _ => return Err(Violation("a second `ready`")),
        }
        // A neighbour at the last counter will start again from 0 as soon as this link is up.
        if ready.counter < LAST_COUNTER {
            self.highest_counter = self.highest_counter.max(ready.counter);
        }
        if self.links[port].is_up() {
            self.link_rose(port, now);
        }
        Ok(())
    }

    /// Takes a message of an epoch, from a neighbour or from a leaf's stand-in.
    pub(super) fn handle_planning(
        &mut self,
        port: Port,
        body: Body,
        now: Duration,
    ) -> Result<(), Violation> {
        if let Body::Enter(epoch) = &body {
            self.handle_enter(port, epoch, now)?;
        }
        let is_current = self
            .links
            .channel(port)
            .is_some_and(|channel| channel.in_step && channel.member);
        match &mut self.attempt {
            Some(attempt) if is_current => {
                let mut context = Context {
                    setup: &self.planned,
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

    /// Joins the neighbour's epoch if it is higher, and notes whether the two are now in the same one.
    fn handle_enter(&mut self, port: Port, epoch: &Epoch, now: Duration) -> Result<(), Violation> {
        require(epoch.counter < MAX_COUNTER, "an impossible epoch")?;
        Name::check(&epoch.origin)?;
        if Some(epoch) > self.epoch.as_ref() {
            self.join(epoch.clone(), Some(port), now);
        }
        if let Some(channel) = self.links.channel(port) {
            channel.in_step = Some(epoch) == self.epoch.as_ref();
        }
        Ok(())
    }

    pub(super) fn link_rose(&mut self, port: Port, now: Duration) {
        self.links_up += 1;
        if self.links[port].has_leaf() {
            return self.leaf_link_rose(port, now);
        }
        self.dismiss_leaf(port, now);
        self.take_into_planning(port, now);
    }

    /// Epochs can now cross a link.
    pub(super) fn take_into_planning(&mut self, port: Port, now: Duration) {
        match (&mut self.attempt, &self.epoch) {
            // A node in its grace period has said nothing yet, so the epoch is still waiting for it
            // and can take the link in. This is what lets a whole lab start with a few epochs.
            (Some(attempt), Some(epoch)) if self.grace_until.is_some() => {
                let mut context = Context {
                    setup: &self.planned,
                    links: &mut self.links,
                    flows: &mut self.flows,
                    memory: &mut self.memory,
                };
                attempt.admit(&mut context, epoch, port);
            }
            _ => self.note_change(now),
        }
        self.end_grace_if_due(now);
    }

    pub(super) fn end_grace_if_due(&mut self, now: Duration) {
        let is_complete = || {
            self.links_up == self.setup.neighbours.len()
                && self.links.iter().all(|(_, link)| link.is_in_planning())
        };
        if self
            .grace_until
            .is_some_and(|until| until <= now || is_complete())
        {
            self.grace_until = None;
            self.links.mute(false);
            if self.attempt.is_none() {
                self.note_change(now);
            }
        }
    }

    /// Gives up the current epoch, whose plan would be for a network that is no more.
    pub(super) fn note_change(&mut self, now: Duration) {
        if let Some(uplink) = &mut self.uplink {
            return uplink.offer(&self.planned, &mut self.links);
        }
        if self.attempt.is_some() {
            self.attempt = None;
            self.links.leave_epoch();
        }
        if self.grace_until.is_none() && self.begin_at.is_none() {
            self.begin_at = Some(now + self.setup.timers.debounce);
        }
    }

    /// Begins an epoch that is higher than any that the node has heard of.
    pub(super) fn begin_epoch(&mut self, now: Duration) {
        if self.highest_counter == LAST_COUNTER {
            return self.count_from_zero(now);
        }
        let epoch = Epoch {
            counter: self.highest_counter + 1,
            origin: self.setup.name.to_string(),
            incarnation: self.incarnation,
        };
        self.join(epoch, None, now);
    }

    /// Forgets the counter, as a restart would, but keeps the plan in force. Each neighbour finds its link
    /// down, needs a new epoch, and so does the same.
    fn count_from_zero(&mut self, now: Duration) {
        (self.highest_counter, self.epoch) = (0, None);
        self.hang_up_all(now);
        // A plan for this node alone would stop its streams, so it waits for its neighbours as at start.
        self.begin_at = None;
        self.grace_until = Some(now + self.setup.timers.grace);
        self.links.mute(true);
    }

    fn join(&mut self, epoch: Epoch, parent: Option<Port>, now: Duration) {
        self.counters.epochs += 1;
        self.highest_counter = self.highest_counter.max(epoch.counter);
        // The new epoch sees this node as it is now, so it covers any change that was pending.
        self.begin_at = None;
        self.jobs.clear();
        self.links.leave_epoch();

        let up: Vec<Port> = self
            .links
            .iter()
            .filter(|(_, link)| link.is_in_planning())
            .map(|(port, _)| port)
            .collect();
        let mut context = Context {
            setup: &self.planned,
            links: &mut self.links,
            flows: &mut self.flows,
            memory: &mut self.memory,
        };
        let mut attempt = Attempt::new(&mut context, &epoch, parent, now);
        for port in up {
            attempt.admit(&mut context, &epoch, port);
        }
        self.epoch = Some(epoch);
        self.attempt = Some(attempt);
    }
}
