//! A source's count of what has been due to each learner of one stream.

use std::collections::{BTreeMap, BTreeSet};

use dedn_proto::current::{Claim, Tally};

use crate::batch::{Address, Batch, Claims, MAX_CLAIMS, Statement, count_under};
use crate::limits::{LANES, MAX_COUNTER};
use crate::name::{AccountId, StreamId};
use crate::plan::{Recipient, StreamPlan};

/// The earlier runs whose counts a source still repeats, for a learner that it has not reached since.
pub(super) const FORMER_RUNS: usize = 8;

/// Learners that have left the plan stay in a tally, since they may come back. At this many, the
/// source begins another.
const MAX_ACCOUNTS: usize = 4 * MAX_CLAIMS;

/// The most heartbeats between two statements of a count.
const LONGEST_PAUSE: u32 = 64;

/// The ids of one run's counts differ only in their remainder by this. That remainder holds the lane, and
/// a lowest bit of 1, so that no id is 0.
const COUNTS_OF_A_RUN: u64 = 2 * LANES;

/// Each run of the source counts from 0. So a source that has lost some of its state, as in a power cut,
/// cannot give two samples the same place in a count. Trees overtake each other, so each lane has a count
/// of its own. The protobuf messages call a count's id `run`.
pub(crate) struct DueCounts {
    /// The id of the count of lane 0.
    base: u64,
    lanes: BTreeMap<u64, Lane>,
    /// The oldest first.
    former: Vec<Tally>,
    /// Heartbeats since the last new plan.
    beats: u32,
}

struct Lane {
    tally: Tally,
    /// A batch has left since the last heartbeat.
    has_sent: bool,
}

impl DueCounts {
    pub fn new(incarnation: u64) -> Self {
        Self {
            // An id of 0 says that there is no count.
            base: incarnation | 1,
            lanes: BTreeMap::new(),
            former: Vec::new(),
            beats: 0,
        }
    }

    /// The tallies of this run.
    pub fn current(&self) -> impl Iterator<Item = &Tally> {
        self.lanes.values().map(|lane| &lane.tally)
    }

    /// Those of earlier runs, the oldest first.
    pub fn former(&self) -> &[Tally] {
        &self.former
    }

    /// Takes up the tally of an earlier run, in place of any older state of it.
    pub fn recall(&mut self, tally: Tally) {
        let is_sound = tally.run != 0 && tally.due.values().all(|&due| due < MAX_COUNTER);
        if !is_sound || tally.due.is_empty() || run_of(tally.run) == run_of(self.base) {
            return;
        }
        self.former.retain(|former| former.run != tally.run);
        self.former.push(tally);
        let runs: BTreeSet<u64> = self
            .former
            .iter()
            .map(|former| run_of(former.run))
            .collect();
        if runs.len() > FORMER_RUNS {
            let oldest = run_of(self.former[0].run);
            self.former.retain(|former| run_of(former.run) != oldest);
        }
    }

    /// Counts the samples of a batch that is about to leave by its tree, and gives it its claims.
    pub fn enter(&mut self, batch: &mut Batch, recipients: &BTreeMap<AccountId, Recipient>) {
        if recipients.is_empty() || recipients.len() > MAX_CLAIMS {
            return;
        }
        if self.current().any(|tally| tally.due.len() > MAX_ACCOUNTS) {
            self.base = self.base.wrapping_add(COUNTS_OF_A_RUN);
            for lane in std::mem::take(&mut self.lanes).into_values() {
                self.recall(lane.tally);
            }
        }
        let number = batch.address.tree % LANES;
        let lane = self.lanes.entry(number).or_insert_with(|| Lane {
            tally: Tally {
                run: self.base ^ (2 * number),
                due: BTreeMap::new(),
            },
            has_sent: false,
        });
        lane.has_sent = true;
        batch.claims.count = lane.tally.run;
        for (&account, recipient) in recipients {
            let count = count_under(recipient.rate, &batch.marks);
            if count == 0 {
                continue;
            }
            let due = lane.tally.due.entry(account).or_default();
            *due += count;
            batch.claims.each.push(Claim {
                account,
                level: recipient.rate,
                since: *due - count,
                due: *due,
                ..Claim::default()
            });
        }
    }

    /// A new plan may reach learners that have yet to hear of the former runs.
    pub fn plan_changed(&mut self) {
        self.beats = 0;
    }

    /// The statements that are due at a heartbeat.
    ///
    /// Most learners have long heard the counts, so those of former runs go ever less often. So do
    /// those of this run while batches leave, which carry them to all but the slowest learners.
    pub fn statements(&mut self, id: &StreamId, stream: &StreamPlan) -> Vec<Statement> {
        self.beats = self.beats.saturating_add(1);
        let repeats_all = self.beats.is_power_of_two() || self.beats.is_multiple_of(LONGEST_PAUSE);
        let mut statements = Vec::new();
        if repeats_all {
            statements.extend(
                self.former
                    .iter()
                    .flat_map(|tally| state(tally, None, id, stream)),
            );
        }
        for (&number, lane) in &mut self.lanes {
            let has_sent = std::mem::take(&mut lane.has_sent);
            let is_in_use = stream.trees.keys().any(|tree| tree % LANES == number);
            if repeats_all || (is_in_use && !has_sent) {
                statements.extend(state(&lane.tally, Some(number), id, stream));
            }
        }
        statements
    }
}

/// Identifies the run of the source that a count is of.
pub(crate) fn run_of(count: u64) -> u64 {
    count / COUNTS_OF_A_RUN
}

/// The statements of `tally` for the learners that `stream` reaches. Each goes behind the samples of
/// its `lane`, if that lane's tree reaches it, and else by any tree that does.
fn state(tally: &Tally, lane: Option<u64>, id: &StreamId, stream: &StreamPlan) -> Vec<Statement> {
    let mut by_tree: BTreeMap<u64, Vec<Claim>> = BTreeMap::new();
    for (&account, &due) in &tally.due {
        let reaching = stream
            .trees
            .iter()
            .filter(|(_, tree)| tree.recipients.contains_key(&account));
        let tree = reaching
            .map(|(&id, _)| id)
            .min_by_key(|id| Some(id % LANES) != lane);
        let Some(claims) = tree.map(|tree| by_tree.entry(tree).or_default()) else {
            continue;
        };
        if claims.len() < MAX_CLAIMS {
            claims.push(Claim {
                account,
                since: due,
                due,
                ..Claim::default()
            });
        }
    }
    let statement = |(tree, each)| {
        let stream = id.clone();
        let count = tally.run;
        Statement::of(&Address { stream, tree }, Claims { count, each }, 0)
    };
    by_tree.into_iter().filter_map(statement).collect()
}
