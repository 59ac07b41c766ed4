//! The files in one daemon's directory. `ssh/host.sh` knows the same names.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};

/// The daemon's configuration.
pub const CONFIG: &str = "node.toml";
/// The subdirectory that the daemon saves its state in.
pub const STATE: &str = "state";
/// How the name of a data file starts.
pub const DATA_PREFIX: &str = "data-";
/// The daemon's standard error, unless it runs in a container.
pub(crate) const LOG: &str = "node.log";

/// The files that a daemon is given: its configuration, credentials and data, sorted by name.
pub fn inputs(directory: &Path) -> Result<Vec<PathBuf>> {
    let entries =
        fs::read_dir(directory).with_context(|| format!("cannot read {}", directory.display()))?;
    let mut files: Vec<PathBuf> = entries
        .flatten()
        .map(|entry| entry.path())
        .filter(|file| file.ends_with(CONFIG) || is_data(file) || is_credential(file))
        .collect();
    files.sort();
    Ok(files)
}

/// Whether `file` holds a source's recorded data.
pub fn is_data(file: &Path) -> bool {
    file.file_name()
        .is_some_and(|name| name.as_encoded_bytes().starts_with(DATA_PREFIX.as_bytes()))
}

fn is_credential(file: &Path) -> bool {
    file.extension().is_some_and(|extension| extension == "pem")
}
