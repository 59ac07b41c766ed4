//! What a daemon does with samples: making, shipping and learning them, and saving its state.

use dedn_protocol::Port;
use rand::RngExt;

use crate::ids::HostId;
use crate::samples::{Role, Source};
use crate::wire::Packet;
use crate::world::World;

impl World {
    /// Gives a node's roles their saved state, as a daemon does at its start and after a reload.
    pub fn restore(&mut self, id: HostId) {
        let time = self.time();
        let host = &mut self.hosts[id];
        let (Some(samples), Some(node)) = (&mut self.samples, &mut host.node) else {
            return;
        };
        let offered = host
            .setup
            .source
            .iter()
            .flat_map(|source| source.streams.keys());
        for r#type in offered {
            let source = samples.sources.entry(Role::new(id, r#type));
            let source = source.or_insert_with(|| Source::new(samples.feeds, &mut self.rng));
            source.restore(node, r#type, time);
        }
        for r#type in host.setup.learners.keys() {
            let entry = samples.learners.entry(Role::new(id, r#type));
            let learner = entry.or_insert_with_key(|role| {
                let mut saved = samples
                    .saved_learners
                    .get(role)
                    .cloned()
                    .unwrap_or_default();
                saved.model.note_restart();
                saved
            });
            node.resume(r#type, &learner.model);
        }
    }

    /// Brings all of a node's state to its disk.
    pub fn save(&mut self, host: HostId) {
        let (Some(samples), Some(_)) = (&mut self.samples, &self.hosts[host].node) else {
            return;
        };
        for (role, learner) in samples
            .learners
            .iter()
            .filter(|(role, _)| role.host == host)
        {
            samples.saved_learners.insert(role.clone(), learner.clone());
        }
        for (_, source) in samples
            .sources
            .iter_mut()
            .filter(|(role, _)| role.host == host)
        {
            source.save();
        }
    }

    /// A node that is killed keeps its sources' journal, and goes back to its learners' last save, as
    /// one does that keeps no samples. One that loses power goes back with both.
    pub fn lose_memory(&mut self, host: HostId, has_power: bool) {
        let Some(samples) = &mut self.samples else {
            return;
        };
        samples.learners.retain(|role, _| role.host != host);
        for (_, source) in samples
            .sources
            .iter_mut()
            .filter(|(role, _)| role.host == host)
        {
            source.crash(has_power);
        }
    }

    /// Makes the samples that are due.
    pub fn make_samples(&mut self, host: HostId) {
        let time = self.time();
        let samples = self.samples.as_mut().filter(|samples| !samples.paused);
        let (Some(samples), Some(node)) = (samples, &mut self.hosts[host].node) else {
            return;
        };
        while let Some(order) = node.take_order(time) {
            if let Some(source) = samples.sources.get_mut(&Role::new(host, order.kind())) {
                source.fill(node, order);
            }
        }
        for (role, source) in samples
            .sources
            .iter_mut()
            .filter(|(role, _)| role.host == host)
        {
            source.publish(node, &role.r#type, time, &mut self.rng);
        }
    }

    /// Sends every shipment that the node has ready at `port`.
    pub fn ship(&mut self, host: HostId, port: Port) {
        while let Some(shipment) = self
            .node_mut(host)
            .and_then(|node| node.next_shipment(port))
        {
            let (Some(samples), Some(end)) = (&mut self.samples, self.hosts[host].end_at(port))
            else {
                continue;
            };
            let counts = shipment.batches.iter().map(|batch| batch.sequences.len());
            *samples.sent.entry(end).or_default() += counts.sum::<usize>() as u64;
            if let Some(doomed @ 1..) = samples.doomed.get_mut(&end) {
                *doomed -= 1;
                continue;
            }
            if self.rng.random_bool(samples.duplicate_chance) {
                self.send(end.other(), Packet::Shipment(shipment.clone().into()));
            }
            self.send(end.other(), Packet::Shipment(shipment.into()));
        }
    }

    /// Has the host's learners learn every batch that the node has ready for them.
    pub fn deliver(&mut self, host: HostId) {
        let now = self.time().as_secs_f64();
        while let Some(message) = self.node_mut(host).and_then(|node| node.next_for_learner()) {
            let setup = &self.hosts[host].setup;
            let role = Role::new(host, message.kind());
            let learners = self.samples.as_mut().map(|samples| &mut samples.learners);
            let learner = learners.and_then(|learners| learners.get_mut(&role));
            let (Some(assumptions), Some(learner)) = (setup.learners.get(&role.r#type), learner)
            else {
                continue;
            };
            if let Err(what) = learner.learn(&message, &setup.terms(), assumptions, now) {
                self.fail(format!("{} {what}", self.hosts[host].setup.name));
            }
        }
    }
}
