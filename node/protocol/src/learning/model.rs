//! What a learner has learnt, and from which samples.

use std::collections::BTreeMap;

use dedn_model::{Assumptions, Regression};
use dedn_proto::Batch;
use serde::{Deserialize, Serialize};

use crate::batch;
use crate::ledger::Ledger;
use crate::limits::MAX_COUNTER;
use crate::name::Name;
use crate::violation::Violation;

/// One learner's regression, with the ledgers that keep any sample from entering it twice. The two
/// are saved and restored as one, so that this holds across a crash too.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Model {
    pub(crate) regression: Regression,
    pub(crate) receipts: Receipts,
}

/// What has come from each source.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Receipts(BTreeMap<Name, Receipt>);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Receipt {
    samples: u64,
    ledger: Ledger,
}

impl Model {
    /// Learns the samples of `batch` that are new, and returns how many they were. After an error
    /// nothing has changed. `now` is in seconds, on a clock that outlasts a restart.
    pub fn learn(
        &mut self,
        batch: &Batch,
        assumptions: &Assumptions,
        now: f64,
    ) -> Result<usize, Violation> {
        let dimension = assumptions.dimension();
        let values = self.receipts.enter(batch, dimension)?;
        let samples = values
            .chunks_exact(dimension + 1)
            .map(|row| (&row[..dimension], row[dimension]));
        let learnt = samples.len();
        if learnt > 0 {
            self.regression.learn(
                assumptions,
                &batch.source,
                batch.noise_variance,
                samples,
                now,
            );
        }
        Ok(learnt)
    }

    /// Samples received from all sources.
    pub fn samples(&self) -> u64 {
        self.receipts.samples()
    }

    /// Whether this, as read from a file, could be the model of a learner with `dimension` features.
    pub fn is_sound(&self, dimension: usize) -> bool {
        self.regression.is_sound(dimension) && self.receipts.are_sound()
    }
}

impl Receipts {
    pub fn insert(&mut self, source: Name, samples: u64, ledger: Ledger) {
        self.0.insert(source, Receipt { samples, ledger });
    }

    /// Checks a batch and notes it. Returns the rows of its new samples, one after another.
    pub fn enter(&mut self, batch: &Batch, dimension: usize) -> Result<Vec<f64>, Violation> {
        batch::check(batch, dimension)?;
        let receipt = self.0.entry(Name::new(&batch.source)?).or_default();
        let duplicates = receipt.ledger.enter(batch);
        receipt.samples += (batch.sequences.len() - duplicates) as u64;
        let new_rows = &batch.rows[duplicates * batch::row_bytes(dimension)..];
        Ok(new_rows
            .as_chunks()
            .0
            .iter()
            .map(|&bytes| f64::from_le_bytes(bytes))
            .collect())
    }

    /// Each source, with its count of samples and its ledger.
    pub fn iter(&self) -> impl Iterator<Item = (&Name, u64, &Ledger)> {
        self.0
            .iter()
            .map(|(source, receipt)| (source, receipt.samples, &receipt.ledger))
    }

    pub fn counts(&self) -> BTreeMap<String, u64> {
        self.iter()
            .map(|(source, samples, _)| (source.to_string(), samples))
            .collect()
    }

    pub fn samples(&self) -> u64 {
        self.iter()
            .map(|(_, samples, _)| samples)
            .fold(0, u64::saturating_add)
    }

    pub fn are_sound(&self) -> bool {
        self.iter().all(|(_, samples, ledger)| {
            samples < MAX_COUNTER && ledger.positions().all(|(_, next)| next < MAX_COUNTER)
        })
    }
}
