//! A source's journal: what it has taken in and sent, written before anyone is told of either.
//!
//! So a source that is killed forgets no row that it has confirmed, and no sample that was due. An
//! entry goes to the operating system at once, on the node's thread, as a line of the log does. It
//! reaches the disk with the next save.

use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};
use std::{fs, io};

use dedn_input::current::NodeConfig;
use dedn_proto::current::JournalEntry;
use tracing::warn;

use super::model_file::describe_terms;
use crate::segments::{self, Reader, Segment, Segments, Writer};
use crate::store::Saved;
use crate::threads::lock;

/// A new file is begun after this many bytes, and [`GROWTH`] times as many as its first entry had.
const LEAST_FILE_BYTES: u64 = 1 << 20;
const GROWTH: u64 = 4;

/// Between attempts to write after one has failed.
const RETRY: Duration = Duration::from_secs(1);

/// How much an entry must hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    Everything,
    Changes,
}

pub(crate) struct Journal {
    segments: Segments,
    files: Mutex<Files>,
}

#[derive(Default)]
struct Files {
    /// The last that is known to be on disk, and any older ones.
    synced: Vec<Segment>,
    /// The file of this run that is being written, or was until a write failed.
    current: Option<Segment>,
    /// For that file, with the size at which it is full.
    writer: Option<(Writer, u64)>,
    /// The file with the highest number, which may be one that this daemon cannot read.
    last: Option<Segment>,
    has_unsynced: bool,
    /// When to try again, and why.
    failure: Option<(Instant, String)>,
}

impl Journal {
    /// Also gives the entries that an earlier run has left in `directory`, and adds to `warnings` the
    /// files that it passes over.
    pub fn open(
        config: &NodeConfig,
        directory: &Path,
        warnings: &mut Vec<String>,
    ) -> (Self, Vec<JournalEntry>) {
        // Rows of other features are of no use, so those have a journal of their own.
        let identity = dedn_model::fingerprint(&[
            config.name.as_str(),
            &describe_terms(&config.constants.terms()),
        ]);
        let segments = Segments {
            directory: directory.into(),
            stem: format!("source-{identity:016x}"),
            extension: "journal",
        };
        // A directory that cannot be listed has already been reported.
        let found = segments.list().unwrap_or_default();
        let mut files = Files {
            last: found.last().cloned(),
            ..Files::default()
        };
        let mut latest = Vec::new();
        for segment in found {
            match read(&segment.path) {
                Ok(entries) => {
                    if !entries.is_empty() {
                        latest = entries;
                    }
                    files.synced.push(segment);
                }
                Err(error) => {
                    let path = segment.path.display();
                    warnings.push(format!("{path} cannot be read: {error}. It is kept"));
                }
            }
        }
        if latest.is_empty()
            && let Some(segment) = files.synced.last()
        {
            let path = segment.path.display();
            warnings.push(format!(
                "{path} is damaged, so any rows that were waiting are lost"
            ));
        }
        let files = Mutex::new(files);
        (Self { segments, files }, latest)
    }

    /// Adds the entry that `make` gives. If that fails, the daemon goes on without.
    pub fn append(&self, make: impl FnOnce(Scope) -> JournalEntry) {
        let files = &mut *lock(&self.files);
        if matches!(&files.failure, Some((retry, _)) if Instant::now() < *retry) {
            return;
        }
        files.has_unsynced = true;
        let written = match &mut files.writer {
            Some((writer, full)) if writer.bytes < *full => writer.append(&make(Scope::Changes)),
            _ => self.begin(files, &make(Scope::Everything)),
        };
        let Err(error) = written else {
            files.failure = None;
            return;
        };
        let text = format!(
            "cannot write the source's journal in {}: {error}. The daemon goes on, but a crash or a stop would now lose rows without a count",
            self.segments.directory.display()
        );
        if files.failure.is_none() {
            warn!("{text}");
        }
        files.writer = None;
        files.failure = Some((Instant::now() + RETRY, text));
    }

    fn begin(&self, files: &mut Files, entry: &JournalEntry) -> io::Result<()> {
        let (segment, writer) = self.segments.begin(files.last.as_ref(), 0, entry)?;
        let full = LEAST_FILE_BYTES + GROWTH * writer.bytes;
        files.writer = Some((writer, full));
        files.last = Some(segment.clone());
        if let Some(finished) = files.current.replace(segment)
            && !files.synced.contains(&finished)
        {
            let _ = fs::remove_file(finished.path);
        }
        Ok(())
    }

    /// Has the next entry tried, however soon it comes after a failure.
    pub fn stop_resting(&self) {
        if let Some((retry, _)) = &mut lock(&self.files).failure {
            *retry = Instant::now();
        }
    }

    /// Why entries are not being written, if they are not.
    pub fn failure(&self) -> Option<String> {
        let files = lock(&self.files);
        files.failure.as_ref().map(|(_, text)| text.clone())
    }

    pub fn has_unsaved(&self) -> bool {
        lock(&self.files).has_unsynced
    }

    /// Brings the current file to the disk, and then removes the older ones. It takes long.
    pub fn save(&self) -> Option<Saved> {
        let current = {
            let mut files = lock(&self.files);
            let current = files.current.clone()?;
            files.has_unsynced = false;
            if !files.synced.contains(&current) {
                files.synced.push(current.clone());
            }
            current
        };
        let outcome = segments::sync(&current.path);
        if outcome.is_ok() {
            let superseded =
                std::mem::replace(&mut lock(&self.files).synced, vec![current.clone()]);
            for old in superseded.iter().filter(|old| **old != current) {
                let _ = fs::remove_file(&old.path);
            }
        } else {
            lock(&self.files).has_unsynced = true;
        }
        Some(Saved {
            path: self.segments.directory.join(&self.segments.stem),
            outcome,
        })
    }
}

fn read(path: &Path) -> io::Result<Vec<JournalEntry>> {
    let mut reader = Reader::open(path)?;
    std::iter::from_fn(|| reader.next().transpose()).collect()
}
