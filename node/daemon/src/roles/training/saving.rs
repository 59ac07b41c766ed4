//! Bringing a model to the disk, with few bytes written.
//!
//! A model is as safe in its log as in its file, and a log costs only the bytes of its samples. So the log
//! is synced at each save, and the whole model is written, as a **checkpoint**, only now and then.

use std::sync::atomic::Ordering::Relaxed;

use super::Training;
use crate::roles::model_file;
use crate::store::Saved;
use crate::threads::lock;

/// A checkpoint is due once the log has grown by this many bytes, and this many times a checkpoint's.
const LOG_GROWTH: (u64, u64) = (1 << 20, 8);

/// Where the log lacks samples, checkpoints may take this many bytes for each save. A small model is then
/// written at every one.
const BYTES_A_SAVE: u64 = 4096;

/// Where it lacks only a summary, which its source would send again, they may take this many.
const BYTES_A_SAVE_FOR_SUMMARIES: u64 = 1024;

/// How much a save is to write.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    /// Another will soon follow.
    Routine,
    /// All that has changed, as before a stop.
    Now,
}

#[derive(Default)]
pub(super) struct Checkpoints {
    /// The model has had a summary or a source's traits since the last, and the log does not hold those.
    pub lacks_summary: bool,
    /// The size of the last, and the saves since then.
    bytes: u64,
    saves: u64,
    has_failed: bool,
}

impl Checkpoints {
    fn is_due(&self, log_bytes: u64, log_has_gap: bool) -> bool {
        let affords = |bytes_a_save: u64| self.saves * bytes_a_save >= self.bytes;
        self.has_failed
            || log_bytes >= LOG_GROWTH.0.max(LOG_GROWTH.1 * self.bytes)
            || (log_has_gap && affords(BYTES_A_SAVE))
            || (self.lacks_summary && affords(BYTES_A_SAVE_FOR_SUMMARIES))
    }
}

impl Training {
    /// Gives `None` where no checkpoint was due, or there is nowhere to save. It takes long.
    pub fn save(&self, urgency: Urgency) -> Option<Saved> {
        self.file.as_ref()?;
        let has_jumped = {
            let mut state = lock(&self.state);
            state.checkpoints.saves += 1;
            self.clock.jump_since(state.saved.skew()).is_some()
        };
        if self.saved_revision.load(Relaxed) == self.revision() && !has_jumped {
            return None;
        }
        self.sync_log();
        let state = lock(&self.state);
        let log = state.log.as_ref()?;
        let is_due = state.checkpoints.is_due(log.bytes_since_save, log.has_gap);
        drop(state);
        (is_due || has_jumped || urgency == Urgency::Now).then(|| self.checkpoint())?
    }

    fn sync_log(&self) -> Option<()> {
        let (holdings, files) = {
            let mut state = lock(&self.state);
            (
                state.saved.model.holdings(),
                state.log.as_mut()?.take_unsynced(),
            )
        };
        let synced = files.and_then(|files| files.into_iter().try_for_each(|mut file| file.sync()));
        let state = &mut *lock(&self.state);
        let log = state.log.as_mut()?;
        if synced.is_err() {
            // The checkpoint that this makes due takes the place of what may be lost.
            log.distrust();
        } else if !log.has_gap {
            state.on_disk = holdings;
        }
        Some(())
    }

    fn checkpoint(&self) -> Option<Saved> {
        let (mut saved, revision) = {
            let state = &mut *lock(&self.state);
            let log = state.log.as_mut()?;
            (log.bytes_since_save, log.has_gap) = (0, false);
            state.checkpoints.lacks_summary = false;
            (state.saved.clone(), self.revision())
        };
        // Readers would find a gap if the model were on disk ahead of its log.
        let files = lock(&self.state).log.as_mut()?.take_unsynced();
        let synced = files.and_then(|files| files.into_iter().try_for_each(|mut file| file.sync()));

        let skew = self.clock.skew();
        saved.clock = Some((saved.clock.map_or(self.clock.now(), |(time, _)| time), skew));
        let (offset, holdings, time) = (saved.offset, saved.model.holdings(), self.clock.now());
        let bytes = model_file::encode(&self.id, saved);
        let report = self.file.as_ref()?.save_and_report(&bytes);

        let state = &mut *lock(&self.state);
        let log = state.log.as_mut()?;
        state.checkpoints.has_failed = report.outcome.is_err();
        if synced.is_err() || report.outcome.is_err() {
            log.distrust();
        }
        if report.outcome.is_ok() {
            self.saved_revision.store(revision, Relaxed);
            (state.checkpoints.bytes, state.checkpoints.saves) = (bytes.len() as u64, 0);
            state.saved.clock.get_or_insert((time, skew)).1 = skew;
            state.on_disk = holdings;
            log.model_saved(offset, *self.extent.borrow());
        }
        Some(report)
    }
}
