//! A learner in the daemon: training, the model as it stands, and saving it.

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use dedn_model::Prior;
use dedn_proto::{Appraisal, Batch, Checkpoint, LearnerState};
use dedn_protocol::{Appraiser, Belief, Name, Trainer, Violation};

use crate::store::{self, Saved, StateFile};
use crate::threads::lock;

/// A checkpoint is taken when the samples have grown by one part in this many, which keeps the
/// history under 200 points for any count.
const CHECKPOINT_GROWTH: u64 = 4;

/// A belief costs as much as learning several times `dimension` samples. So checkpoints are also at
/// least `dimension²` over this many samples apart, which only matters to large models.
const CHECKPOINT_DILUTION: u64 = 2000;

/// A model under the prior of the configuration in force. A reload may give it another.
#[derive(Clone)]
pub(crate) struct Learner {
    pub model: Arc<Model>,
    pub prior: Arc<Prior>,
}

/// All that one learner has learnt. The methods that take its locks may take long, so they are for
/// other threads than the node's.
pub(crate) struct Model {
    pub kind: Name,
    /// What its saved state must be of.
    pub identity: String,
    file: Option<StateFile>,
    /// Samples that have been learnt.
    samples: AtomicU64,
    /// Samples that have left the node's queue, and are not learnt yet.
    pending: AtomicU64,
    /// Samples that are on disk.
    saved: AtomicU64,
    trainer: Mutex<Trainer>,
    history: Mutex<History>,
    /// The last one that was asked for, with its prior.
    belief: Mutex<Option<(Arc<Prior>, Arc<Belief>)>>,
    /// The last one that was asked for, with its plan.
    appraisal: Mutex<Option<(Appraiser, Appraisal)>>,
}

#[derive(Default)]
struct History {
    first_sample: Option<Instant>,
    checkpoints: Vec<Checkpoint>,
}

impl Learner {
    /// Learns a batch that the model was told to [expect](Model::expect).
    pub fn learn(&self, batch: &Batch) -> Result<(), Violation> {
        let outcome = self.model.train(batch);
        if outcome.is_ok() {
            self.take_checkpoint_if_due();
        }
        self.model
            .pending
            .fetch_sub(batch.sequences.len() as u64, Relaxed);
        outcome
    }

    fn take_checkpoint_if_due(&self) {
        let mut history = lock(&self.model.history);
        let seconds = history
            .first_sample
            .get_or_insert_with(Instant::now)
            .elapsed()
            .as_secs_f64();
        if let Some(last) = history.checkpoints.last() {
            let least_gap = self.prior.mean.len().pow(2) as u64 / CHECKPOINT_DILUTION;
            if self.model.samples()
                <= last.samples + least_gap.max(last.samples / CHECKPOINT_GROWTH)
            {
                return;
            }
        }
        let belief = self.belief();
        history.checkpoints.push(Checkpoint {
            seconds,
            samples: belief.samples(),
            mean: belief.summary().mean.clone(),
            total_variance: belief.summary().variance.iter().sum(),
        });
    }

    /// The model as it stands.
    pub fn belief(&self) -> Arc<Belief> {
        let mut cached = lock(&self.model.belief);
        if let Some((prior, belief)) = &*cached
            && Arc::ptr_eq(prior, &self.prior)
            && belief.samples() == self.model.samples()
        {
            return belief.clone();
        }
        let belief = Arc::new(Belief::new(
            &self.model.kind,
            &self.model.trainer(),
            &self.prior,
        ));
        *cached = Some((self.prior.clone(), belief.clone()));
        belief
    }
}

impl Model {
    /// Resumes from `directory` if it can, and adds to `warnings` the files that it passes over.
    pub fn open(
        kind: Name,
        identity: String,
        dimension: usize,
        directory: Option<&Path>,
        warnings: &mut Vec<String>,
    ) -> Self {
        let accept = |state: LearnerState| {
            if state.model != identity {
                return Err(format!("is of another model ({:?})", state.model));
            }
            Trainer::from_state(state, dimension)
                .ok_or("is damaged: its sums are impossible".into())
        };
        let found = StateFile::find(directory, &store::stem("learner", &kind), accept);
        warnings.extend(found.warnings);
        let trainer = found.saved.unwrap_or_else(|| Trainer::new(dimension));
        Self {
            kind,
            identity,
            file: found.file,
            samples: trainer.samples().into(),
            pending: 0.into(),
            saved: trainer.samples().into(),
            trainer: Mutex::new(trainer),
            history: Mutex::default(),
            belief: Mutex::default(),
            appraisal: Mutex::default(),
        }
    }

    pub fn samples(&self) -> u64 {
        self.samples.load(Relaxed)
    }

    pub fn pending(&self) -> u64 {
        self.pending.load(Relaxed)
    }

    /// Counts a batch as pending until it has been learnt.
    pub fn expect(&self, batch: &Batch) {
        self.pending
            .fetch_add(batch.sequences.len() as u64, Relaxed);
    }

    /// A copy, so that learning goes on while it is used.
    pub fn trainer(&self) -> Trainer {
        lock(&self.trainer).clone()
    }

    fn train(&self, batch: &Batch) -> Result<(), Violation> {
        let mut trainer = lock(&self.trainer);
        trainer.learn(batch)?;
        self.samples.store(trainer.samples(), Relaxed);
        Ok(())
    }

    pub fn history(&self) -> Vec<Checkpoint> {
        lock(&self.history).checkpoints.clone()
    }

    pub fn appraise(&self, appraiser: Appraiser) -> Appraisal {
        let mut cached = lock(&self.appraisal);
        if let Some((known, appraisal)) = &*cached
            && *known == appraiser
        {
            return *appraisal;
        }
        let appraisal = appraiser.run();
        *cached = Some((appraiser, appraisal));
        appraisal
    }

    pub fn has_unsaved(&self) -> bool {
        self.file.is_some() && self.saved.load(Relaxed) != self.samples()
    }

    /// Gives `None` where there is nowhere to save.
    pub fn save(&self) -> Option<Saved> {
        let trainer = self.trainer();
        let saved = self
            .file
            .as_ref()?
            .save_and_report(&trainer.to_state(&self.identity));
        if saved.outcome.is_ok() {
            self.saved.store(trainer.samples(), Relaxed);
        }
        Some(saved)
    }
}
