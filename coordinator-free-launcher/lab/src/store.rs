//! Where labs are kept, and the lock that lets one command at a time change each.
//!
//! ```text
//! $DEDN_HOME/labs/NAME/
//!   lab.json  network.toml  lock
//!   authority/  operator/          under TLS
//!   nodes/LABEL/                   all that one node is given, and its state/
//! ```

use std::{
    collections::BTreeSet,
    env,
    fs::{self, File, TryLockError},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use dedn_protocol::Name;
use dedn_runtime::{Placement, label::label};

use crate::{disk, error::Usage, record::LabRecord, reporter::Reporter};

const RECORD: &str = "lab.json";

/// A lab's name is part of the names of its units, which systemd limits to 255 bytes.
const MAX_NAME_BYTES: usize = 64;

/// The paths in one lab's directory, which need not exist.
pub(crate) struct LabDirectory {
    name: String,
    path: PathBuf,
}

impl LabDirectory {
    /// Fails if `name` cannot name a lab.
    pub fn of(name: &str) -> Result<Self> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        let is_valid = name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(is_allowed)
            && name.len() <= MAX_NAME_BYTES;
        if !is_valid {
            bail!(Usage::new(format!(
                "{name:?} cannot name a lab: use up to {MAX_NAME_BYTES} ASCII letters, digits, `-`, `_` and `.`, and start with a letter or digit"
            )));
        }
        Ok(Self {
            name: name.into(),
            path: labs_directory()?.join(name),
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn record(&self) -> PathBuf {
        self.path.join(RECORD)
    }

    pub fn network(&self) -> PathBuf {
        self.path.join("network.toml")
    }

    pub fn authority(&self) -> PathBuf {
        self.path.join("authority")
    }

    pub fn operator(&self) -> PathBuf {
        self.path.join("operator")
    }

    pub fn nodes(&self) -> PathBuf {
        self.path.join("nodes")
    }

    pub fn node(&self, node: &Name) -> PathBuf {
        self.nodes().join(label(node))
    }

    fn lock_file(&self) -> PathBuf {
        self.path.join("lock")
    }

    /// Makes the directory if need be, and waits until no other command is changing the lab.
    pub fn lock(&self, reporter: &dyn Reporter) -> Result<File> {
        let path = self.lock_file();
        loop {
            disk::private_directory(&self.path)
                .context("labs are kept there unless DEDN_HOME names another place")?;
            let file =
                File::create(&path).with_context(|| format!("cannot write {}", path.display()))?;
            match file.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => {
                    reporter.note(&format!(
                        "waiting for another command that is changing lab {}",
                        self.name
                    ));
                    file.lock()?;
                }
                Err(TryLockError::Error(error)) => {
                    return Err(error).context(format!("cannot lock {}", path.display()));
                }
            }
            // The last holder may have purged the lab, and this file with it. A lock on a deleted
            // file keeps no one out.
            if file.metadata()?.nlink() > 0 {
                return Ok(file);
            }
        }
    }

    /// Removes what [`Self::lock`] made for a lab that turned out to have been purged.
    pub fn remove_if_unrecorded(&self) {
        if !self.record().exists() {
            let _ = fs::remove_file(self.lock_file());
            let _ = fs::remove_dir(&self.path);
        }
    }
}

/// The names of all labs of this user, in order.
pub(crate) fn names() -> Result<Vec<String>> {
    let Ok(entries) = fs::read_dir(labs_directory()?) else {
        return Ok(Vec::new());
    };
    let mut names: Vec<String> = entries
        .flatten()
        .filter(|entry| entry.path().join(RECORD).exists())
        .filter_map(|entry| entry.file_name().into_string().ok())
        .collect();
    names.sort();
    Ok(names)
}

/// The ports of every node of every lab whose record can be read, running or not.
pub(crate) fn reserved_ports() -> Result<BTreeSet<u16>> {
    let mut ports = BTreeSet::new();
    for name in names()? {
        let record = LabDirectory::of(&name).and_then(|lab| LabRecord::read(&lab.record()));
        if let Ok(record) = record {
            ports.extend(record.placements.nodes.values().flat_map(Placement::ports));
        }
    }
    Ok(ports)
}

fn labs_directory() -> Result<PathBuf> {
    let home = if let Some(home) = path_variable("DEDN_HOME") {
        home
    } else if let Some(state) = path_variable("XDG_STATE_HOME") {
        state.join("dedn")
    } else {
        let user = env::home_dir().context("there is no home directory: set DEDN_HOME")?;
        user.join(".local/state/dedn")
    };
    Ok(std::path::absolute(home.join("labs"))?)
}

fn path_variable(name: &str) -> Option<PathBuf> {
    env::var_os(name)
        .filter(|value| !value.is_empty())
        .map(PathBuf::from)
}
