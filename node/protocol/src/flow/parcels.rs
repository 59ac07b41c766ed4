//! Passing parcels on towards their learners.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Flows;
use crate::batch::{Assignment, Parcel, StreamMessage};
use crate::links::{Links, Port};
use crate::plan::Plan;

/// A pace travels in single precision.
const PACE_ROUNDING: f64 = 1.0 + 1e-6;

impl Flows {
    /// Queues for each link, and for the learner here, the part of `parcel` that is for those beyond it.
    pub(super) fn spread_parcel(
        &mut self,
        plan: &Plan,
        links: &Links,
        parcel: &Parcel,
        now: Duration,
    ) {
        let mut onward: BTreeMap<Option<Port>, Vec<Assignment>> = BTreeMap::new();
        for assignment in &parcel.assignments {
            if let Some(recipient) = self.recipient(plan, &parcel.address, assignment.account) {
                onward
                    .entry(recipient.next)
                    .or_default()
                    .push(assignment.clone());
            }
        }
        let kind = &parcel.address.stream.kind;
        for (next, assignments) in onward {
            let part = parcel.part_for(assignments);
            match next {
                Some(port) if self.fits_link(plan, links, port, &part, now) => {
                    self.ship(links, port, StreamMessage::Parcel(part));
                }
                None if self.accounts.get(kind) == Some(&part.assignments[0].account) => {
                    self.queue_for_learner(StreamMessage::Parcel(part));
                }
                _ => {}
            }
        }
    }

    /// A source paces its rows by the plan that it holds. Where this node's gives them less, as after a
    /// capacity has been lowered, they pass only while the link has room. The rest are sent again later.
    fn fits_link(
        &mut self,
        plan: &Plan,
        links: &Links,
        port: Port,
        parcel: &Parcel,
        now: Duration,
    ) -> bool {
        let (address, capacity) = (&parcel.address, links.capacity(port));
        let tree = plan.tree(&address.stream, address.tree);
        let allowed = tree.map_or(0.0, |tree| {
            tree.level(Some(port)) + plan.room(port, capacity).spare
        });
        let mut paces = parcel.assignments.iter().map(|each| f64::from(each.pace));
        let is_planned = paces.all(|pace| pace <= allowed * PACE_ROUNDING);

        let rows = parcel.contents.numbers().len() as u64;
        let traffic = self.traffic.entry(port).or_default();
        traffic.bucket.fill(capacity, now);
        let fits = is_planned || rows <= traffic.bucket.allowance();
        match fits {
            true => traffic.bucket.spend(rows as f64),
            false => traffic.outgoing.dropped += rows,
        }
        fits
    }
}
