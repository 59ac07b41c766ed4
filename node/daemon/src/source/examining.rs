//! Examining a live stream's rows now and then.
//!
//! No checkpoint holds any of this. After a restart it is made again from the rows that the log retains.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dedn_model::{Examiner, Terms, Traits};
use dedn_protocol::{Columns, Origin, findings};

use super::sums::Sums;

/// Learners get new traits when the rows have grown by this factor, which keeps their cost on a thin link small.
const GROWTH: f64 = 1.5;

/// Otherwise new rows are examined after this time, and this many times as long as the last examination took.
const INTERVAL: Duration = Duration::from_secs(1);
const REST: u32 = 100;

#[derive(Clone, Default)]
pub(super) struct Examining {
    pub examiner: Examiner,
    /// The rows at the last examination, and when the next may be.
    last: Option<(u64, Instant)>,
    /// The examiner's rows when `traits` were made.
    offered_at: u64,
    pub traits: Option<Arc<Traits>>,
    /// A sentence for each thing that is wrong.
    pub findings: Vec<String>,
}

impl Examining {
    /// Examines the rows if that is due. `sums` are of the same stream, whose labels are in the column `label`.
    pub fn renew(&mut self, sums: &Sums, terms: &Terms, label: &str) {
        let (rows, began) = (self.examiner.rows(), Instant::now());
        let has_grown = rows as f64 > GROWTH * self.offered_at as f64;
        // A few retained rows say less than the traits that learners have of all.
        let is_enough = self.examiner.has_enough_rows(terms);
        let is_due = self
            .last
            .is_some_and(|(examined, time)| examined < rows && time <= began);
        if !(has_grown || is_due) || !(is_enough || rows >= sums.rows) {
            return;
        }
        let mut doubts = sums.plain.doubts(sums.plain.noise_variance());
        let columns = Columns::of(terms, label);
        doubts.retain(|doubt| columns.have_subject_of(doubt));
        let mut examination = self.examiner.examine(terms, &doubts);
        self.findings = findings(&examination, terms, label, Origin::Model);
        self.last = Some((rows, Instant::now() + INTERVAL.max(REST * began.elapsed())));

        let verdicts = |traits: &Traits| {
            (
                traits.scores.is_empty(),
                traits.explains_drift,
                traits.has_drifted,
            )
        };
        if has_grown || self.traits.as_deref().map(verdicts) != Some(verdicts(&examination.traits))
        {
            examination.traits.rows = sums.rows;
            (self.traits, self.offered_at) = (Some(examination.traits.into()), rows);
        }
    }
}
