//! A simulated stream, its journal, and the record of what it has meant each learner to get.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use dedn_model::Rng;
use dedn_proto::current::Progress;
use dedn_protocol::{AccountId, LiveRow, Name, Node, Order, Supply, SupplyKind};
use rand::RngExt;

/// The rows of a recorded file. Some end within a simulation, and some do not.
const ROWS: Range<u64> = 20..600;

/// The most rows that a live feed offers at once beyond what the plan has room for.
const EXTRA_ROWS: usize = 2;

/// The kinds of stream in a world.
#[derive(Clone, Copy, Default)]
pub(crate) enum Feeds {
    #[default]
    Gaussian,
    /// Gaussian, recorded and live, with the same chance.
    Mixed,
}

/// What the plans have meant one account to get of a stream, in all runs.
#[derive(Clone, Default)]
pub(crate) struct Due {
    /// The mean and the variance of the count, from the plans' rates alone.
    pub mean: f64,
    pub variance: f64,
    /// The count in each run, as the node had it.
    by_run: BTreeMap<u64, u64>,
}

impl Due {
    pub fn counted(&self) -> u64 {
        self.by_run.values().sum()
    }
}

pub(crate) struct Source {
    pub kind: SupplyKind,
    pub due: BTreeMap<AccountId, Due>,
    /// Its node has been killed this often, and whether it has ever lost power.
    pub crashes: u32,
    pub lost_power: bool,
    /// The live rows so far. Each has its number as its label.
    rows: u64,
    journal: Progress,
    on_disk: Progress,
}

impl Source {
    pub fn new(feeds: Feeds, rng: &mut Rng) -> Self {
        let kind = match feeds {
            Feeds::Gaussian => SupplyKind::Endless,
            Feeds::Mixed => {
                let recorded = SupplyKind::Rows(rng.random_range(ROWS));
                [SupplyKind::Endless, recorded, SupplyKind::Live][rng.random_range(0..3)]
            }
        };
        Self {
            kind,
            due: BTreeMap::new(),
            crashes: 0,
            lost_power: false,
            rows: 0,
            journal: Progress::default(),
            on_disk: Progress::default(),
        }
    }

    pub fn restore(&self, node: &mut Node, r#type: &Name, now: Duration) {
        let supply = Supply {
            kind: self.kind,
            next: 0,
            skipped: 0,
            seconds: None,
        };
        node.supply(r#type, supply, now);
        node.resume_stream(r#type, self.journal.clone());
    }

    pub fn save(&mut self) {
        self.on_disk = self.journal.clone();
    }

    pub fn crash(&mut self, has_power: bool) {
        self.crashes += 1;
        if !has_power {
            self.lost_power = true;
            self.journal = self.on_disk.clone();
        }
    }

    /// Only the samples' identities are checked. So each has its sequence number as its label and
    /// its tag, and features of 1.
    pub fn fill(&mut self, node: &mut Node, mut order: Order) {
        let mut tags = BTreeMap::new();
        order.fill(|sequence, features| {
            features.fill(1.0);
            tags.insert(sequence, sequence.to_string());
            sequence as f64
        });
        order.tag(|sequence| &tags[&sequence]);
        let r#type = order.kind().clone();
        node.emit(order);
        self.note_sent(node, &r#type, tags.len() as u64);
    }

    /// Offers a live stream all that the plan has room for, and perhaps more.
    pub fn publish(&mut self, node: &mut Node, r#type: &Name, now: Duration, rng: &mut Rng) {
        let is_live = self.kind == SupplyKind::Live;
        let Some(Some(room @ 1..)) = is_live.then(|| node.room(r#type, now)) else {
            return;
        };
        let features = vec![1.0; node.current_setup().constants.dimension];
        let count = (room + rng.random_range(0..=EXTRA_ROWS)) as u64;
        let numbers = self.rows..self.rows + count;
        self.rows = numbers.end;
        let tags: Vec<String> = numbers.clone().map(|number| number.to_string()).collect();
        let rows = numbers.zip(&tags).map(|(number, tag)| LiveRow {
            features: &features,
            label: Some(number as f64),
            tag,
        });
        if let Some(published) = node.offer_rows(r#type, &Vec::from_iter(rows), now) {
            self.note_sent(node, r#type, published.sent);
        }
    }

    /// Each sample is due to an account with the chance of its share.
    fn note_sent(&mut self, node: &Node, r#type: &Name, samples: u64) {
        for (account, share) in node.shares(r#type) {
            let due = self.due.entry(account).or_default();
            due.mean += samples as f64 * share;
            due.variance += samples as f64 * share * (1.0 - share);
        }
        self.journal = node.stream_progress(r#type, true).unwrap_or_default();
        for tally in &self.journal.tallies {
            for (&account, &count) in &tally.due {
                let due = self.due.entry(account).or_default();
                let counted = due.by_run.entry(tally.run).or_default();
                // After a power cut, the node recalls less than it had counted.
                *counted = count.max(*counted);
            }
        }
    }
}
