//! The shapes that release 0.1.0 made public, with their bridges to the [current](crate::current) ones.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dedn_model::Covariance;
use dedn_protocol::{Algorithm, Name, Setup, Tuning};
use serde::{Deserialize, Serialize};

use crate::config::{
    self, Mean, NeighbourConfig, StreamConfig, TimersConfig, TlsConfig, is_default,
};
use crate::schema::Marker;
use crate::{Feed, InputError};

/// A [`current::NodeConfig`](crate::current::NodeConfig), which describes the fields, with roles
/// of the released shape.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(missing_docs)]
pub struct NodeConfig {
    pub version: u32,
    pub name: Name,
    pub listen: Option<String>,
    pub metrics: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub insecure: bool,
    pub state: Option<PathBuf>,
    pub stream_seconds: Option<f64>,
    pub constants: ConstantsConfig,
    #[serde(default, skip_serializing_if = "is_default")]
    pub timers: TimersConfig,
    pub tls: Option<TlsConfig>,
    #[serde(default, rename = "neighbour", skip_serializing_if = "Vec::is_empty")]
    pub neighbours: Vec<NeighbourConfig>,
    pub source: Option<SourceConfig>,
    #[serde(default, rename = "learner", skip_serializing_if = "Vec::is_empty")]
    pub learners: Vec<LearnerConfig>,
}

/// A [`current::ConstantsConfig`](crate::current::ConstantsConfig), which describes the fields and
/// methods, with no `routes`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(missing_docs)]
pub struct ConstantsConfig {
    pub lab: Option<String>,
    pub dimension: Option<usize>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub features: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub intercept: bool,
    pub horizon: Option<f64>,
    pub seed: u64,
    pub algorithm: Algorithm,
    #[serde(skip_serializing_if = "is_default")]
    pub tuning: Tuning,
}

/// A [`current::SourceConfig`](crate::current::SourceConfig), which describes the fields and methods,
/// with no tag, no broker and only numbers in `missing`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(missing_docs)]
pub struct SourceConfig {
    pub covariance: Option<Covariance>,
    pub data: Option<PathBuf>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<f64>,
    #[serde(skip_serializing_if = "is_default")]
    pub live: bool,
    pub streams: BTreeMap<Name, StreamConfig>,
}

/// A [`current::LearnerConfig`](crate::current::LearnerConfig) that has a prior, pools completely
/// and forgets nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(missing_docs)]
pub struct LearnerConfig {
    pub r#type: Name,
    pub prior_mean: Option<Mean>,
    pub prior_covariance: Covariance,
    pub model: Option<String>,
}

/// A [`current::Loaded`](crate::current::Loaded) with a setup of the released shape.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loaded {
    /// What the protocol needs.
    pub setup: Setup,
    /// Where each of the node's streams gets its samples, by type.
    pub feeds: BTreeMap<Name, Feed>,
}

impl NodeConfig {
    /// Reads and checks a configuration. One whose roles this type cannot hold is refused.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        config::NodeConfig::read(path)?
            .try_into()
            .map_err(|cause| InputError::new(path, cause))
    }

    /// The text of the file. Every number reads back to the bit.
    pub fn to_toml(&self) -> String {
        config::NodeConfig::from(self.clone()).to_toml()
    }

    /// Reads the source's data, if any, and estimates what the configuration leaves out.
    pub fn load(&self) -> Result<Loaded, InputError> {
        let loaded = config::NodeConfig::from(self.clone()).load()?;
        Ok(Loaded {
            setup: loaded.setup.into(),
            feeds: loaded.feeds,
        })
    }
}

impl From<NodeConfig> for config::NodeConfig {
    fn from(config: NodeConfig) -> Self {
        Self {
            version: config.version,
            name: config.name,
            listen: config.listen,
            metrics: config.metrics,
            insecure: config.insecure,
            state: config.state,
            stream_seconds: config.stream_seconds,
            constants: config.constants.into(),
            timers: config.timers,
            tls: config.tls,
            links: BTreeMap::new(),
            neighbours: config.neighbours,
            source: config.source.map(Into::into),
            learners: config.learners.into_iter().map(Into::into).collect(),
        }
    }
}

impl TryFrom<config::NodeConfig> for NodeConfig {
    type Error = String;

    fn try_from(config: config::NodeConfig) -> Result<Self, String> {
        if !config.links.is_empty() {
            return Err("a neighbour has a capacity in bytes, `caller`, `batch`, `timeout` or `emulate`, which only the types in the `current` module can hold".into());
        }
        let learners = config.learners.into_iter().map(TryInto::try_into);
        Ok(Self {
            version: config.version,
            name: config.name,
            listen: config.listen,
            metrics: config.metrics,
            insecure: config.insecure,
            state: config.state,
            stream_seconds: config.stream_seconds,
            constants: config.constants.try_into()?,
            timers: config.timers,
            tls: config.tls,
            neighbours: config.neighbours,
            source: config.source.map(TryInto::try_into).transpose()?,
            learners: learners.collect::<Result<_, _>>()?,
        })
    }
}

#[allow(missing_docs)]
impl ConstantsConfig {
    pub fn dimension(&self) -> usize {
        config::ConstantsConfig::from(self.clone()).dimension()
    }
}

impl From<ConstantsConfig> for config::ConstantsConfig {
    fn from(config: ConstantsConfig) -> Self {
        Self {
            lab: config.lab,
            dimension: config.dimension,
            features: config.features,
            intercept: config.intercept,
            horizon: config.horizon,
            seed: config.seed,
            algorithm: config.algorithm,
            tuning: config.tuning,
            ..Self::default()
        }
    }
}

impl TryFrom<config::ConstantsConfig> for ConstantsConfig {
    type Error = String;

    fn try_from(config: config::ConstantsConfig) -> Result<Self, String> {
        if config.routes.is_some() || !config.terms.is_empty() || !config.columns.is_empty() {
            return Err(
                "it has `routes`, `terms` or `columns`, which only the types in the `current` module can hold".into(),
            );
        }
        Ok(Self {
            lab: config.lab,
            dimension: config.dimension,
            features: config.features,
            intercept: config.intercept,
            horizon: config.horizon,
            seed: config.seed,
            algorithm: config.algorithm,
            tuning: config.tuning,
        })
    }
}

#[allow(missing_docs)]
impl SourceConfig {
    pub fn is_gaussian(&self) -> bool {
        config::SourceConfig::from(self.clone()).is_gaussian()
    }

    pub fn columns(&self) -> Vec<String> {
        config::SourceConfig::from(self.clone()).columns()
    }
}

impl From<SourceConfig> for config::SourceConfig {
    fn from(config: SourceConfig) -> Self {
        Self {
            covariance: config.covariance,
            data: config.data,
            missing: config.missing.into_iter().map(Marker::Number).collect(),
            live: config.live,
            streams: config.streams,
            ..Self::default()
        }
    }
}

impl TryFrom<config::SourceConfig> for SourceConfig {
    type Error = String;

    fn try_from(config: config::SourceConfig) -> Result<Self, String> {
        let numbers = config.missing.iter().map(|marker| match marker {
            Marker::Number(number) => Some(*number),
            Marker::Word(_) => None,
        });
        let is_read_plainly = config.fields.is_empty()
            && config.r#where.is_empty()
            && config.pivot.is_none()
            && config.join.is_none()
            && config.jq.is_none();
        match numbers.collect() {
            Some(missing) if config.tag.is_none() && config.mqtt.is_none() && config.retain.is_none() && !config.leaf && is_read_plainly => Ok(Self {
                covariance: config.covariance,
                data: config.data,
                missing,
                live: config.live,
                streams: config.streams,
            }),
            _ => Err("a source has `tag`, `mqtt`, `retain`, `leaf`, a key that shapes its rows, or a word in `missing`, which only the types in the `current` module can hold".into()),
        }
    }
}

impl From<LearnerConfig> for config::LearnerConfig {
    fn from(config: LearnerConfig) -> Self {
        Self {
            prior_mean: config.prior_mean,
            prior_covariance: Some(config.prior_covariance),
            model: config.model,
            ..Self::new(config.r#type)
        }
    }
}

impl TryFrom<config::LearnerConfig> for LearnerConfig {
    type Error = String;

    fn try_from(config: config::LearnerConfig) -> Result<Self, String> {
        let config::LearnerConfig {
            r#type,
            prior_mean,
            prior_covariance,
            model,
            pooling,
            half_life,
            keep,
            summaries,
            shrink,
        } = config;
        let is_plain = is_default(&pooling)
            && half_life.is_none()
            && keep.is_none()
            && !summaries
            && shrink.is_none();
        match prior_covariance {
            Some(prior_covariance) if is_plain => Ok(Self {
                r#type,
                prior_mean,
                prior_covariance,
                model,
            }),
            _ => Err(format!(
                "the learner of {type:?} has `pooling`, `half_life`, `keep`, `summaries`, `shrink` or no `prior_covariance`, which only the types in the `current` module can hold"
            )),
        }
    }
}
