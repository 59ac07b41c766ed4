//! The files in one daemon's directory. `ssh/host.sh` knows the same names.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};

use crate::label::DIGEST_BYTES;

/// The daemon's configuration.
pub const CONFIG: &str = "node.toml";
/// The certificate of the lab's authority.
pub const AUTHORITY: &str = "authority.pem";
/// The daemon's certificate.
pub const CERTIFICATE: &str = "certificate.pem";
/// Its private key.
pub const KEY: &str = "key.pem";
/// The subdirectory that the daemon saves its state in.
pub const STATE: &str = "state";
/// How the name of a data file starts.
pub const DATA_PREFIX: &str = "data-";
/// How the name of a password, a key or a certificate for a broker starts.
pub const SECRET_PREFIX: &str = "secret-";
/// The daemon's standard error, unless it runs in a container.
#[doc(hidden)]
pub const LOG: &str = "node.log";

/// The files that a daemon is given: its configuration, credentials and data, sorted by name.
/// They are known by their whole names, since an export's directories may hold the user's files too.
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

/// Whether `file` is the launcher's copy of a source's recorded data: `data-DIGEST.csv`.
pub fn is_data(file: &Path) -> bool {
    let rest = name_of(file).strip_prefix(DATA_PREFIX);
    rest.and_then(|rest| rest.strip_suffix(".csv"))
        .is_some_and(|digest| is_hexadecimal(digest, 2 * DIGEST_BYTES))
}

/// Whether `file` is the launcher's copy of a file for calling a broker: `secret-KEY-NUMBER`.
pub fn is_secret(file: &Path) -> bool {
    let rest = name_of(file).strip_prefix(SECRET_PREFIX);
    rest.and_then(|rest| rest.split_once('-'))
        .is_some_and(|(_, number)| is_hexadecimal(number, 2 * size_of::<u32>()))
}

/// Whether `file` is one of a lab's own keys and certificates, or [for a broker](is_secret).
pub fn is_credential(file: &Path) -> bool {
    is_secret(file) || [AUTHORITY, CERTIFICATE, KEY].contains(&name_of(file))
}

fn name_of(file: &Path) -> &str {
    let name = file.file_name().and_then(|name| name.to_str());
    name.unwrap_or_default()
}

fn is_hexadecimal(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
