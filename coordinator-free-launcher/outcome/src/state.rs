//! The state of planning.

use std::fmt;

use dedn_proto::current::{Phase, Status};
use serde::{Deserialize, Serialize};

/// How far a network, or a part of one, has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// One plan is in force in each connected part, and it matches the live nodes and links.
    Steady,
    /// A plan is being made, or a change has yet to be noticed.
    Planning,
    /// The iteration blew up. The plan before it, if any, stays in force.
    Diverged,
    /// No node answered.
    #[default]
    Down,
}

impl State {
    /// How far one node has come, by its own account.
    pub fn of_node(status: &Status) -> Self {
        match status.phase() {
            Phase::Steady => Self::Steady,
            Phase::Diverged => Self::Diverged,
            _ => Self::Planning,
        }
    }

    /// Whether planning is over, with a plan or by divergence.
    pub fn has_ended(self) -> bool {
        matches!(self, Self::Steady | Self::Diverged)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Steady => "steady",
            Self::Planning => "planning",
            Self::Diverged => "diverged",
            Self::Down => "down",
        })
    }
}
