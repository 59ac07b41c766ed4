//! Reading the network file that a command names.

use std::path::Path;

use anyhow::Result;
use dedn_network::current::Network;

/// Reads a network file, and warns of what looks like a mistake in it.
pub fn read(path: &Path) -> Result<Network> {
    let network = Network::read(path)?;
    warn(path, &network.warnings());
    Ok(network)
}

/// As [`read`], and checks the data files too, for a command that will give them to daemons.
pub fn read_with_data(path: &Path) -> Result<Network> {
    let network = read(path)?;
    dedn_lab::check_data(&network)?;
    Ok(network)
}

pub fn warn(file: &Path, warnings: &[String]) {
    for warning in warnings {
        note!("warning: {}: {warning}", file.display());
    }
}
