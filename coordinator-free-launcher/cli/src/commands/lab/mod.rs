//! Commands that start, watch and stop daemons.

mod apply;
mod down;
mod export;
mod fault;
mod logs;
mod observe;
mod options;
mod predict;
mod publish;
mod rows;
mod run;
mod status;
mod up;

use std::path::Path;

use dedn_network::Network;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{lab::bundle::has_data, runtime::tool};

#[derive(clap::Subcommand)]
pub enum Command {
    Run(run::Run),
    Up(up::Up),
    Status(status::Status),
    Logs(logs::Logs),
    Down(down::Down),
    Fault(fault::Fault),
    Apply(apply::Apply),
    Publish(publish::Publish),
    Predict(predict::Predict),
    Export(export::Export),
    Observe(observe::Observe),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        // The launcher holds a socket for each daemon, and a hub inherits the limit for its neighbours.
        let files = getrlimit(Resource::Nofile);
        let _ = setrlimit(
            Resource::Nofile,
            Rlimit {
                current: files.maximum,
                ..files
            },
        );

        tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?
            .block_on(async {
                match self {
                    Self::Run(command) => command.run().await,
                    Self::Up(command) => command.run().await,
                    Self::Status(command) => command.run().await,
                    Self::Logs(command) => command.run(),
                    Self::Down(command) => command.run(),
                    Self::Fault(command) => command.run().await,
                    Self::Apply(command) => command.run().await,
                    Self::Publish(command) => command.run().await,
                    Self::Predict(command) => command.run().await,
                    Self::Export(command) => command.run(),
                    Self::Observe(command) => command.run().await,
                }
            })
    }
}

/// Reads a network, and loads each data file as its daemon will, so that a bad one stops a command
/// before it starts or changes anything.
fn read_with_data(path: &Path) -> anyhow::Result<Network> {
    let network = super::read_network(path)?;
    if network.sources.values().any(|source| source.data.is_some()) {
        let mut configs = network.split(0, Default::default(), Default::default());
        configs.retain(has_data);
        tool::parallel(&configs, tool::cores(), |config| {
            Ok(config.load().map(drop)?)
        })?;
    }
    Ok(network)
}
