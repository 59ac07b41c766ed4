//! What a daemon does with samples: making, shipping and learning them, and saving its state.
//!
//! The simulator keeps its own record of what was sent and learnt, to check the nodes against.

use std::collections::{BTreeMap, BTreeSet};

use dedn_model::Assumptions;
use dedn_proto::Batch;
use dedn_protocol::current::Setup;
use dedn_protocol::{Model, Name, Port, Supply, SupplyKind};

use rand::RngExt;

use crate::host::HostId;
use crate::wire::{End, Packet};
use crate::world::World;

/// A host as the source or the learner of one type.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Role {
    pub host: HostId,
    pub r#type: Name,
}

impl Role {
    fn new(host: HostId, r#type: &Name) -> Self {
        Self {
            host,
            r#type: r#type.clone(),
        }
    }
}

/// Samples by their source and sequence number.
type SampleSet = BTreeSet<(String, u64)>;

#[derive(Clone, Default)]
pub(crate) struct Learner {
    pub model: Model,
    /// The samples that the model has counted.
    learnt: SampleSet,
}

impl Learner {
    /// Fails if the model refuses the batch, or counts a sample that it has counted before.
    fn learn(&mut self, batch: &Batch, assumptions: &Assumptions, now: f64) -> Result<(), String> {
        let accepted = self.model.learn(batch, assumptions, now).is_ok();
        let counted = self.model.samples() as usize;
        // The model passes over the samples that it has seen, which are the first in a batch.
        let newly_counted = counted.saturating_sub(self.learnt.len());
        for &sequence in batch.sequences.iter().rev().take(newly_counted) {
            self.learnt.insert((batch.source.clone(), sequence));
        }
        let distinct = self.learnt.len();
        if !accepted || counted != distinct {
            return Err(format!(
                "has counted {counted} samples, and {distinct} distinct ones reached it"
            ));
        }
        Ok(())
    }
}

#[derive(Default)]
pub(crate) struct Samples {
    /// Those of the nodes that are up.
    pub learners: BTreeMap<Role, Learner>,
    /// The samples that have left by each end.
    pub sent: BTreeMap<End, u64>,
    saved_learners: BTreeMap<Role, Learner>,
    /// The sequence number that each stream resumes from.
    saved_positions: BTreeMap<Role, u64>,
    /// The chance that a shipment arrives twice.
    duplicate_chance: f64,
}

fn offered_types(setup: &Setup) -> impl Iterator<Item = &Name> {
    setup.source.iter().flat_map(|source| source.streams.keys())
}

impl World {
    /// Makes the sources send and the learners learn. Each shipment arrives twice with a chance of
    /// `duplicate_chance`.
    pub fn with_samples(mut self, duplicate_chance: f64) -> Self {
        self.samples = Some(Samples {
            duplicate_chance,
            ..Samples::default()
        });
        for host in self.hosts.indices() {
            self.attach(host);
        }
        self
    }

    /// The learners of the nodes that are up.
    pub fn learners(&self) -> impl Iterator<Item = (&Role, &Learner)> {
        self.samples.iter().flat_map(|samples| &samples.learners)
    }

    /// Gives a node's roles their saved state, as a daemon does at its start and after a reload.
    pub fn restore(&mut self, id: HostId) {
        let time = self.time();
        let host = &mut self.hosts[id];
        let (Some(samples), Some(node)) = (&mut self.samples, &mut host.node) else {
            return;
        };
        for r#type in offered_types(&host.setup) {
            let saved = samples.saved_positions.get(&Role::new(id, r#type));
            let supply = Supply {
                kind: SupplyKind::Endless,
                next: saved.copied().unwrap_or(0),
                skipped: 0,
                seconds: None,
            };
            node.supply(r#type, supply, time);
        }
        for r#type in host.setup.learners.keys() {
            let entry = samples.learners.entry(Role::new(id, r#type));
            let learner = entry.or_insert_with_key(|role| {
                samples
                    .saved_learners
                    .get(role)
                    .cloned()
                    .unwrap_or_default()
            });
            node.resume(r#type, &learner.model);
        }
    }

    pub fn save(&mut self, host: HostId) {
        let (Some(samples), Some(node)) = (&mut self.samples, &self.hosts[host].node) else {
            return;
        };
        for (role, learner) in &samples.learners {
            if role.host == host {
                samples.saved_learners.insert(role.clone(), learner.clone());
            }
        }
        for r#type in offered_types(node.current_setup()) {
            if let Some(next) = node.position(r#type) {
                samples
                    .saved_positions
                    .insert(Role::new(host, r#type), next);
            }
        }
    }

    /// Makes the samples that are due. Only their identities are checked, so every value is 1.
    pub fn make_samples(&mut self, host: HostId) {
        let time = self.time();
        let (Some(_), Some(node)) = (&self.samples, &mut self.hosts[host].node) else {
            return;
        };
        while let Some(mut order) = node.take_order(time) {
            order.fill(|_, features| {
                features.fill(1.0);
                1.0
            });
            node.emit(order);
        }
    }

    /// Sends every shipment that the node has ready at `port`.
    pub fn ship(&mut self, host: HostId, port: Port) {
        while let Some(shipment) = self
            .node_mut(host)
            .and_then(|node| node.take_shipment(port))
        {
            let (Some(samples), Some(end)) = (&mut self.samples, self.hosts[host].end_at(port))
            else {
                continue;
            };
            let count: usize = shipment
                .batches
                .iter()
                .map(|batch| batch.sequences.len())
                .sum();
            *samples.sent.entry(end).or_default() += count as u64;
            if self.rng.random_bool(samples.duplicate_chance) {
                self.send(end.other(), Packet::Shipment(shipment.clone().into()));
            }
            self.send(end.other(), Packet::Shipment(shipment.into()));
        }
    }

    /// Has the host's learners learn every batch that the node has ready for them.
    pub fn deliver(&mut self, host: HostId) {
        let now = self.time().as_secs_f64();
        while let Some(batch) = self.node_mut(host).and_then(|node| node.take_delivery()) {
            let (Some(samples), Ok(r#type)) = (&mut self.samples, Name::new(&batch.r#type)) else {
                continue;
            };
            let assumptions = self.hosts[host].setup.learners.get(&r#type);
            let (Some(assumptions), Some(learner)) = (
                assumptions,
                samples.learners.get_mut(&Role { host, r#type }),
            ) else {
                continue;
            };
            if let Err(what) = learner.learn(&batch, assumptions, now) {
                self.fail(format!("{} {what}", self.hosts[host].setup.name));
            }
        }
    }
}
