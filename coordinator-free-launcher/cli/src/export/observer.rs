//! `observer.toml`: where an exported lab's daemons are, for `dedn observe`.

use std::{collections::BTreeMap, path::Path};

use anyhow::Result;
use dedn_input::{TlsConfig, document::Document};
use dedn_network::Network;
use dedn_protocol::Name;
use dedn_study::Expected;
use serde::{Deserialize, Serialize};

use crate::{
    disk::{self, Access},
    lab::{
        Fleet,
        pki::{self, Authority},
        record::{Record, socket},
        view::View,
    },
    runtime::Endpoint,
};

pub const FILE: &str = "observer.toml";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Observer {
    version: u32,
    links: Vec<(Name, Name)>,
    tls: Option<TlsConfig>,
    /// Each node's `host:port`.
    nodes: BTreeMap<Name, String>,
    /// The true models, to show each learner's error.
    #[serde(default)]
    truth: BTreeMap<Name, Vec<f64>>,
}

impl Observer {
    pub(super) fn new(network: &Network, record: &Record) -> Self {
        let Expected { links, truths, .. } = Expected::new(network, record.settings.seed);
        Self {
            version: VERSION,
            links,
            tls: record.settings.tls.then(|| pki::credentials(Path::new(""))),
            nodes: record
                .nodes
                .iter()
                .map(|(node, place)| (node.clone(), socket(&place.address, place.port)))
                .collect(),
            truth: truths,
        }
    }

    pub(super) fn write(&self, directory: &Path, authority: Option<&Authority>) -> Result<()> {
        disk::write(
            &directory.join(FILE),
            toml::to_string(self)?,
            Access::Anyone,
        )?;
        authority.map_or(Ok(()), |authority| authority.equip_operator(directory))
    }

    pub fn read(path: &Path) -> Result<Self> {
        let document = Document::read(path)?;
        let mut observer: Self = document.parse(VERSION)?;
        if let Some(TlsConfig {
            authority,
            certificate,
            key,
        }) = &mut observer.tls
        {
            [authority, certificate, key]
                .into_iter()
                .try_for_each(|path| document.resolve(path))?;
        }
        Ok(observer)
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = &Name> {
        self.nodes.keys()
    }

    pub fn view(&self) -> View {
        let endpoint = |address: &String| Endpoint {
            address: address.clone(),
            ..Endpoint::default()
        };
        let endpoints = self
            .nodes
            .iter()
            .map(|(node, address)| (node.clone(), endpoint(address)));
        let nodes = self.nodes.keys().cloned().collect();
        View {
            fleet: Fleet::new(endpoints.collect(), self.tls.clone()),
            expected: Expected {
                nodes,
                links: self.links.clone(),
                truths: self.truth.clone(),
            },
        }
    }
}
