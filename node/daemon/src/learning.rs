//! The learners: training, the model as it stands, and saving it.

use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use dedn_model::{Posterior, Prior};
use dedn_proto::{self as proto, Appraisal, Batch, Checkpoint, LearnerState};
use dedn_protocol::{Appraiser, Name, Trainer, Violation};
use tracing::warn;

use crate::hub::{Hub, aside, lock};
use crate::store::{self, Found, Slot};

/// Batches handed to the training thread at a time.
const HANDFUL: usize = 8;

/// One learner. The methods that take its locks may take long, so they are for other threads than the node's.
pub(crate) struct Model {
    pub kind: Name,
    /// What its saved state must be of.
    pub identity: String,
    pub slot: Option<Slot>,
    /// Samples learnt, being learnt now, and saved.
    pub samples: AtomicU64,
    pub learning: AtomicU64,
    saved: AtomicU64,
    trainer: Mutex<Trainer>,
    history: Mutex<(Option<Instant>, Vec<Checkpoint>)>,
    belief: Mutex<Option<Arc<Belief>>>,
    appraisal: Mutex<Option<(Appraiser, Appraisal)>>,
}

/// A posterior, with what it was computed from.
pub(crate) struct Belief {
    pub posterior: Posterior,
    pub summary: proto::Posterior,
    pub samples: u64,
    prior: Arc<Prior>,
}

impl Model {
    /// Resumes from `directory` if it can. Also returns what the node should recall, and any warnings.
    pub fn open(
        kind: Name,
        identity: String,
        dimension: usize,
        directory: Option<&Path>,
    ) -> (Self, Trainer, Vec<String>) {
        let accept = |state: LearnerState| match state.model == identity {
            true => Trainer::from_state(state, dimension)
                .ok_or("is damaged: its sums are impossible".into()),
            false => Err(format!("is of another model ({:?})", state.model)),
        };
        let Found {
            slot,
            saved,
            warnings,
        } = Slot::find(directory, &store::stem("learner", &kind), accept);
        let trainer = saved.unwrap_or_else(|| Trainer::new(dimension));
        let model = Self {
            kind,
            identity,
            slot,
            samples: trainer.samples().into(),
            learning: 0.into(),
            saved: trainer.samples().into(),
            trainer: Mutex::new(trainer.clone()),
            history: Mutex::default(),
            belief: Mutex::default(),
            appraisal: Mutex::default(),
        };
        (model, trainer, warnings)
    }

    fn learn(&self, batch: &Batch, prior: &Arc<Prior>) -> Result<(), Violation> {
        let samples = {
            let mut trainer = lock(&self.trainer);
            trainer.learn(batch)?;
            trainer.samples()
        };
        self.samples.store(samples, Relaxed);
        let (start, checkpoints) = &mut *lock(&self.history);
        let seconds = start
            .get_or_insert_with(Instant::now)
            .elapsed()
            .as_secs_f64();
        // Geometric spacing keeps the history under 200 points for any count. A posterior costs as
        // much as learning several times `dimension` samples, so large models get fewer.
        let gap = |last: u64| (last / 4).max(prior.mean.len().pow(2) as u64 / 2000);
        if checkpoints
            .last()
            .is_none_or(|last| samples > last.samples + gap(last.samples))
        {
            let belief = self.belief(prior);
            let (mean, total_variance) = (
                belief.summary.mean.clone(),
                belief.summary.variance.iter().sum(),
            );
            checkpoints.push(Checkpoint {
                seconds,
                samples: belief.samples,
                mean,
                total_variance,
            });
        }
        Ok(())
    }

    pub fn belief(&self, prior: &Arc<Prior>) -> Arc<Belief> {
        let mut cached = lock(&self.belief);
        let is_current = |belief: &&Arc<Belief>| {
            belief.samples == self.samples.load(Relaxed) && Arc::ptr_eq(&belief.prior, prior)
        };
        if let Some(belief) = cached.as_ref().filter(is_current) {
            return belief.clone();
        }
        let trainer = lock(&self.trainer).clone();
        let posterior = trainer.evidence().posterior(prior);
        let summary = trainer.describe(&self.kind, &posterior);
        cached
            .insert(Arc::new(Belief {
                posterior,
                summary,
                samples: trainer.samples(),
                prior: prior.clone(),
            }))
            .clone()
    }

    pub fn history(&self) -> Vec<Checkpoint> {
        lock(&self.history).1.clone()
    }

    pub fn appraise(&self, appraiser: Appraiser) -> Appraisal {
        let mut cached = lock(&self.appraisal);
        cached.take_if(|(known, _)| *known != appraiser);
        cached
            .get_or_insert_with(|| (appraiser.clone(), appraiser.run()))
            .1
    }

    pub fn has_unsaved(&self) -> bool {
        self.slot.is_some() && self.saved.load(Relaxed) != self.samples.load(Relaxed)
    }

    pub fn save(&self) -> io::Result<()> {
        let Some(slot) = &self.slot else {
            return Ok(());
        };
        let trainer = lock(&self.trainer).clone();
        slot.save(&trainer.to_state(&self.identity))?;
        self.saved.store(trainer.samples(), Relaxed);
        Ok(())
    }
}

/// Trains on what the node delivers. Returns once the daemon is stopping and nothing is left.
pub(crate) async fn keep_learning(hub: Arc<Hub>) {
    loop {
        let (mut work, stopping) = (Vec::new(), hub.core().stopping);
        while work.len() < HANDFUL {
            let mut core = hub.core();
            let Some(batch) = core.node.take_delivery() else {
                break;
            };
            let kind = batch.r#type.as_str();
            if let Some((model, prior)) = core
                .models
                .get(kind)
                .zip(core.node.setup().learners.get(kind))
            {
                model
                    .learning
                    .fetch_add(batch.sequences.len() as u64, Relaxed);
                work.push((model.clone(), prior.clone(), batch));
            }
        }
        if work.is_empty() {
            if stopping {
                return;
            }
            hub.deliveries.notified().await;
            continue;
        }
        let refused = aside(move || {
            let refusals = work.iter().filter_map(|(model, prior, batch)| {
                let outcome = model.learn(batch, prior);
                model
                    .learning
                    .fetch_sub(batch.sequences.len() as u64, Relaxed);
                outcome
                    .inspect_err(
                        |violation| warn!(source = batch.source, %violation, "samples refused"),
                    )
                    .err()
            });
            refusals.count()
        });
        let refused = refused.await;
        hub.core().node.counters_mut().malformed += refused as u64;
    }
}
