//! `lab.json`: all that the launcher remembers of a lab. It is written before anything starts.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use anyhow::Result;
use dedn_input::InputError;
use dedn_input::current::EmulateConfig;
use dedn_network::current::Network;
use dedn_protocol::Name;
use dedn_runtime::{Installation, Inventory, Kind, Placement, Placements, entropy};
use serde::{Deserialize, Serialize};

use crate::{disk, settings::Settings};

const VERSION: u32 = 1;

/// Enough for ids never to collide, and short enough to be part of the names of containers and units.
const ID_BITS: u32 = 48;

#[derive(Debug)]
pub(crate) struct LabRecord {
    /// Marks all that belongs to this lab, and to no other of the same name.
    pub id: String,
    pub runtime: Kind,
    pub settings: Settings,
    /// What the runtime needs to find the daemons. It has no nodes once the lab is down.
    pub placements: Placements,
    /// Links under `dedn fault cut`.
    pub cuts: BTreeSet<LinkId>,
    /// Links under `dedn fault slow` or `stall`.
    pub emulations: BTreeMap<LinkId, EmulateConfig>,
    states: BTreeMap<Name, NodeState>,
}

/// What the lab remembers of a placed node, besides its placement.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct NodeState {
    /// Its wait for its neighbours at start, in seconds.
    pub grace: f64,
    /// `dedn fault kill` stopped it, so `dedn apply` leaves it down.
    pub killed: bool,
    /// Its configuration file has changed since the daemon last read it.
    pub stale: bool,
}

/// Names a link by its two ends, in either order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct LinkId(Name, Name);

impl LinkId {
    pub fn new(a: &Name, b: &Name) -> Self {
        Self(a.min(b).clone(), a.max(b).clone())
    }

    pub fn all_of(network: &Network) -> BTreeSet<Self> {
        let ends = network.links.iter().map(|link| &link.between);
        ends.map(|[a, b]| Self::new(a, b)).collect()
    }
}

impl LabRecord {
    pub fn new(runtime: Kind) -> Self {
        Self {
            id: format!("{:012x}", entropy() >> (u64::BITS - ID_BITS)),
            runtime,
            settings: Settings::default(),
            placements: Placements::default(),
            cuts: BTreeSet::new(),
            emulations: BTreeMap::new(),
            states: BTreeMap::new(),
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
        let stored: StoredLabRecord = serde_json::from_str(&text).map_err(damaged)?;
        Ok(stored.into())
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let text = serde_json::to_string_pretty(&StoredLabRecord::from(self))?;
        disk::write_durably(path, text + "\n")
    }

    /// The placed nodes, in order.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Name> {
        self.placements.nodes.keys()
    }

    pub fn has_node(&self, node: &Name) -> bool {
        self.placements.nodes.contains_key(node)
    }

    pub fn state(&self, node: &Name) -> NodeState {
        self.states.get(node).copied().unwrap_or_default()
    }

    pub fn state_mut(&mut self, node: &Name) -> &mut NodeState {
        self.states.entry(node.clone()).or_default()
    }

    pub fn remove_node(&mut self, node: &Name) {
        self.placements.nodes.remove(node);
        self.states.remove(node);
    }

    /// Forgets the daemons and their faults.
    pub fn mark_down(&mut self) {
        self.placements.release_all();
        self.states.clear();
        self.cuts.clear();
        self.emulations.clear();
    }
}

/// The layout of the file.
#[derive(Serialize, Deserialize)]
struct StoredLabRecord {
    version: u32,
    id: String,
    runtime: Kind,
    settings: Settings,
    nodes: BTreeMap<Name, StoredNode>,
    cuts: BTreeSet<LinkId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    emulations: Vec<(LinkId, EmulateConfig)>,
    inventory: Option<Inventory>,
    #[serde(rename = "sites")]
    installations: BTreeMap<String, Installation>,
    #[serde(rename = "homes")]
    last_hosts: BTreeMap<Name, String>,
}

#[derive(Serialize, Deserialize)]
struct StoredNode {
    #[serde(flatten)]
    placement: Placement,
    #[serde(flatten)]
    state: NodeState,
}

impl From<&LabRecord> for StoredLabRecord {
    fn from(record: &LabRecord) -> Self {
        let placements = &record.placements;
        let nodes = placements.nodes.iter().map(|(node, placement)| {
            let stored = StoredNode {
                placement: placement.clone(),
                state: record.state(node),
            };
            (node.clone(), stored)
        });
        Self {
            version: VERSION,
            id: record.id.clone(),
            runtime: record.runtime,
            settings: record.settings.clone(),
            nodes: nodes.collect(),
            cuts: record.cuts.clone(),
            emulations: record.emulations.clone().into_iter().collect(),
            inventory: placements.inventory.clone(),
            installations: placements.installations.clone(),
            last_hosts: placements.last_hosts.clone(),
        }
    }
}

impl From<StoredLabRecord> for LabRecord {
    fn from(stored: StoredLabRecord) -> Self {
        let mut placements = Placements::default();
        placements.inventory = stored.inventory;
        placements.installations = stored.installations;
        placements.last_hosts = stored.last_hosts;
        let mut states = BTreeMap::new();
        for (node, StoredNode { placement, state }) in stored.nodes {
            placements.nodes.insert(node.clone(), placement);
            states.insert(node, state);
        }
        Self {
            id: stored.id,
            runtime: stored.runtime,
            settings: stored.settings,
            placements,
            cuts: stored.cuts,
            emulations: stored.emulations.into_iter().collect(),
            states,
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn a_record_is_written_as_it_was_read() {
        let mut settings = serde_json::to_value(Settings::default()).unwrap();
        settings["save"] = json!(0.5);
        let file = json!({
            "version": 1, "id": "9bd958e1f2ee", "runtime": "processes", "settings": settings,
            "nodes": { "a": {
                "address": "lab1", "interface": "0.0.0.0", "port": 7400, "metrics_port": 7401,
                "process": { "pid": 7, "started": 8, "boot": "b" }, "site": "lab1",
                "grace": 3.0, "killed": true, "stale": true,
            } },
            "cuts": [["a", "b"]], "inventory": null, "sites": {}, "homes": { "b": "lab2" },
        });
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("lab.json");
        std::fs::write(&path, file.to_string()).unwrap();
        LabRecord::read(&path).unwrap().write(&path).unwrap();
        let written: Value = serde_json::from_str(&disk::read(&path).unwrap()).unwrap();
        assert_eq!(written, file);
    }
}
