//! The list of runtimes, and what a caller must know of each.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::{docker::Docker, interface::Runtime, processes::Processes, ssh::Ssh};

/// Caps the grace period, so that one missing daemon cannot hold up a large network for longer.
const MAX_GRACE_SECONDS: f64 = 600.0;

/// Names a runtime.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// A process for each node, on loopback.
    Processes,
    /// A container for each node.
    Docker,
    /// The machines of an inventory.
    Ssh,
}

impl Kind {
    /// The runtime, whose daemons outlive this process.
    pub fn runtime(self) -> Box<dyn Runtime> {
        match self {
            Self::Processes => Box::<Processes>::default(),
            Self::Docker => Box::new(Docker),
            Self::Ssh => Box::<Ssh>::default(),
        }
    }

    /// The runtime, for daemons that are not meant to outlive this process. Processes then stop by
    /// themselves when it dies. The other runtimes cannot arrange that.
    pub fn transient_runtime(self) -> Result<Box<dyn Runtime>> {
        match self {
            Self::Processes => Ok(Box::new(Processes::with_lifeline()?)),
            Self::Docker | Self::Ssh => Ok(self.runtime()),
        }
    }

    /// Whether the daemons listen on loopback alone, and so can do without TLS.
    pub fn stays_on_loopback(self) -> bool {
        match self {
            Self::Processes => true,
            Self::Docker | Self::Ssh => false,
        }
    }

    /// Whether a daemon's log can still be read after [`Runtime::clear`].
    pub fn keeps_logs(self) -> bool {
        match self {
            Self::Processes | Self::Ssh => true,
            // A container's log is removed with the container.
            Self::Docker => false,
        }
    }

    /// Seconds within which `count` daemons that start together should all have met.
    pub fn grace_seconds(self, count: usize) -> f64 {
        // Containers start one at a time. Hosts start in parallel, but each after a login.
        let (fixed, per_daemon) = match self {
            Self::Processes => (3.0, 0.05),
            Self::Docker => (5.0, 1.0),
            Self::Ssh => (10.0, 0.2),
        };
        let seconds = fixed + per_daemon * count as f64;
        seconds.round().min(MAX_GRACE_SECONDS)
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
