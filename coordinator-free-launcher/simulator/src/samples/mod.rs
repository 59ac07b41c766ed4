//! The state of the simulated sources and learners.
//!
//! The simulator keeps its own record of what was sent and learnt, to check the nodes against.

mod learner;
mod source;

use std::collections::BTreeMap;

use dedn_protocol::Name;

use crate::ids::HostId;
use crate::wire::End;
pub(crate) use learner::Learner;
pub(crate) use source::{Feeds, Source};

/// A host as the source or the learner of one type.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Role {
    pub host: HostId,
    pub r#type: Name,
}

impl Role {
    pub fn new(host: HostId, r#type: &Name) -> Self {
        Self {
            host,
            r#type: r#type.clone(),
        }
    }
}

#[derive(Default)]
pub(crate) struct Samples {
    /// The learners of the nodes that are up.
    pub learners: BTreeMap<Role, Learner>,
    /// Every stream that there has been.
    pub sources: BTreeMap<Role, Source>,
    /// The samples that have left by each end.
    pub sent: BTreeMap<End, u64>,
    /// How many of the next shipments from each end vanish with their connection.
    pub doomed: BTreeMap<End, u32>,
    /// The sources make no more samples, so that those on their way can arrive.
    pub paused: bool,
    /// Each learner as it was last saved.
    pub saved_learners: BTreeMap<Role, Learner>,
    pub feeds: Feeds,
    /// The chance that a shipment arrives twice.
    pub duplicate_chance: f64,
}
