//! A simulated stream and its disk.
//!
//! Only the rows' identities are checked. So each has a label of its own, which is its tag too, and
//! features that follow from it and cannot be packed. A drawn or recorded row's label is its number.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use dedn_model::{Readings, Rng, poisson};
use dedn_proto::current::Progress;
use dedn_protocol::{
    AccountId, Capabilities, LogExtent, Name, Node, Numbers, Order, Row, StreamSummary, SumsExtent,
    Supply, SupplyKind,
};
use rand::RngExt;

use super::due::Due;
use super::released::Counted;

/// The rows of a recorded file. Some end within a simulation, and some do not.
const ROWS: Range<u64> = 20..600;

/// A live feed's rate, in rows a second. Plans carry some whole, and others in part.
const FEED_RATES: Range<f64> = 0.5..12.0;

/// The rows that a log holds. The first is less than an outage brings.
const RETAINED_ROWS: [usize; 3] = [40, usize::MAX, usize::MAX];

/// As in a daemon, between the numbers of two runs.
const JUMP: Range<u64> = 1 << 32..1 << 38;

/// The kinds of stream in a world.
#[derive(Clone, Copy, Default)]
pub(crate) enum Feeds {
    #[default]
    Gaussian,
    /// Gaussian, recorded and live, with the same chance.
    Mixed,
    /// All of one kind. A live feed has this rate, and a log without limit.
    #[cfg(test)]
    All(SupplyKind, f64),
}

/// What a stream keeps on its disk.
#[derive(Clone, Default)]
pub(crate) struct Stored {
    pub progress: Progress,
    /// A live stream's numbers, and the label of each that is still in its log.
    issued: Numbers,
    pub log: BTreeMap<u64, u64>,
    /// The labels of all rows that it has taken in.
    pub summed: Vec<u64>,
}

pub(crate) struct Source {
    pub kind: SupplyKind,
    /// In rows a second.
    pub feed_rate: f64,
    retained_rows: usize,
    /// What outlasts a kill, what outlasts a power cut, and a copy that someone has made.
    pub written: Stored,
    synced: Stored,
    copy: Stored,
    /// The live rows so far.
    pub rows: u64,
    fed_until: Option<Duration>,
    /// The number of the next live row, once this run has had one.
    next: Option<u64>,
    /// The labels of the rows that the log has had no room for, or that a power cut or a copy has lost.
    pub dropped: BTreeSet<u64>,
    /// Its node has been killed this often, and whether it has ever gone back to an older state.
    pub crashes: u32,
    pub has_gone_back: bool,
    /// These two are by account: what has been due in parcels, and in a released daemon's batches.
    pub due: BTreeMap<AccountId, Due>,
    pub counted: BTreeMap<AccountId, Counted>,
}

/// Whether a node is of this release, and not an earlier one.
pub(crate) fn sends_parcels(node: &Node) -> bool {
    node.current_setup()
        .capabilities
        .contains(Capabilities::DELIVERY)
}

fn features(label: u64, dimension: usize) -> Vec<f64> {
    (1..=dimension)
        .map(|place| (label as f64 * place as f64 + 0.5).sin())
        .collect()
}

impl Source {
    pub fn new(feeds: Feeds, rng: &mut Rng) -> Self {
        let (kind, feed_rate, retained_rows) = match feeds {
            Feeds::Gaussian => (SupplyKind::Endless, 0.0, 0),
            Feeds::Mixed => {
                let recorded = SupplyKind::Rows(rng.random_range(ROWS));
                (
                    [SupplyKind::Endless, recorded, SupplyKind::Live][rng.random_range(0..3)],
                    rng.random_range(FEED_RATES),
                    RETAINED_ROWS[rng.random_range(0..RETAINED_ROWS.len())],
                )
            }
            #[cfg(test)]
            Feeds::All(kind, rate) => (kind, rate, usize::MAX),
        };
        Self {
            kind,
            feed_rate,
            retained_rows,
            written: Stored::default(),
            synced: Stored::default(),
            copy: Stored::default(),
            rows: 0,
            fed_until: None,
            next: None,
            dropped: BTreeSet::new(),
            crashes: 0,
            has_gone_back: false,
            due: BTreeMap::new(),
            counted: BTreeMap::new(),
        }
    }

    /// Supplies the stream, which is to end at once if it `has_ended`.
    pub fn restore(&mut self, node: &mut Node, r#type: &Name, has_ended: bool, now: Duration) {
        if node.position(r#type).is_none() {
            let known = &self.written.progress.learners;
            for (account, due) in &mut self.due {
                due.forget_shares();
                if !known.iter().any(|learner| learner.account == *account) {
                    due.rows.clear();
                }
            }
            self.fed_until = None;
        }
        let supply = Supply {
            kind: self.kind,
            next: 0,
            skipped: 0,
            seconds: (has_ended && self.kind != SupplyKind::Live).then_some(0.0),
        };
        node.supply(r#type, supply, now);
        node.resume_stream(r#type, self.written.progress.clone());
        match self.kind {
            SupplyKind::Rows(rows) => {
                node.offer_summaries(r#type, SumsExtent { from: 0, rows }, now)
            }
            SupplyKind::Live => self.report(node, r#type, now),
            SupplyKind::Endless => {}
        }
    }

    fn report(&self, node: &mut Node, r#type: &Name, now: Duration) {
        let Stored {
            issued,
            log,
            summed,
            ..
        } = &self.written;
        let extent = LogExtent {
            issued: issued.clone(),
            retained_from: log.keys().next().copied().unwrap_or(issued.end()),
            sums: SumsExtent {
                from: 0,
                rows: summed.len() as u64,
            },
            is_provisional: false,
        };
        node.follow_log(r#type, &extent, now);
    }

    /// Brings all to the disk, and drops at once the rows that the node says no one needs.
    pub fn save(&mut self, node: &mut Node, r#type: &Name, now: Duration) {
        if let Some(progress) = node
            .stream_progress(r#type, true)
            .filter(|_| sends_parcels(node))
        {
            self.written.progress = progress;
            self.written.log = self.written.log.split_off(&node.needed_from(r#type));
            if self.kind == SupplyKind::Live {
                self.report(node, r#type, now);
            }
        }
        self.synced = self.written.clone();
    }

    pub fn make_copy(&mut self) {
        self.copy = self.written.clone();
    }

    pub fn crash(&mut self, has_power: bool) {
        (self.crashes, self.next) = (self.crashes + 1, None);
        if !has_power {
            self.go_back_to(self.synced.clone());
        }
    }

    pub fn put_back_copy(&mut self) {
        self.go_back_to(self.copy.clone());
    }

    fn go_back_to(&mut self, stored: Stored) {
        let kept = BTreeSet::from_iter(&stored.summed);
        (self.dropped).extend(
            self.written
                .summed
                .iter()
                .filter(|label| !kept.contains(label)),
        );
        (self.written, self.synced) = (stored.clone(), stored);
        self.has_gone_back = true;
    }

    /// The labels of all rows that its sums hold, if it has sums.
    pub fn summed(&self) -> Option<Vec<u64>> {
        match self.kind {
            SupplyKind::Endless => None,
            SupplyKind::Rows(rows) => Some((0..rows).collect()),
            SupplyKind::Live => Some(self.written.summed.clone()),
        }
    }

    pub fn fill(&mut self, node: &mut Node, mut order: Order) {
        let dimension = node.current_setup().constants.dimension;
        order.fill_summary(|_| Some((self.summary(dimension)?, 0)));
        order.fill_rows(|number, rows| {
            let label = match self.kind {
                SupplyKind::Live => self.written.log.get(&number).copied(),
                SupplyKind::Endless | SupplyKind::Rows(_) => Some(number),
            };
            if let Some(label) = label {
                rows.push(Row {
                    features: &features(label, dimension),
                    label: label as f64,
                    tag: &label.to_string(),
                });
            }
        });
        let (r#type, samples) = (order.kind().clone(), order.numbers().len());
        node.emit(order);
        if !sends_parcels(node) {
            self.note_sent(node, &r#type, samples as u64);
        }
    }

    fn summary(&self, dimension: usize) -> Option<StreamSummary> {
        let (labels, mut readings) = (self.summed()?, Readings::default());
        for &label in &labels {
            readings.add(&features(label, dimension), label as f64, 0);
        }
        let rows = labels.len() as u64;
        Some(StreamSummary {
            rows,
            covers: match self.kind {
                SupplyKind::Live => self.written.issued.clone(),
                SupplyKind::Endless | SupplyKind::Rows(_) => (0..rows).into(),
            },
            contents: readings.summary()?,
        })
    }

    /// Takes in the live rows that have come by `now`. With a full disk they stay with their broker.
    pub fn feed(
        &mut self,
        node: &mut Node,
        (r#type, is_disk_full): (&Name, bool),
        now: Duration,
        rng: &mut Rng,
    ) {
        if self.kind != SupplyKind::Live || node.position(r#type).is_none() {
            return;
        }
        if !sends_parcels(node) {
            return self.offer(node, r#type, now, rng);
        }
        if !is_disk_full {
            let elapsed = now - self.fed_until.replace(now).unwrap_or(now);
            let count = poisson(self.feed_rate * elapsed.as_secs_f64(), rng) as u64;
            self.take_in(node, r#type, count, now, rng);
        }
    }

    /// Logs `count` live rows.
    pub fn take_in(
        &mut self,
        node: &mut Node,
        r#type: &Name,
        count: u64,
        now: Duration,
        rng: &mut Rng,
    ) {
        if count == 0 {
            return;
        }
        let stored = &mut self.written;
        let first =
            *(self.next).get_or_insert_with(|| stored.issued.end() + rng.random_range(JUMP));
        self.next = Some(first + count);
        stored.issued.add(first..first + count);
        stored.log.extend((first..first + count).zip(self.rows..));
        stored.summed.extend(self.rows..self.rows + count);
        stored.progress = node.stream_progress(r#type, true).unwrap_or_default();
        self.rows += count;
        while stored.log.len() > self.retained_rows {
            self.dropped
                .extend(stored.log.pop_first().map(|(_, label)| label));
        }
        self.report(node, r#type, now);
    }
}
