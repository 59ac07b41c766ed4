//! Samples: multirate multicast under the plan in force. None of this waits for an epoch, so
//! streams keep flowing while a new plan is made.

mod arrivals;
mod bands;
mod emitter;
mod order;
mod parcels;
mod queue;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use dedn_proto::current::{LearnerStatus, LinkStatus, StreamStatus};

use crate::accounts::DueCounts;
use crate::batch::{Address, Cause, StreamMessage};
use crate::delivery::{Bucket, Outbox};
use crate::links::{Links, Port};
use crate::name::{AccountId, Name, StreamId, TreeId};
use crate::output::Output;
use crate::plan::{Maturity, Plan, Recipient, StreamPlan};
use crate::setup::Setup;
pub(crate) use arrivals::{Arrival, Arrivals};
pub(crate) use bands::split;
pub(crate) use emitter::{Emitter, Marked};
pub use emitter::{Supply, SupplyKind};
pub(crate) use order::Form;
pub use order::Order;
pub(crate) use queue::Queue;

/// The samples on one link.
#[derive(Default)]
struct Traffic {
    outgoing: Queue,
    received: u64,
    /// For the link's capacity.
    bucket: Bucket,
}

#[derive(Default)]
pub(crate) struct Flows {
    pub arrivals: Arrivals,
    traffic: BTreeMap<Port, Traffic>,
    /// For each learner here.
    deliveries: BTreeMap<Name, Queue>,
    /// The learner that was given the last batch.
    last_served: Option<Name>,
    /// The accounts of those learners.
    accounts: BTreeMap<Name, AccountId>,
    /// For each stream that starts here.
    pub emitters: BTreeMap<Name, Emitter>,
    /// How many have been taken out of the configuration. One that comes back may send its last rows again.
    pub ended_streams: u64,
    /// For each stream that starts here too, where the node can send parcels.
    pub outboxes: BTreeMap<Name, Outbox>,
    /// The streams that have brought a learner here a batch under the plan in force.
    pub batch_streams: BTreeSet<StreamId>,
    /// For each stream that has ever started here. They outlast a change of series.
    pub due_counts: BTreeMap<Name, DueCounts>,
    /// The paths of the plan before the one in force. Claims that were sent under it follow them.
    former_recipients: BTreeMap<StreamId, BTreeMap<TreeId, BTreeMap<AccountId, Recipient>>>,
    /// A first plan, or a preview of one, is in force everywhere, so what the sources here send will find its way.
    may_emit: bool,
    /// The same without previews.
    has_had_plan: bool,
    /// An epoch has ended with its best plan, which is what a stream that lasts a set time waits for.
    has_been_steady: bool,
    outputs: VecDeque<Output>,
}

impl Flows {
    /// Notes that a plan is in force everywhere.
    pub fn allow_emission(&mut self, maturity: Maturity) {
        self.may_emit = true;
        self.has_had_plan |= maturity > Maturity::Preview;
        self.has_been_steady |= maturity == Maturity::Final;
    }

    pub fn has_had_plan(&self) -> bool {
        self.has_had_plan
    }

    pub fn next_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Notes the plan that a new one has just replaced.
    pub fn retire(&mut self, former: Plan) {
        self.former_recipients.clear();
        self.batch_streams.clear();
        for (id, stream) in former.streams {
            for (tree, plan) in stream
                .trees
                .into_iter()
                .filter(|(_, plan)| !plan.recipients.is_empty())
            {
                self.former_recipients
                    .entry(id.clone())
                    .or_default()
                    .insert(tree, plan.recipients);
            }
        }
        for counts in self.due_counts.values_mut() {
            counts.plan_changed();
        }
    }

    /// Brings everything in line with a new plan or configuration.
    pub fn follow(&mut self, plan: &Plan, setup: &Setup, now: Duration) {
        self.arrivals.follow(plan, |id| {
            setup.learners.contains_key(&id.kind) || self.former_recipients.contains_key(id)
        });
        // What waits for one model is not for the next.
        self.deliveries.retain(|kind, _| {
            setup.learners.contains_key(kind) && setup.accounts.get(kind) == self.accounts.get(kind)
        });
        self.accounts.clone_from(&setup.accounts);
        let ended = self
            .emitters
            .extract_if(.., |kind, _| setup.offer(kind).is_none());
        self.ended_streams += ended.count() as u64;
        self.outboxes.retain(|kind, _| setup.offer(kind).is_some());
        for (kind, emitter) in &mut self.emitters {
            if self.has_been_steady || (self.may_emit && emitter.supply.seconds.is_none()) {
                let stream = plan.streams.get(&setup.stream(kind));
                emitter.set_rate(stream.map_or(0.0, StreamPlan::rate), now);
                if let Some(outbox) = self.outboxes.get_mut(kind) {
                    outbox.follow(stream, now);
                }
            }
        }
    }

    /// Tells the driver again of the samples that wait for a link, if any do.
    pub fn remind(&mut self, port: Port) {
        if !self.outgoing(port).is_empty() {
            self.outputs.push_back(Output::Ship(port));
        }
    }

    /// Drops what waits for a link that has gone down.
    pub fn abandon(&mut self, port: Port) {
        if let Some(traffic) = self.traffic.get_mut(&port) {
            traffic.outgoing.drop_all();
        }
    }

    /// The same for parcels alone.
    pub fn abandon_parcels(&mut self, port: Port) {
        self.outgoing(port).drop_parcels();
    }

    /// A source that crashed may have saved less than it sent. Those samples would be dropped as
    /// duplicates, so it skips what others have seen.
    pub fn skip_to(&mut self, setup: &Setup, kind: &Name, unseen: u64) {
        if let Some(emitter) = self.emitters.get_mut(kind) {
            emitter.catch_up(unseen);
            if let Some(outbox) = self.outboxes.get_mut(kind) {
                let limit = setup.offer(kind).map_or(0.0, |offer| offer.rate);
                outbox.catch_up(unseen.min(emitter.supply.next), limit);
            }
        }
    }

    pub fn count_received(&mut self, port: Port, samples: u64) {
        self.traffic.entry(port).or_default().received += samples;
    }

    /// An account's route by a tree, under the plan in force or else under the one before.
    pub fn recipient<'a>(
        &'a self,
        plan: &'a Plan,
        address: &Address,
        account: AccountId,
    ) -> Option<&'a Recipient> {
        let tree = plan.tree(&address.stream, address.tree);
        let current = tree.and_then(|tree| tree.recipients.get(&account));
        current.or_else(|| {
            (self
                .former_recipients
                .get(&address.stream)?
                .get(&address.tree)?)
            .get(&account)
        })
    }

    /// Queues a message for each link and learner that it is for. The first `skip` samples of a batch are
    /// left out.
    pub fn spread(
        &mut self,
        plan: &Plan,
        links: &Links,
        (message, skip): (&StreamMessage, usize),
        now: Duration,
    ) {
        match message {
            StreamMessage::Parcel(parcel) => self.spread_parcel(plan, links, parcel, now),
            _ => self.spread_by_levels(plan, links, message, skip),
        }
    }

    /// Thins a batch to the level of each link. Each claim goes towards its learner, even where no sample does.
    fn spread_by_levels(
        &mut self,
        plan: &Plan,
        links: &Links,
        message: &StreamMessage,
        skip: usize,
    ) {
        let (address, claims) = (message.address(), message.claims());
        let tree = plan.tree(&address.stream, address.tree);
        let levels = tree.map_or(&[][..], |tree| &tree.levels);
        let mut onward: BTreeMap<Port, (f64, Vec<_>)> = levels
            .iter()
            .map(|&(port, level)| (port, (level, Vec::new())))
            .collect();
        for claim in &claims.each {
            let recipient = self.recipient(plan, address, claim.account);
            if let Some(port) = recipient.and_then(|recipient| recipient.next) {
                onward.entry(port).or_default().1.push(*claim);
            }
        }
        for (port, (level, each)) in onward {
            if let Some(thinned) = message.thin(skip, level, claims.with(each)) {
                self.ship(links, port, thinned);
            }
        }
        self.deliver(tree.map_or(0.0, |tree| tree.local), message, skip);
    }

    fn ship(&mut self, links: &Links, port: Port, message: StreamMessage) {
        let queue = &mut self.traffic.entry(port).or_default().outgoing;
        if !links[port].is_up() {
            queue.dropped += message.samples();
            return;
        }
        let (was_empty, was_pressing) = (queue.is_empty(), queue.is_pressing());
        queue.join(
            message,
            links[port].gauge.rows_in_a_parcel(links[port].part_bytes()),
        );
        if was_empty || (queue.is_pressing() && !was_pressing) {
            self.outputs.push_back(Output::Ship(port));
        }
    }

    /// The learner here gets what the source meant it to. Only where no account is kept does it go by
    /// the rate that is `planned` here.
    fn deliver(&mut self, planned: f64, message: &StreamMessage, skip: usize) {
        let (kind, claims) = (message.kind(), message.claims());
        let thinned = match self.accounts.get(kind).filter(|_| claims.count != 0) {
            Some(&account) => {
                let claim = claims.each.iter().find(|claim| claim.account == account);
                claim.and_then(|claim| message.thin(skip, claim.level, claims.with(vec![*claim])))
            }
            None => message.thin(skip, planned, claims.with(Vec::new())),
        };
        let Some(thinned) = thinned else { return };
        if thinned.samples() > 0 && !self.batch_streams.contains(&message.address().stream) {
            self.batch_streams.insert(message.address().stream.clone());
        }
        self.queue_for_learner(thinned);
    }

    fn queue_for_learner(&mut self, message: StreamMessage) {
        let queue = self.deliveries.entry(message.kind().clone()).or_default();
        if queue.is_empty() {
            self.outputs.push_back(Output::Deliver);
        }
        queue.push(message, Cause::Overload);
    }

    /// What waits for a link.
    pub fn outgoing(&mut self, port: Port) -> &mut Queue {
        &mut self.traffic.entry(port).or_default().outgoing
    }

    /// The next message for a learner. The learners take turns.
    pub fn take_delivery(&mut self) -> Option<StreamMessage> {
        let waiting = self
            .deliveries
            .iter_mut()
            .filter(|(_, queue)| !queue.is_empty());
        let has_had_turn = |kind: &Name| Some(kind) <= self.last_served.as_ref();
        let (kind, queue) = waiting.min_by_key(|(kind, _)| has_had_turn(kind))?;
        self.last_served = Some(kind.clone());
        queue.pop()
    }

    pub fn link_status(&self, port: Port) -> LinkStatus {
        let Some(Traffic {
            outgoing, received, ..
        }) = self.traffic.get(&port)
        else {
            return LinkStatus::default();
        };
        LinkStatus {
            sent: outgoing.taken,
            dropped: outgoing.dropped,
            queued: outgoing.queued,
            received: *received,
            ..LinkStatus::default()
        }
    }

    pub fn stream_status(&self, kind: &Name, is_steady: bool, now: Duration) -> StreamStatus {
        let mut status = self
            .emitters
            .get(kind)
            .map(Emitter::status)
            .unwrap_or_default();
        if let Some(outbox) = self.outboxes.get(kind) {
            outbox.report(&mut status, is_steady, now);
        }
        status
    }

    pub fn learner_status(&self, kind: &Name) -> LearnerStatus {
        let Some(queue) = self.deliveries.get(kind) else {
            return LearnerStatus::default();
        };
        LearnerStatus {
            queued: queue.queued,
            dropped: queue.dropped,
            ..LearnerStatus::default()
        }
    }
}
