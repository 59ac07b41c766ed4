//! What a source knows of one learner of a stream: its routes, what it is owed, and when to ask it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use dedn_proto::current::Question;

use super::bucket::Bucket;
use super::owed::{Flight, Owed};
use super::summaries::SummaryNeed;
use super::thinning::Thinning;
use super::traits::TraitsNeed;
use super::{Conditions, Room};
use crate::batch::Assignment;
use crate::name::{AccountId, TreeId};
use crate::numbers::Share;

/// Between questions while rows flow, and from the last row to the first probe.
const PAUSE: Duration = Duration::from_secs(2);

/// The same once a stream has ended, when someone may be waiting for its last rows.
const FINAL_PAUSE: Duration = Duration::from_millis(200);

/// Unanswered probes come twice as far apart each time, up to this. It is also the wait to tell a
/// learner that some numbers had no row for it.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// The wait to ask only whether a learner has saved its rows. The next row mostly asks that first.
const SAVING_PAUSE: Duration = Duration::from_secs(600);
/// After this many unanswered probes, further ones wait for a link's batch like all else.
const URGENT_PROBES: u32 = 4;

/// The most that is on its way to one learner: these bytes, or this many seconds at its planned rate.
/// The bytes fit a queue, so a learner or a link that is slower than planned drops nothing.
const WINDOW_BYTES: u64 = 3 << 20;
const WINDOW_SECONDS: f64 = 1.0;

/// A learner is asked at least this many times in a window.
const QUESTIONS_A_WINDOW: u64 = 8;

/// The share of its links that a path may use for lost rows where the plan leaves it nothing.
const TRICKLE: f64 = 0.02;

/// One tree's way to a learner.
pub(super) struct Route {
    /// As planned.
    pub rate: f64,
    /// As the last answer under this plan gave it.
    pub room: Room,
    /// For `rate`. It also pays for the rows of slower learners on the tree, which share its links.
    pub planned: Bucket,
    /// For the spare room, which is this learner's own.
    pub spare: Bucket,
    /// An answer by it is needed, and is to cover all that the learner is due.
    pub awaits_answer: bool,
    /// No answer has come by it under this plan, so its spare room is not known.
    pub lacks_room: bool,
    /// Its next probe is due at once.
    pub is_urgent: bool,
    asked_at: Duration,
    /// When it last carried anything.
    used_at: Duration,
    rows_since_question: u64,
    /// Those since it last carried rows or an answer.
    probes: u32,
}

impl Route {
    pub fn new(now: Duration) -> Self {
        Self {
            rate: 0.0,
            room: Room::default(),
            planned: Bucket::new(now),
            spare: Bucket::default(),
            awaits_answer: false,
            lacks_room: true,
            is_urgent: false,
            asked_at: now,
            used_at: now,
            rows_since_question: 0,
            probes: 0,
        }
    }

    /// Takes up a plan. A learner that is known to have all that it had is not asked for that alone, so a new plan
    /// costs a quiet stream nothing.
    pub fn replan(&mut self, rate: f64, must_ask: bool, now: Duration) {
        self.fill(false, now);
        (self.rate, self.room) = (rate, Room::default());
        self.awaits_answer |= must_ask;
        (self.lacks_room, self.probes, self.used_at) = (true, 0, now);
    }

    pub fn answered(&mut self, room: Room, now: Duration) {
        self.fill(false, now);
        (self.room, self.probes) = (room, 0);
        (self.awaits_answer, self.lacks_room) = (false, false);
    }

    /// Brings the buckets up to `now`.
    pub fn fill(&mut self, has_lost_rows: bool, now: Duration) {
        let least = if has_lost_rows { TRICKLE } else { 0.0 };
        let shortfall = least * self.room.capacity - self.rate;
        self.planned.fill(self.rate, now);
        self.spare.fill(self.room.spare.max(shortfall), now);
    }

    /// Takes the cost of a summary from the spare room, or else from the rows that would follow it.
    pub fn pay_for_summary(&mut self, samples: f64, now: Duration) {
        self.fill(false, now);
        let spare = samples.min(self.spare.allowance() as f64);
        self.spare.spend(spare);
        self.planned.spend(samples - spare);
    }

    pub fn pace(&self) -> f64 {
        self.rate + self.room.spare
    }
}

pub(super) struct Receiver {
    pub account: AccountId,
    /// No row before this is due to it.
    pub floor: u64,
    /// Until its first answer, for a learner that the source had not known: the stream's end at that time.
    pub joined_at: Option<u64>,
    /// As in the last plan that reached it, and whether the plan that is being taken up has another.
    pub run: u32,
    pub may_have_restarted: bool,
    /// Empty while it is out of reach.
    pub routes: BTreeMap<TreeId, Route>,
    /// It has answered since it came within reach, so [`Self::owed`] can be relied on.
    pub has_answered: bool,
    pub owed: Owed,
    pub thinning: Thinning,
    pub summary: SummaryNeed,
    pub traits: TraitsNeed,
    /// When rows last had to wait for it to answer.
    pub held_back_at: Option<Duration>,
}

impl Receiver {
    pub fn new(account: AccountId, floor: u64) -> Self {
        Self {
            account,
            floor,
            joined_at: None,
            run: 0,
            may_have_restarted: false,
            routes: BTreeMap::new(),
            has_answered: false,
            owed: Owed::default(),
            thinning: Thinning::default(),
            summary: SummaryNeed::default(),
            traits: TraitsNeed::default(),
            held_back_at: None,
        }
    }

    /// Whether it is within reach, and what it is owed is known.
    pub fn is_ready(&self) -> bool {
        self.has_answered && !self.routes.is_empty()
    }

    /// Its planned rate, by all routes.
    pub fn rate(&self) -> f64 {
        self.routes.values().map(|route| route.rate).sum()
    }

    /// The same with the spare room.
    pub fn pace(&self) -> f64 {
        self.routes.values().map(Route::pace).sum()
    }

    /// The tree by which it is asked and sent summaries.
    pub fn main_tree(&self) -> Option<TreeId> {
        let routes = self.routes.iter();
        let fastest = routes.max_by(|(_, a), (_, b)| a.rate.total_cmp(&b.rate));
        fastest.map(|(&tree, _)| tree)
    }

    fn window(&self, conditions: &Conditions) -> u64 {
        let rows = WINDOW_BYTES / conditions.row_bytes;
        rows.max((WINDOW_SECONDS * self.rate()) as u64)
    }

    pub fn has_window(&self, conditions: &Conditions) -> bool {
        self.owed.rows_in_flight() < self.window(conditions)
    }

    /// The rows that may leave for it before it must answer.
    pub fn window_left(&mut self, conditions: &Conditions) -> u64 {
        let left = (self.window(conditions)).saturating_sub(self.owed.rows_in_flight());
        if left == 0 {
            self.held_back_at = Some(conditions.now);
        }
        left
    }

    /// Notes a flight, with a question if one is due.
    pub fn assign(&mut self, flight: Flight, share: Share, conditions: &Conditions) -> Assignment {
        let (tree, serial, rows) = (flight.tree, flight.serial, flight.rows);
        let enough = self.window(conditions) / QUESTIONS_A_WINDOW;
        let settles = self.owed.dispatch(flight, share);
        let mut assignment = self.assignment(settles, share);
        if let Some(route) = self.routes.get_mut(&tree) {
            assignment.pace = route.pace() as f32;
            route.used_at = conditions.now;
            route.rows_since_question += rows;
            if rows > 0 {
                route.probes = 0;
            }
            if route.rows_since_question >= enough
                || route.asked_at + pause(conditions) <= conditions.now
            {
                assignment.question = self.ask(tree, serial, conditions);
            }
        }
        assignment
    }

    pub fn assignment(&self, settles: Range<u64>, share: Share) -> Assignment {
        Assignment {
            account: self.account,
            settles,
            share,
            pace: 0.0,
            question: None,
            expired: 0,
            unfit: 0,
        }
    }

    pub fn ask(&mut self, tree: TreeId, serial: u64, conditions: &Conditions) -> Option<Question> {
        let route = self.routes.get_mut(&tree)?;
        (route.asked_at, route.used_at) = (conditions.now, conditions.now);
        (route.rows_since_question, route.is_urgent) = (0, false);
        // A learner can have lost what it had saved only by a restart, which brings a new plan.
        let is_routine = self.has_answered && !route.awaits_answer;
        let urgent = (!is_routine || conditions.has_ended) && route.probes <= URGENT_PROBES;
        let floor = if is_routine {
            self.saved_to()
        } else {
            self.floor
        };
        Some(Question {
            serial,
            floor,
            urgent,
        })
    }

    /// It has all that it is due before this number on its disk.
    pub fn saved_to(&self) -> u64 {
        self.owed.saved_to.max(self.floor)
    }

    /// A question that travels without rows.
    pub fn probe(&mut self, tree: TreeId, serial: u64, conditions: &Conditions) -> Assignment {
        if let Some(route) = self.routes.get_mut(&tree) {
            route.probes += 1;
        }
        Assignment {
            question: self.ask(tree, serial, conditions),
            ..self.assignment(0..0, Share::ALL)
        }
    }

    /// When a probe is due by `tree`, if ever. `end` is the number after the stream's last.
    pub fn probe_time(&self, tree: TreeId, end: u64, conditions: &Conditions) -> Option<Duration> {
        let route = self.routes.get(&tree)?;
        if route.is_urgent {
            return Some(Duration::ZERO);
        }
        let is_main = self.main_tree() == Some(tree);
        let stands_for = |other| other == tree || (is_main && !self.routes.contains_key(&other));
        let needs_answer = route.awaits_answer
            || (is_main && !self.has_answered)
            || self.summary.awaits_answer_by(tree)
            || self.traits.awaits_answer_by(tree)
            || self.owed.flights().any(|flight| stands_for(flight.tree));
        let wait = if needs_answer {
            (pause(conditions).saturating_mul(1 << route.probes.min(16))).min(LONGEST_PAUSE)
        } else if is_main && self.saved_to() < end {
            if self.owed.has_waiting() {
                LONGEST_PAUSE
            } else {
                SAVING_PAUSE
            }
        } else {
            return None;
        };
        Some(route.used_at + wait)
    }
}

fn pause(conditions: &Conditions) -> Duration {
    if conditions.has_ended {
        FINAL_PAUSE
    } else {
        PAUSE
    }
}
