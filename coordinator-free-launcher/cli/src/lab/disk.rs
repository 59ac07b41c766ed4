//! Writing files that another process may be reading.

use std::{
    fs::{self, DirBuilder, Permissions},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, PermissionsExt},
    path::Path,
};

use anyhow::{Context, Result};

/// Who may read a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Anyone,
    Owner,
}

/// Replaces `path` in one step, unless it holds `content` already. Says whether it wrote.
pub fn write(path: &Path, content: impl AsRef<[u8]>, access: Access) -> Result<bool> {
    replace(path, content.as_ref(), access, false)
}

/// As [`write`], for a file that must be whole after a power cut.
pub fn write_durably(path: &Path, content: impl AsRef<[u8]>) -> Result<bool> {
    replace(path, content.as_ref(), Access::Owner, true)
}

fn replace(path: &Path, content: &[u8], access: Access, durable: bool) -> Result<bool> {
    if fs::read(path).is_ok_and(|old| old == content) {
        return Ok(false);
    }
    let attempt = || -> io::Result<()> {
        let directory = path.parent().unwrap_or(Path::new("."));
        fs::create_dir_all(directory)?;
        // It is the owner's alone from the start, so a key is never open to others.
        let mut file = tempfile::NamedTempFile::new_in(directory)?;
        file.write_all(content)?;
        if access == Access::Anyone {
            file.as_file().set_permissions(Permissions::from_mode(0o644))?;
        }
        if durable {
            file.as_file().sync_all()?;
        }
        file.persist(path)?;
        Ok(())
    };
    attempt().with_context(|| format!("cannot write {}", path.display()))?;
    Ok(true)
}

pub fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Makes a directory that only its owner can enter.
pub fn private_directory(path: &Path) -> Result<()> {
    let made = DirBuilder::new().recursive(true).mode(0o700).create(path);
    made.with_context(|| format!("cannot make {}", path.display()))
}
