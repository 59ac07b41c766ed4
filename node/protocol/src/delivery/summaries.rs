//! When a learner is sent a summary, and how fast.

use std::collections::BTreeMap;
use std::f64::consts::LN_2;
use std::time::Duration;

use dedn_proto::current::{SummaryPiece, SummaryWish};
use prost::bytes::Bytes;

use super::drafts::Drafts;
use super::receiver::Receiver;
use super::{Acknowledgement, Conditions, Policy};
use crate::batch::Assignment;
use crate::name::{Name, TreeId};
use crate::numbers::Share;

/// A summary is due when a learner lacks this share of what its model stands for.
const LACK: f64 = 0.1;

/// A stream is quiet after this long without a row, and this many times its mean gap between rows.
const QUIET: Duration = Duration::from_secs(2);
const QUIET_GAPS: f64 = 10.0;

/// Rows that will have left within this many seconds need no summary.
const SOON: f64 = 2.0;

/// The least time between two summaries for one learner.
const INTERVAL: Duration = Duration::from_secs(1);

/// The share of a path's capacity that summaries may take.
const CAPACITY_SHARE: f64 = 0.5;

/// A piece holds up the rows behind it for under four seconds at 9.6 kbit/s.
const PIECE_BYTES: usize = 4 << 10;

/// Pieces that are late may follow each other at once, to make up this many seconds.
const CATCH_UP: f64 = 0.1;

/// However thin a link is said to be, a piece follows the last within a day.
const LONGEST_WAIT: Duration = Duration::from_secs(86_400);

/// How far a stream's sums go.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SumsExtent {
    /// They hold the rows from this number on.
    pub from: u64,
    /// How many those are, with the rows that came too fast to get a number.
    pub rows: u64,
}

/// One learner's need of a summary.
#[derive(Default)]
pub(super) struct SummaryNeed {
    /// As of its last answer.
    wish: Option<SummaryWish>,
    /// That of its wish. The source keeps sums for it even while the learner is out of reach.
    pub half_life: Option<f64>,
    /// It has come within reach, and has had no summary since, nor been found to need none.
    pub follows_outage: bool,
    stage: Stage,
    debt: Debt,
    ordered_at: Option<Duration>,
}

/// The samples that the pieces so far are still to be paid for with, as of a time, and the rate at which they
/// are. That follows the path's capacity.
#[derive(Clone, Copy, Default)]
struct Debt {
    samples: f64,
    time: Duration,
    rate: f64,
}

impl Debt {
    fn paid_at(self) -> Duration {
        let wait = Duration::try_from_secs_f64(self.samples.max(0.0) / self.rate);
        self.time + wait.unwrap_or(LONGEST_WAIT).min(LONGEST_WAIT)
    }

    /// Adds `samples`, and goes on at `rate`.
    fn update(&mut self, samples: f64, rate: f64, now: Duration) {
        let paid = self.rate * now.saturating_sub(self.time).as_secs_f64();
        *self = Self {
            samples: (self.samples - paid).max(-CATCH_UP * rate) + samples,
            time: now,
            rate,
        };
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Idle,
    Leaving(TreeId),
    /// Its last piece has left by this tree, with this serial.
    Sent(TreeId, u64),
}

impl SummaryNeed {
    pub fn awaits_answer_by(&self, tree: TreeId) -> bool {
        matches!(self.stage, Stage::Sent(by, _) if by == tree)
    }

    pub fn answered(&mut self, answer: &Acknowledgement, is_by_main_tree: bool, now: Duration) {
        if is_by_main_tree {
            (self.debt).update(0.0, CAPACITY_SHARE * answer.room.capacity, now);
        }
        self.wish = answer.wish;
        self.half_life = answer.wish.and_then(|wish| wish.half_life);
        if let Stage::Sent(tree, serial) = self.stage
            && tree == answer.address.tree
            && serial <= answer.serial
        {
            self.stage = Stage::Idle;
        }
    }

    /// Gives up a summary whose tree is no longer `in_use`.
    pub fn replan(&mut self, in_use: impl Fn(TreeId) -> bool) {
        if let Stage::Leaving(tree) | Stage::Sent(tree, _) = self.stage
            && !in_use(tree)
        {
            self.stage = Stage::Idle;
        }
    }

    /// Whether a summary is taking its part of the learner's links.
    pub fn takes_room(&self, now: Duration) -> bool {
        self.debt.samples > 0.0 && now < self.debt.paid_at()
    }
}

/// A summary that the driver is to make.
#[derive(Debug)]
pub(crate) struct SummaryOrder {
    pub half_life: Option<f64>,
    tree: TreeId,
    learners: Vec<Name>,
}

/// A summary that is leaving, piece by piece.
struct Transfer {
    order: SummaryOrder,
    bytes: Bytes,
    /// The serial of its first piece, once that has left.
    id: Option<u64>,
    offset: usize,
}

#[derive(Default)]
pub(super) struct Summaries {
    /// `None` for a stream that has no sums.
    pub extent: Option<SumsExtent>,
    /// The first time in this run that the sums grew, with their rows then, and the last time.
    growth: Option<(Duration, u64, Duration)>,
    transfers: Vec<Transfer>,
}

type Receivers = BTreeMap<Name, Receiver>;

impl Summaries {
    pub fn set_extent(&mut self, extent: SumsExtent, receivers: &mut Receivers, now: Duration) {
        match self.extent.replace(extent) {
            Some(former) if former.from != extent.from => {
                (self.growth, self.transfers) = (None, Vec::new());
                for receiver in receivers.values_mut() {
                    receiver.summary.replan(|_| false);
                    receiver.has_answered = false;
                }
            }
            Some(former) if former.rows < extent.rows => {
                let (_, _, last) = self.growth.get_or_insert((now, extent.rows, now));
                *last = now;
            }
            _ => {}
        }
    }

    /// The mean rate of the rows in this run, once there is one.
    fn rate(&self) -> Option<f64> {
        let (first, rows_then, last) = self.growth?;
        let rows = self.extent?.rows.saturating_sub(rows_then);
        (first < last).then(|| rows as f64 / (last - first).as_secs_f64())
    }

    fn quiet_at(&self) -> Duration {
        let gaps = self.rate().map_or(0.0, |rate| QUIET_GAPS / rate);
        let wait = Duration::try_from_secs_f64(gaps).unwrap_or_default();
        (self.growth).map_or(Duration::ZERO, |(_, _, last)| last + wait.max(QUIET))
    }

    /// The rows that a learner's model lacks, and that are not about to reach it as samples.
    pub fn lack(&self, receiver: &Receiver, policy: Policy, conditions: &Conditions) -> u64 {
        let (Some(extent), Some(wish)) = (self.extent, receiver.summary.wish) else {
            return 0;
        };
        let flights = receiver.owed.flights();
        let adding = flights.filter(|flight| flight.numbers.end > wish.summarised_to);
        let mut coming: u64 = adding.map(|flight| flight.rows).sum();
        let soon = (SOON * receiver.pace()).max(conditions.summary_rows);
        if policy.rows_waiting(receiver, 0) as f64 <= soon && receiver.rate() > 0.0 {
            coming += policy.rows_waiting(receiver, wish.summarised_to);
        }
        (extent.rows.saturating_sub(wish.covered)).saturating_sub(coming)
    }

    /// Whether a learner within reach is still to get a summary, or to say if it needs one.
    pub fn is_pending(&self, receiver: &Receiver) -> bool {
        let (Some(extent), false) = (self.extent, receiver.routes.is_empty()) else {
            return false;
        };
        let wish = receiver.summary.wish;
        !receiver.has_answered || wish.is_some_and(|wish| wish.covered < extent.rows)
    }

    /// When a learner's next summary is due, as things stand.
    pub fn due_at(
        &self,
        receiver: &Receiver,
        policy: Policy,
        conditions: &Conditions,
    ) -> Option<Duration> {
        let (need, wish) = (&receiver.summary, receiver.summary.wish?);
        let route = receiver.routes.get(&receiver.main_tree()?)?;
        if need.stage != Stage::Idle || !receiver.has_answered || route.room.capacity <= 0.0 {
            return None;
        }
        let lack = Some(self.lack(receiver, policy, conditions)).filter(|&lack| lack > 0)?;
        // A model that forgets stands for about one mean life of rows.
        let remembered = (self.rate().zip(wish.half_life)).map(|(rate, time)| rate * time / LN_2);
        let standing = remembered.unwrap_or(f64::MAX).min(wish.covered as f64);
        let is_due = lack as f64 >= LACK * standing || need.follows_outage || conditions.has_ended;
        let allowed = (need.ordered_at).map_or(Duration::ZERO, |time| time + INTERVAL);
        let allowed = allowed.max(need.debt.paid_at());
        Some(if is_due {
            allowed
        } else {
            allowed.max(self.quiet_at())
        })
    }

    /// The summary that is due now, if one is. It goes to all on the same tree who can use it, and whose
    /// links are no slower.
    pub fn order(
        &self,
        receivers: &mut Receivers,
        policy: Policy,
        conditions: &Conditions,
    ) -> Option<SummaryOrder> {
        for receiver in receivers.values_mut().filter(|each| each.is_ready()) {
            receiver.summary.follows_outage &= self.lack(receiver, policy, conditions) > 0;
        }
        let due_at = |receiver: &Receiver| self.due_at(receiver, policy, conditions);
        let is_due = |receiver: &&Receiver| due_at(receiver).is_some_and(|at| at <= conditions.now);
        let leader = receivers.values().find(is_due)?;
        let (tree, half_life) = (leader.main_tree()?, leader.summary.wish?.half_life);
        let capacity = leader.routes[&tree].room.capacity;

        let mut learners = Vec::new();
        for (name, receiver) in receivers {
            let route = receiver.routes.get(&tree);
            if route.is_some_and(|route| route.room.capacity >= capacity)
                && due_at(receiver).is_some()
                && receiver.summary.debt.paid_at() <= conditions.now
                && receiver.summary.wish.map(|wish| wish.half_life) == Some(half_life)
            {
                let need = &mut receiver.summary;
                (need.stage, need.ordered_at) = (Stage::Leaving(tree), Some(conditions.now));
                need.follows_outage = false;
                learners.push(name.clone());
            }
        }
        Some(SummaryOrder {
            half_life,
            tree,
            learners,
        })
    }

    /// Takes an order back, with its summary if the driver could make one.
    pub fn begin(&mut self, order: SummaryOrder, bytes: Option<Bytes>, receivers: &mut Receivers) {
        for transfer in &mut self.transfers {
            (transfer.order.learners).retain(|name| !order.learners.contains(name));
        }
        let Some(bytes) = bytes else {
            for (_, receiver) in receivers
                .iter_mut()
                .filter(|(name, _)| order.learners.contains(name))
            {
                receiver.summary.stage = Stage::Idle;
            }
            return;
        };
        self.transfers.push(Transfer {
            order,
            bytes,
            id: None,
            offset: 0,
        });
    }

    /// Adds the pieces that are due.
    pub fn send(
        &mut self,
        receivers: &mut Receivers,
        conditions: &Conditions,
        drafts: &mut Drafts,
    ) {
        for transfer in &mut self.transfers {
            let stage = Stage::Leaving(transfer.order.tree);
            let awaits = |name: &Name| {
                receivers
                    .get(name)
                    .is_some_and(|each| each.summary.stage == stage)
            };
            transfer.order.learners.retain(awaits);
            while !transfer.is_over()
                && transfer
                    .next_at(receivers)
                    .is_some_and(|time| time <= conditions.now)
                && drafts.room(conditions.full) > 0
            {
                transfer.send_piece(receivers, conditions, drafts);
            }
        }
        self.transfers.retain(|transfer| !transfer.is_over());
    }

    pub fn next_piece_at(&self, receivers: &Receivers) -> Option<Duration> {
        self.transfers
            .iter()
            .filter_map(|transfer| transfer.next_at(receivers))
            .min()
    }
}

impl Transfer {
    fn is_over(&self) -> bool {
        self.offset == self.bytes.len() || self.order.learners.is_empty()
    }

    /// When all its learners have paid for the pieces so far.
    fn next_at(&self, receivers: &Receivers) -> Option<Duration> {
        let learners = self
            .order
            .learners
            .iter()
            .filter_map(|name| receivers.get(name));
        learners.map(|learner| learner.summary.debt.paid_at()).max()
    }

    fn send_piece(
        &mut self,
        receivers: &mut Receivers,
        conditions: &Conditions,
        drafts: &mut Drafts,
    ) {
        let (tree, serial, now) = (self.order.tree, drafts.next_serial(), conditions.now);
        let learners = receivers.iter_mut();
        let mut learners = Vec::from_iter(
            learners.filter_map(|(name, each)| self.order.learners.contains(name).then_some(each)),
        );
        let end = self.bytes.len().min(self.offset + PIECE_BYTES);
        let samples = (end - self.offset) as f64 / conditions.row_bytes as f64;

        let assign = |receiver: &mut &mut Receiver| -> Assignment {
            let mut assignment = receiver.assignment(0..0, Share::ALL);
            let debt = &mut receiver.summary.debt;
            debt.update(samples, debt.rate, now);
            if let Some(route) = receiver.routes.get_mut(&tree) {
                route.pay_for_summary(samples, now);
            }
            if end == self.bytes.len() {
                assignment.question = receiver.ask(tree, serial, conditions);
                receiver.summary.stage = Stage::Sent(tree, serial);
            }
            assignment
        };
        if let Some(draft) = drafts.add_bare(tree, learners.iter_mut().map(assign).collect()) {
            draft.piece = Some(SummaryPiece {
                id: *self.id.get_or_insert(serial),
                size: self.bytes.len() as u64,
                offset: self.offset as u64,
                bytes: self.bytes.slice(self.offset..end),
                is_traits: false,
            });
        }
        self.offset = end;
    }
}
