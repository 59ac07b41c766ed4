//! A learner's log of its latest samples.
//!
//! It holds each message as the model was given it, and so serves twice. Readers take samples from
//! it, by a [`Cursor`] of their own that shares nothing with the learner but an [`Extent`]. And after
//! a crash the model is given again what came since it was saved, so that the two agree.

mod cursor;
mod record;

use std::collections::VecDeque;
use std::time::{Duration, Instant};
use std::{fs, io};

use dedn_model::Terms;
use tracing::warn;

use crate::segments::{Format, Reader, Segment, Segments, Writer};
pub use cursor::Cursor;
pub(crate) use record::LogRecord;

/// Version 2 has added parcels.
pub(crate) const FORMAT: Format = Format {
    extension: "samples",
    version: 2,
};

/// A file is closed at a sixteenth of the log's size, within these bounds. So a log takes little
/// more room than its samples, in few files, and a reader soon finds its place in one.
const FILES: u64 = 16;
const LEAST_FILE_BYTES: u64 = 1 << 20;
const MOST_FILE_BYTES: u64 = 64 << 20;

/// Samples that are too old to keep stay until the model has been saved with them, up to this size.
const UNSAVED_BYTES: u64 = 32 << 20;

/// Between attempts to write after one has failed.
const RETRY: Duration = Duration::from_secs(1);

/// What a reader must know of a log.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    /// That of its model.
    pub id: u64,
    /// How many of the latest samples are kept.
    pub keep: u64,
    /// The offset of the latest.
    pub end: u64,
}

pub(crate) struct SampleLog {
    segments: Segments,
    /// The oldest first, each with its size.
    files: VecDeque<(Segment, u64)>,
    /// For the last of them.
    writer: Option<Writer>,
    /// The offset with which the model is on disk. Until it is there at all, nothing would find the
    /// log again, so nothing is written.
    saved: Option<u64>,
    /// Files before the last that have not been synced since they were written to.
    unsynced: Vec<Writer>,
    has_unsynced: bool,
    /// What has been added since the model was last taken to be saved.
    pub bytes_since_save: u64,
    /// Something that the model has taken since then is not in the log, or may not be on the disk.
    pub has_gap: bool,
    failure: Option<(Instant, String)>,
}

impl SampleLog {
    pub fn open(segments: Segments, saved: Option<u64>) -> Self {
        let sized = |segment: Segment| {
            let bytes = fs::metadata(&segment.path).map_or(0, |file| file.len());
            (segment, bytes)
        };
        // A directory that cannot be listed has already been reported.
        let files = segments.list().unwrap_or_default();
        Self {
            segments,
            files: files.into_iter().map(sized).collect(),
            writer: None,
            saved,
            unsynced: Vec::new(),
            has_unsynced: false,
            bytes_since_save: 0,
            has_gap: false,
            failure: None,
        }
    }

    /// Adds `record`, with which the log comes to `extent`. If it cannot, readers will find a gap.
    pub fn append(&mut self, record: LogRecord, extent: Extent) {
        let awaits_retry = matches!(&self.failure, Some((time, _)) if time.elapsed() < RETRY);
        if extent.keep == 0 || self.saved.is_none() || awaits_retry {
            self.has_gap = true;
            return;
        }
        match self.write(record, extent) {
            Ok(()) => self.failure = None,
            Err(error) => {
                let directory = self.segments.directory.display();
                let text = format!(
                    "cannot keep samples in {directory}: {error}. They are still learnt, and readers are told of the gap"
                );
                if self.failure.is_none() {
                    warn!("{text}");
                }
                self.distrust();
                self.failure = Some((Instant::now(), text));
            }
        }
    }

    fn write(&mut self, record: LogRecord, extent: Extent) -> io::Result<()> {
        let record = record.encode();
        let total: u64 = self.files.iter().map(|(_, bytes)| bytes).sum();
        let full = (total / FILES).clamp(LEAST_FILE_BYTES, MOST_FILE_BYTES);
        if let (Some(writer), Some((_, bytes))) = (&mut self.writer, self.files.back_mut())
            && *bytes < full
        {
            writer.append(&record)?;
            self.bytes_since_save += writer.bytes - std::mem::replace(bytes, writer.bytes);
            self.has_unsynced = true;
            return Ok(());
        }
        self.prune(extent);
        let last = self.files.back().map_or(0, |(segment, _)| segment.number);
        let (segment, writer) = self.segments.begin(last, record.after, &record)?;
        self.files.push_back((segment, writer.bytes));
        self.bytes_since_save += writer.bytes;
        self.has_unsynced = true;
        self.unsynced.extend(self.writer.replace(writer));
        // Those beyond the files that are kept have been removed.
        (self.unsynced).drain(..self.unsynced.len().saturating_sub(self.files.len() - 1));
        Ok(())
    }

    /// The offset of the last sample in each file.
    fn ends(&self, extent: Extent) -> impl Iterator<Item = u64> {
        let starts = self.files.iter().skip(1).map(|(segment, _)| segment.start);
        starts.chain([extent.end])
    }

    /// Removes the files whose samples are all too old.
    pub fn prune(&mut self, extent: Extent) {
        let is_old = |end: &u64| end.saturating_add(extent.keep) <= extent.end;
        let old: Vec<u64> = self.ends(extent).take_while(is_old).collect();
        let sizes = self.files.iter().take(old.len()).map(|(_, bytes)| bytes);
        let mut excess: u64 = sizes.sum();
        for end in old {
            if Some(end) > self.saved && excess <= UNSAVED_BYTES {
                break;
            }
            self.has_gap |= Some(end) > self.saved;
            if let Some((segment, bytes)) = self.files.pop_front() {
                excess -= bytes;
                let _ = fs::remove_file(segment.path);
            }
        }
        if self.files.is_empty() {
            self.writer = None;
        }
    }

    /// The files that have been written to since the last call. The caller syncs them.
    pub fn take_unsynced(&mut self) -> io::Result<Vec<Writer>> {
        let mut files = std::mem::take(&mut self.unsynced);
        if let (Some(writer), true) = (&mut self.writer, std::mem::take(&mut self.has_unsynced)) {
            files.push(writer.split_off()?);
        }
        Ok(files)
    }

    /// A write or a sync has failed, so the file may have a gap, after which nothing of it could be read.
    pub fn distrust(&mut self) {
        (self.writer, self.has_gap) = (None, true);
    }

    /// The model is on disk with all samples up to `offset`.
    pub fn model_saved(&mut self, offset: u64, extent: Extent) {
        self.saved = Some(offset);
        self.prune(extent);
    }

    /// Why the latest samples are not being kept, if they are not.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_ref().map(|(_, text)| text.as_str())
    }
}

/// Gives `learn` what has been logged since the sample at `offset`, and returns the last offset. The
/// records without samples at that very offset may have been learnt before, which does no harm.
pub(crate) fn replay(
    segments: &Segments,
    terms: &Terms,
    mut offset: u64,
    mut learn: impl FnMut(&LogRecord),
    warnings: &mut Vec<String>,
) -> u64 {
    let files = segments.list().unwrap_or_default();
    let earlier = files.partition_point(|file| file.start < offset);
    for file in &files[earlier.saturating_sub(1)..] {
        let mut read = || -> io::Result<()> {
            let mut reader = Reader::open(&file.path, FORMAT, 0)?;
            while let Some(record) = LogRecord::read(&mut reader, terms)? {
                if record.after >= offset {
                    learn(&record);
                    offset = record.end();
                }
            }
            Ok(())
        };
        if let Err(error) = read() {
            let path = file.path.display();
            warnings.push(format!("{path} cannot be read: {error}"));
        }
    }
    offset
}
