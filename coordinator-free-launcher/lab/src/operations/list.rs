//! The list of this user's labs.

use std::{fmt, path::PathBuf};

use anyhow::Result;
use dedn_runtime::Kind;

use crate::{lab::Lab, reporter::Reporter, store};

/// What a lab's record and its runtime say of it. No daemon is asked.
#[non_exhaustive]
pub struct Summary {
    /// The lab's name.
    pub name: String,
    /// What runs its daemons.
    pub runtime: Kind,
    /// How many nodes it has, which is none once it is down.
    pub nodes: usize,
    /// How many of their daemons run, if the runtime can tell.
    pub running: Option<usize>,
    /// Where its files are.
    pub directory: PathBuf,
}

/// How many of a lab's daemons run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// All of its daemons are running.
    Up,
    /// Only some of its daemons are running.
    Degraded,
    /// None of its daemons is running.
    Down,
    /// The runtime cannot tell.
    Unknown,
}

/// Every lab, in order of name. One whose record cannot be read is left out, with a warning.
pub fn list(reporter: &dyn Reporter) -> Result<Vec<Summary>> {
    let mut summaries = Vec::new();
    for name in store::names()? {
        match Lab::open(&name) {
            Ok(lab) => summaries.push(Summary::of(&lab, reporter)),
            Err(error) => reporter.warn(&format!("{error:#}")),
        }
    }
    Ok(summaries)
}

impl Summary {
    fn of(lab: &Lab, reporter: &dyn Reporter) -> Self {
        let running = if lab.is_up() {
            lab.running(reporter).ok().map(|running| running.len())
        } else {
            Some(0)
        };
        Self {
            name: lab.name().into(),
            runtime: lab.record.runtime,
            nodes: lab.record.nodes().len(),
            running,
            directory: lab.directory.path().into(),
        }
    }

    /// The counts in one word.
    pub fn condition(&self) -> Condition {
        match self.running {
            None => Condition::Unknown,
            Some(0) => Condition::Down,
            Some(count) if count < self.nodes => Condition::Degraded,
            Some(_) => Condition::Up,
        }
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Up => "up",
            Self::Degraded => "degraded",
            Self::Down => "down",
            Self::Unknown => "unknown",
        })
    }
}
