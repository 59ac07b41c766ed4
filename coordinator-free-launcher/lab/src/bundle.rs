//! A node's bundle: the directory with its own configuration, key and data, and nothing of any other
//! node. Labs and exports write bundles alike.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    net::IpAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use dedn_input::TimersConfig;
use dedn_input::current::{EmulateConfig, NodeConfig, SourceConfig};
use dedn_network::current::Network;
use dedn_protocol::{Algorithm, Name, Tuning};
use dedn_runtime::{
    Placement,
    directory::{self, CONFIG, DATA_PREFIX, STATE},
    label::digest,
    parallel,
};

use crate::{
    brokers,
    disk::{self, Access},
    pki::{self, Authority},
    record::LinkId,
    settings::Settings,
};

/// The file of recorded data that a node's source reads, if it has one.
pub(crate) fn data_file(config: &NodeConfig) -> Option<&Path> {
    config.source.as_ref()?.data.as_deref()
}

pub(crate) fn data_file_mut(config: &mut NodeConfig) -> Option<&mut PathBuf> {
    config.source.as_mut()?.data.as_mut()
}

/// Loads each data file of `network` as its daemon will, so that a bad one can stop a command before
/// it starts or changes anything.
pub fn check_data(network: &Network) -> Result<()> {
    network.check_broker_files()?;
    if network.sources.values().all(|source| source.data.is_none()) {
        return Ok(());
    }
    // Loading depends on neither the seed nor the algorithm.
    let mut configs = network.split(0, Algorithm::default(), Tuning::default());
    configs.retain(|config| data_file(config).is_some());
    parallel::map(&configs, parallel::cores(), |config| {
        config.load()?;
        Ok(())
    })?;
    Ok(())
}

/// Copies each source's files into its node's directory, and points `network` at the copies. Data is
/// named by its content, so a change of data is a change of configuration.
pub(crate) fn copy_data(network: &mut Network, directory: impl Fn(&Name) -> PathBuf) -> Result<()> {
    for (node, source) in &mut network.sources {
        if let Some(subscription) = &mut source.mqtt {
            brokers::copy_secrets(subscription, &directory(node))?;
        }
        if let Some(data) = &mut source.data {
            let content =
                fs::read(&data).with_context(|| format!("cannot read {}", data.display()))?;
            *data = directory(node).join(format!("{DATA_PREFIX}{}.csv", digest(&content)));
            disk::write(data, content, Access::Owner)?;
        }
    }
    Ok(())
}

/// What the nodes' configurations need that a network file does not say.
pub(crate) struct BundleSettings<'a> {
    /// A daemon refuses a neighbour whose lab id differs from its own.
    pub lab_id: &'a str,
    pub settings: &'a Settings,
    pub placements: &'a BTreeMap<Name, Placement>,
    /// The links that are switched off.
    pub cuts: &'a BTreeSet<LinkId>,
    /// What faults do to links, beyond the `emulate` that their file gives them.
    pub emulations: &'a BTreeMap<LinkId, EmulateConfig>,
    /// Each node's wait for its neighbours at start, in seconds.
    pub grace: &'a dyn Fn(&Name) -> f64,
}

impl BundleSettings<'_> {
    /// The configuration of each node of `network`, with paths relative to its directory.
    pub fn configs(&self, network: &Network) -> Result<Vec<NodeConfig>> {
        let settings = self.settings;
        let mut configs = network.split(settings.seed, settings.algorithm, settings.tuning);
        for config in &mut configs {
            self.complete(config)?;
        }
        Ok(configs)
    }

    fn complete(&self, config: &mut NodeConfig) -> Result<()> {
        let settings = self.settings;
        let placement = self.placement(&config.name)?;
        let interface = placement.interface.parse::<IpAddr>();
        let on_loopback = interface.is_ok_and(|ip| ip.is_loopback());
        config.constants.lab = Some(self.lab_id.into());
        if settings.algorithm.has_routes() && settings.routes.is_some() {
            config.constants.routes = settings.routes;
        }
        config.listen = Some(placement.listen_socket());
        config.metrics = placement.metrics_listen_socket();
        config.tls = settings.tls.then(pki::relative_credentials);
        config.insecure = !settings.tls && !on_loopback;
        config.state = (!settings.transient).then(|| STATE.into());
        config.stream_seconds = settings.stream_seconds;
        config.timers = TimersConfig {
            timeout: settings.timeout,
            grace: Some((self.grace)(&config.name)),
            debounce: None,
            max_hold: settings.max_hold,
            save: settings.save_interval,
        };
        for neighbour in &mut config.neighbours {
            let link = LinkId::new(&config.name, &neighbour.name);
            neighbour.address = self.placement(&neighbour.name)?.dial_socket();
            neighbour.disabled = self.cuts.contains(&link);
            if let Some(fault) = self.emulations.get(&link) {
                let emulate = config
                    .links
                    .entry(neighbour.name.clone())
                    .or_default()
                    .emulate
                    .get_or_insert_default();
                emulate.bandwidth = fault.bandwidth.clone().or(emulate.bandwidth.take());
                emulate.delay = fault.delay.or(emulate.delay);
                emulate.stalled |= fault.stalled;
            }
        }
        for path in config.source.iter_mut().flat_map(SourceConfig::paths_mut) {
            *path = path.file_name().unwrap_or_default().into();
        }
        Ok(())
    }

    fn placement(&self, node: &Name) -> Result<&Placement> {
        self.placements
            .get(node)
            .with_context(|| format!("{node} has no address yet"))
    }
}

/// Writes `config` to a node's directory, with credentials from `authority`, and removes the data
/// and the secrets that it no longer names.
pub(crate) fn write(path: &Path, config: &NodeConfig, authority: Option<&Authority>) -> Result<()> {
    disk::write(&path.join(CONFIG), config.to_toml(), Access::Anyone)?;
    if let Some(authority) = authority {
        authority.issue_to_node(path, &config.name)?;
    }
    if config.state.as_deref() == Some(Path::new(STATE)) {
        fs::create_dir_all(path.join(STATE))?;
    }
    let current_data = data_file(config).and_then(Path::file_name);
    let secrets = brokers::secret_names(config);
    for file in directory::inputs(path)? {
        let is_old_data = directory::is_data(&file) && file.file_name() != current_data;
        let is_old_secret =
            directory::is_secret(&file) && !secrets.iter().any(|name| file.ends_with(name));
        if is_old_data || is_old_secret {
            fs::remove_file(file)?;
        }
    }
    Ok(())
}
