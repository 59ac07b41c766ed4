//! Network files, generators and importers, through their public interface.

#![allow(clippy::unwrap_used)]

mod file;
mod generate;
mod import;
mod import_edge_lists;
mod import_formats;
mod links;

use std::{fs, path::Path};

use dedn_input::InputError;
use dedn_network::Network;
use proptest::{prelude::*, test_runner::RngSeed};

/// Runs `read` on a file of this name that holds `bytes`.
fn with_file<T>(name: &str, bytes: impl AsRef<[u8]>, read: impl FnOnce(&Path) -> T) -> T {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join(name), bytes).unwrap();
    read(&directory.path().join(name))
}

fn read(text: impl AsRef<[u8]>) -> Result<Network, InputError> {
    with_file("network.toml", text, Network::read)
}

fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// `text` with a few bytes replaced by ones that mean something in these formats.
fn damaged(text: &'static str) -> impl Strategy<Value = Vec<u8>> {
    (
        0..text.len(),
        0..6_usize,
        "[-0-9e.,\"\\[\\]{}<>&;=/# \né]{0,4}",
    )
        .prop_map(|(at, cut, noise)| {
            let bytes = text.as_bytes();
            [
                &bytes[..at],
                noise.as_bytes(),
                bytes.get(at + cut..).unwrap_or_default(),
            ]
            .concat()
        })
}
