//! Commands that start, watch and stop daemons.

mod addresses;
mod apply;
mod down;
mod export;
mod fault;
mod logs;
mod observe;
mod options;
mod predict;
mod publish;
mod run;
mod samples;
mod score;
mod show;
mod status;
mod up;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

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
    Score(score::Score),
    Samples(samples::Samples),
    Addresses(addresses::Addresses),
    Export(export::Export),
    Observe(observe::Observe),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        raise_open_file_limit();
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
                    Self::Score(command) => command.run().await,
                    Self::Samples(command) => command.run().await,
                    Self::Addresses(command) => command.run(),
                    Self::Export(command) => command.run(),
                    Self::Observe(command) => command.run().await,
                }
            })
    }
}

/// The launcher holds a socket for each daemon. Daemons inherit the limit, and a hub holds a socket for
/// each neighbour.
fn raise_open_file_limit() {
    let limit = getrlimit(Resource::Nofile);
    let raised = Rlimit {
        current: limit.maximum,
        ..limit
    };
    // A lab that needs more than it gets fails later, with the reason.
    let _ = setrlimit(Resource::Nofile, raised);
}
