//! What it takes for a source to reach its MQTT broker from wherever its daemon runs.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use dedn_input::current::{MqttConfig, NodeConfig, SourceConfig};
use dedn_network::current::Network;
use dedn_protocol::Name;
use dedn_runtime::{
    Kind,
    directory::{CONFIG, SECRET_PREFIX},
    entropy,
    image::HOST_NAME,
};

use crate::disk::{self, Access};
use crate::{lab::Lab, reporter::Reporter};

/// The nodes whose source has a broker.
pub(crate) fn subscribers(network: &Network) -> BTreeSet<Name> {
    let sources = network.sources.iter();
    let subscribers = sources.filter(|(_, source)| source.mqtt.is_some());
    subscribers.map(|(node, _)| node.clone()).collect()
}

pub(crate) fn subscription(config: &NodeConfig) -> Option<&MqttConfig> {
    config.source.as_ref()?.mqtt.as_ref()
}

/// The files with which the node's source calls its broker.
pub(crate) fn secrets_mut(config: &mut NodeConfig) -> impl Iterator<Item = &mut PathBuf> {
    let subscription = config.source.iter_mut().flat_map(|source| &mut source.mqtt);
    subscription
        .flat_map(MqttConfig::files_mut)
        .map(|(_, path)| path)
}

/// The names of those files.
pub(crate) fn secret_names(config: &NodeConfig) -> Vec<String> {
    let mut subscription = subscription(config).cloned();
    let files = subscription.iter_mut().flat_map(MqttConfig::files_mut);
    files
        .filter_map(|(_, path)| Some(path.file_name()?.display().to_string()))
        .collect()
}

/// Copies a subscription's password and files into `directory`, where only their owner can read them,
/// and points it at the copies.
pub(crate) fn copy_secrets(subscription: &mut MqttConfig, directory: &Path) -> Result<()> {
    for (key, path) in subscription.files_mut() {
        let content = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        *path = keep(directory, key, &content)?;
    }
    if let Some(password) = subscription.take_password() {
        subscription.password_file = Some(keep(directory, "password", password.as_bytes())?);
    }
    Ok(())
}

/// New content gets a new name, so that it is a change of configuration. The name is random, because
/// anyone may read it, and a digest would let them test guesses of a password.
fn keep(directory: &Path, key: &str, content: &[u8]) -> Result<PathBuf> {
    let prefix = format!("{SECRET_PREFIX}{key}-");
    let mut existing = fs::read_dir(directory).into_iter().flatten().flatten();
    let same = existing.find(|file| {
        file.file_name().to_string_lossy().starts_with(&prefix)
            && fs::read(file.path()).is_ok_and(|old| old == content)
    });
    let new = || directory.join(format!("{prefix}{:08x}", entropy() as u32));
    let path = same.map_or_else(new, |file| file.path());
    disk::write(&path, content, Access::Owner)?;
    Ok(path)
}

/// The usual client id follows from the lab's name and the node's, so two labs without a name would share it. This gives
/// a source a random one, unless its last configuration in `directory` shows that it has a session already.
pub(crate) fn give_own_client_id(config: &mut NodeConfig, directory: &Path) {
    const PREFIX: &str = "dednlab";
    let last = NodeConfig::skim(&directory.join(CONFIG)).ok();
    let id = match last
        .as_ref()
        .and_then(subscription)
        .map(|last| last.client_id.as_ref())
    {
        Some(None) => return,
        Some(Some(id)) if id.starts_with(PREFIX) => id.clone(),
        _ => format!("{PREFIX}{:016x}", entropy()),
    };
    for subscription in config.source.iter_mut().flat_map(|source| &mut source.mqtt) {
        subscription.client_id.get_or_insert(id.clone());
    }
}

/// In a Docker container, loopback is the container. The user means the machine.
pub(crate) fn point_at_docker_host(config: &mut NodeConfig) {
    let subscription = config.source.iter_mut().flat_map(|source| &mut source.mqtt);
    for subscription in subscription.filter(|each| each.url.is_loopback()) {
        let host = std::mem::replace(&mut subscription.url.host, HOST_NAME.into());
        if subscription.url.tls {
            subscription.server_name.get_or_insert(host);
        }
    }
}

/// The configurations of a lab's sources that have brokers, with the brokers' addresses as the user gave them.
fn subscribed_configs(lab: &Lab) -> Vec<NodeConfig> {
    let sources = lab
        .outline()
        .map(|network| network.sources)
        .unwrap_or_default();
    let config = |(node, source): (Name, SourceConfig)| {
        let url = source.mqtt?.url;
        let mut config = NodeConfig::skim(&lab.directory.node(&node).join(CONFIG)).ok()?;
        config.source.as_mut()?.mqtt.as_mut()?.url = url;
        Some(config)
    };
    sources.into_iter().filter_map(config).collect()
}

/// Ends the sessions that brokers keep for the stopped daemons of `lab`, and warns of those that it cannot.
pub(crate) fn forget_sessions(lab: &Lab, reporter: &dyn Reporter) {
    let (configs, is_remote) = (subscribed_configs(lab), lab.record.runtime == Kind::Ssh);
    let forget = async |config: &NodeConfig| {
        let url = &subscription(config)?.url;
        let outcome = match is_remote && url.is_loopback() {
            true => Err("it is on the node's own machine".into()),
            false => dedn_daemon::forget_session(config).await,
        };
        let node = &config.name;
        outcome.err().map(|cause| {
            format!("{url} may still keep a session for {node}, and queue messages for it: {cause}")
        })
    };
    // The caller may be within a runtime of its own, which cannot be blocked on.
    let forget_all = || {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .ok()?;
        Some(runtime.block_on(futures_util::future::join_all(configs.iter().map(forget))))
    };
    let warnings = std::thread::scope(|scope| scope.spawn(forget_all).join().ok().flatten());
    warnings
        .into_iter()
        .flatten()
        .flatten()
        .for_each(|warning| reporter.warn(&warning));
}
