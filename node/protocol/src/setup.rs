//! All that a node is told: about itself, about its neighbours, and the constants common to all.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use dedn_model::{Assumptions, Factor, Terms};

use crate::algorithm::{Algorithm, Generation, Search, Tuning};
use crate::capabilities::Capabilities;
use crate::limits::DEFAULT_ROUTES;
use crate::links::LinkOptions;
use crate::name::AccountId;
use crate::name::{Name, StreamId};

/// One node's whole knowledge of the network. The numbers in it are taken to be within their limits.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    /// Its own name.
    pub name: Name,
    /// What all nodes must agree on.
    pub constants: Constants,
    /// The most trees for one stream, where the algorithm [has routes](Algorithm::has_routes). All
    /// nodes must agree on this too.
    pub routes: u32,
    /// How long it waits for things.
    pub timers: Timers,
    /// The capacity towards each neighbour; 0 closes that direction to samples.
    pub neighbours: BTreeMap<Name, f64>,
    /// Its role as a source.
    pub source: Option<Source>,
    /// Its learners, by type.
    pub learners: BTreeMap<Name, Arc<Assumptions>>,
    /// Those of them that keep accounts. Each id is drawn at random for a new model, and is not 0.
    pub accounts: BTreeMap<Name, AccountId>,
    /// How a row gives a model's terms. With none, each of the [`Constants::dimension`] is a feature.
    #[doc(hidden)]
    pub terms: Option<Terms>,
    /// For the neighbours whose links need care.
    #[doc(hidden)]
    pub links: BTreeMap<Name, LinkOptions>,
    /// Its one neighbour is to take its part in planning.
    #[doc(hidden)]
    pub is_leaf: bool,
    /// Its connections have TLS, which adds to their bytes.
    #[doc(hidden)]
    pub is_encrypted: bool,
    /// What it offers its neighbours to do. By default that is what needs nothing new of its driver.
    #[doc(hidden)]
    pub capabilities: Capabilities,
}

impl Setup {
    /// With the usual timers, and with no neighbours or roles.
    pub fn new(name: Name, constants: Constants) -> Self {
        Self {
            name,
            constants,
            routes: DEFAULT_ROUTES,
            timers: Timers::default(),
            neighbours: BTreeMap::new(),
            source: None,
            learners: BTreeMap::new(),
            accounts: BTreeMap::new(),
            terms: None,
            links: BTreeMap::new(),
            is_leaf: false,
            is_encrypted: false,
            capabilities: Capabilities::NEGOTIATION,
        }
    }

    /// The map from a row's features to a model's terms.
    #[doc(hidden)]
    pub fn terms(&self) -> Terms {
        let dimension = self.constants.dimension;
        let terms = self.terms.clone();
        let terms = terms.filter(|terms| terms.dimension() == dimension);
        terms.unwrap_or_else(|| Terms::unnamed(dimension))
    }

    /// Whether it is a leaf, and can be one. A node with several neighbours has routes to choose, and a learner's
    /// gradients are its own work.
    pub(crate) fn acts_as_leaf(&self) -> bool {
        self.is_leaf
            && self.capabilities.contains(Capabilities::THIN_LINKS)
            && self.neighbours.len() == 1
            && self.source.is_some()
            && self.learners.is_empty()
    }

    /// The generations of an epoch. A `warm` one starts from the plan in force. The last depends on how the
    /// `search` went.
    pub(crate) fn generations(&self, warm: bool, search: Option<Search>) -> Vec<Generation> {
        let Constants {
            algorithm, tuning, ..
        } = &self.constants;
        algorithm
            .planner()
            .generations(tuning, self.routes, warm, search)
    }

    /// What the node's source offers of `kind`, if anything.
    pub(crate) fn offer(&self, kind: &str) -> Option<&Offer> {
        self.source.as_ref()?.streams.get(kind)
    }

    /// The node's own stream of `kind`.
    pub(crate) fn stream(&self, kind: &Name) -> StreamId {
        StreamId {
            source: self.name.clone(),
            kind: kind.clone(),
        }
    }
}

/// What all nodes must agree on.
#[derive(Clone, Debug, PartialEq)]
pub struct Constants {
    /// The terms in a model, the intercept included.
    pub dimension: usize,
    /// Seconds of data that a plan is for.
    pub horizon: f64,
    /// Keys every random draw.
    pub seed: u64,
    /// How to plan.
    pub algorithm: Algorithm,
    /// Its settings.
    pub tuning: Tuning,
}

/// A node's role as a source.
#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    /// The factor of its features' second moment.
    pub factor: Arc<Factor>,
    /// What it offers, by type.
    pub streams: BTreeMap<Name, Offer>,
}

/// One type of sample that a source can make.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offer {
    /// `Λ`, in samples a second.
    pub rate: f64,
    /// `σ²`.
    pub noise_variance: f64,
    /// Identifies its data set. Samples with the same series and sequence number are the same sample.
    pub series: u64,
}

/// How long a node waits for things.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    /// Silence after which a neighbour is taken for dead.
    pub timeout: Duration,
    /// At start, the wait for all neighbours before planning without some.
    pub grace: Duration,
    /// After a change, the wait for more changes before a new epoch.
    pub debounce: Duration,
    /// The longest that a flapping link is left unused after it comes back.
    pub max_hold: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(10),
            grace: Duration::from_secs(3),
            debounce: Duration::from_millis(20),
            max_hold: Duration::from_secs(60),
        }
    }
}
