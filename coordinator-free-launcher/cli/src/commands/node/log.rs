//! A daemon's log, which goes to standard error.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use dedn_runtime::directory::LOG;

/// A lab's log file loses its older half when it has grown to this.
const MOST_BYTES: u64 = 10_000_000;

pub struct Log {
    /// The file, if it is the one that a launcher has opened for this daemon. Any other is its owner's to rotate.
    own: Option<PathBuf>,
}

impl Log {
    /// For the daemon whose configuration is at `config`.
    pub fn beside(config: &Path) -> Mutex<Self> {
        let path = config.with_file_name(LOG);
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        let of_error = io::stderr()
            .as_fd()
            .try_clone_to_owned()
            .and_then(|own| File::from(own).metadata());
        let is_own = of_error.map(identity).is_ok_and(|own| {
            fs::metadata(&path)
                .map(identity)
                .is_ok_and(|file| file == own)
        });
        Mutex::new(Self {
            own: is_own.then_some(path),
        })
    }
}

/// Standard error appends, so it goes on at the new end.
fn shorten_if_full(path: &Path) -> io::Result<()> {
    if fs::metadata(path)?.len() < MOST_BYTES {
        return Ok(());
    }
    let (mut file, mut rest) = (File::open(path)?, Vec::new());
    file.seek(SeekFrom::End(-(MOST_BYTES as i64) / 2))?;
    file.read_to_end(&mut rest)?;
    let first_line = rest
        .iter()
        .position(|&byte| byte == b'\n')
        .map_or(0, |end| end + 1);
    fs::write(path, &rest[first_line..])
}

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(path) = &self.own {
            // The line matters more than the size.
            let _ = shorten_if_full(path);
        }
        io::stderr().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
