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
    /// Those who could read the old file, within the umask.
    Usual,
}

/// Replaces `path` in one step, unless it holds `content` already.
pub fn write(path: &Path, content: impl AsRef<[u8]>, access: Access) -> Result<()> {
    update(path, content.as_ref(), access, false)
}

/// As [`write`], for a private file that must be whole after a power cut.
pub fn write_durably(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    update(path, content.as_ref(), Access::Owner, true)
}

/// Replaces a file that the user named. A symbolic link is followed, and a pipe or a device is written to.
pub fn write_for_user(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    let written = if path.exists() && !path.is_file() {
        fs::write(path, content)
    } else {
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path));
        target.and_then(|target| replace(&target, content.as_ref(), Access::Usual, true))
    };
    written.with_context(|| format!("cannot write {}", path.display()))
}

fn update(path: &Path, content: &[u8], access: Access, durable: bool) -> Result<()> {
    if fs::read(path).is_ok_and(|old| old == content) {
        return Ok(());
    }
    replace(path, content, access, durable)
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Leaves either the old file or the whole new one, whenever it is interrupted.
fn replace(path: &Path, content: &[u8], access: Access, durable: bool) -> io::Result<()> {
    let directory = path.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(directory)?;
    let permissions = match access {
        Access::Usual => {
            fs::metadata(path).map_or(Permissions::from_mode(0o666), |old| old.permissions())
        }
        // It is the owner's alone from the start, so a key is never open to others.
        Access::Anyone | Access::Owner => Permissions::from_mode(0o600),
    };
    let mut file = tempfile::Builder::new()
        .permissions(permissions)
        .tempfile_in(directory)?;
    file.write_all(content)?;
    if access == Access::Anyone {
        file.as_file()
            .set_permissions(Permissions::from_mode(0o644))?;
    }
    if durable {
        file.as_file().sync_all()?;
    }
    file.persist(path)?;
    Ok(())
}

pub fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Makes a directory that only its owner can enter.
pub fn private_directory(path: &Path) -> Result<()> {
    let made = DirBuilder::new().recursive(true).mode(0o700).create(path);
    made.with_context(|| format!("cannot make {}", path.display()))
}
