//! A learner's model and its log, which change together, and saving them.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dedn_input::current::{LearnerConfig, NodeConfig};
use dedn_model::Assumptions;
use dedn_protocol::{AccountId, Model, StreamMessage, Violation};
use tokio::sync::watch;

use super::model_file::{self, SavedModel};
use super::model_id::ModelId;
use super::saved;
use super::truth::TruthFilter;
use crate::clock::wall_seconds;
use crate::log::{Extent, LogRecord, SampleLog};
use crate::segments::{self, Segments};
use crate::store::{Saved, StateFile};
use crate::threads::lock;

/// All that one learner has learnt. The methods that say so take long, and are not for the node's thread.
pub(crate) struct Training {
    pub id: ModelId,
    truth: Mutex<TruthFilter>,
    file: Option<StateFile>,
    segments: Option<Segments>,
    state: Mutex<State>,
    extent: watch::Sender<Extent>,
    /// Samples that have been learnt.
    samples: AtomicU64,
    /// Samples that have left the node's queue, and are not learnt yet.
    pending: AtomicU64,
    /// Counts the changes to the model, and those that are on disk.
    revision: AtomicU64,
    saved_revision: AtomicU64,
    /// That of the log, behind a lock that is never held for long.
    failure: Mutex<Option<String>>,
}

struct State {
    saved: SavedModel,
    log: Option<SampleLog>,
    /// Nothing has been learnt since the daemon started.
    restarted: bool,
}

impl Training {
    /// Resumes from the node's state directory if it can, and adds to `warnings` the files that it
    /// passes over. It `replaces` the learner's running model, if there is one. It takes long.
    pub fn open(
        config: &NodeConfig,
        learner: &LearnerConfig,
        assumptions: &Assumptions,
        replaces: Option<&Self>,
        warnings: &mut Vec<String>,
    ) -> Self {
        let id = ModelId::of(config, learner);
        let mut restored = saved::restore(config.state.as_deref(), &id, assumptions);
        warnings.append(&mut restored.warnings);
        restored.state.model.note_restart();
        let (segments, saved_offset) = (restored.segments(), restored.saved_offset);
        let is_unsaved = saved_offset != Some(restored.state.offset);
        let mut labels = restored.other_labels;
        labels.extend(
            replaces
                .into_iter()
                .flat_map(|former| lock(&former.truth).labels()),
        );
        let training = Self {
            truth: Mutex::new(TruthFilter::new(&id.label, labels)),
            id,
            file: restored.file,
            extent: watch::Sender::new(Extent {
                id: restored.state.account,
                keep: saved::keep(config, learner),
                end: restored.state.offset,
            }),
            samples: restored.state.model.samples().into(),
            state: Mutex::new(State {
                saved: restored.state,
                log: segments
                    .clone()
                    .map(|files| SampleLog::open(files, saved_offset)),
                restarted: true,
            }),
            segments,
            pending: 0.into(),
            revision: u64::from(is_unsaved).into(),
            saved_revision: 0.into(),
            failure: Mutex::default(),
        };
        if is_unsaved {
            // A new model's id must be on disk before sources count by it. A failure shows at the next save.
            training.save();
        }
        training
    }

    pub fn account(&self) -> AccountId {
        self.extent.borrow().id
    }

    pub fn samples(&self) -> u64 {
        self.samples.load(Relaxed)
    }

    pub fn pending(&self) -> u64 {
        self.pending.load(Relaxed)
    }

    /// It changes whenever the model does.
    pub fn revision(&self) -> u64 {
        self.revision.load(Relaxed)
    }

    /// Counts a message's samples as pending until they have been learnt.
    pub fn expect(&self, message: &StreamMessage) {
        self.pending.fetch_add(message.samples(), Relaxed);
    }

    /// A copy, so that learning goes on while it is used. It takes long.
    pub fn model(&self) -> Model {
        lock(&self.state).saved.model.clone()
    }

    /// Learns and logs a message that was [expected](Self::expect). It takes long.
    pub fn learn(
        &self,
        message: StreamMessage,
        assumptions: &Assumptions,
    ) -> Result<(), Violation> {
        let count = message.samples();
        let message = match message.truth() {
            Some(truth) if !lock(&self.truth).admits(truth) => message.without_samples(),
            _ => Some(message),
        };
        let outcome = message.map_or(Ok(()), |message| {
            self.learn_and_log(&mut lock(&self.state), message, assumptions)
        });
        self.pending.fetch_sub(count, Relaxed);
        outcome
    }

    fn learn_and_log(
        &self,
        state: &mut State,
        message: StreamMessage,
        assumptions: &Assumptions,
    ) -> Result<(), Violation> {
        let SavedModel { model, offset, .. } = &mut state.saved;
        let (time, before) = (wall_seconds(), model.account(message.source()));
        let learnt = model.take(&message, &self.id.terms, assumptions, time)?;
        if model.account(message.source()) == before {
            return Ok(());
        }
        let record = LogRecord {
            after: *offset,
            learnt: learnt as u64,
            time,
            restarted: std::mem::take(&mut state.restarted),
            message,
        };
        *offset += learnt as u64;
        let extent = Extent {
            end: *offset,
            ..*self.extent.borrow()
        };
        if let Some(log) = &mut state.log {
            log.append(record, extent);
            *lock(&self.failure) = log.failure().map(String::from);
        }
        self.extent.send_replace(extent);
        self.samples.store(model.samples(), Relaxed);
        self.revision.fetch_add(1, Relaxed);
        Ok(())
    }

    /// Keeps this many samples from now on. It takes long.
    pub fn set_keep(&self, keep: u64) {
        let mut state = lock(&self.state);
        self.extent.send_modify(|extent| extent.keep = keep);
        if let Some(log) = &mut state.log {
            log.prune(*self.extent.borrow());
        }
    }

    /// The files of its log, if it has a place for them, and what tells how far they go.
    pub fn log(&self) -> Option<(Segments, watch::Receiver<Extent>)> {
        Some((self.segments.clone()?, self.extent.subscribe()))
    }

    /// Why samples are not being kept, if they are not.
    pub fn failure(&self) -> Option<String> {
        lock(&self.failure).clone()
    }

    pub fn has_unsaved(&self) -> bool {
        self.file.is_some() && self.saved_revision.load(Relaxed) != self.revision()
    }

    /// Gives `None` where there is nowhere to save. It takes long.
    pub fn save(&self) -> Option<Saved> {
        let file = self.file.as_ref()?;
        let (saved, revision, unsynced) = {
            let state = lock(&self.state);
            let unsynced = state.log.as_ref()?.unsynced(*self.extent.borrow());
            (state.saved.clone(), self.revision(), unsynced)
        };
        for path in unsynced {
            // The model matters more than its log, in which readers would at worst find a gap.
            let _ = segments::sync(&path);
        }
        let offset = saved.offset;
        let report = file.save_and_report(&model_file::encode(&self.id, saved));
        if report.outcome.is_ok() {
            self.saved_revision.store(revision, Relaxed);
            let mut state = lock(&self.state);
            let extent = *self.extent.borrow();
            state.log.as_mut()?.model_saved(offset, extent);
        }
        Some(report)
    }
}
