//! Acknowledgements, on their way from a learner back to its source.

use std::time::Duration;

use dedn_proto::current as proto;

use super::Node;
use crate::capabilities::Capabilities;
use crate::delivery::Acknowledgement;
use crate::limits::MAX_HOPS;
use crate::links::Port;
use crate::violation::Violation;

impl Node {
    /// Sends what [`Model::answer`](crate::Model::answer) has given for a learner here.
    #[doc(hidden)]
    pub fn acknowledge(&mut self, acknowledgement: Acknowledgement, now: Duration) {
        self.pass_back(None, acknowledgement, now);
    }

    pub(super) fn handle_acknowledgement(
        &mut self,
        port: Port,
        message: proto::Acknowledgement,
        now: Duration,
    ) -> Result<(), Violation> {
        let mut acknowledgement = Acknowledgement::decode(message)?;
        if acknowledgement.hops < MAX_HOPS {
            let room = self.plan.room(port, self.links.capacity(port));
            acknowledgement.room = acknowledgement.room.min(room);
            acknowledgement.hops += 1;
            self.pass_back(Some(port), acknowledgement, now);
        }
        Ok(())
    }

    /// One that has not come by its route under the plan in force is dropped, and its source asks again.
    fn pass_back(&mut self, from: Option<Port>, acknowledgement: Acknowledgement, now: Duration) {
        let address = &acknowledgement.address;
        let Some(tree) = self.plan.tree(&address.stream, address.tree) else {
            return;
        };
        let recipient = tree.recipients.get(&acknowledgement.account);
        if !recipient.is_some_and(|recipient| recipient.next == from && recipient.takes_parcels) {
            return;
        }
        if let Some(port) = tree.upstream {
            self.links.send_acknowledgement(port, acknowledgement, now);
        } else if let Some(outbox) = self.flows.outboxes.get_mut(&address.stream.kind) {
            outbox.acknowledge(&acknowledgement, now);
            // Numbers that an earlier run has settled would bring the learner nothing.
            if outbox.series == acknowledgement.series && !outbox.is_live() {
                let unseen = acknowledgement.received.end();
                self.flows
                    .skip_to(&self.setup, &address.stream.kind, unseen);
            }
        }
    }

    /// What a person should know of how rows reach their learners. Only learners of the types in
    /// `summarised` take summaries.
    #[doc(hidden)]
    pub fn delivery_warnings(
        &self,
        summarised: impl Fn(&str) -> bool,
        now: Duration,
    ) -> Vec<String> {
        let mut warnings = Vec::new();
        for (kind, outbox) in &self.flows.outboxes {
            for learner in outbox.slow_learners(now) {
                warnings.push(format!("{learner:?} takes the samples of {kind:?} more slowly than planned, and so gets fewer or later ones. That learner, or a link on the way, cannot keep up"));
            }
        }
        if !self.setup.capabilities.contains(Capabilities::DELIVERY) {
            return warnings;
        }
        for (id, stream) in &self.plan.streams {
            let recipients = stream
                .trees
                .values()
                .flat_map(|tree| tree.recipients.values());
            let mut own = recipients.filter(|recipient| recipient.next.is_none());
            let (source, kind) = (&id.source, &id.kind);
            if own.any(|recipient| !recipient.takes_parcels) {
                let also = if summarised(kind) {
                    ", and no summaries come"
                } else {
                    ""
                };
                warnings.push(format!("a daemon of an earlier release is on the way from {source:?}, so lost rows of {kind:?} are not sent again{also}. Upgrade it"));
            } else if self.flows.batch_streams.contains(id) {
                warnings.push(format!("{source:?} also sends {kind:?} through a daemon of an earlier release, so lost rows are not sent again. Upgrade it"));
            }
        }
        warnings
    }
}
