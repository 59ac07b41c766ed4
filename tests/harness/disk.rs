//! A disk that a test can fill. It needs root.

use std::{fs, io::Write, path::PathBuf};

use super::tool;

/// A small file system in memory, which is unmounted when this is dropped.
pub struct SmallDisk(PathBuf);

impl SmallDisk {
    /// `size` is as `mount` takes it, such as `64k`.
    pub fn mount(directory: PathBuf, size: &str) -> Self {
        fs::create_dir_all(&directory).unwrap();
        tool(&format!(
            "mount -t tmpfs -o size={size} tmpfs {}",
            directory.display()
        ));
        Self(directory)
    }

    /// Takes all the room that is left.
    pub fn fill(&self) {
        let mut ballast = fs::File::create(self.0.join("ballast")).unwrap();
        while ballast.write_all(&[1; 4096]).is_ok() {}
    }

    pub fn free(&self) {
        fs::remove_file(self.0.join("ballast")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        tool(&format!("umount --lazy {}", self.0.display()));
    }
}
