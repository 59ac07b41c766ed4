//! `dedn export`.

use std::{
    io::{self, Write},
    path::{Component, PathBuf},
};

use anyhow::{Result, bail};

use super::options::{self, DaemonOptions};
use crate::{
    export::{Deployment, Format, Image},
    failure::Usage,
    lab::label::is_label,
    runtime::Inventory,
};

/// Write the files with which Compose, Kubernetes or systemd runs a network
///
/// Each node gets its own configuration, key and data. A second export to the same directory keeps
/// the keys.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  dedn export network.toml --format compose --out lab && cd lab && docker compose up
  dedn export network.toml --format kubernetes --out lab --image registry.example.org/dedn:1
  dedn export network.toml --format systemd --out lab --inventory hosts.toml")]
pub struct Export {
    /// The network file
    network: PathBuf,
    /// The orchestrator
    #[arg(long)]
    format: Format,
    /// The directory to write
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The lab's name, which starts the names of its units and workloads
    #[arg(long, value_name = "LAB", default_value = "dedn", value_parser = name)]
    name: String,
    /// Use no TLS: whoever can reach a node can then steer it and read its samples
    #[arg(long)]
    insecure: bool,
    /// Stop each stream after this long; 0 plans only [default: never]
    #[arg(long, value_name = "SECONDS", value_parser = options::stream)]
    stream: Option<f64>,
    /// compose, kubernetes: the image to run [default: one built from this program, which goes in DIR/image]
    #[arg(long)]
    image: Option<String>,
    /// compose: build the image from the source tree at this path, relative to DIR
    #[arg(long, value_name = "PATH", conflicts_with = "image")]
    build: Option<String>,
    /// compose: put the nodes' files at this path within DIR
    #[arg(long, value_name = "PATH")]
    files: Option<PathBuf>,
    /// systemd: a file that maps nodes to machines [default: all on one machine's loopback]
    #[arg(long, value_name = "FILE")]
    inventory: Option<PathBuf>,
    #[command(flatten)]
    daemons: DaemonOptions,
}

impl Export {
    pub fn run(self) -> Result<()> {
        let flags = [
            (
                "--image",
                self.image.is_some(),
                self.format != Format::Systemd,
            ),
            (
                "--build",
                self.build.is_some(),
                self.format == Format::Compose,
            ),
            (
                "--files",
                self.files.is_some(),
                self.format == Format::Compose,
            ),
            (
                "--inventory",
                self.inventory.is_some(),
                self.format == Format::Systemd,
            ),
        ];
        if let Some((flag, ..)) = flags
            .into_iter()
            .find(|&(_, given, applies)| given && !applies)
        {
            bail!(Usage(format!("{flag} does not apply to this format")));
        }
        if self
            .files
            .iter()
            .flat_map(|path| path.components())
            .any(|part| !matches!(part, Component::Normal(_)))
        {
            bail!(Usage("--files must be a relative path within --out".into()));
        }
        let settings = self.daemons.settings(self.stream, !self.insecure)?;
        let network = super::read_with_data(&self.network)?;
        let deployment = Deployment {
            inventory: self
                .inventory
                .map(|path| Inventory::read(&path, &network.nodes()))
                .transpose()?,
            image: self
                .image
                .map(Image::Named)
                .or(self.build.map(Image::Source))
                .unwrap_or(Image::Running),
            files: self.files.unwrap_or_default(),
            out: self.out,
            name: self.name,
            settings,
            network,
        };
        let next = deployment.write(self.format)?;
        Ok(writeln!(
            io::stdout(),
            "wrote {}\n{next}",
            deployment.out.display()
        )?)
    }
}

/// With a node's label and what Kubernetes appends, a name must fit in 63 bytes.
fn name(text: &str) -> Result<String, &'static str> {
    let valid = is_label(text) && text.len() <= 20;
    valid
        .then(|| text.into())
        .ok_or("must be up to 20 lower-case letters, digits and hyphens, and start with a letter")
}
