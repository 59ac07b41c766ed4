//! Which rows leave by one tree, and for which learners.
//!
//! A link carries one copy of a row for all the learners beyond it, and the plan gives it the rate of the
//! fastest of them. The source does not know which learners share which links. So it sorts a tree's
//! learners by rate, and each one's bucket pays for what goes to it or to any slower one. Whichever
//! learners are beyond a link, the link then carries no more than the fastest one's rate. Rows beyond that
//! are paid for from each learner's own part of the spare room.

use std::cmp::Reverse;
use std::ops::Range;

use super::drafts::Drafts;
use super::owed::Flight;
use super::receiver::{Receiver, Route};
use super::{Conditions, Policy};
use crate::batch::Assignment;
use crate::name::TreeId;
use crate::numbers::Share;

/// The most numbers whose marks are worked out for one parcel.
const LONGEST_SCAN: u64 = 1 << 18;

/// The learners that one tree reaches, the slowest first.
pub(super) struct Schedule<'a> {
    tree: TreeId,
    members: Vec<&'a mut Receiver>,
    policy: Policy,
    conditions: &'a Conditions,
}

/// The rows that a learner can be sent now.
#[derive(Clone, Copy)]
struct Budget {
    /// Those that the planned rates allow.
    planned: u64,
    /// Those that the spare room allows.
    spare: u64,
    /// Both, within the window.
    own: u64,
    /// Those that it may take of a parcel that leaves anyway. It may go into debt for them, or a run of low
    /// marks would part it from the others, and their shared links would carry its rows apart.
    shared: u64,
}

/// A learner's part in a parcel.
struct Part {
    member: usize,
    share: Share,
    rows: u64,
    /// Those of its rows that the planned rates pay for.
    planned: u64,
}

impl<'a> Schedule<'a> {
    pub fn new(
        tree: TreeId,
        receivers: impl Iterator<Item = &'a mut Receiver>,
        policy: Policy,
        conditions: &'a Conditions,
    ) -> Self {
        let mut members = Vec::from_iter(receivers.filter(|each| each.routes.contains_key(&tree)));
        members.sort_by(|a, b| a.routes[&tree].rate.total_cmp(&b.routes[&tree].rate));
        for member in &mut members {
            let has_lost_rows = member.owed.waiting().any(|(_, share)| share.is_some());
            if let Some(route) = member.routes.get_mut(&tree) {
                route.fill(has_lost_rows, conditions.now);
            }
        }
        Self {
            tree,
            members,
            policy,
            conditions,
        }
    }

    fn route(&mut self, member: usize) -> &mut Route {
        let route = self.members[member].routes.get_mut(&self.tree);
        route.expect("a member has a route by the tree")
    }

    /// Sends samples that have just been made at the tree's `rate`. Each learner gets its planned share
    /// of them at once, so that what it sees is a Poisson process.
    pub fn send_fresh(&mut self, range: Range<u64>, rate: f64, drafts: &mut Drafts) {
        let mut parts = Vec::new();
        for member in 0..self.members.len() {
            if self.members[member].window_left(self.conditions) == 0 {
                self.members[member]
                    .owed
                    .add(range.clone(), self.policy.missed);
                continue;
            }
            let (policy, own_rate) = (self.policy, self.members[member].rate());
            let kept = policy.kept(own_rate) / policy.kept(policy.made_at.unwrap_or(own_rate));
            let share = Share::of(kept * self.route(member).rate / rate);
            let rows = share.count(self.policy.series, range.clone());
            parts.push(Part {
                member,
                share,
                rows,
                planned: rows,
            });
        }
        self.send(range, parts, drafts);
    }

    /// Sends the waiting rows that there is room for.
    ///
    /// The learner with the fewest goes first, so that one with a long backlog delays no other. That one mostly
    /// waits for the same rows too, and shares them.
    pub fn send_waiting(&mut self, drafts: &mut Drafts) {
        let waiting = (0..self.members.len()).filter(|&member| self.head(member).is_some());
        let mut leaders = Vec::from_iter(waiting.map(|member| {
            (
                self.policy.rows_waiting(self.members[member], 0),
                Reverse(member),
            )
        }));
        leaders.sort_unstable();
        for (_, Reverse(leader)) in leaders {
            while drafts.room(self.conditions.full) > 0 && self.lead(leader, drafts) {}
        }
    }

    /// The first range that waits for a learner and can leave, with its share.
    fn head(&self, member: usize) -> Option<(Range<u64>, Share)> {
        let receiver = &self.members[member];
        let usual = self.policy.share(receiver);
        let mut waiting = receiver.owed.waiting().filter(|_| receiver.has_answered);
        waiting.find_map(|(range, share)| Some((range, share.or(usual)?)))
    }

    fn budgets(&mut self, drafts: &Drafts) -> Vec<Budget> {
        let (mut planned, mut credit, mut budgets) = (u64::MAX, u64::MAX, Vec::new());
        for member in (0..self.members.len()).rev() {
            let window = self.members[member].window_left(self.conditions);
            let route = self.route(member);
            planned = planned.min(route.planned.allowance());
            credit = credit.min(route.planned.credit());
            let spare = route.spare.allowance();
            let most = window.min(drafts.room(self.conditions.full));
            budgets.push(Budget {
                spare,
                own: most.min(planned.saturating_add(spare)),
                shared: most.min(credit.saturating_add(spare)),
                planned,
            });
        }
        budgets.reverse();
        budgets
    }

    /// Sends the leader's first rows, to it and to whoever else waits for them and has room. Returns
    /// whether it has got further.
    fn lead(&mut self, leader: usize, drafts: &mut Drafts) -> bool {
        let Some((mut range, share)) = self.head(leader) else {
            return false;
        };
        if ![Share::NONE, Share::ALL].contains(&share) {
            range.end = range.end.min(range.start + LONGEST_SCAN);
        }
        if share == Share::NONE {
            self.members[leader].owed.add(range, Some(share));
            return true;
        }
        if range.start < self.policy.retained_from {
            range.end = range.end.min(self.policy.retained_from);
            self.report_expired(leader, range, share, drafts);
            return true;
        }
        let others = (0..self.members.len()).filter_map(|member| self.head(member));
        let later_starts = others.map(|(other, _)| other.start);
        range.end = later_starts
            .filter(|&start| start > range.start)
            .fold(range.end, u64::min);
        let budgets = self.budgets(drafts);
        let range = share.prefix(self.policy.series, range, budgets[leader].own);
        if range.is_empty() {
            return false;
        }
        let parts = (budgets.iter().enumerate())
            .filter_map(|(member, &budget)| self.part(member, leader, &range, budget));
        self.send(range.clone(), parts.collect(), drafts);
        true
    }

    /// A learner's part in the leader's `range`, if it waits for all of that and has room.
    fn part(
        &self,
        member: usize,
        leader: usize,
        range: &Range<u64>,
        budget: Budget,
    ) -> Option<Part> {
        let receiver = &self.members[member];
        let waiting = receiver.owed.waiting_share(range);
        let share = waiting.filter(|_| receiver.has_answered)?;
        let share = share.or(self.policy.share(receiver))?;
        // A learner that is behind has room for only some of the rows that leave for others. Its marks must
        // choose those. Its bucket would choose at fixed intervals, and so favour one of several probes.
        let is_ahead_of_turn = || {
            self.head(member)
                .is_some_and(|(head, _)| head.start < range.start)
        };
        let room = (receiver.thinning).share_beside(receiver.pace(), self.members[leader].pace());
        let is_chosen = room.admits(self.policy.series, range.start);
        if share == Share::ALL && !is_chosen && is_ahead_of_turn() {
            return None;
        }
        let rows = share.count(self.policy.series, range.clone());
        (rows <= budget.shared).then_some(Part {
            member,
            share,
            rows,
            planned: rows - rows.saturating_sub(budget.planned).min(budget.spare),
        })
    }

    /// `parts` are in the order of the members.
    fn send(&mut self, range: Range<u64>, parts: Vec<Part>, drafts: &mut Drafts) {
        let (mut parts, mut planned) = (parts.into_iter().peekable(), 0);
        let mut assignments = Vec::new();
        for member in 0..self.members.len() {
            if let Some(part) = parts.next_if(|part| part.member == member) {
                planned = part.planned.max(planned);
                let beyond = part.rows - part.planned;
                self.route(member).spare.spend(beyond as f64);
                assignments.extend(self.assign(&part, range.clone(), drafts));
            }
            self.route(member).planned.spend(planned as f64);
        }
        drafts.add(self.tree, assignments, (self.policy.series, range));
    }

    /// Numbers with no row for a learner wait for its next parcel.
    fn assign(&mut self, part: &Part, numbers: Range<u64>, drafts: &Drafts) -> Option<Assignment> {
        let receiver = &mut self.members[part.member];
        if part.rows == 0 {
            receiver.owed.add(numbers, Some(Share::NONE));
            return None;
        }
        let flight = Flight {
            numbers,
            rows: part.rows,
            tree: self.tree,
            serial: drafts.next_serial(),
        };
        Some(receiver.assign(flight, part.share, self.conditions))
    }

    /// Tells a learner of rows that the log has dropped.
    fn report_expired(
        &mut self,
        member: usize,
        range: Range<u64>,
        share: Share,
        drafts: &mut Drafts,
    ) {
        let expired = share.count(self.policy.series, range.clone());
        let flight = Flight {
            numbers: range,
            rows: 0,
            tree: self.tree,
            serial: drafts.next_serial(),
        };
        let assignment = self.members[member].assign(flight, share, self.conditions);
        drafts.add_bare(
            self.tree,
            vec![Assignment {
                expired,
                ..assignment
            }],
        );
    }
}
