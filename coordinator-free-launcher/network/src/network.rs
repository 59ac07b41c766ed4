//! A whole network, as its file describes it.

use std::collections::{BTreeMap, BTreeSet};

use dedn_input::current::{ColumnConfig, ConstantsConfig, LearnerConfig, LinkConfig, SourceConfig};
use dedn_protocol::{Algorithm, Name};

/// The version of the network file that this release writes.
pub(crate) const NETWORK_VERSION: u32 = 1;

/// The most nodes that a network may have.
pub(crate) const MAX_NODES: usize = 1_000_000;

/// The most links that a network may have.
pub(crate) const MAX_LINKS: usize = 2_000_000;

/// Links, sources and learners. Nodes exist by being named in a link.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Network {
    /// Features in a sample, where they have no names.
    pub dimension: Option<usize>,
    /// The features' column names, in place of `dimension`.
    pub features: Vec<String>,
    /// Adds a last feature of 1 to `features`.
    pub intercept: bool,
    /// What the models fit; by default the features.
    pub terms: Vec<String>,
    /// How some features and labels are read, by their names.
    pub columns: BTreeMap<String, ColumnConfig>,
    /// Seconds of data that a plan is for.
    pub horizon: f64,
    /// How to plan, where no command says.
    pub algorithm: Option<Algorithm>,
    /// The most trees for one stream under `joint-admm`, where no command says.
    pub routes: Option<u32>,
    /// In file order, at most one for each pair of nodes.
    pub links: Vec<Link>,
    /// The two directions of each link that has more than a capacity in samples, by its `between`.
    pub link_configs: BTreeMap<[Name; 2], [LinkConfig; 2]>,
    /// By node.
    pub sources: BTreeMap<Name, SourceConfig>,
    /// In file order, at most one for each node and type.
    pub learners: Vec<Learner>,
    /// The true models that the file gives, by type.
    pub truth: BTreeMap<Name, Vec<f64>>,
    /// Where to draw nodes: x to the east and y to the north, in any unit. Some or all may be left out.
    pub positions: BTreeMap<Name, [f64; 2]>,
}

/// A link between two nodes.
#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    /// Its ends.
    pub between: [Name; 2],
    /// Samples a second from the first end to the second, and back.
    pub capacity: [f64; 2],
}

/// A learner and its place.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Learner {
    /// The node that it is on.
    pub node: Name,
    /// Its type and prior.
    pub config: LearnerConfig,
}

impl Network {
    /// The terms in a model, the intercept included.
    pub fn dimension(&self) -> usize {
        self.constants().dimension()
    }

    /// The two directions of a link: there, and back.
    pub(crate) fn link_config(&self, link: &Link) -> [LinkConfig; 2] {
        self.link_configs
            .get(&link.between)
            .cloned()
            .unwrap_or_default()
    }

    /// Every node, sorted by name.
    pub fn nodes(&self) -> Vec<Name> {
        let nodes: BTreeSet<_> = self.links.iter().flat_map(|link| &link.between).collect();
        nodes.into_iter().cloned().collect()
    }

    /// Links alone, with no roles and no dimension yet.
    pub(crate) fn bare(links: Vec<Link>, positions: BTreeMap<Name, [f64; 2]>) -> Self {
        Self {
            dimension: None,
            features: Vec::new(),
            intercept: false,
            terms: Vec::new(),
            columns: BTreeMap::new(),
            horizon: 1.0,
            algorithm: None,
            routes: None,
            links,
            link_configs: BTreeMap::new(),
            sources: BTreeMap::new(),
            learners: Vec::new(),
            truth: BTreeMap::new(),
            positions,
        }
    }

    /// What all nodes agree on, as far as the file says.
    pub fn constants(&self) -> ConstantsConfig {
        let mut constants = ConstantsConfig::default();
        constants.dimension = self.dimension;
        constants.features.clone_from(&self.features);
        constants.intercept = self.intercept;
        constants.terms.clone_from(&self.terms);
        constants.columns.clone_from(&self.columns);
        constants.horizon = Some(self.horizon);
        constants.algorithm = self.algorithm.unwrap_or_default();
        constants.routes = self.routes;
        constants
    }
}
