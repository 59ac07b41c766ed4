//! Daemons on the machines of an inventory, under systemd or detached.

mod inventory;
mod probe;
mod shell;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
    process::Command,
};

use anyhow::{Context, Result};
use dedn_protocol::Name;

use self::shell::Manager;
pub use self::{inventory::Inventory, shell::Site};
use super::{
    Census, Endpoint, Endpoints, Runtime, Stop,
    binary::{Archive, Binary},
    tail_argument, tool, unit,
};
use crate::{
    interrupt,
    lab::{
        Lab,
        bundle::{self, CONFIG, LOG},
        label::label,
        record::{Place, socket},
    },
};

/// Hosts that are worked on at once.
const WIDTH: usize = 16;

#[derive(Default)]
pub struct Ssh {
    /// Hosts that lack this build of the program.
    outdated: BTreeSet<String>,
}

impl Runtime for Ssh {
    fn place(&mut self, lab: &mut Lab, nodes: &[Name]) -> Result<()> {
        let inventory = lab
            .record
            .inventory
            .clone()
            .context("the lab has no inventory")?;
        let placed = lab
            .record
            .nodes
            .iter()
            .filter_map(|(node, place)| Some((node.clone(), place.site.clone()?)));
        let groups = inventory.assign(
            nodes,
            &lab.record.homes.clone().into_iter().chain(placed).collect(),
        )?;
        // Every host is checked before any is changed.
        let probes = tool::parallel(&groups, WIDTH, |(host, _)| probe::Probe::take(lab, host))?;
        let mut places = lab.record.nodes.clone();
        for (probe, (_, nodes)) in probes.iter().zip(&groups) {
            probe.allot(&mut places, nodes, lab.record.settings.metrics)?;
        }
        lab.record.nodes = places;
        for probe in probes {
            let name = probe.site.host.name().to_owned();
            if probe.outdated {
                self.outdated.insert(name.clone());
            }
            lab.record.sites.insert(name, probe.site);
        }
        Ok(())
    }

    fn misplaced(&self, lab: &Lab) -> Vec<Name> {
        let Some(inventory) = &lab.record.inventory else {
            return Vec::new();
        };
        let settled = |node: &Name, place: &Place| {
            let mut hosts = inventory.candidates(node).into_iter();
            hosts.any(|host| {
                Some(host.name()) == place.site.as_deref() && host.address() == place.address
            })
        };
        lab.record
            .nodes
            .iter()
            .filter(|(node, place)| !settled(node, place))
            .map(|(node, _)| node.clone())
            .collect()
    }

    fn install(&mut self, lab: &Lab, nodes: &[Name]) -> Result<()> {
        on_sites(lab, nodes, |site, nodes| {
            interrupt::check()?;
            let mut archive = Archive::new(Vec::new());
            for node in nodes {
                let home = format!("nodes/{}", label(node));
                archive.copy_into(&home, &bundle::files(&lab.node_directory(node))?)?;
                if site.manager != Manager::Detached {
                    archive.text(format!("{home}/unit"), &service(lab, site, node))?;
                }
            }
            if self.outdated.contains(site.host.name()) {
                let binary = site.host.binary()?;
                archive.copy("bin/program", &binary.program)?;
                archive.copy_into("bin", &binary.libraries)?;
                archive.copy_into("bin", binary.loader.as_slice())?;
            }
            site.unpack(&archive.finish()?)
        })
        .map(drop)
    }

    fn start(&mut self, lab: &mut Lab, nodes: &[Name]) -> Result<()> {
        on_sites(lab, nodes, |site, nodes| {
            interrupt::check()?;
            let mut calls = vec![call(&["start"], nodes)];
            if self.outdated.contains(site.host.name()) {
                let Binary {
                    program, loader, ..
                } = site.host.binary()?;
                let loader = loader
                    .as_deref()
                    .and_then(Path::file_name)
                    .unwrap_or_default();
                calls.insert(
                    0,
                    call(
                        &["adopt", &probe::build(&program)?, &loader.to_string_lossy()],
                        &[],
                    ),
                );
            }
            site.call(lab, &calls)
        })
        .map(drop)
    }

    fn stop(&self, lab: &Lab, nodes: &[Name], how: Stop) -> Result<()> {
        let signal = if how == Stop::Gently { "TERM" } else { "KILL" };
        on_sites(lab, nodes, |site, nodes| {
            site.call(lab, &[call(&["stop", signal], nodes)])
        })
        .map(drop)
    }

    fn clear(&self, lab: &Lab, purge: bool) -> Result<()> {
        let sites: Vec<&Site> = lab.record.sites.values().collect();
        let clear = [call(
            &["clear_lab", if purge { "purge" } else { "keep" }],
            &[],
        )];
        tool::parallel(&sites, WIDTH, |site| site.call(lab, &clear)).map(drop)
    }

    fn running(&self, lab: &Lab) -> Result<Endpoints> {
        let Census { running, unknown } = self.census(lab)?;
        BTreeSet::from_iter(unknown.values())
            .iter()
            .for_each(|why| note!("warning: taken for down: {why}"));
        Ok(running)
    }

    fn census(&self, lab: &Lab) -> Result<Census> {
        let mut running = self.endpoints(lab)?;
        let nodes: Vec<Name> = running.keys().cloned().collect();
        let ask = |site: &Site, nodes: &[Name]| {
            Ok((nodes.to_vec(), site.call(lab, &[call(&["running"], nodes)])))
        };
        let (mut answers, mut unknown) = (Vec::new(), BTreeMap::new());
        for (nodes, answer) in on_sites(lab, &nodes, ask)? {
            match answer {
                Ok(answer) => answers.push(answer),
                Err(error) => {
                    unknown.extend(nodes.into_iter().map(|node| (node, format!("{error:#}"))))
                }
            }
        }
        let pids: BTreeMap<&str, &str> = answers
            .iter()
            .flat_map(|answer| answer.lines())
            .filter_map(|line| line.split_once(' '))
            .collect();
        running.retain(|node, endpoint| {
            endpoint.pid = pids
                .get(label(node).as_str())
                .and_then(|pid| pid.parse().ok());
            endpoint.pid.is_some()
        });
        Ok(Census { running, unknown })
    }

    fn endpoints(&self, lab: &Lab) -> Result<Endpoints> {
        let endpoint = |place: &Place| Endpoint {
            address: socket(&place.address, place.port),
            metrics: place.metrics_port.map(|port| socket(&place.address, port)),
            host: place.site.clone(),
            ..Endpoint::default()
        };
        Ok(lab
            .record
            .nodes
            .iter()
            .map(|(node, place)| (node.clone(), endpoint(place)))
            .collect())
    }

    fn logs(&self, lab: &Lab, nodes: &[Name], tail: Option<usize>) -> Result<Vec<String>> {
        let answers = on_sites(lab, nodes, |site, nodes| {
            site.call(lab, &[call(&["logs", &tail_argument(tail)], nodes)])
        })?;
        let mut logs = BTreeMap::<&str, String>::new();
        for (label, line) in answers
            .iter()
            .flat_map(|answer| answer.lines())
            .filter_map(|line| line.split_once(' '))
        {
            logs.entry(label).or_default().extend([line, "\n"]);
        }
        Ok(nodes
            .iter()
            .map(|node| logs.remove(label(node).as_str()).unwrap_or_default())
            .collect())
    }

    fn follow(&self, lab: &Lab, node: &Name, tail: Option<usize>) -> Result<Command> {
        let site = site(lab, node).with_context(|| format!("{node} is on no host"))?;
        site.command(&[
            "tail",
            "-F",
            "-n",
            &tail_argument(tail),
            &format!("{}/nodes/{}/{LOG}", site.root, label(node)),
        ])
    }
}

fn site<'a>(lab: &'a Lab, node: &Name) -> Option<&'a Site> {
    let placed = lab
        .record
        .nodes
        .get(node)
        .and_then(|place| place.site.as_ref());
    lab.record.sites.get(placed.or(lab.record.homes.get(node))?)
}

/// Does `work` once for each host that has some of `nodes`.
fn on_sites<R: Send>(
    lab: &Lab,
    nodes: &[Name],
    work: impl Fn(&Site, &[Name]) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let mut groups = BTreeMap::<&str, (&Site, Vec<Name>)>::new();
    for (node, site) in nodes
        .iter()
        .filter_map(|node| Some((node, site(lab, node)?)))
    {
        groups
            .entry(site.host.name())
            .or_insert((site, Vec::new()))
            .1
            .push(node.clone());
    }
    tool::parallel(
        &groups.into_values().collect::<Vec<_>>(),
        WIDTH,
        |(site, nodes)| work(site, nodes),
    )
}

fn call(words: &[&str], nodes: &[Name]) -> Vec<String> {
    words
        .iter()
        .map(|&word| word.to_owned())
        .chain(nodes.iter().map(label))
        .collect()
}

fn service(lab: &Lab, site: &Site, node: &Name) -> String {
    let (program, home) = (
        format!("{}/bin/dedn", site.root),
        format!("{}/nodes/{}", site.root, label(node)),
    );
    let config = format!("{home}/{CONFIG}");
    // systemd limits what the path of the program itself may hold, but not an argument.
    let command = ["/usr/bin/env", &program, "node", &config];
    let command: Vec<&str> = command
        .into_iter()
        .chain(lab.record.settings.log_arguments.iter().map(String::as_str))
        .collect();
    let log = format!("StandardError=append:{}/{LOG}", unit::literal(&home));
    let target = if site.manager == Manager::User {
        "default.target"
    } else {
        "multi-user.target"
    };
    unit::unit(node, &command, &[log, "UMask=0077".into()], target)
}
