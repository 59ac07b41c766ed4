//! A learner's model and its log, which change together.

mod saving;

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dedn_input::current::{LearnerConfig, NodeConfig};
use dedn_model::Assumptions;
use dedn_protocol::{AccountId, Acknowledgement, Holdings, Model, StreamMessage, Violation};
use tokio::sync::watch;

use super::model_file::SavedModel;
use super::model_id::ModelId;
use super::saved;
use super::truth::TruthFilter;
use crate::clock::AgeClock;
use crate::log::{Extent, LogRecord, SampleLog};
use crate::segments::Segments;
use crate::store::StateFile;
use crate::threads::lock;
use saving::Checkpoints;
pub(crate) use saving::Urgency;

/// A model that forgets says so if it finds that it has been down for this many half-lives, and seconds.
const LONG_ABSENCE: (f64, f64) = (10.0, 3600.0);

/// All that one learner has learnt. The methods that say so take long, and are not for the node's thread.
pub(crate) struct Training {
    pub id: ModelId,
    pub clock: AgeClock,
    skew_at_start: f64,
    truth: Mutex<TruthFilter>,
    file: Option<StateFile>,
    segments: Option<Segments>,
    state: Mutex<State>,
    extent: watch::Sender<Extent>,
    /// Samples that have been learnt.
    samples: AtomicU64,
    /// Rows that the model stands for.
    covered: AtomicU64,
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
    /// What a crash would leave of the model's rows.
    on_disk: Holdings,
    checkpoints: Checkpoints,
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
        let clock = restored.state.age_clock();
        if let (Some((then, _)), Some(half_life)) = (restored.state.clock, assumptions.half_life)
            && clock.now() - then > (LONG_ABSENCE.0 * half_life).max(LONG_ABSENCE.1)
        {
            let (kind, hours) = (&id.kind, (clock.now() - then) / 3600.0);
            warnings.push(format!("by the system's clock, the model of {kind:?} has had no sample for {hours:.1} hours, and so has forgotten nearly all. If that clock is wrong, stop the daemon and set it"));
        }
        let training = Self {
            clock,
            skew_at_start: restored.state.skew(),
            covered: restored.state.model.covered().into(),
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
                on_disk: match is_unsaved {
                    true => Holdings::default(),
                    false => restored.state.model.holdings(),
                },
                checkpoints: Checkpoints::default(),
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
            training.save(Urgency::Now);
        }
        training
    }

    pub fn account(&self) -> AccountId {
        self.extent.borrow().id
    }

    pub fn samples(&self) -> u64 {
        self.samples.load(Relaxed)
    }

    pub fn covered(&self) -> u64 {
        self.covered.load(Relaxed)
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

    /// Learns and logs a message that was [expected](Self::expect), and gives the answer if it asks for one.
    /// That asks for `summaries`, or not. It takes long.
    pub fn learn(
        &self,
        message: StreamMessage,
        assumptions: &Assumptions,
        summaries: bool,
    ) -> Result<Option<Acknowledgement>, Violation> {
        let count = message.samples();
        let message = match message.truth() {
            Some(truth) if !lock(&self.truth).admits(truth) => message.without_samples(),
            _ => Some(message),
        };
        let outcome = message.map_or(Ok(None), |message| {
            self.learn_and_log(&mut lock(&self.state), message, assumptions, summaries)
        });
        self.pending.fetch_sub(count, Relaxed);
        outcome
    }

    fn learn_and_log(
        &self,
        state: &mut State,
        message: StreamMessage,
        assumptions: &Assumptions,
        summaries: bool,
    ) -> Result<Option<Acknowledgement>, Violation> {
        let (time, skew) = (self.clock.now(), state.saved.skew());
        let SavedModel {
            model,
            offset,
            clock,
            ..
        } = &mut state.saved;
        let message = model.new_part(message);
        let taken = model.take(&message, &self.id.terms, assumptions, time)?;
        let on_disk = self.file.as_ref().map(|_| &state.on_disk);
        let answer = model.answer(&message, on_disk, summaries.then_some(assumptions));
        if taken.is_news {
            let record = LogRecord {
                after: *offset,
                learnt: taken.learnt as u64,
                time,
                restarted: std::mem::take(&mut state.restarted),
                message,
            };
            *offset += record.learnt;
            let extent = Extent {
                end: *offset,
                ..*self.extent.borrow()
            };
            if let Some(log) = &mut state.log {
                log.append(record, extent);
                *lock(&self.failure) = log.failure().map(String::from);
            }
            self.extent.send_replace(extent);
        }
        let is_unlogged = taken.has_summary || taken.has_traits;
        if taken.is_news || is_unlogged {
            *clock = Some((time, skew));
            state.checkpoints.lacks_summary |= is_unlogged;
            self.samples.store(model.samples(), Relaxed);
            self.covered.store(model.covered(), Relaxed);
            self.revision.fetch_add(1, Relaxed);
        }
        Ok(answer)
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

    /// A sentence for each source whose summaries fall short of its rows. It takes long.
    pub fn summary_warnings(&self) -> Vec<String> {
        let warnings = (lock(&self.state).saved.model).summary_warnings(self.id.terms.dimension());
        let sentence = |warning| format!("the model of {:?}: {warning}", self.id.kind);
        warnings.into_iter().map(sentence).collect()
    }

    /// What has been done to the system's clock while the daemon has run, if that could matter to a model
    /// that forgets.
    pub fn clock_warning(&self) -> Option<String> {
        let (jump, kind) = (self.clock.jump_since(self.skew_at_start)?, &self.id.kind);
        Some(format!(
            "the system's clock has jumped by {jump:+.0} s. The model of {kind:?} goes on forgetting by the time that really passes"
        ))
    }
}
