//! `observer.toml`: where an exported lab's daemons are, for `dedn observe`.

use std::{collections::BTreeMap, net::ToSocketAddrs, path::Path};

use anyhow::Result;
use dedn_input::{TlsConfig, document::Document};
use dedn_network::current::Network;
use dedn_outcome::{Atlas, Expected};
use dedn_protocol::Name;
use dedn_runtime::{DEFAULT_PORT, Endpoint, Placement, image::CONFIG_MOUNT, label::label};
use serde::{Deserialize, Serialize};

use super::containers::{kubernetes_service, mounted};
use crate::{
    disk::{self, Access},
    pki::{self, Authority},
    settings::Settings,
    watch::{Clients, Monitor},
};

pub(super) const FILE: &str = "observer.toml";
const VERSION: u32 = 1;

/// Lies beside [`FILE`], with what the live page's map needs. Release 0.1.0 refuses more keys in that.
pub(super) const ATLAS_FILE: &str = "atlas.toml";
const ATLAS_VERSION: u32 = 1;

/// All that it takes to watch an exported lab.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Observer {
    version: u32,
    links: Vec<(Name, Name)>,
    tls: Option<TlsConfig>,
    /// Each node's `host:port`.
    nodes: BTreeMap<Name, String>,
    /// The true models, to show each learner's error.
    #[serde(default)]
    truth: BTreeMap<Name, Vec<f64>>,
    #[serde(skip)]
    atlas: Atlas,
}

impl Observer {
    pub(super) fn new(
        network: &Network,
        settings: &Settings,
        placements: &BTreeMap<Name, Placement>,
    ) -> Self {
        let expected = Expected::of(network, settings.seed);
        let nodes = placements
            .iter()
            .map(|(node, placement)| (node.clone(), placement.dial_socket()));
        Self {
            version: VERSION,
            links: expected.links,
            tls: settings.tls.then(pki::relative_credentials),
            nodes: nodes.collect(),
            truth: expected.truths,
            atlas: Atlas::of(network),
        }
    }

    /// Writes the file into `directory`, with an operator's credentials from `authority`.
    pub(super) fn write(&self, directory: &Path, authority: Option<&Authority>) -> Result<()> {
        let text = toml::to_string(self)?;
        disk::write(&directory.join(FILE), text, Access::Anyone)?;
        let atlas = format!(
            "version = {ATLAS_VERSION}\n\n{}",
            toml::to_string(&self.atlas)?
        );
        disk::write(&directory.join(ATLAS_FILE), atlas, Access::Anyone)?;
        if let Some(authority) = authority {
            authority.issue_to_operator(directory)?;
        }
        Ok(())
    }

    /// Reads the file at `path`. The paths in it are relative to that file.
    pub fn read(path: &Path) -> Result<Self> {
        let document = Document::read(path)?;
        let mut observer: Self = document.parse(VERSION)?;
        if let Some(tls) = &mut observer.tls {
            document.resolve(&mut tls.authority)?;
            document.resolve(&mut tls.certificate)?;
            document.resolve(&mut tls.key)?;
        }
        let atlas = path.with_file_name(ATLAS_FILE);
        if atlas.exists() {
            observer.atlas = Document::read(&atlas)?.parse(ATLAS_VERSION)?;
        }
        observer.atlas.links.clone_from(&observer.links);
        Ok(observer)
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = &Name> {
        self.nodes.keys()
    }

    /// The name or IP address at which `node` is dialled.
    pub(super) fn host_of(&self, node: &Name) -> Option<&str> {
        let (host, _port) = self.nodes.get(node)?.rsplit_once(':')?;
        Some(host.trim_matches(['[', ']']))
    }

    /// What to do instead, if the file at `path` is of a lab in containers, and is read outside them.
    pub fn advice(&self, path: &Path) -> Option<String> {
        let hosts = self
            .nodes
            .keys()
            .map(|node| (label(node), self.host_of(node).unwrap_or_default()));
        let inside = format!("dedn observe {} --once", mounted(FILE));
        let (first_label, first_host) = hosts.clone().next()?;
        let command = if hosts.clone().all(|(label, host)| label == host) {
            format!("docker compose exec observer {inside}")
        } else {
            let lab = first_host.strip_suffix(&kubernetes_service(&first_label))?;
            format!("kubectl exec deployment/{lab}observer -- {inside}")
        };
        let is_reachable = || (first_host, DEFAULT_PORT).to_socket_addrs().is_ok();
        (!path.starts_with(CONFIG_MOUNT) && !is_reachable()).then(|| {
            format!("names such as {first_host} are known only among the lab's containers, so observe it from there: {command}")
        })
    }

    /// A monitor for the lab's daemons.
    pub fn monitor(&self) -> Monitor {
        let endpoints = self
            .nodes
            .iter()
            .map(|(node, address)| (node.clone(), Endpoint::at(address.clone())));
        Monitor {
            clients: Clients::new(endpoints.collect(), self.tls.clone()),
            atlas: self.atlas.clone(),
            expected: Expected {
                nodes: self.nodes().cloned().collect(),
                links: self.links.clone(),
                truths: self.truth.clone(),
            },
        }
    }
}
