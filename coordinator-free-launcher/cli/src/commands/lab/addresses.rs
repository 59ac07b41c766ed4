//! `dedn addresses`.

use std::path::Path;

use anyhow::Result;
use dedn_lab::{Lab, export::Observer, watch::Monitor};

use crate::output;

/// Print as JSON what a gRPC client needs to call a lab's daemons
///
/// That is each daemon's address and the name in its certificate, and the operator's TLS files.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dedn addresses live\n  dedn addresses lab/observer/observer.toml"
)]
pub struct Addresses {
    /// The lab's name, or the path of an observer.toml
    lab: String,
}

impl Addresses {
    pub fn run(self) -> Result<()> {
        let monitor = match self.lab.contains('/') || self.lab.ends_with(".toml") {
            true => Observer::read(Path::new(&self.lab))?.monitor(),
            false => Monitor::of(&Lab::open_up(&self.lab)?)?,
        };
        output::print_json(&monitor.addresses())
    }
}
