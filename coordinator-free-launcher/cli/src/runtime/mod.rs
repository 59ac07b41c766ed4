//! The ways to run a lab's daemons. A runtime starts and stops them, and knows nothing of plans.

pub mod binary;
pub mod docker;
mod processes;
mod procfs;
mod ssh;
pub mod tool;
pub mod unit;

use std::{collections::BTreeMap, fmt, process::Command};

use anyhow::Result;
use dedn_protocol::Name;
use serde::{Deserialize, Serialize};

pub use self::{
    processes::Processes,
    procfs::Stamp,
    ssh::{Inventory, Site},
};
use crate::lab::Lab;

/// The port of a daemon that has an address to itself. Its metrics are on the next.
pub const PORT: u16 = 7400;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// A process for each node, on loopback
    Processes,
    /// A container for each node
    Docker,
    /// The machines of an inventory
    Ssh,
}

impl Kind {
    pub fn runtime(self) -> Box<dyn Runtime> {
        match self {
            Self::Processes => Box::<Processes>::default(),
            Self::Docker => Box::new(docker::Docker),
            Self::Ssh => Box::<ssh::Ssh>::default(),
        }
    }

    /// Seconds within which `count` daemons that start together should all have met.
    pub fn grace(self, count: usize) -> f64 {
        let (base, each) = match self {
            Self::Processes => (3.0, 0.05),
            Self::Docker => (5.0, 1.0),
            Self::Ssh => (10.0, 0.2),
        };
        (base + each * count as f64).round().min(600.0)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Processes => "processes",
            Self::Docker => "docker",
            Self::Ssh => "ssh",
        })
    }
}

/// Where the launcher finds a daemon.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Endpoint {
    pub address: String,
    pub metrics: Option<String>,
    pub pid: Option<u32>,
    pub container: Option<String>,
    pub host: Option<String>,
}

pub type Endpoints = BTreeMap<Name, Endpoint>;

/// What can be found out about a lab's daemons.
#[derive(Default)]
pub struct Census {
    pub running: Endpoints,
    /// Those on a host that does not answer, and why. They may well be running.
    pub unknown: BTreeMap<Name, String>,
}

impl Census {
    pub fn may_run(&self, node: &Name) -> bool {
        self.running.contains_key(node) || self.unknown.contains_key(node)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    /// SIGTERM, and SIGKILL for a daemon that takes too long.
    Gently,
    /// SIGKILL.
    Abruptly,
}

pub trait Runtime {
    /// Fails, with the reason, if the runtime cannot be used on this machine.
    fn check(&self) -> Result<()> {
        Ok(())
    }

    /// Gives each of `nodes`, which are about to start, a place in the record. It starts nothing.
    fn place(&mut self, lab: &mut Lab, nodes: &[Name]) -> Result<()>;

    /// Nodes whose place is no longer the one that the user wants.
    fn misplaced(&self, _lab: &Lab) -> Vec<Name> {
        Vec::new()
    }

    /// Brings the files in each node's directory to where its daemon reads them.
    fn install(&mut self, _lab: &Lab, _nodes: &[Name]) -> Result<()> {
        Ok(())
    }

    fn start(&mut self, lab: &mut Lab, nodes: &[Name]) -> Result<()>;

    /// Returns when the daemons are gone.
    fn stop(&self, lab: &Lab, nodes: &[Name], how: Stop) -> Result<()>;

    /// Stops and removes all that is the lab's, recorded or not. Saved state goes only with `purge`.
    fn clear(&self, lab: &Lab, purge: bool) -> Result<()>;

    /// The daemons that are known to be running.
    fn running(&self, lab: &Lab) -> Result<Endpoints>;

    /// As [`Self::running`], for a caller that must not take silence for death.
    fn census(&self, lab: &Lab) -> Result<Census> {
        Ok(Census {
            running: self.running(lab)?,
            unknown: BTreeMap::new(),
        })
    }

    /// The daemons that are worth dialling: those that run, and perhaps more if that is cheaper.
    fn endpoints(&self, lab: &Lab) -> Result<Endpoints> {
        self.running(lab)
    }

    /// Each node's log, or its last `tail` lines.
    fn logs(&self, lab: &Lab, nodes: &[Name], tail: Option<usize>) -> Result<Vec<String>>;

    /// A command that prints a node's log as it grows.
    fn follow(&self, lab: &Lab, node: &Name, tail: Option<usize>) -> Result<Command>;
}

/// The argument of `tail -n`.
fn tail_argument(tail: Option<usize>) -> String {
    tail.map_or("+1".into(), |lines| lines.to_string())
}
