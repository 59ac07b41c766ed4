//! Reading the journal that sources of release 4a51fe1 kept.

use std::collections::{BTreeMap, VecDeque};
use std::path::{Path, PathBuf};
use std::{fs, io};

use dedn_input::current::NodeConfig;
use dedn_model::fingerprint;
use dedn_proto::current::{Intake, JournalEntry, Progress, WaitingRow};
use prost::Message;

use super::calls::Calls;
use super::messages::Messages;
use crate::segments::{Format, Reader, Segments};
use crate::store::describe_terms;

const FORMAT: Format = Format {
    extension: "journal",
    version: 1,
};

/// What a journal's entries add up to.
#[derive(Default)]
pub(super) struct Journal {
    /// Of all its entries. It is 0 if there are none.
    pub fingerprint: u64,
    /// These two are by type.
    pub progress: BTreeMap<String, Progress>,
    pub backlogs: BTreeMap<String, (Intake, VecDeque<WaitingRow>)>,
    pub calls: Calls,
    pub messages: Messages,
    /// Those of its files that could be read.
    pub paths: Vec<PathBuf>,
}

impl Journal {
    /// That of the source of `config`. The files that are passed over are added to `warnings`.
    pub fn find(config: &NodeConfig, warnings: &mut Vec<String>) -> Self {
        let Some(directory) = &config.state else {
            return Self::default();
        };
        let terms = describe_terms(&config.constants.terms().without_formula());
        let segments = Segments {
            directory: directory.clone(),
            stem: format!(
                "source-{:016x}",
                fingerprint(&[config.name.as_str(), &terms])
            ),
            format: FORMAT,
        };
        let (mut latest, mut paths) = (Self::default(), Vec::new());
        // A directory that cannot be listed has already been reported.
        for segment in segments.list().unwrap_or_default() {
            // A file's first entry holds everything, so it replaces the files before it.
            match Self::read(&segment.path) {
                Ok(journal) if journal.fingerprint == 0 => {}
                Ok(journal) => latest = journal,
                Err(error) => {
                    let path = segment.path.display();
                    warnings.push(format!("{path} cannot be read: {error}. It is kept"));
                    continue;
                }
            }
            paths.push(segment.path);
        }
        if let (0, Some(path)) = (latest.fingerprint, paths.last()) {
            let path = path.display();
            warnings.push(format!(
                "{path} is damaged, so any rows that were waiting are lost"
            ));
        }
        warnings.extend(others_with_rows(directory, &segments.stem));
        Self { paths, ..latest }
    }

    fn read(path: &Path) -> io::Result<Self> {
        let (mut reader, mut journal) = (Reader::open(path, FORMAT, 0)?, Self::default());
        while let Some(entry) = reader.next()? {
            journal.add(entry);
        }
        Ok(journal)
    }

    fn add(&mut self, entry: JournalEntry) {
        let parts = [self.fingerprint.to_le_bytes().into(), entry.encode_to_vec()];
        self.fingerprint = fingerprint(&parts).max(1);
        for (kind, later) in entry.streams {
            let progress = self.progress.entry(kind).or_default();
            let is_replaced = |run| later.tallies.iter().any(|tally| tally.run == run);
            progress.tallies.retain(|tally| !is_replaced(tally.run));
            progress.tallies.extend(later.tallies);
            progress.position = later.position;
        }
        for (kind, backlog) in entry.backlogs {
            let (intake, rows) = self.backlogs.entry(kind).or_default();
            *intake = backlog.intake.unwrap_or_default();
            rows.extend(backlog.added);
            rows.drain(..rows.len().saturating_sub(intake.waiting as usize));
        }
        entry
            .calls
            .into_iter()
            .for_each(|call| self.calls.add(call));
        self.messages.restore(&entry.broker.unwrap_or_default());
    }
}

/// A journal does not name its features, so one that was kept under others cannot be taken over. Gives a
/// sentence for each such journal in which rows wait.
fn others_with_rows(directory: &Path, own_stem: &str) -> Vec<String> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let mut paths = Vec::from_iter(entries.map(|entry| entry.path()));
    paths.sort();
    let sentence = |path: PathBuf| {
        let name = path.file_name()?.to_str()?;
        (name.ends_with(FORMAT.extension) && !name.starts_with(own_stem)).then_some(())?;
        let backlogs = Journal::read(&path).ok()?.backlogs.into_values();
        let (rows, path): (usize, _) = (backlogs.map(|(_, rows)| rows.len()).sum(), path.display());
        (rows > 0).then(|| format!("{rows} rows wait in {path}, which an earlier release kept under other features. To send them, start once with those features. Otherwise delete it"))
    };
    paths.into_iter().filter_map(sentence).collect()
}

/// How far each drawn or recorded stream had come by its journal, by type.
pub(crate) fn progress_in_journal(
    config: &NodeConfig,
    warnings: &mut Vec<String>,
) -> BTreeMap<String, Progress> {
    Journal::find(config, warnings).progress
}
