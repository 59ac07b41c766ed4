//! What a node can say of itself.

use std::time::Duration;

use dedn_proto::current::{Counters, LearnerStatus, LinkStatus, Phase, Status, StreamStatus, Wait};

use super::Node;
use crate::epoch::Attempt;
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
                .map(|(port, _)| self.link_status(port))
                .collect(),
            streams: self.stream_statuses(),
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

    fn link_status(&self, port: Port) -> LinkStatus {
        let plan = self.plan.links.get(&port).copied().unwrap_or_default();
        LinkStatus {
            neighbour: self.links[port].name.to_string(),
            state: self.links[port].state().into(),
            capacity: self.links.capacity(port),
            load: plan.load,
            untrimmed_load: plan.untrimmed_load,
            price: plan.price,
            streams: plan.streams as u32,
            ..self.flows.link_status(port)
        }
    }

    fn stream_statuses(&self) -> Vec<StreamStatus> {
        let offers = self.setup.source.iter().flat_map(|source| &source.streams);
        let statuses = offers.map(|(kind, offer)| {
            let plan = self.plan.streams.get(&self.setup.stream(kind));
            let trees = || plan.into_iter().flat_map(|plan| plan.trees.values());
            StreamStatus {
                r#type: kind.to_string(),
                limit: offer.rate,
                rate: plan.map_or(0.0, |plan| plan.rate()),
                untrimmed_rate: trees().fold(0.0, |sum, tree| sum + tree.untrimmed),
                noise_variance: self
                    .flows
                    .emitters
                    .get(kind)
                    .and_then(|emitter| emitter.noise_variance)
                    .unwrap_or(offer.noise_variance),
                paths: trees().map(|tree| tree.paths as u32).max().unwrap_or(0),
                ..self
                    .flows
                    .stream_status(kind, self.phase() >= Phase::Steady)
            }
        });
        statuses.collect()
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
        let waits = if self.grace_until.is_some() {
            let missing = self
                .links
                .iter()
                .filter(|(_, link)| !link.is_up())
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
