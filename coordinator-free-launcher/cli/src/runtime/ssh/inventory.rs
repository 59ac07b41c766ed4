//! The inventory file: which nodes run on which machines.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    path::{Path, PathBuf},
};

use anyhow::Result;
use dedn_input::{
    document::{Document, Problem},
    text::suggestion,
};
use dedn_protocol::Name;
use serde::{Deserialize, Serialize};

use crate::{failure::Usage, runtime::binary::Binary};

const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Inventory {
    version: u32,
    /// For every host. Once read, they are part of each host's own.
    #[serde(default, skip_serializing)]
    ssh_options: Vec<String>,
    #[serde(rename = "host")]
    hosts: Vec<Host>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Host {
    /// The destination, as `ssh` takes it.
    pub ssh: String,
    name: Option<String>,
    address: Option<String>,
    listen: Option<IpAddr>,
    /// The first of the ports that its nodes take.
    pub port: Option<u16>,
    /// Left out, it shares the nodes that no host lists.
    nodes: Option<Vec<Name>>,
    directory: Option<String>,
    #[serde(default)]
    pub service: Service,
    binary: Option<PathBuf>,
    #[serde(default)]
    pub ssh_options: Vec<String>,
    /// Where `ssh` runs, so that paths in its options are relative to the inventory.
    pub base: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Service {
    #[default]
    Auto,
    Systemd,
    Detached,
}

impl Inventory {
    /// Reads an inventory, which must have a host for each of `nodes` and name no others.
    pub fn read(path: &Path, nodes: &[Name]) -> Result<Self> {
        let document = Document::read(path)?;
        let mut inventory: Self = document.parse(VERSION)?;
        inventory
            .check(nodes)
            .map_err(|problem| document.place(problem))?;
        for host in &mut inventory.hosts {
            host.ssh_options
                .extend(inventory.ssh_options.iter().cloned());
            document.resolve(host.base.get_or_insert_default())?;
            host.binary
                .iter_mut()
                .try_for_each(|binary| document.resolve(binary))?;
        }
        inventory.ssh_options.clear();
        Ok(inventory)
    }

    fn check(&self, nodes: &[Name]) -> Result<(), Problem> {
        let (mut names, mut listed) = (BTreeSet::new(), BTreeSet::new());
        for (index, host) in self.hosts.iter().enumerate() {
            let at = |problem: Problem| problem.under(index).under("host");
            host.check().map_err(at)?;
            if !names.insert(host.name()) {
                return Err(at(Problem::new(format!(
                    "a second host {:?}; give each a `name`",
                    host.name()
                ))));
            }
            for node in host.nodes.iter().flatten() {
                if nodes.binary_search(node).is_err() {
                    let hint = suggestion(node, nodes.iter().map(Name::as_str));
                    return Err(at(Problem::with(
                        "nodes",
                        format!("has {node:?}, which is not in the network{hint}"),
                    )));
                }
                if !listed.insert(node) {
                    return Err(at(Problem::with(
                        "nodes",
                        format!("has {node:?}, which already has a host"),
                    )));
                }
            }
        }
        nodes
            .iter()
            .find(|node| self.candidates(node).is_empty())
            .map_or(Ok(()), |node| Err(Problem::new(homeless(node))))
    }

    /// The hosts that `node` may run on.
    pub fn candidates(&self, node: &Name) -> Vec<&Host> {
        match self
            .hosts
            .iter()
            .find(|host| host.nodes.iter().flatten().any(|listed| listed == node))
        {
            Some(host) => vec![host],
            None => self
                .hosts
                .iter()
                .filter(|host| host.nodes.is_none())
                .collect(),
        }
    }

    /// Shares out `nodes`. Each stays with the host that `placed` names if it may, since its state is
    /// there, and otherwise takes the emptiest.
    pub fn assign(
        &self,
        nodes: &[Name],
        placed: &BTreeMap<Name, String>,
    ) -> Result<Vec<(&Host, Vec<Name>)>> {
        let mut load = BTreeMap::<&str, usize>::new();
        placed
            .values()
            .for_each(|host| *load.entry(host).or_default() += 1);
        let mut groups = BTreeMap::<&str, (&Host, Vec<Name>)>::new();
        for node in nodes {
            let moves = |host: &Host| placed.get(node).is_none_or(|name| name != host.name());
            let host = self
                .candidates(node)
                .into_iter()
                .min_by_key(|host| (moves(host), load.get(host.name()).copied()));
            let host = host.ok_or_else(|| Usage(homeless(node)))?;
            *load.entry(host.name()).or_default() += usize::from(moves(host));
            groups
                .entry(host.name())
                .or_insert((host, Vec::new()))
                .1
                .push(node.clone());
        }
        Ok(groups.into_values().collect())
    }

    /// The host of this name.
    pub fn host(&self, name: &str) -> Option<&Host> {
        self.hosts.iter().find(|host| host.name() == name)
    }
}

fn homeless(node: &Name) -> String {
    format!(
        "the inventory has no host for {node:?}: add it to a host's `nodes`, or leave out one host's list"
    )
}

impl Host {
    fn check(&self) -> Result<(), Problem> {
        let odd = |text: &str| {
            text.is_empty()
                || text.starts_with('-')
                || text.contains(|c: char| c.is_whitespace() || c.is_control())
        };
        let is_name = |text: &str| {
            text.chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        };
        let address = self.address();
        if odd(&self.ssh) {
            Err(Problem::with(
                "ssh",
                "must be a destination such as \"ada@lab1\"; options go in `ssh_options`",
            ))
        } else if self.name().is_empty() || self.name().contains(char::is_control) {
            Err(Problem::with(
                "name",
                "cannot be empty or hold control characters",
            ))
        } else if odd(address) || !(is_name(address) || address.parse::<IpAddr>().is_ok()) {
            Err(Problem::with(
                "address",
                format!("is {address:?}, but must be a host name or an IP address, with no port"),
            ))
        } else if self.port == Some(0) {
            Err(Problem::with("port", "cannot be 0"))
        } else if self.directory().contains(char::is_control) {
            Err(Problem::with("directory", "cannot hold control characters"))
        } else {
            Ok(())
        }
    }

    /// A key that differs in `edited`, and that daemons which are already here could not follow.
    pub fn fixed_key(&self, edited: &Self) -> Option<&'static str> {
        let keys = [
            ("ssh", self.ssh != edited.ssh),
            ("port", self.port != edited.port),
            ("listen", self.listen != edited.listen),
            ("service", self.service != edited.service),
        ];
        keys.into_iter()
            .find_map(|(key, differs)| differs.then_some(key))
    }

    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.ssh)
    }

    /// What its nodes' neighbours dial: by default the host in `ssh`.
    pub fn address(&self) -> &str {
        let without_user = self.ssh.rsplit('@').next().unwrap_or_default();
        let host = match self.ssh.strip_prefix("ssh://") {
            Some(_) => {
                let authority = without_user
                    .trim_start_matches("ssh://")
                    .trim_end_matches('/');
                authority
                    .rsplit_once(':')
                    .filter(|(_, port)| port.parse::<u16>().is_ok())
                    .map_or(authority, |(host, _)| host)
            }
            None => without_user,
        };
        self.address
            .as_deref()
            .unwrap_or(host)
            .trim_matches(['[', ']'])
    }

    /// What its nodes bind. Behind address translation that cannot be its address, so it is every interface.
    pub fn interface(&self) -> String {
        match (self.listen, self.address().parse::<IpAddr>()) {
            (Some(listen), _) => listen.to_string(),
            (None, Ok(address)) if address.is_loopback() => address.to_string(),
            (None, Ok(IpAddr::V6(_))) => "::".into(),
            _ => "0.0.0.0".into(),
        }
    }

    /// Where labs go, absolute or relative to the login's home.
    pub fn directory(&self) -> &str {
        self.directory
            .as_deref()
            .map_or(".local/state/dedn/hosted", |path| {
                path.trim_start_matches("~/")
            })
    }

    /// The program to run there.
    pub fn binary(&self) -> Result<Binary> {
        match self.binary.clone() {
            Some(program) => Ok(Binary {
                program,
                loader: None,
                libraries: Vec::new(),
            }),
            None => Binary::running(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn inventory(hosts: &str) -> Inventory {
        toml::from_str(&format!("version = 1\nhost = [{hosts}]")).unwrap()
    }

    #[test]
    fn the_address_comes_from_the_destination() {
        for (ssh, address) in [
            ("lab1", "lab1"),
            ("ada@lab1", "lab1"),
            ("ssh://ada@lab1:22", "lab1"),
            ("ssh://[::1]", "::1"),
            ("ada@::1", "::1"),
        ] {
            assert_eq!(
                inventory(&format!("{{ ssh = {ssh:?} }}")).hosts[0].address(),
                address
            );
        }
    }

    #[test]
    fn unlisted_nodes_are_shared_out_and_stay_where_they_are() {
        let inventory = inventory(r#"{ ssh = "x", nodes = ["a"] }, { ssh = "y" }, { ssh = "z" }"#);
        let nodes = ["a", "b", "c", "d"].map(|name| Name::new(name).unwrap());
        let groups = inventory
            .assign(&nodes, &[(nodes[3].clone(), "y".into())].into())
            .unwrap();
        let shares: Vec<(&str, String)> = groups
            .iter()
            .map(|(host, nodes)| (host.name(), nodes.join("")))
            .collect();
        assert_eq!(
            shares,
            [("x", "a".into()), ("y", "cd".into()), ("z", "b".into())]
        );
    }
}
