//! What a daemon does with samples: making, shipping and learning them, and saving its state.

use dedn_proto::current::{Frame, Parcel, Shipment};
use dedn_protocol::Port;
use dedn_protocol::codec::{self, Encoded};
use prost::Message;
use rand::RngExt;

use crate::ids::HostId;
use crate::samples::{Role, Samples, Source, at};
use crate::wire::{End, Packet};
use crate::world::World;

/// What gRPC, HTTP/2, TCP and IP add to a frame, at the least.
const FRAME_OVERHEAD: u64 = 66;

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
            source.restore(node, r#type, samples.have_ended, time);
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
            let account = host.setup.accounts.get(r#type);
            learner.takes_summaries =
                account.is_some_and(|account| samples.summarised.contains(account));
            node.resume(r#type, &learner.model);
        }
    }

    /// No stream has any more rows.
    pub fn end_streams(&mut self) {
        if let Some(samples) = &mut self.samples {
            samples.have_ended = true;
        }
        for host in self.hosts.indices() {
            self.restore(host);
            self.request_poll(host);
        }
    }

    /// Brings all of a node's state to its disk, unless that is full.
    pub fn save(&mut self, host: HostId) {
        let time = self.time();
        let samples = self
            .samples
            .as_mut()
            .filter(|samples| !samples.full_disks.contains(&host));
        let (Some(samples), Some(node)) = (samples, &mut self.hosts[host].node) else {
            return;
        };
        for (role, learner) in at(&mut samples.learners, host) {
            learner.on_disk = learner.model.holdings();
            samples.saved_learners.insert(role.clone(), learner.clone());
        }
        for (role, source) in at(&mut samples.sources, host) {
            source.save(node, &role.r#type, time);
        }
        self.request_poll(host);
    }

    /// A node that is killed keeps its sources' logs, and goes back to its learners' last save, as
    /// one does that keeps no samples. One that loses power goes back with both.
    pub fn lose_memory(&mut self, host: HostId, has_power: bool) {
        let Some(samples) = &mut self.samples else {
            return;
        };
        samples.learners.retain(|role, _| role.host != host);
        at(&mut samples.sources, host).for_each(|(_, source)| source.crash(has_power));
    }

    pub fn copy_disk(&mut self, host: HostId) {
        let Some(samples) = &mut self.samples else {
            return;
        };
        for (role, learner) in at(&mut samples.saved_learners, host) {
            samples
                .copied_learners
                .insert(role.clone(), learner.clone());
        }
        at(&mut samples.sources, host).for_each(|(_, source)| source.make_copy());
    }

    /// The host's node must be down. Where no copy has been made, the disk is as it was at first.
    pub fn put_back_disk(&mut self, host: HostId) {
        let Some(samples) = &mut self.samples else {
            return;
        };
        samples.stale_hosts.insert(host);
        for (role, learner) in at(&mut samples.saved_learners, host) {
            *learner = samples
                .copied_learners
                .get(role)
                .cloned()
                .unwrap_or_default();
        }
        at(&mut samples.sources, host).for_each(|(_, source)| source.put_back_copy());
        // Sources remember the shares only of rows that their learners have not saved. An account that no
        // other host has may be of a role that this one has dropped, and will take up again.
        let others = (self.hosts.iter_enumerated()).filter(|(other, _)| *other != host);
        let foreign = Vec::from_iter(others.flat_map(|(_, other)| other.setup.accounts.values()));
        for source in samples.sources.values_mut() {
            for (account, due) in &mut source.due {
                if !foreign.contains(&account) {
                    due.forget_shares();
                }
            }
        }
    }

    /// Makes and sends the samples that are due.
    pub fn make_samples(&mut self, host: HostId) {
        let time = self.time();
        let (Some(samples), Some(node)) = (&mut self.samples, &mut self.hosts[host].node) else {
            return;
        };
        let is_disk_full = samples.full_disks.contains(&host);
        for (role, source) in at(&mut samples.sources, host).filter(|_| !samples.have_ended) {
            source.feed(node, (&role.r#type, is_disk_full), time, &mut self.rng);
        }
        while let Some(order) = node.take_order(time) {
            if let Some(source) = samples.sources.get_mut(&Role::new(host, order.kind())) {
                source.fill(node, order);
            }
        }
    }

    /// Gives a frame that leaves by `end` its plain form, and has its samples meet their fate.
    pub fn tap(&mut self, end: End, frame: &mut Frame) {
        let socket = &mut self.wires[end.wire][end.side];
        socket.bytes_sent += frame.encoded_len() as u64 + FRAME_OVERHEAD;
        socket.frames_sent += 1;
        let setup = &self.hosts[socket.host].setup;
        if let Err(violation) = socket.tap.restore(frame, || setup.terms()) {
            return self.fail(format!("a node has sent {violation}"));
        }
        frame.is_last_part = false;
        // A copy stays in the frame. By itself it could overtake earlier frames, which no connection lets it do.
        frame.shipment = frame.shipment.take().and_then(|shipment| {
            let copies = self.copies_to_arrive(end, &shipment);
            std::iter::repeat_n(shipment, copies).reduce(|mut all, copy| {
                all.batches.extend(copy.batches);
                all.statements.extend(copy.statements);
                all.parcels.extend(copy.parcels);
                all
            })
        });
    }

    /// Sends every shipment that the node has ready at `port`.
    pub fn ship(&mut self, host: HostId, port: Port) {
        while let Some(shipment) = self
            .node_mut(host)
            .and_then(|node| node.next_shipment(port))
        {
            let Some(end) = self.hosts[host].end_at(port) else {
                continue;
            };
            self.socket_mut(end).bytes_sent += shipment.encoded_len() as u64 + FRAME_OVERHEAD;
            let copies = self.copies_to_arrive(end, &shipment);
            for shipment in std::iter::repeat_n(shipment, copies) {
                self.send(end.other(), Packet::Shipment(shipment.into()));
            }
        }
    }

    /// Counts the samples that leave by `end`, and says how often they are to arrive: not at all, once or twice.
    fn copies_to_arrive(&mut self, end: End, shipment: &Shipment) -> usize {
        let host = self.socket(end).host;
        let Some(samples) = &mut self.samples else {
            return 0;
        };
        samples.note_shipment(host, end, shipment);
        if let Some(doomed @ 1..) = samples.doomed.get_mut(&end) {
            *doomed -= 1;
            return 0;
        }
        1 + usize::from(self.rng.random_bool(samples.duplicate_chance))
    }

    /// Has the host's learners take every message that the node has ready for them.
    pub fn deliver(&mut self, host: HostId) {
        let time = self.time();
        while let Some(message) = self.node_mut(host).and_then(|node| node.next_for_learner()) {
            let (setup, role) = (&self.hosts[host].setup, Role::new(host, message.kind()));
            let Some(samples) = &mut self.samples else {
                continue;
            };
            if *message.source() == setup.name
                && let Encoded::Parcel(parcel) = codec::encode(message.clone())
            {
                samples.note_parcel(host, &parcel);
            }
            let learner = samples.learners.get_mut(&role);
            let (Some(assumptions), Some(learner)) = (setup.learners.get(&role.r#type), learner)
            else {
                continue;
            };
            match learner.learn(message, &setup.terms(), assumptions, time.as_secs_f64()) {
                Ok(answer) => {
                    if let Some((node, answer)) = self.node_mut(host).zip(answer) {
                        node.acknowledge(answer, time);
                    }
                }
                Err(what) => self.fail(format!("{} {what}", self.hosts[host].setup.name)),
            }
        }
    }
}

impl Samples {
    fn note_shipment(&mut self, host: HostId, end: End, shipment: &Shipment) {
        let in_batches = shipment.batches.iter().map(|batch| batch.sequences.len());
        let in_parcels = shipment.parcels.iter().map(|parcel| parcel.tags.len());
        *self.sent.entry(end).or_default() += in_batches.chain(in_parcels).sum::<usize>() as u64;
        shipment
            .parcels
            .iter()
            .for_each(|parcel| self.note_parcel(host, parcel));
    }
    /// Records what is due by a parcel that leaves `host`, if that is its source.
    fn note_parcel(&mut self, host: HostId, parcel: &Parcel) {
        let own = at(&mut self.sources, host).find(|(role, _)| *role.r#type == *parcel.r#type);
        if let Some((_, source)) = own.filter(|_| parcel.hops == 0) {
            for assignment in &parcel.assignments {
                source
                    .due
                    .entry(assignment.account)
                    .or_default()
                    .note(parcel, assignment);
            }
        }
    }
}
