//! What a learner has learnt, and from which samples.

use std::collections::BTreeMap;

use dedn_model::{Evidence, Posterior};
use dedn_proto::{self as proto, Batch, LearnerState, Receipt};

use crate::batch;
use crate::ledger::Ledger;
use crate::limits::MAX_COUNTER;
use crate::name::Name;
use crate::violation::Violation;

/// One learner's evidence, with the ledger that keeps any sample from entering it twice. The two
/// are saved and restored as one, so that this holds across a crash too.
#[derive(Clone, Debug, PartialEq)]
pub struct Trainer {
    evidence: Evidence,
    noise_sum: f64,
    sources: BTreeMap<Name, Received>,
}

/// What has come from one source.
#[derive(Clone, Debug, Default, PartialEq)]
struct Received {
    samples: u64,
    ledger: Ledger,
}

impl Trainer {
    /// No samples yet.
    pub fn new(dimension: usize) -> Self {
        Self {
            evidence: Evidence::new(dimension),
            noise_sum: 0.0,
            sources: BTreeMap::new(),
        }
    }

    /// Learns the samples of `batch` that are new, and returns how many they were. After an error
    /// nothing has changed.
    pub fn learn(&mut self, batch: &Batch) -> Result<usize, Violation> {
        let dimension = self.evidence.moment().len();
        batch::check(batch, dimension)?;
        let values: Vec<f64> = batch
            .rows
            .as_chunks()
            .0
            .iter()
            .map(|&bytes| f64::from_le_bytes(bytes))
            .collect();
        let received = self.sources.entry(Name::new(&batch.source)?).or_default();
        let first = received.ledger.enter(batch);
        for row in values.chunks_exact(dimension + 1).skip(first) {
            self.evidence
                .add(&row[..dimension], row[dimension], batch.noise_variance);
        }
        let learnt = batch.sequences.len() - first;
        self.noise_sum += batch.noise_variance * learnt as f64;
        received.samples += learnt as u64;
        Ok(learnt)
    }

    /// Samples learnt from all sources.
    pub fn samples(&self) -> u64 {
        self.sources
            .values()
            .map(|received| received.samples)
            .fold(0, u64::saturating_add)
    }

    pub(crate) fn ledgers(&self) -> impl Iterator<Item = (&Name, &Ledger)> {
        self.sources
            .iter()
            .map(|(source, received)| (source, &received.ledger))
    }

    /// The sufficient statistics.
    pub fn evidence(&self) -> &Evidence {
        &self.evidence
    }

    /// The mean noise variance of the samples, or 0 if there are none.
    pub fn noise_variance(&self) -> f64 {
        self.noise_sum / self.samples().max(1) as f64
    }

    /// `posterior`, which came from this trainer's evidence, as a message without its covariance.
    pub fn describe(&self, kind: &Name, posterior: &Posterior) -> proto::Posterior {
        proto::Posterior {
            r#type: kind.to_string(),
            samples: self
                .sources
                .iter()
                .map(|(source, received)| (source.to_string(), received.samples))
                .collect(),
            mean: posterior.mean().to_vec(),
            variance: posterior.variance(),
            covariance: Vec::new(),
            noise_variance: self.noise_variance(),
        }
    }

    /// All of it, to be saved under the name `model`.
    pub fn to_state(&self, model: &str) -> LearnerState {
        let receipt = |(source, received): (&Name, &Received)| Receipt {
            source: source.to_string(),
            samples: received.samples,
            positions: received.ledger.positions().to_vec(),
        };
        LearnerState {
            model: model.into(),
            scatter: self.evidence.scatter().to_vec(),
            moment: self.evidence.moment().to_vec(),
            noise_sum: self.noise_sum,
            receipts: self.sources.iter().map(receipt).collect(),
        }
    }

    /// The inverse of [`Trainer::to_state`], or `None` if `state` is not that of any trainer of `dimension`.
    pub fn from_state(state: LearnerState, dimension: usize) -> Option<Self> {
        let sources = state.receipts.into_iter().map(|receipt| {
            let plausible = receipt.samples < MAX_COUNTER
                && receipt.positions.iter().all(|at| at.next < MAX_COUNTER);
            Some((
                Name::new(&receipt.source).ok().filter(|_| plausible)?,
                Received {
                    samples: receipt.samples,
                    ledger: Ledger::new(receipt.positions),
                },
            ))
        });
        let plausible =
            state.moment.len() == dimension && (0.0..f64::INFINITY).contains(&state.noise_sum);
        Some(Self {
            evidence: Evidence::from_sums(state.scatter, state.moment).filter(|_| plausible)?,
            noise_sum: state.noise_sum,
            sources: sources.collect::<Option<_>>()?,
        })
    }
}
