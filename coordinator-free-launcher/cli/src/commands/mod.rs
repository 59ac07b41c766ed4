//! The subcommands.

mod chaos;
mod files;
mod lab;
mod node;
mod study;

use std::{io::Write, path::Path};

use clap::CommandFactory;
use dedn_network::Network;

#[derive(clap::Subcommand)]
pub enum Command {
    #[command(flatten)]
    Lab(lab::Command),
    #[command(flatten)]
    Study(study::Command),
    #[command(flatten)]
    Files(files::Command),
    #[command(flatten)]
    Node(node::Command),
    /// Test the protocol under seeded crashes, partitions and changes, in the simulator
    Chaos(chaos::Args),
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  dedn completions bash > ~/.local/share/bash-completion/completions/dedn"
    )]
    Completions { shell: clap_complete::Shell },
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Lab(command) => command.run(),
            Self::Study(command) => command.run(),
            Self::Files(command) => command.run(),
            Self::Node(command) => command.run(),
            Self::Chaos(args) => chaos::run(&args),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut crate::Cli::command(), "dedn", &mut script);
                Ok(std::io::stdout().write_all(&script)?)
            }
        }
    }
}

/// Reads a network file, and tells of what looks like a mistake in it.
fn read_network(path: &Path) -> anyhow::Result<Network> {
    let network = Network::read(path)?;
    warn(path, &network.warnings());
    Ok(network)
}

fn warn(file: &Path, warnings: &[String]) {
    warnings
        .iter()
        .for_each(|warning| note!("warning: {}: {warning}", file.display()));
}
