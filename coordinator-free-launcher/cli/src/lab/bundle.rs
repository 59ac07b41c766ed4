//! The directory of one node: its own configuration, key and data, and nothing of any other.

use std::{
    fs,
    net::IpAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use dedn_input::{NodeConfig, TimersConfig};
use dedn_network::Network;
use dedn_protocol::Name;

use super::{
    label::digest,
    pki::{self, Authority},
    record::{Record, socket},
};
use crate::disk::{self, Access};

pub const CONFIG: &str = "node.toml";
pub const LOG: &str = "node.log";
pub const STATE: &str = "state";
/// How the name of a data file starts.
pub const DATA: &str = "data-";

pub fn has_data(config: &NodeConfig) -> bool {
    config
        .source
        .as_ref()
        .is_some_and(|source| source.data.is_some())
}

/// Copies each source's data into its directory, and points `network` at the copies. A copy is named
/// by its content, so a change of data is a change of configuration.
pub fn adopt_data(network: &mut Network, directory: impl Fn(&Name) -> PathBuf) -> Result<()> {
    for (node, source) in &mut network.sources {
        if let Some(data) = &mut source.data {
            let content =
                fs::read(&data).with_context(|| format!("cannot read {}", data.display()))?;
            *data = directory(node).join(format!("{DATA}{}.csv", digest(&content)));
            disk::write(data, content, Access::Owner)?;
        }
    }
    Ok(())
}

/// The configuration of each node that `record` has placed, with paths relative to its directory.
pub fn configs(network: &Network, record: &Record) -> Result<Vec<NodeConfig>> {
    let settings = &record.settings;
    let place = |node: &Name| {
        record
            .nodes
            .get(node)
            .with_context(|| format!("{node} has no address yet"))
    };
    let mut configs = network.split(settings.seed, settings.algorithm, settings.tuning);
    for config in &mut configs {
        let own = place(&config.name)?;
        config.constants.lab = Some(record.id.clone());
        config.listen = Some(socket(&own.interface, own.port));
        config.metrics = own.metrics_port.map(|port| socket(&own.interface, port));
        config.tls = settings.tls.then(|| pki::credentials(Path::new("")));
        config.insecure = !settings.tls
            && !own
                .interface
                .parse()
                .is_ok_and(|ip: IpAddr| ip.is_loopback());
        config.state = (!settings.transient).then(|| STATE.into());
        config.stream_seconds = settings.stream_seconds;
        config.timers = TimersConfig {
            timeout: settings.timeout,
            grace: Some(own.grace),
            debounce: None,
            max_hold: settings.max_hold,
            save: settings.save,
        };
        for neighbour in &mut config.neighbours {
            let theirs = place(&neighbour.name)?;
            neighbour.address = socket(&theirs.address, theirs.port);
            neighbour.disabled = record
                .cuts
                .contains(&Record::link(&config.name, &neighbour.name));
        }
        if let Some(data) = config
            .source
            .as_mut()
            .and_then(|source| source.data.as_mut())
        {
            *data = data.file_name().unwrap_or_default().into();
        }
    }
    Ok(configs)
}

/// Brings a node's directory to `config`.
pub fn write(directory: &Path, config: &NodeConfig, authority: Option<&Authority>) -> Result<()> {
    disk::write(&directory.join(CONFIG), config.to_toml(), Access::Anyone)?;
    if let Some(authority) = authority {
        authority.equip_node(directory, &dedn_daemon::certificate_name(&config.name))?;
    }
    if config.state.as_deref() == Some(Path::new(STATE)) {
        fs::create_dir_all(directory.join(STATE))?;
    }
    let data = config
        .source
        .as_ref()
        .and_then(|source| source.data.as_ref())
        .and_then(|data| data.file_name());
    let superseded = |file: &&PathBuf| is_data(file) && file.file_name() != data;
    files(directory)?
        .iter()
        .filter(superseded)
        .try_for_each(fs::remove_file)?;
    Ok(())
}

/// What a daemon on another machine needs of its directory.
pub fn files(directory: &Path) -> Result<Vec<PathBuf>> {
    let entries =
        fs::read_dir(directory).with_context(|| format!("cannot read {}", directory.display()))?;
    let needed = |file: &PathBuf| {
        file.ends_with(CONFIG) || is_data(file) || file.extension() == Some("pem".as_ref())
    };
    let mut files: Vec<PathBuf> = entries
        .flatten()
        .map(|entry| entry.path())
        .filter(needed)
        .collect();
    files.sort();
    Ok(files)
}

pub fn is_data(file: &Path) -> bool {
    file.file_name()
        .is_some_and(|name| name.as_encoded_bytes().starts_with(DATA.as_bytes()))
}
