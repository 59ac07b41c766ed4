//! `lab.json`: all that the launcher remembers of a lab. It is written before anything starts.

use std::{
    collections::{BTreeMap, BTreeSet},
    hash::{BuildHasher, RandomState},
    path::Path,
};

use anyhow::Result;
use dedn_input::InputError;
use dedn_protocol::{Algorithm, Name, Tuning};
use serde::{Deserialize, Serialize};

use crate::{
    disk,
    failure::Usage,
    runtime::{Inventory, Kind, Site, Stamp},
};

const VERSION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub struct Record {
    version: u32,
    /// Marks all that belongs to this lab, and to no other of the same name.
    pub id: String,
    pub runtime: Kind,
    pub settings: Settings,
    /// Empty once the lab is down.
    pub nodes: BTreeMap<Name, Place>,
    /// Links under `dedn fault cut`, the smaller name first.
    pub cuts: BTreeSet<(Name, Name)>,
    /// Where the user wants the nodes of an ssh lab.
    pub inventory: Option<Inventory>,
    /// Every host that holds files of this lab.
    pub sites: BTreeMap<String, Site>,
    /// The host of each node when the lab was last up.
    pub homes: BTreeMap<Name, String>,
}

/// What the command line chose for all daemons.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub algorithm: Algorithm,
    pub seed: u64,
    pub tuning: Tuning,
    pub stream_seconds: Option<f64>,
    pub timeout: Option<f64>,
    /// By default it grows with the number of nodes that start together.
    pub grace: Option<f64>,
    pub max_hold: Option<f64>,
    pub save: Option<f64>,
    pub tls: bool,
    pub metrics: bool,
    /// The daemons save nothing, because the lab ends with the command that started it.
    pub transient: bool,
    /// More arguments for `dedn node`.
    pub log_arguments: Vec<String>,
}

/// Where one node runs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Place {
    /// The host name or IP address that its neighbours dial.
    pub address: String,
    /// The IP address that it binds.
    pub interface: String,
    pub port: u16,
    pub metrics_port: Option<u16>,
    pub process: Option<Stamp>,
    /// Its key in [`Record::sites`].
    pub site: Option<String>,
    /// Its wait for its neighbours at start.
    pub grace: f64,
    /// `dedn fault kill` stopped it, so `dedn apply` leaves it down.
    pub killed: bool,
    /// Its configuration file has changed since the daemon last read it.
    pub stale: bool,
}

impl Place {
    pub fn ports(&self) -> impl Iterator<Item = u16> + use<> {
        [self.port].into_iter().chain(self.metrics_port)
    }
}

/// `host:port`, with an IPv6 address in brackets.
pub fn socket(host: &str, port: u16) -> String {
    if host.contains(':') {
        format!("[{host}]:{port}")
    } else {
        format!("{host}:{port}")
    }
}

/// A number that differs at every call, in every process.
pub fn entropy() -> u64 {
    RandomState::new().hash_one(std::process::id())
}

impl Record {
    pub fn new(runtime: Kind) -> Self {
        Self {
            version: VERSION,
            id: format!("{:012x}", entropy() >> 16),
            runtime,
            settings: Settings::default(),
            nodes: BTreeMap::new(),
            cuts: BTreeSet::new(),
            inventory: None,
            sites: BTreeMap::new(),
            homes: BTreeMap::new(),
        }
    }

    pub fn read(path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let text = disk::read(path)?;
        let damaged = |error: serde_json::Error| {
            InputError::new(path, format!("the lab's record is damaged: {error}"))
        };
        let Versioned { version } = serde_json::from_str(&text).map_err(damaged)?;
        if version > VERSION {
            let cause = format!(
                "a newer dedn made this lab: its record has version {version}, and this dedn reads {VERSION}"
            );
            return Err(InputError::new(path, cause).into());
        }
        Ok(serde_json::from_str(&text).map_err(damaged)?)
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        disk::write_durably(path, serde_json::to_string_pretty(self)? + "\n")
    }

    /// Adopts an inventory, for the hosts that the lab already uses too. It refuses an edit by which
    /// the lab would lose track of its daemons or its files.
    pub fn set_inventory(&mut self, inventory: Inventory) -> Result<(), Usage> {
        for (name, site) in &mut self.sites {
            let Some(edited) = inventory.host(name) else {
                continue;
            };
            if Path::new(edited.directory()) != Path::new(site.host.directory()) {
                return Err(Usage(format!(
                    "the `directory` of host {name} cannot change while the lab has files in {}; `dedn down --purge` removes them",
                    site.root
                )));
            }
            let occupied = self
                .nodes
                .values()
                .any(|place| place.site.as_ref() == Some(name));
            if let Some(key) = site.host.fixed_key(edited).filter(|_| occupied) {
                let other = if key == "ssh" {
                    ", or if this is another machine give it a new `name`"
                } else {
                    ""
                };
                return Err(Usage(format!(
                    "the `{key}` of host {name} cannot change while it has nodes; run `dedn down` first{other}"
                )));
            }
            site.host.clone_from(edited);
        }
        self.inventory = Some(inventory);
        Ok(())
    }

    /// The key of the link between `a` and `b` in [`Self::cuts`].
    pub fn link(a: &Name, b: &Name) -> (Name, Name) {
        (a.min(b).clone(), a.max(b).clone())
    }
}
