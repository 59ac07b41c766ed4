//! One stream's rows and learners, and all that changes them from outside: plans, new rows and answers.

use std::collections::BTreeMap;
use std::time::Duration;

use dedn_proto::current::{Intake, KnownLearner, Progress, StreamState, StreamStatus};

use super::demand::Demand;
use super::feed::{Frontier, LogExtent};
use super::receiver::{Receiver, Route};
use super::summaries::{Summaries, SumsExtent};
use super::traits::EncodedTraits;
use super::{Acknowledgement, Policy};
use crate::batch::MAX_CLAIMS;
use crate::flow::SupplyKind;
use crate::limits::MAX_COUNTER;
use crate::name::{Name, TreeId};
use crate::numbers::{Numbers, Share};
use crate::plan::StreamPlan;

/// Of the drawn samples that a source finds that it has sent and forgotten, it sends again only these seconds'
/// worth. Older ones are no better than new ones.
const LOOK_BACK: f64 = 60.0;

/// A learner counts as slow for this long after rows have had to wait for its answer.
const SLOW_FOR: Duration = Duration::from_secs(10);

/// The account of a learner whose terms have changed, until it is met with that of its new model.
const NEXT_MODEL: u64 = 0;

pub(crate) struct Outbox {
    pub series: u64,
    pub(super) kind: SupplyKind,
    /// The numbers that rows have had.
    pub(super) issued: Numbers,
    pub(super) retained_from: u64,
    pub(super) frontier: Frontier,
    /// As in [`LogExtent`].
    awaits_estimates: bool,
    /// Of a live stream.
    pub demand: Demand,
    /// Rows that came while there was no plan for them still wait.
    pub(super) has_backlog: bool,
    /// By the learner's node. Those that are out of reach stay, and their rows wait.
    pub(super) receivers: BTreeMap<Name, Receiver>,
    /// The trees in force, with their rates.
    pub(super) trees: Vec<(TreeId, f64)>,
    /// A released daemon is on one of the paths, so rows go in batches, which are not acknowledged.
    pub(super) sends_batches: bool,
    pub(super) summaries: Summaries,
    pub(super) traits: Option<EncodedTraits>,
    /// The serials of this run's parcels: after the first, and up to the second.
    pub(super) serials: (u64, u64),
    /// When it next has something to do.
    pub(super) wake_at: Option<Duration>,
    /// As in [`Policy`].
    pub(super) ceded: f64,
    /// An order is with the driver. No other may overtake it.
    pub is_busy: bool,
    has_resumed: bool,
}

impl Outbox {
    /// For a stream whose earlier runs have used the numbers before `next`.
    pub fn new(series: u64, kind: SupplyKind, next: u64, incarnation: u64) -> Self {
        // An answer to an earlier run's question is not to be taken for one to this run's.
        let serial = incarnation >> u32::BITS;
        let mut outbox = Self {
            series,
            kind,
            issued: Numbers::default(),
            retained_from: 0,
            frontier: Frontier::default(),
            awaits_estimates: false,
            demand: Demand::default(),
            has_backlog: false,
            receivers: BTreeMap::new(),
            trees: Vec::new(),
            sends_batches: false,
            summaries: Summaries::default(),
            traits: None,
            serials: (serial, serial),
            wake_at: None,
            ceded: 0.0,
            is_busy: false,
            has_resumed: false,
        };
        if !outbox.is_live() {
            outbox.issued.add(0..next);
            outbox.frontier.next = next;
        }
        outbox
    }

    pub fn is_live(&self) -> bool {
        self.kind == SupplyKind::Live
    }

    pub(super) fn rate(&self) -> f64 {
        self.trees.iter().map(|(_, rate)| rate).sum()
    }

    /// Whether the plan knows too little of the stream for a low rate to be a reason to thin it.
    pub(super) fn is_provisional(&self) -> bool {
        self.awaits_estimates || self.demand.lowered_rate().is_some()
    }

    /// Asks for less if a live stream needs much less than this `plan` gives it.
    pub fn review_demand(&mut self, plan: Option<&StreamPlan>, now: Duration) {
        let is_contended =
            plan.is_some_and(|plan| plan.trees.values().any(|tree| tree.is_contended));
        let policy = self.policy(true);
        let ready = self.receivers.values().filter(|each| each.is_ready());
        let owed = ready
            .map(|receiver| policy.rows_waiting(receiver, self.retained_from))
            .max();
        let waiting = self.frontier.waiting(&self.issued).max(owed.unwrap_or(0));
        self.demand.review(
            self.rate(),
            is_contended && !self.sends_batches,
            waiting,
            now,
        );
    }

    pub(super) fn policy(&self, is_steady: bool) -> Policy {
        Policy {
            series: self.series,
            retained_from: self.retained_from,
            made_at: (!self.is_live()).then(|| self.rate()),
            ceded: self.ceded,
            sends_batches: self.sends_batches,
            is_final: is_steady && !self.is_provisional(),
            missed: (self.kind == SupplyKind::Endless).then_some(Share::NONE),
        }
    }

    /// The share of new samples that are to be left unmade.
    pub fn yielded(&self) -> f64 {
        1.0 - self.policy(true).kept(self.rate())
    }

    /// Has it look for work at the next chance.
    pub fn wake(&mut self) {
        self.wake_at = Some(Duration::ZERO);
    }

    /// Takes up what [`Self::record`] gave in an earlier run. Only the first call counts. Learners that `begin_anew`
    /// are due all rows that are retained.
    pub fn resume(&mut self, progress: &Progress, begin_anew: bool) {
        let position = progress
            .position
            .filter(|position| position.series == self.series);
        let (Some(position), false) = (position, std::mem::replace(&mut self.has_resumed, true))
        else {
            return;
        };
        self.frontier.next = self.frontier.next.max(position.next.min(MAX_COUNTER / 2));
        if !self.is_live() {
            self.issued.add(0..self.frontier.next);
        }
        let passed = progress.passed.unwrap_or_default();
        self.frontier.passed = Intake {
            sent: passed.sent.min(MAX_COUNTER),
            thinned: passed.thinned.min(MAX_COUNTER),
            unreached: passed.unreached.min(MAX_COUNTER),
            ..Intake::default()
        };
        for learner in progress.learners.iter().take(2 * MAX_CLAIMS) {
            if let Ok(name) = Name::new(&learner.node) {
                let mut receiver = match begin_anew && self.is_live() {
                    true => Receiver::new(NEXT_MODEL, 0),
                    false => Receiver::new(learner.account, learner.floor.min(MAX_COUNTER - 1)),
                };
                receiver.summary.half_life = learner.half_life;
                self.receivers.insert(name, receiver);
            }
        }
    }

    /// Adds what a later run must know.
    pub fn record(&self, progress: &mut Progress) {
        let known = |(name, receiver): (&Name, &Receiver)| KnownLearner {
            node: name.to_string(),
            account: receiver.account,
            floor: receiver.floor,
            half_life: receiver.summary.half_life,
        };
        progress.learners = self.receivers.iter().map(known).collect();
        if let (Some(position), true) = (&mut progress.position, self.is_live()) {
            position.next = self.frontier.next;
            progress.passed = Some(self.frontier.passed);
        }
    }

    /// Takes up a plan.
    pub fn follow(&mut self, stream: Option<&StreamPlan>, now: Duration) {
        let trees = || stream.into_iter().flat_map(|stream| &stream.trees);
        if self.trees.is_empty() || stream.is_none() {
            self.frontier.pause(now);
        }
        self.trees = trees().map(|(&id, tree)| (id, tree.rate())).collect();
        self.sends_batches = trees().any(|(_, tree)| !tree.takes_parcels());

        let mut rates: BTreeMap<&Name, BTreeMap<TreeId, f64>> = BTreeMap::new();
        for (&id, tree) in trees().filter(|(_, tree)| tree.recipients.len() <= MAX_CLAIMS) {
            for (&account, recipient) in &tree.recipients {
                if recipient.takes_parcels {
                    self.meet(&recipient.learner, account, recipient.run);
                    let rate = recipient.rate.min(tree.level(recipient.next));
                    rates
                        .entry(&recipient.learner)
                        .or_default()
                        .insert(id, rate);
                }
            }
        }
        for (name, receiver) in &mut self.receivers {
            let rates = rates.remove(name).unwrap_or_default();
            receiver.summary.replan(|tree| rates.contains_key(&tree));
            receiver.traits.replan(|tree| rates.contains_key(&tree));
            receiver.routes.retain(|tree, _| rates.contains_key(tree));
            if rates.is_empty() {
                receiver.has_answered = false;
                receiver.thinning.pause();
            }
            for (tree, rate) in rates {
                let route = receiver
                    .routes
                    .entry(tree)
                    .or_insert_with(|| Route::new(now));
                route.replan(
                    rate,
                    receiver.may_have_restarted || !receiver.has_answered,
                    now,
                );
            }
            receiver.may_have_restarted = false;
        }
        if self.receivers.len() > 2 * MAX_CLAIMS {
            self.receivers
                .retain(|_, receiver| !receiver.routes.is_empty());
        }
        self.wake();
    }

    /// A learner that is new, or has begun another model, is due the rows that no one has been sent. After a change of
    /// terms it is due all that are retained.
    fn meet(&mut self, learner: &Name, account: u64, run: u32) {
        let known = self.receivers.get(learner).map(|known| known.account);
        if known != Some(account) {
            let floor = if known == Some(NEXT_MODEL) {
                self.retained_from
            } else {
                self.frontier.next
            };
            let mut receiver = Receiver::new(account, floor);
            receiver.joined_at = (!self.is_live()).then(|| self.issued.end());
            self.receivers.insert(learner.clone(), receiver);
        }
        if let Some(receiver) = self.receivers.get_mut(learner) {
            receiver.may_have_restarted |=
                std::mem::replace(&mut receiver.run, run) != run || run == 0;
        }
    }

    /// The plan is in force everywhere, so the learners whose answer is needed can be asked.
    pub fn ask_all(&mut self) {
        let receivers = self.receivers.values_mut();
        for route in receivers.flat_map(|receiver| receiver.routes.values_mut()) {
            route.is_urgent |= route.awaits_answer;
        }
        self.wake();
    }

    /// Notes that an earlier run has used the numbers before `next`, at no more than the rate `limit`.
    pub fn catch_up(&mut self, next: u64, limit: f64) {
        if self.is_live() {
            self.frontier.seen_to = self.frontier.seen_to.max(next);
        } else if next > self.issued.end() {
            let earliest = match self.kind {
                SupplyKind::Endless => next.saturating_sub((LOOK_BACK * limit) as u64 + 1),
                SupplyKind::Rows(_) | SupplyKind::Live => 0,
            };
            self.issued.add(earliest..next);
            for receiver in self.receivers.values_mut() {
                receiver.has_answered = false;
            }
            self.wake();
        }
    }

    /// Takes up the state of a live stream's log. New rows are `planned_for` if they need not wait for a
    /// plan.
    pub fn follow_log(&mut self, log: &LogExtent, planned_for: bool, now: Duration) {
        let is_lowered = self.demand.lowered_rate().is_some();
        self.demand.observe(log.sums.rows, now);
        for range in Vec::from_iter(log.issued.within(self.issued.end()..MAX_COUNTER)) {
            self.has_backlog |= !planned_for || log.is_provisional || is_lowered;
            for receiver in self.receivers.values_mut().filter(|each| each.has_answered) {
                receiver.owed.add(range.clone(), None);
            }
        }
        self.issued.clone_from(&log.issued);
        let first = log.issued.ranges().next().map_or(0, |range| range.start);
        for receiver in self.receivers.values_mut() {
            receiver.floor = receiver.floor.max(first);
        }
        self.retained_from = log.retained_from;
        self.frontier.expire(log.retained_from, &self.issued);
        self.has_backlog &= self.frontier.waiting(&self.issued) > 0;
        self.awaits_estimates = log.is_provisional;
        self.set_sums(log.sums, now);
    }

    pub fn set_sums(&mut self, sums: SumsExtent, now: Duration) {
        self.summaries.set_extent(sums, &mut self.receivers, now);
        self.wake();
    }

    pub fn sums_from(&self) -> u64 {
        self.summaries.extent.map_or(0, |sums| sums.from)
    }

    /// Takes a learner's answer.
    pub fn acknowledge(&mut self, answer: &Acknowledgement, now: Duration) {
        let (first, last) = self.serials;
        let mut receivers = self.receivers.values_mut();
        let Some(receiver) = receivers.find(|receiver| receiver.account == answer.account) else {
            return;
        };
        let is_current =
            answer.series == self.series && (first + 1..=last).contains(&answer.serial);
        let saved_to = receiver.saved_to();
        let Some(route) = receiver
            .routes
            .get_mut(&answer.address.tree)
            .filter(|_| is_current)
        else {
            return;
        };
        let is_routine = receiver.has_answered && !route.awaits_answer;
        if answer.bounds.start > if is_routine { saved_to } else { receiver.floor } {
            return;
        }
        route.answered(answer.room, now);
        // A source that has lost its place may have known this learner. It has if the learner has rows.
        if let Some(joined_at) = receiver.joined_at.take()
            && answer.received.count(0..joined_at) == 0
        {
            receiver.floor = joined_at;
        }
        let due = Numbers::from_iter(self.issued.within(receiver.floor..MAX_COUNTER));
        let routes = &receiver.routes;
        (receiver.owed).acknowledge(answer, &due, last, |tree| routes.contains_key(&tree));
        let is_by_main_tree = receiver.main_tree() == Some(answer.address.tree);
        receiver.summary.answered(answer, is_by_main_tree, now);
        receiver.traits.answered(answer);
        receiver.summary.follows_outage |= !std::mem::replace(&mut receiver.has_answered, true);
        self.wake();
    }

    /// No learner that it knows of, and no new one, will need a row before this number.
    pub fn needed_from(&self) -> u64 {
        let receivers = self.receivers.values();
        let needs = receivers.map(Receiver::saved_to);
        needs.fold(self.frontier.next, u64::min)
    }

    /// Whether rows that are offered now should wait, and not be thinned to the planned rate.
    pub fn holds_rows(&self) -> bool {
        self.is_provisional() || self.has_backlog || self.trees.is_empty()
    }

    /// Adds to a stream's status what has become of its numbered rows.
    pub fn report(&self, status: &mut StreamStatus, is_steady: bool, now: Duration) {
        let policy = self.policy(is_steady);
        for receiver in self
            .receivers
            .values()
            .filter(|each| !each.routes.is_empty())
        {
            status.summarising |=
                self.summaries.is_pending(receiver) || self.lacks_traits(receiver);
            let waiting = policy.rows_waiting(receiver, self.retained_from);
            let rows = receiver.owed.rows_in_flight() + waiting;
            status.unacknowledged = status.unacknowledged.max(rows);
            if waiting > 0 && status.state() == StreamState::Exhausted {
                status.set_state(StreamState::Flowing);
            }
        }
        if self.is_live() {
            status.arrival_rate = Some(self.demand.rate(now));
            status.silent_seconds = Some(self.demand.silence(now).as_secs_f64());
            status.emitted += self.frontier.sent;
            status.thinned += self.frontier.thinned;
            status.intake = Some(Intake {
                waiting: self.frontier.waiting(&self.issued),
                ..self.frontier.passed
            });
        }
    }

    /// The learners within reach that have lately been slower than the plan.
    pub fn slow_learners(&self, now: Duration) -> impl Iterator<Item = &Name> {
        self.receivers.iter().filter_map(move |(name, receiver)| {
            let is_recent = receiver
                .held_back_at
                .is_some_and(|time| now < time + SLOW_FOR);
            (is_recent && !receiver.routes.is_empty()).then_some(name)
        })
    }
}
