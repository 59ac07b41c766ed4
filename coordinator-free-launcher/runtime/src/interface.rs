//! What every runtime can do.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use anyhow::Result;
use dedn_protocol::Name;

use crate::{
    directory::STATE,
    group::Group,
    placement::{Placement, Placements, socket},
};

/// The time that a daemon gets to save its state, between SIGTERM and SIGKILL. `ssh/host.sh` allows
/// the same.
pub(crate) const STOP_TIMEOUT: Duration = Duration::from_secs(20);

/// A way to run daemons.
pub trait Runtime {
    /// Fails, with the reason, if the runtime cannot be used on this machine.
    fn check(&self) -> Result<()> {
        Ok(())
    }

    /// Fails if `nodes` are to go to a machine that cannot run them. It changes nothing, so it can be
    /// asked before they are stopped where they are.
    fn check_hosts(&self, _group: &Group, _placements: &Placements, _nodes: &[Name]) -> Result<()> {
        Ok(())
    }

    /// Gives a placement to each of `nodes`, which are about to start. It starts nothing.
    fn place(&mut self, group: &Group, placements: &mut Placements, nodes: &[Name]) -> Result<()>;

    /// The nodes whose placement is no longer the one that the user wants.
    fn misplaced(&self, _placements: &Placements) -> Vec<Name> {
        Vec::new()
    }

    /// Brings the files in each node's directory to where its daemon reads them.
    fn install(&mut self, _group: &Group, _placements: &Placements, _nodes: &[Name]) -> Result<()> {
        Ok(())
    }

    /// Starts daemons that have been placed and installed. It does not wait for them to answer.
    fn start(&mut self, group: &Group, placements: &mut Placements, nodes: &[Name]) -> Result<()>;

    /// Stops daemons, and returns when they are gone.
    fn stop(&self, group: &Group, placements: &Placements, nodes: &[Name], how: Stop)
    -> Result<()>;

    /// Stops and removes all that the runtime made for the group, even what `placements` does not
    /// list. Saved state is removed only with `purge`.
    fn clear(&self, group: &Group, placements: &Placements, purge: bool) -> Result<()>;

    /// Finds out which daemons are running.
    fn liveness(&self, group: &Group, placements: &Placements) -> Result<Liveness>;

    /// The daemons that may answer a call. A runtime for which [`Self::liveness`] is slow may list
    /// stopped ones too.
    fn endpoints(&self, group: &Group, placements: &Placements) -> Result<Endpoints> {
        Ok(self.liveness(group, placements)?.running)
    }

    /// A directory on this machine with what `node` has saved, whether or not it runs. A runtime that
    /// must fetch the files puts them in `scratch`.
    fn state_directory(
        &self,
        group: &Group,
        _placements: &Placements,
        node: &Name,
        _scratch: &Path,
    ) -> Result<PathBuf> {
        Ok(group.directory(node).join(STATE))
    }

    /// Each node's log, or its last `tail` lines.
    fn logs(
        &self,
        group: &Group,
        placements: &Placements,
        nodes: &[Name],
        tail: Option<usize>,
    ) -> Result<Vec<String>>;

    /// A command that prints a node's log as it grows.
    fn follow(
        &self,
        group: &Group,
        placements: &Placements,
        node: &Name,
        tail: Option<usize>,
    ) -> Result<Command>;
}

/// How to stop a daemon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// SIGTERM, so that it saves its state, and SIGKILL if it takes too long.
    Graceful,
    /// SIGKILL at once.
    Kill,
}

/// Where the launcher finds a daemon.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Endpoint {
    /// The `host:port` of its gRPC services. It is empty for a container that is off its network.
    pub address: String,
    /// The `host:port` of its metrics.
    pub metrics: Option<String>,
    /// The number of its process, on the machine where it runs.
    pub pid: Option<u32>,
    /// The name of its container.
    pub container: Option<String>,
    /// The name of its host in the inventory.
    pub host: Option<String>,
}

impl Endpoint {
    /// A daemon of which only the `host:port` is known.
    pub fn at(address: String) -> Self {
        Self {
            address,
            ..Self::default()
        }
    }

    /// The ports of `placement`, on the machine that the launcher dials as `address`.
    pub(crate) fn of(placement: &Placement, address: &str) -> Self {
        Self {
            address: socket(address, placement.port),
            metrics: placement.metrics_port.map(|port| socket(address, port)),
            host: placement.host.clone(),
            ..Self::default()
        }
    }
}

/// The endpoint of each daemon, by its node's name.
pub type Endpoints = BTreeMap<Name, Endpoint>;

/// Which daemons are running. One that is in neither map has stopped.
#[derive(Default)]
#[non_exhaustive]
pub struct Liveness {
    /// The daemons that are known to be running.
    pub running: Endpoints,
    /// The daemons whose host does not answer, each with the reason. They may well be running.
    pub unreachable: BTreeMap<Name, String>,
}

impl Liveness {
    /// False only if the daemon of `node` is known to have stopped.
    pub fn may_be_running(&self, node: &Name) -> bool {
        self.running.contains_key(node) || self.unreachable.contains_key(node)
    }
}
