//! The layout of a node's configuration file. A `[[neighbour]]` there holds both a [`NeighbourConfig`], which cannot
//! grow, and a [`LinkConfig`].

use std::path::PathBuf;

use dedn_protocol::Name;
use serde::{Deserialize, Serialize};

use crate::config::{
    ConstantsConfig, LearnerConfig, NeighbourConfig, NodeConfig, SourceConfig, TimersConfig,
    TlsConfig, is_default,
};
use crate::link::{EmulateConfig, LinkConfig};
use crate::units::Capacity;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ConfigFile {
    version: u32,
    name: Name,
    listen: Option<String>,
    metrics: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    insecure: bool,
    state: Option<PathBuf>,
    stream_seconds: Option<f64>,
    constants: ConstantsConfig,
    #[serde(default, skip_serializing_if = "is_default")]
    timers: TimersConfig,
    tls: Option<TlsConfig>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    neighbour: Vec<NeighbourEntry>,
    source: Option<SourceConfig>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    learner: Vec<LearnerConfig>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct NeighbourEntry {
    name: Name,
    /// A neighbour that only calls needs none.
    #[serde(default)]
    address: String,
    capacity: Capacity,
    #[serde(default, skip_serializing_if = "is_default")]
    disabled: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    caller: Option<Name>,
    #[serde(skip_serializing_if = "Option::is_none")]
    batch: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    timeout: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    emulate: Option<EmulateConfig>,
}

impl From<ConfigFile> for NodeConfig {
    fn from(file: ConfigFile) -> Self {
        let mut config = Self {
            version: file.version,
            listen: file.listen,
            metrics: file.metrics,
            insecure: file.insecure,
            state: file.state,
            stream_seconds: file.stream_seconds,
            timers: file.timers,
            tls: file.tls,
            source: file.source,
            learners: file.learner,
            ..Self::new(file.name, file.constants)
        };
        for NeighbourEntry {
            name,
            address,
            capacity,
            disabled,
            caller,
            batch,
            timeout,
            emulate,
        } in file.neighbour
        {
            let mut link = LinkConfig {
                bandwidth: None,
                caller,
                batch,
                timeout,
                emulate,
            };
            let capacity = link.set_capacity(capacity, &config.constants);
            if !is_default(&link) {
                config.links.insert(name.clone(), link);
            }
            config.neighbours.push(NeighbourConfig {
                name,
                address,
                capacity,
                disabled,
            });
        }
        config
    }
}

impl From<NodeConfig> for ConfigFile {
    fn from(mut config: NodeConfig) -> Self {
        let entry = |NeighbourConfig {
                         name,
                         address,
                         capacity,
                         disabled,
                     }| {
            let link = config.links.remove(&name).unwrap_or_default();
            let (
                capacity,
                LinkConfig {
                    caller,
                    batch,
                    timeout,
                    emulate,
                    ..
                },
            ) = (link.capacity(capacity), link);
            NeighbourEntry {
                name,
                address,
                capacity,
                disabled,
                caller,
                batch,
                timeout,
                emulate,
            }
        };
        Self {
            version: config.version,
            name: config.name,
            listen: config.listen,
            metrics: config.metrics,
            insecure: config.insecure,
            state: config.state,
            stream_seconds: config.stream_seconds,
            constants: config.constants,
            timers: config.timers,
            tls: config.tls,
            neighbour: config.neighbours.into_iter().map(entry).collect(),
            source: config.source,
            learner: config.learners,
        }
    }
}
