//! Samples in the simulator, with a record of each one that is kept apart from the nodes' own.

use std::collections::{BTreeMap, BTreeSet};

use dedn_proto::LearnerState;
use dedn_protocol::{Name, Port, Supply, SupplyKind, Trainer};
use prost::Message;
use rand::RngExt;

use super::wire::Packet;
use super::world::World;

/// A host and a type.
type Role = (usize, Name);

/// The source and sequence number of every sample that a learner has learnt.
type Learnt = BTreeSet<(String, u64)>;

#[derive(Default)]
pub(super) struct Samples {
    pub learners: BTreeMap<Role, (Trainer, Learnt)>,
    /// What has been saved, and so outlives a crash.
    models: BTreeMap<Role, (Vec<u8>, Learnt)>,
    positions: BTreeMap<Role, u64>,
    /// The chance that a shipment arrives twice.
    pub echo: f64,
    /// Samples sent by each wire and side.
    pub sent: BTreeMap<(usize, usize), u64>,
}

impl World {
    /// Makes the sources send and the learners learn.
    pub fn with_samples(mut self) -> Self {
        self.samples = Some(Samples::default());
        (0..self.hosts.len()).for_each(|host| self.configured(host));
        self
    }

    /// Gives a node's roles their saved state, as a daemon does at its start and after a reload.
    pub fn equip(&mut self, host: usize) {
        let time = self.time();
        let state = &mut self.hosts[host];
        let (Some(samples), Some(node)) = (&mut self.samples, &mut state.node) else {
            return;
        };
        for kind in state
            .setup
            .source
            .iter()
            .flat_map(|source| source.streams.keys())
        {
            let next = samples
                .positions
                .get(&(host, kind.clone()))
                .copied()
                .unwrap_or(0);
            node.supply(
                kind,
                Supply {
                    kind: SupplyKind::Endless,
                    next,
                    skipped: 0,
                    seconds: None,
                },
                time,
            );
        }
        let dimension = state.setup.constants.dimension;
        for kind in state.setup.learners.keys() {
            let (trainer, _) = samples
                .learners
                .entry((host, kind.clone()))
                .or_insert_with_key(|role| {
                    let (bytes, learnt) = samples.models.get(role).cloned().unwrap_or_default();
                    let saved = LearnerState::decode(&*bytes)
                        .ok()
                        .and_then(|state| Trainer::from_state(state, dimension));
                    (saved.unwrap_or_else(|| Trainer::new(dimension)), learnt)
                });
            node.recall(kind, trainer);
        }
    }

    pub fn save(&mut self, host: usize) {
        let (Some(samples), Some(node)) = (&mut self.samples, &self.hosts[host].node) else {
            return;
        };
        for (role, (trainer, learnt)) in samples.learners.iter().filter(|(role, _)| role.0 == host)
        {
            samples.models.insert(
                role.clone(),
                (trainer.to_state("").encode_to_vec(), learnt.clone()),
            );
        }
        for kind in node
            .setup()
            .source
            .iter()
            .flat_map(|source| source.streams.keys())
        {
            samples
                .positions
                .extend(node.position(kind).map(|next| ((host, kind.clone()), next)));
        }
    }

    /// Every sample is all ones, with a label of 1.
    pub fn make_samples(&mut self, host: usize) {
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

    pub fn ship(&mut self, host: usize, port: Port) {
        while let Some(shipment) = self.hosts[host]
            .node
            .as_mut()
            .and_then(|node| node.take_shipment(port))
        {
            let (Some(samples), Some(end)) =
                (&mut self.samples, self.hosts[host].ends[port.index()])
            else {
                continue;
            };
            let count: usize = shipment
                .batches
                .iter()
                .map(|batch| batch.sequences.len())
                .sum();
            *samples.sent.entry((end.wire, end.side)).or_default() += count as u64;
            if self.rng.random_bool(samples.echo) {
                self.send(end.other(), 0, Packet::Shipment(shipment.clone().into()));
            }
            self.send(end.other(), 0, Packet::Shipment(shipment.into()));
        }
    }

    pub fn deliver(&mut self, host: usize) {
        while let Some(batch) = self.hosts[host]
            .node
            .as_mut()
            .and_then(|node| node.take_delivery())
        {
            let role = Name::new(&batch.r#type).map(|kind| (host, kind)).ok();
            let learner = self
                .samples
                .as_mut()
                .zip(role)
                .and_then(|(samples, role)| samples.learners.get_mut(&role));
            let Some((trainer, learnt)) = learner else {
                continue;
            };
            let accepted = trainer.learn(&batch).is_ok();
            let new = batch
                .sequences
                .iter()
                .rev()
                .take((trainer.samples() as usize).saturating_sub(learnt.len()));
            learnt.extend(new.map(|&sequence| (batch.source.clone(), sequence)));
            let (counted, distinct) = (trainer.samples(), learnt.len() as u64);
            if !accepted || counted != distinct {
                let name = &self.hosts[host].setup.name;
                self.fail(format!(
                    "{name} has counted {counted} samples, and {distinct} distinct ones reached it"
                ));
            }
        }
    }
}
