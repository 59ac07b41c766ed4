//! What a node can say of itself.

use std::time::Duration;

use dedn_proto::current::{Counters, LearnerStatus, LinkStatus, Phase, Status, StreamStatus, Wait};

use super::Node;
use crate::epoch::Attempt;
use crate::leaf::Leaf;
use crate::links::Port;
use crate::name::Name;
use crate::utility::Appraiser;

/// A hub may wait for thousands of neighbours; the first few tell the story.
const MAX_WAITS: usize = 8;

impl Node {
    /// The node's status, less what only its driver knows and what takes work to find out.
    pub fn current_status(&self, now: Duration) -> Status {
        let (round, rounds) = self.progress();
        let attempt = self.attempt.as_ref();
        Status {
            name: self.setup.name.to_string(),
            phase: self.phase().into(),
            epoch: self.epoch.clone(),
            round,
            rounds,
            messages: attempt.map_or(0, |attempt| attempt.messages()),
            seconds: attempt.map_or(0.0, |attempt| {
                attempt
                    .ended
                    .unwrap_or(now)
                    .saturating_sub(attempt.joined)
                    .as_secs_f64()
            }),
            waiting: self.waiting(),
            links: self
                .links
                .iter()
                .map(|(port, _)| self.link_status(port, now))
                .collect(),
            streams: self.stream_statuses(now),
            learners: self
                .setup
                .learners
                .keys()
                .map(|kind| self.learner_status(kind))
                .collect(),
            counters: Some(self.counters),
            algorithm: self.setup.constants.algorithm.to_string(),
            seed: self.setup.constants.seed,
            ..Status::default()
        }
    }

    /// Rounds seen in this epoch, and rounds in a whole plan.
    pub fn progress(&self) -> (u32, u32) {
        match &self.attempt {
            Some(attempt) => attempt.progress(),
            None => {
                let last = self.setup.generations(false, None).pop();
                (0, last.map_or(0, |last| last.schedule.rounds()))
            }
        }
    }

    /// The counters, for a driver to add what it has refused before the node saw it.
    pub fn counters_mut(&mut self) -> &mut Counters {
        &mut self.counters
    }

    /// An appraiser for each learner, in the order of [`Status::learners`].
    pub fn appraisers(&self) -> Vec<Appraiser> {
        let appraiser = |kind: &Name| {
            let plan = self.plan.learners.get(kind);

            Appraiser {
                utility: plan.and_then(|plan| plan.utility.clone()),
                rates: plan.map(|plan| plan.rates.clone()).unwrap_or_default(),
                untrimmed: plan.map(|plan| plan.untrimmed.clone()).unwrap_or_default(),
            }
        };
        self.setup.learners.keys().map(appraiser).collect()
    }

    fn link_status(&self, port: Port, now: Duration) -> LinkStatus {
        let plan = self.plan.links.get(&port).copied().unwrap_or_default();
        let (byte_rate, bandwidth) = self.links[port].byte_rates(now);
        LinkStatus {
            neighbour: self.links[port].name.to_string(),
            state: self.links[port].state().into(),
            capacity: self.links.capacity(port),
            load: plan.load,
            untrimmed_load: plan.untrimmed_load,
            price: plan.price,
            streams: plan.streams as u32,
            bytes: self.links[port].bytes_sent(),
            delivered_rate: self.links[port].delivered_rate(now),
            leaf: self.links[port].has_leaf(),
            byte_rate,
            bandwidth,
            ..self.flows.link_status(port)
        }
    }

    fn stream_statuses(&self, now: Duration) -> Vec<StreamStatus> {
        let offers = self.setup.source.iter().flat_map(|source| &source.streams);
        let statuses = offers.map(|(kind, offer)| {
            let planned = self.plan.stream_status(&self.setup.stream(kind), offer);
            let sent_with = self
                .flows
                .emitters
                .get(kind)
                .and_then(|emitter| emitter.noise_variance);
            StreamStatus {
                r#type: planned.r#type,
                limit: planned.limit,
                rate: planned.rate,
                untrimmed_rate: planned.untrimmed_rate,
                noise_variance: sent_with.unwrap_or(planned.noise_variance),
                paths: planned.paths,
                ..self
                    .flows
                    .stream_status(kind, self.phase() >= Phase::Steady, now)
            }
        });
        statuses.collect()
    }

    /// What this node knows of a neighbour whose link is up.
    #[doc(hidden)]
    pub fn neighbour_status(&self, port: Port) -> Option<Status> {
        let link = Some(&self.links[port]).filter(|link| link.is_up())?;
        let (leaf, session) = (self.leaves.get(&port), link.session.as_ref()?);
        let trees = self
            .plan
            .streams
            .values()
            .flat_map(|stream| stream.trees.values());
        let incoming = Vec::from_iter(trees.filter(|tree| tree.upstream == Some(port)));
        let own_end = self.flows.link_status(port);
        let far_end = LinkStatus {
            neighbour: self.setup.name.to_string(),
            state: link.state().into(),
            capacity: session.peer_capacity,
            load: incoming.iter().fold(0.0, |sum, tree| sum + tree.rate()),
            untrimmed_load: incoming.iter().fold(0.0, |sum, tree| sum + tree.untrimmed),
            streams: incoming.len() as u32,
            sent: own_end.received,
            received: own_end.sent,
            bytes: link.bytes_received,
            leaf: link.has_leaf(),
            ..LinkStatus::default()
        };
        Some(Status {
            name: link.name.to_string(),
            phase: leaf.map_or(self.phase(), Leaf::phase).into(),
            epoch: self.epoch.clone(),
            links: vec![far_end],
            streams: leaf.map(Leaf::streams).unwrap_or_default(),
            algorithm: self.setup.constants.algorithm.to_string(),
            seed: self.setup.constants.seed,
            ..Status::default()
        })
    }

    fn learner_status(&self, kind: &Name) -> LearnerStatus {
        let plan = self.plan.learners.get(kind);
        LearnerStatus {
            r#type: kind.to_string(),
            paths: plan.map(|plan| plan.paths.clone()).unwrap_or_default(),
            trace: plan.map(|plan| plan.trace.clone()).unwrap_or_default(),
            commits: plan.map(|plan| plan.commits.clone()).unwrap_or_default(),
            ..self.flows.learner_status(kind)
        }
    }

    fn waiting(&self) -> Vec<Wait> {
        let waits = if let Some(uplink) = &self.uplink {
            Vec::from_iter(
                (uplink.phase < Phase::Steady)
                    .then(|| (Some(uplink.port), "its part of the plan".into())),
            )
        } else if self.grace_until.is_some() {
            let missing = self
                .links
                .iter()
                .filter(|(_, link)| !link.is_in_planning())
                .take(MAX_WAITS);
            missing
                .map(|(port, _)| (Some(port), "its first connection".into()))
                .collect()
        } else {
            match &self.attempt {
                None => vec![(None, "more changes, before a new epoch".into())],
                Some(attempt) if attempt.phase() < Phase::Steady => waits_in(attempt),
                Some(_) => Vec::new(),
            }
        };
        let name = |port: Option<Port>| {
            port.map(|port| self.links[port].name.to_string())
                .unwrap_or_default()
        };
        waits
            .into_iter()
            .map(|(port, what)| Wait {
                neighbour: name(port),
                what,
            })
            .collect()
    }
}

/// Whom an unfinished epoch waits for, and for what: the most telling kind of wait that there is.
fn waits_in(attempt: &Attempt) -> Vec<(Option<Port>, String)> {
    let in_rounds = attempt
        .rounds()
        .into_iter()
        .flat_map(|rounds| rounds.waiting());
    let mut waits: Vec<_> = in_rounds.take(MAX_WAITS).collect();
    let phase = attempt
        .phase()
        .as_str_name()
        .trim_start_matches("PHASE_")
        .to_lowercase();
    if waits.is_empty() {
        let unfinished = attempt.awaited().take(MAX_WAITS);
        waits.extend(unfinished.map(|port| (Some(port), format!("the end of {phase} beyond it"))));
    }
    if waits.is_empty() {
        waits.push((
            attempt.parent(),
            format!("word that {phase} has ended everywhere"),
        ));
    }
    waits
}
