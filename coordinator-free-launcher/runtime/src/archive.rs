//! Tar files, for images and for copies to hosts.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    time::SystemTime,
};

use anyhow::{Context, Result};
use tar::{Builder, EntryType, Header};

/// A tar file whose entries belong to whoever unpacks it.
pub(crate) struct Archive<W: Write>(Builder<W>);

impl<W: Write> Archive<W> {
    pub fn new(writer: W) -> Self {
        Self(Builder::new(writer))
    }

    /// Adds the file at `from`, through any links, with its permissions.
    pub fn copy(&mut self, to: impl AsRef<Path>, from: &Path) -> Result<()> {
        let context = || format!("cannot pack {}", from.display());
        let metadata = fs::metadata(from).with_context(context)?;
        let permissions = metadata.permissions().mode() & 0o777;
        let is_executable = permissions & 0o100 != 0;
        // Whatever the umask was, an image's user must be able to run a program.
        let mode = if is_executable { 0o755 } else { permissions };
        let mut header = header(EntryType::Regular, mode, metadata.len());
        let file = File::open(from).with_context(context)?;
        self.0
            .append_data(&mut header, to, file)
            .with_context(context)
    }

    /// Adds each of `files` to `directory`, under its own name.
    pub fn copy_into(&mut self, directory: &str, files: &[PathBuf]) -> Result<()> {
        for file in files {
            let name = file.file_name().unwrap_or_default();
            self.copy(Path::new(directory).join(name), file)?;
        }
        Ok(())
    }

    /// Adds a file that holds `text`, and that anyone may read.
    pub fn text(&mut self, to: impl AsRef<Path>, text: &str) -> Result<()> {
        let mut header = header(EntryType::Regular, 0o644, text.len() as u64);
        Ok(self.0.append_data(&mut header, to, text.as_bytes())?)
    }

    pub fn directory(&mut self, path: impl AsRef<Path>, mode: u32) -> Result<()> {
        let mut header = header(EntryType::Directory, mode, 0);
        Ok(self.0.append_data(&mut header, path, io::empty())?)
    }

    pub fn finish(self) -> Result<W> {
        Ok(self.0.into_inner()?)
    }
}

fn header(kind: EntryType, mode: u32, size: u64) -> Header {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let mut header = Header::new_gnu();
    header.set_entry_type(kind);
    header.set_mode(mode);
    header.set_size(size);
    header.set_uid(0);
    header.set_gid(0);
    header.set_mtime(now.as_secs());
    header
}
