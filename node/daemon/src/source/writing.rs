//! Writing the log, and keeping it within its size.

use std::{fs, io};

use dedn_proto::current::SourceRecord;
use tracing::warn;

use super::files::LogFile;
use super::{SourceLog, StreamViews, checkpoint};

/// Rows that all learners have saved stay while the log has under one part in this many of its size. They
/// serve a learner whose state is put back from a copy, and keep checkpoints rare.
const ACKNOWLEDGED_PART: u64 = 8;

impl SourceLog {
    pub(super) fn note_needs(&mut self, views: &StreamViews) {
        for (kind, open) in &mut self.streams {
            if let Some(view) = views.get(kind) {
                open.needed_from = view.needed_from;
            }
        }
    }

    /// Records how far the streams have come, and brings the log to the disk. A failure shows in the report.
    pub fn save(&mut self, views: &StreamViews) {
        self.note_needs(views);
        if self.write_held().is_err() {
            return;
        }
        let known = self
            .streams
            .iter()
            .filter_map(|(kind, open)| Some((open.series, views.get(kind)?)));
        let records = known.map(|(series, view)| self.stream_record(series, view));
        let record = SourceRecord {
            streams: records.filter(|record| record.progress.is_some()).collect(),
            broker: self.state.messages.take_changes(),
            ..SourceRecord::default()
        };
        let has_news =
            record != SourceRecord::default() || self.clock.jump_since(self.state.skew).is_some();
        // Until a record has been written again, it is not known whether one can be.
        if has_news || self.failure.is_some() {
            self.held = Some(record);
        }
        if self.write_held().is_ok() {
            let outcome = self.files.sync().and_then(|()| self.prune());
            if self.note_outcome(outcome).is_ok() {
                self.journal_paths
                    .drain(..)
                    .for_each(|path| drop(fs::remove_file(path)));
            }
        }
    }

    /// Writes the record that is held, if there is one. Nothing else may be written before it.
    pub(super) fn write_held(&mut self) -> Result<(), String> {
        let Some(mut record) = self.held.take() else {
            return Ok(());
        };
        self.write(&mut record)
            .inspect_err(|_| self.held = Some(record))
    }

    /// Adds a record to the files, and then to the state. After an error neither has it.
    pub(super) fn write(&mut self, record: &mut SourceRecord) -> Result<(), String> {
        let mut outcome = self.append(record);
        if outcome.is_err() && self.make_room(record.broker.is_none()) {
            outcome = self.append(record);
        }
        self.note_outcome(outcome)?;
        if self.files.needs_file() || self.is_checkpoint_owed {
            // The rows are stored, so a failure here is for the next save to report.
            let _ = self.prune();
        }
        Ok(())
    }

    fn append(&mut self, record: &mut SourceRecord) -> io::Result<()> {
        (record.time, record.skew) = (self.clock.now(), self.state.skew);
        record.skew += self.clock.jump_since(record.skew).unwrap_or(0.0);
        if self.files.needs_file() {
            self.files.begin(SourceRecord {
                number: self.state.applied + 1,
                skew: record.skew,
                layout: Some(self.layout.clone()),
                ..SourceRecord::default()
            })?;
            self.state.applied += 1;
        }
        record.number = self.state.applied + 1;
        let layout = self.files.append(record)?;
        self.state.apply(record, &layout);
        Ok(())
    }

    fn note_outcome(&mut self, outcome: io::Result<()>) -> Result<(), String> {
        let directory = self.directory.display();
        let outcome = outcome
            .map_err(|error| format!("cannot write the source's log in {directory}: {error}"));
        let failure = outcome.as_ref().err().map(|cause| {
            format!("{cause}. While it cannot, publishers are refused, and a broker's messages stay with the broker")
        });
        if let (None, Some(text)) = (&self.failure, &failure) {
            warn!("{text}");
        }
        self.failure = failure;
        outcome
    }

    /// Whether no learner will need a row of `file`.
    fn is_acknowledged(&self, file: &LogFile) -> bool {
        file.ends.iter().all(|(&series, &end)| {
            let open = self.streams.values().find(|open| open.series == series);
            let left = || {
                self.state
                    .streams
                    .get(&series)
                    .map_or(end, |stream| stream.first_waiting())
            };
            end <= open.map_or_else(left, |open| open.needed_from)
        })
    }

    /// Removes the oldest files, while the log is too large or their rows are not needed.
    fn prune(&mut self) -> io::Result<()> {
        if self.is_checkpoint_owed {
            self.write_checkpoint()?;
        }
        while let Some(file) = self.files.oldest(false) {
            let limit = match self.is_acknowledged(file) {
                true => self.files.retain / ACKNOWLEDGED_PART,
                false => self.files.retain,
            };
            if self.files.bytes() <= limit {
                break;
            }
            if file.last_record > self.checkpointed {
                self.write_checkpoint()?;
            }
            self.files.remove_oldest();
        }
        Ok(())
    }

    /// On a full disk, removes the files whose rows are not needed, and returns whether there were any. A
    /// checkpoint must take their place, and if there is no room for it yet, it follows. It cannot be
    /// written while the state is ahead of the files, and not `is_in_step`.
    fn make_room(&mut self, is_in_step: bool) -> bool {
        let mut has_removed = false;
        while let Some(file) = self
            .files
            .oldest(true)
            .filter(|file| self.is_acknowledged(file))
        {
            let was_covered = file.last_record <= self.checkpointed;
            if file.ends.is_empty() && self.files.oldest(false).is_none() {
                break;
            }
            let is_covered = was_covered || (is_in_step && self.write_checkpoint().is_ok());
            if !is_covered {
                self.is_checkpoint_owed = true;
            }
            self.files.remove_oldest();
            has_removed = true;
        }
        has_removed
    }

    pub(super) fn write_checkpoint(&mut self) -> io::Result<()> {
        if let Some(file) = &self.checkpoint {
            self.files.sync()?;
            file.save(&checkpoint::encode(&self.state))?;
        }
        (self.checkpointed, self.is_checkpoint_owed) = (self.state.applied, false);
        Ok(())
    }
}
