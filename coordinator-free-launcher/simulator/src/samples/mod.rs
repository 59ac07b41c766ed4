//! The state of the simulated sources and learners.
//!
//! The simulator keeps its own record of what was sent and learnt, to check the nodes against.

mod due;
mod learner;
mod released;
mod source;

use std::collections::{BTreeMap, BTreeSet};

use dedn_protocol::{AccountId, Name};

use crate::ids::HostId;
use crate::wire::End;
pub(crate) use learner::Learner;
pub(crate) use source::{Feeds, Source, sends_parcels};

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
    /// The streams have ended, so that the samples on their way can arrive.
    pub have_ended: bool,
    /// Each learner as it was last saved, and as it is in a copy of its disk.
    pub saved_learners: BTreeMap<Role, Learner>,
    pub copied_learners: BTreeMap<Role, Learner>,
    /// The hosts whose disk is full, and those whose disk has ever been put back from a copy.
    pub full_disks: BTreeSet<HostId>,
    pub stale_hosts: BTreeSet<HostId>,
    /// The learners that take summaries.
    pub summarised: BTreeSet<AccountId>,
    pub feeds: Feeds,
    /// The chance that a shipment arrives twice.
    pub duplicate_chance: f64,
}

/// Those of `roles` that are at `host`.
pub(crate) fn at<T>(
    roles: &mut BTreeMap<Role, T>,
    host: HostId,
) -> impl Iterator<Item = (&Role, &mut T)> {
    roles.iter_mut().filter(move |(role, _)| role.host == host)
}
