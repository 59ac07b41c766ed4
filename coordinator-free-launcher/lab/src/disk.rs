//! Writing files that another process may be reading.

use std::{
    fs::{self, DirBuilder, Permissions},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, PermissionsExt},
    path::Path,
};

use anyhow::{Context, Result, bail};

use crate::error::Usage;

/// Who may read a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Anyone,
    Owner,
    /// The file can be read by those who could read the old one, or by anyone if there was none.
    /// The umask applies.
    Inherited,
}

/// Whether a file's content must reach the disk before it takes the old file's place.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Durability {
    Cached,
    Synced,
}

/// Replaces `path` in one step, unless it holds `content` already.
pub(crate) fn write(path: &Path, content: impl AsRef<[u8]>, access: Access) -> Result<()> {
    replace_if_changed(path, content.as_ref(), access, Durability::Cached)
}

/// As [`write()`], for a private file that must be whole after a power cut.
pub(crate) fn write_durably(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    replace_if_changed(path, content.as_ref(), Access::Owner, Durability::Synced)
}

/// Replaces a file that the user named. A symbolic link is followed, and a pipe or a device is written to.
pub fn write_for_user(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    let content = content.as_ref();
    let written = if path.exists() && !path.is_file() {
        fs::write(path, content)
    } else {
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path));
        target.and_then(|target| replace(&target, content, Access::Inherited, Durability::Synced))
    };
    written.with_context(|| format!("cannot write {}", path.display()))
}

/// Makes a directory that the user named for results, and checks that it can be written to. Called
/// before the work, it keeps a bad path from costing a run.
pub fn prepare_output_directory(path: &Path) -> Result<()> {
    let trial = fs::create_dir_all(path).and_then(|()| tempfile::tempfile_in(path));
    if let Err(error) = trial {
        let path = path.display();
        bail!(Usage::new(format!("cannot write into {path}: {error}")));
    }
    Ok(())
}

fn replace_if_changed(
    path: &Path,
    content: &[u8],
    access: Access,
    durability: Durability,
) -> Result<()> {
    if fs::read(path).is_ok_and(|old| old == content) {
        return Ok(());
    }
    replace(path, content, access, durability)
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Leaves either the old file or the whole new one, whenever it is interrupted.
fn replace(path: &Path, content: &[u8], access: Access, durability: Durability) -> io::Result<()> {
    let directory = path.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(directory)?;
    let permissions = match access {
        Access::Inherited => {
            fs::metadata(path).map_or(Permissions::from_mode(0o666), |old| old.permissions())
        }
        // The file is the owner's alone from the start, so a key is never open to others.
        Access::Anyone | Access::Owner => Permissions::from_mode(0o600),
    };
    let mut file = tempfile::Builder::new()
        .permissions(permissions)
        .tempfile_in(directory)?;
    file.write_all(content)?;
    if access == Access::Anyone {
        // Unlike a mode given at creation, this one is not narrowed by the umask.
        file.as_file()
            .set_permissions(Permissions::from_mode(0o644))?;
    }
    if durability == Durability::Synced {
        file.as_file().sync_all()?;
    }
    file.persist(path)?;
    Ok(())
}

pub(crate) fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Makes a directory that only its owner can enter.
pub(crate) fn private_directory(path: &Path) -> Result<()> {
    let made = DirBuilder::new().recursive(true).mode(0o700).create(path);
    made.with_context(|| format!("cannot make {}", path.display()))
}
