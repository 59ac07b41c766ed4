//! The readers of dedn-input, through their public interface.

#![allow(clippy::unwrap_used)]

mod config;
mod csv;
mod feeds;
mod loggers;
mod recorded;
mod selection;

use std::{fs, path::Path};

use proptest::test_runner::{Config, RngSeed};

/// Runs `read` on a file named `input` that holds `bytes`.
fn with_file<T>(bytes: impl AsRef<[u8]>, read: impl FnOnce(&Path) -> T) -> T {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("input");
    fs::write(&path, bytes).unwrap();
    read(&path)
}

fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}
