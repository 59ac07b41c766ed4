//! The shapes that release 0.1.0 made public, with their bridges to the [current](crate::current) ones.

use std::collections::BTreeMap;
use std::path::Path;

use dedn_input::{InputError, LearnerConfig, NodeConfig, SourceConfig};
use dedn_protocol::{Algorithm, Name, Setup, Tuning};

use crate::{Capacities, DrawError, Kind, Link, Roles, current};

/// What this module makes has only roles of the released shape, so it can always be converted back.
const RELEASED_ROLES: &str = "each learner has a prior, and no role has a newer setting";

/// A [`current::Network`], which describes the fields and methods, with roles of the released shape.
/// It names no algorithm: that of a file is only what commands default to.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Network {
    pub dimension: Option<usize>,
    pub features: Vec<String>,
    pub intercept: bool,
    pub horizon: f64,
    pub links: Vec<Link>,
    pub sources: BTreeMap<Name, SourceConfig>,
    pub learners: Vec<Learner>,
    pub truth: BTreeMap<Name, Vec<f64>>,
    pub positions: BTreeMap<Name, [f64; 2]>,
}

/// A learner and its place.
#[derive(Clone, Debug, PartialEq)]
pub struct Learner {
    /// The node that it is on.
    pub node: Name,
    /// Its type and prior.
    pub config: LearnerConfig,
}

/// An imported topology.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Imported {
    /// The result.
    pub network: Network,
    /// What was changed or assumed, one sentence each.
    pub notes: Vec<String>,
}

impl From<&Network> for current::Network {
    fn from(network: &Network) -> Self {
        let Network {
            dimension,
            features,
            intercept,
            horizon,
            links,
            sources,
            learners,
            truth,
            positions,
        } = network.clone();
        let learners = learners
            .into_iter()
            .map(|Learner { node, config }| current::Learner {
                node,
                config: config.into(),
            });
        Self {
            dimension,
            features,
            intercept,
            horizon,
            terms: Vec::new(),
            columns: BTreeMap::new(),
            algorithm: None,
            routes: None,
            link_configs: BTreeMap::new(),
            links,
            sources: sources
                .into_iter()
                .map(|(node, source)| (node, source.into()))
                .collect(),
            learners: learners.collect(),
            truth,
            positions,
        }
    }
}

impl TryFrom<current::Network> for Network {
    type Error = String;

    fn try_from(network: current::Network) -> Result<Self, String> {
        if !network.terms.is_empty() || !network.columns.is_empty() {
            return Err("it has `terms` or `columns`, which only the types in the `current` module can hold".into());
        }
        if !network.link_configs.is_empty() {
            return Err("a link has a capacity in bytes, `caller`, `batch`, `timeout` or `emulate`, which only the types in the `current` module can hold".into());
        }
        let current::Network {
            dimension,
            features,
            intercept,
            horizon,
            links,
            sources,
            learners,
            truth,
            positions,
            ..
        } = network;

        let learners = learners
            .into_iter()
            .map(|current::Learner { node, config }| {
                Ok(Learner {
                    node,
                    config: config.try_into()?,
                })
            });
        let learners = learners.collect::<Result<_, String>>()?;
        let sources = sources
            .into_iter()
            .map(|(node, source)| Ok((node, source.try_into()?)));
        let sources = sources.collect::<Result<_, String>>()?;
        Ok(Self {
            dimension,
            features,
            intercept,
            horizon,
            links,
            sources,
            learners,
            truth,
            positions,
        })
    }
}

#[allow(missing_docs)]
impl Network {
    /// Reads and checks a network file. One whose roles this type cannot hold is refused.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        current::Network::read(path)?
            .try_into()
            .map_err(|cause| InputError::new(path, cause))
    }

    fn current(&self) -> current::Network {
        self.into()
    }

    pub fn to_toml(&self) -> String {
        self.current().to_toml()
    }

    pub fn dimension(&self) -> usize {
        self.current().dimension()
    }

    pub fn nodes(&self) -> Vec<Name> {
        self.current().nodes()
    }

    pub fn paths(&self) -> usize {
        self.current().paths()
    }

    pub fn warnings(&self) -> Vec<String> {
        self.current().warnings()
    }

    pub fn truths(&self, seed: u64) -> BTreeMap<Name, Vec<f64>> {
        self.current().truths(seed)
    }

    pub fn split(&self, seed: u64, algorithm: Algorithm, tuning: Tuning) -> Vec<NodeConfig> {
        let configs = self.current().split(seed, algorithm, tuning).into_iter();
        configs
            .map(|config| config.try_into().expect(RELEASED_ROLES))
            .collect()
    }

    pub fn setups(
        &self,
        seed: u64,
        algorithm: Algorithm,
        tuning: Tuning,
    ) -> Result<Vec<Setup>, InputError> {
        let setups = self.current().setups(seed, algorithm, tuning)?;
        Ok(setups.into_iter().map(Into::into).collect())
    }
}

/// As [`current::generate`].
pub fn generate(kind: Kind, roles: &Roles) -> Result<Network, DrawError> {
    Ok(current::generate(kind, roles)?
        .try_into()
        .expect(RELEASED_ROLES))
}

/// As [`current::assign_roles`].
pub fn assign_roles(network: &Network, roles: &Roles) -> Result<Network, DrawError> {
    Ok(current::assign_roles(&network.into(), roles)?
        .try_into()
        .expect(RELEASED_ROLES))
}

/// As [`current::import`].
pub fn import(path: &Path, roles: &Roles, capacities: Capacities) -> Result<Imported, InputError> {
    let current::Imported { network, notes } = current::import(path, roles, capacities)?;
    Ok(Imported {
        network: network.try_into().expect(RELEASED_ROLES),
        notes,
    })
}
