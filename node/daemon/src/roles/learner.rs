//! A learner in the daemon: training, the model as it stands, and saving it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use dedn_input::current::{LearnerConfig, NodeConfig};
use dedn_model::Assumptions;
use dedn_proto::{Appraisal, Batch, Checkpoint};
use dedn_protocol::{Appraiser, Belief, Columns, Model, Name, Violation};
use tracing::warn;

use super::saved::{self, SavedModel};
use crate::clock::wall_seconds;
use crate::envelope::seal_cbor;
use crate::store::{Saved, StateFile};
use crate::threads::lock;

/// A checkpoint is taken when the samples have grown by one part in this many, which keeps the
/// history under 200 points for any count.
const CHECKPOINT_GROWTH: u64 = 4;

/// A belief costs as much as learning several times `dimension` samples. So checkpoints are also at
/// least `dimension²` over this many samples apart, which only matters to large models.
const CHECKPOINT_DILUTION: u64 = 2000;

/// While samples come, a learner looks for doubts this often, even if no one asks.
const REVIEW_INTERVAL: Duration = Duration::from_secs(10);

/// After a belief that no one asked for, it learns for this many times as long before the next.
const LEARNING_PER_BELIEF: u32 = 10;

/// A belief of a learner that forgets is good for this share of its half-life, in which its
/// variances grow by under 0.1%.
const FRESH_SHARE: f64 = 1e-3;

/// A model under the assumptions of the configuration in force. A reload may give it others.
#[derive(Clone)]
pub(crate) struct Learner {
    pub training: Arc<Training>,
    pub assumptions: Arc<Assumptions>,
}

/// All that one learner has learnt. The methods that say so take long, and are not for the node's thread.
pub(crate) struct Training {
    pub kind: Name,
    /// What its saved state must be of.
    pub identity: String,
    columns: Columns,
    file: Option<StateFile>,
    /// Samples that have been learnt.
    samples: AtomicU64,
    /// Samples that have left the node's queue, and are not learnt yet.
    pending: AtomicU64,
    /// Samples that are on disk.
    saved: AtomicU64,
    model: Mutex<Model>,
    history: Mutex<History>,
    belief: Mutex<Option<CachedBelief>>,
    /// Those of the last belief. Its lock is never held for long.
    doubts: Mutex<Vec<String>>,
    /// The last one that was asked for, with its plan.
    appraisal: Mutex<Option<(Appraiser, Appraisal)>>,
}

struct CachedBelief {
    belief: Arc<Belief>,
    assumptions: Arc<Assumptions>,
    made: Instant,
}

#[derive(Default)]
struct History {
    first_sample: Option<Instant>,
    checkpoints: Vec<Checkpoint>,
    /// When the learner last made a belief of its own accord, and how long that took.
    last_review: Option<(Instant, Duration)>,
}

impl Learner {
    /// Learns a batch that was [expected](Training::expect). It takes long.
    pub fn learn(&self, batch: &Batch) -> Result<(), Violation> {
        let outcome = self.training.learn(batch, &self.assumptions);
        if outcome.is_ok() {
            self.review_if_due();
        }
        self.training
            .pending
            .fetch_sub(batch.sequences.len() as u64, Relaxed);
        outcome
    }

    /// Makes a belief, for the history or to find doubts.
    fn review_if_due(&self) {
        let mut history = lock(&self.training.history);
        let seconds = history
            .first_sample
            .get_or_insert_with(Instant::now)
            .elapsed()
            .as_secs_f64();
        let least_gap = self.assumptions.dimension().pow(2) as u64 / CHECKPOINT_DILUTION;
        let has_grown = history.checkpoints.last().is_none_or(|last| {
            self.training.samples() > last.samples + least_gap.max(last.samples / CHECKPOINT_GROWTH)
        });
        if let Some((ended, cost)) = history.last_review {
            let wait = if has_grown {
                Duration::ZERO
            } else {
                REVIEW_INTERVAL
            };
            if ended.elapsed() < wait.max(cost * LEARNING_PER_BELIEF) {
                return;
            }
        }
        let began = Instant::now();
        let belief = self.belief();
        history.last_review = Some((Instant::now(), began.elapsed()));
        if has_grown {
            let summary = belief.summary();
            history.checkpoints.push(Checkpoint {
                seconds,
                samples: belief.samples(),
                total_variance: summary.variance.iter().sum(),
                mean: summary.mean,
            });
        }
    }

    /// The model as it stands. It takes long.
    pub fn belief(&self) -> Arc<Belief> {
        let training = &self.training;
        let mut cached = lock(&training.belief);
        let lifetime = FRESH_SHARE * self.assumptions.half_life.unwrap_or(f64::INFINITY);
        if let Some(CachedBelief {
            belief,
            assumptions,
            made,
        }) = &*cached
            && Arc::ptr_eq(assumptions, &self.assumptions)
            && belief.samples() == training.samples()
            && made.elapsed().as_secs_f64() < lifetime
        {
            return belief.clone();
        }
        let made = Instant::now();
        let belief = Arc::new(Belief::new(
            &training.kind,
            &training.columns,
            training.model(),
            &self.assumptions,
            wall_seconds(),
        ));
        training.note_doubts(&belief.description().doubts);
        *cached = Some(CachedBelief {
            belief: belief.clone(),
            assumptions: self.assumptions.clone(),
            made,
        });
        belief
    }
}

impl Training {
    /// Resumes from the node's state directory if it can, and adds to `warnings` the files that it
    /// passes over.
    pub fn open(
        config: &NodeConfig,
        learner: &LearnerConfig,
        assumptions: &Assumptions,
        warnings: &mut Vec<String>,
    ) -> Self {
        let (kind, identity) = (learner.r#type.clone(), saved::identity(config, learner));
        let found = saved::find(config.state.as_deref(), &kind, &identity, assumptions);
        warnings.extend(found.warnings);
        let model = found.saved.unwrap_or_default();
        Self {
            columns: Columns::new(config.constants.coefficient_names(), &kind),
            kind,
            identity,
            file: found.file,
            samples: model.samples().into(),
            pending: 0.into(),
            saved: model.samples().into(),
            model: Mutex::new(model),
            history: Mutex::default(),
            belief: Mutex::default(),
            doubts: Mutex::default(),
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

    /// A copy, so that learning goes on while it is used. It takes long.
    pub fn model(&self) -> Model {
        lock(&self.model).clone()
    }

    fn learn(&self, batch: &Batch, assumptions: &Assumptions) -> Result<(), Violation> {
        let mut model = lock(&self.model);
        model.learn(batch, assumptions, wall_seconds())?;
        self.samples.store(model.samples(), Relaxed);
        Ok(())
    }

    /// The doubts of the last belief.
    pub fn doubts(&self) -> Vec<String> {
        lock(&self.doubts).clone()
    }

    /// The figures in a doubt change with every sample, so doubts are logged when there are more.
    fn note_doubts(&self, doubts: &[String]) {
        let mut known = lock(&self.doubts);
        if doubts.len() > known.len() {
            for doubt in doubts {
                warn!("{doubt}");
            }
        }
        *known = doubts.to_vec();
    }

    /// It takes long.
    pub fn history(&self) -> Vec<Checkpoint> {
        lock(&self.history).checkpoints.clone()
    }

    /// It takes long.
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

    /// Gives `None` where there is nowhere to save. It takes long.
    pub fn save(&self) -> Option<Saved> {
        let state = SavedModel {
            identity: self.identity.clone(),
            model: self.model(),
        };
        let saved = self.file.as_ref()?.save_and_report(&seal_cbor(&state));
        if saved.outcome.is_ok() {
            self.saved.store(state.model.samples(), Relaxed);
        }
        Some(saved)
    }
}
