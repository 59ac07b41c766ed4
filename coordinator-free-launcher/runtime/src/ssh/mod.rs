//! Daemons on the machines of an inventory, under systemd or detached.

mod probe;
mod shell;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};
use dedn_protocol::Name;

use self::{probe::Probe, shell::Call};
use crate::{
    archive::Archive,
    binary::Binary,
    directory::{self, CONFIG, LOG, STATE},
    group::Group,
    interface::{Endpoint, Endpoints, Liveness, Runtime, Stop},
    interrupt,
    inventory::Host,
    label::label,
    parallel,
    placement::{Installation, Placement, Placements, ServiceManager},
    tool::tail_argument,
    unit,
};

/// Hosts that are worked on at once. Each costs an `ssh` process, and perhaps the program in memory.
/// They may share a jump host, whose `sshd` by default begins to drop logins at ten at once.
const CONCURRENT_HOSTS: usize = 8;

#[derive(Default)]
pub(crate) struct Ssh {
    /// The names of the hosts that `place` found to lack this build of the program.
    needing_program: BTreeSet<String>,
}

impl Ssh {
    /// The program to send to `host`, unless it has it.
    fn program_for(&self, host: &Host) -> Result<Option<Binary>> {
        if !self.needing_program.contains(host.name()) {
            return Ok(None);
        }
        host.binary().map(Some)
    }
}

impl Runtime for Ssh {
    fn check_hosts(&self, group: &Group, placements: &Placements, nodes: &[Name]) -> Result<()> {
        probe_hosts(group, placements, nodes).map(drop)
    }

    fn place(&mut self, group: &Group, placements: &mut Placements, nodes: &[Name]) -> Result<()> {
        // `placements` changes only once every host has passed its checks.
        let probes = probe_hosts(group, placements, nodes)?;
        let mut placed = placements.nodes.clone();
        for (probe, nodes) in &probes {
            probe.place(&mut placed, nodes, group.metrics)?;
        }
        placements.nodes = placed;
        for (probe, _) in probes {
            let name = probe.installation.host.name().to_owned();
            if probe.needs_program {
                self.needing_program.insert(name.clone());
            }
            placements.installations.insert(name, probe.installation);
        }
        Ok(())
    }

    fn misplaced(&self, placements: &Placements) -> Vec<Name> {
        let Some(inventory) = &placements.inventory else {
            return Vec::new();
        };
        let is_allowed = |node: &Name, placement: &Placement| {
            inventory.candidates(node).iter().any(|host| {
                placement.host.as_deref() == Some(host.name())
                    && placement.address == host.address()
            })
        };
        placements
            .nodes
            .iter()
            .filter(|(node, placement)| !is_allowed(node, placement))
            .map(|(node, _)| node.clone())
            .collect()
    }

    fn install(&mut self, group: &Group, placements: &Placements, nodes: &[Name]) -> Result<()> {
        on_each_host(placements, nodes, |installation, nodes| {
            interrupt::check()?;
            let mut archive = Archive::new(Vec::new());
            for node in nodes {
                let remote = remote_directory(node);
                archive.copy_into(&remote, &directory::inputs(&group.directory(node))?)?;
                if installation.manager != ServiceManager::Detached {
                    let unit = service_unit(group, installation, node);
                    archive.text(format!("{remote}/unit"), &unit)?;
                }
            }
            if let Some(binary) = self.program_for(&installation.host)? {
                archive.copy("bin/program", &binary.program)?;
                archive.copy_into("bin", &binary.libraries)?;
                archive.copy_into("bin", binary.loader.as_slice())?;
            }
            shell::unpack(installation, &archive.finish()?)
        })?;
        Ok(())
    }

    fn start(&mut self, group: &Group, placements: &mut Placements, nodes: &[Name]) -> Result<()> {
        on_each_host(placements, nodes, |installation, nodes| {
            interrupt::check()?;
            let mut calls = Vec::new();
            if let Some(binary) = self.program_for(&installation.host)? {
                // Takes the program that `install` sent into use.
                let loader = binary.loader.as_deref().and_then(Path::file_name);
                let loader = loader.unwrap_or_default().to_string_lossy();
                calls.push(Call::new("adopt", &[&binary.build_id()?, &loader]));
            }
            calls.push(Call::new("start", &[]).on(nodes));
            shell::call(group, installation, &calls)
        })?;
        Ok(())
    }

    fn stop(
        &self,
        group: &Group,
        placements: &Placements,
        nodes: &[Name],
        how: Stop,
    ) -> Result<()> {
        let signal = match how {
            Stop::Graceful => "TERM",
            Stop::Kill => "KILL",
        };
        on_each_host(placements, nodes, |installation, nodes| {
            let stop = Call::new("stop", &[signal]).on(nodes);
            shell::call(group, installation, &[stop])
        })?;
        Ok(())
    }

    fn clear(&self, group: &Group, placements: &Placements, purge: bool) -> Result<()> {
        let installations: Vec<&Installation> = placements.installations.values().collect();
        let state = if purge { "purge" } else { "keep" };
        parallel::map(&installations, CONCURRENT_HOSTS, |installation| {
            match shell::call(group, installation, &[Call::new("clear_lab", &[state])]) {
                // A retired host runs no daemon and may no longer exist, so its error is ignored. A
                // purge must still report the files that it could not remove.
                Err(_) if !purge && placements.is_retired(installation.host.name()) => Ok(()),
                result => result.map(drop),
            }
        })?;
        Ok(())
    }

    fn liveness(&self, group: &Group, placements: &Placements) -> Result<Liveness> {
        let nodes: Vec<Name> = placements.nodes.keys().cloned().collect();
        let answers = on_each_host(placements, &nodes, |installation, nodes| {
            let running = Call::new("running", &[]).on(nodes);
            Ok((nodes.to_vec(), shell::call(group, installation, &[running])))
        })?;
        let mut liveness = Liveness::default();
        for (nodes, answer) in answers {
            match answer {
                Ok(answer) => {
                    let pids: BTreeMap<&str, &str> = shell::pairs(&answer).collect();
                    for node in nodes {
                        let pid = pids.get(label(&node).as_str());
                        if let Some(pid) = pid.and_then(|pid| pid.parse().ok()) {
                            let mut endpoint = endpoint(&placements.nodes[&node]);
                            endpoint.pid = Some(pid);
                            liveness.running.insert(node, endpoint);
                        }
                    }
                }
                Err(error) => {
                    for node in nodes {
                        liveness.unreachable.insert(node, format!("{error:#}"));
                    }
                }
            }
        }
        Ok(liveness)
    }

    /// Every daemon, because dialling one costs less than logging in to ask whether it runs.
    fn endpoints(&self, _: &Group, placements: &Placements) -> Result<Endpoints> {
        let nodes = placements.nodes.iter();
        Ok(nodes
            .map(|(node, placement)| (node.clone(), endpoint(placement)))
            .collect())
    }

    fn state_directory(
        &self,
        _: &Group,
        placements: &Placements,
        node: &Name,
        scratch: &Path,
    ) -> Result<PathBuf> {
        let installation = placements
            .installation_of(node)
            .with_context(|| format!("{node} is on no host"))?;
        let archive = shell::pack(installation, &format!("{}/{STATE}", remote_directory(node)))?;
        tar::Archive::new(archive.as_slice()).unpack(scratch)?;
        Ok(scratch.to_owned())
    }

    fn logs(
        &self,
        group: &Group,
        placements: &Placements,
        nodes: &[Name],
        tail: Option<usize>,
    ) -> Result<Vec<String>> {
        let answers = on_each_host(placements, nodes, |installation, nodes| {
            let logs = Call::new("logs", &[&tail_argument(tail)]).on(nodes);
            shell::call(group, installation, &[logs])
        })?;
        let mut logs = BTreeMap::<&str, String>::new();
        for (label, line) in answers.iter().flat_map(|answer| shell::pairs(answer)) {
            let log = logs.entry(label).or_default();
            log.push_str(line);
            log.push('\n');
        }
        let log_of = |node: &Name| logs.get(label(node).as_str()).cloned().unwrap_or_default();
        Ok(nodes.iter().map(log_of).collect())
    }

    fn follow(
        &self,
        _: &Group,
        placements: &Placements,
        node: &Name,
        tail: Option<usize>,
    ) -> Result<Command> {
        let installation = placements
            .installation_of(node)
            .with_context(|| format!("{node} is on no host"))?;
        let log = format!("{}/{}/{LOG}", installation.root, remote_directory(node));
        let words = ["tail", "-F", "-n", &tail_argument(tail), &log];
        shell::command(&installation.host, &words)
    }
}

/// Shares `nodes` among the hosts, and asks each host that gets some.
fn probe_hosts(
    group: &Group,
    placements: &Placements,
    nodes: &[Name],
) -> Result<Vec<(Probe, Vec<Name>)>> {
    let inventory = placements.inventory.as_ref();
    let inventory = inventory.context("the lab has no inventory")?;
    let shares = inventory.assign(nodes, &placements.hosts())?;
    parallel::map(&shares, CONCURRENT_HOSTS, |(host, nodes)| {
        Ok((Probe::run(group, placements, host)?, nodes.clone()))
    })
}

fn endpoint(placement: &Placement) -> Endpoint {
    Endpoint::of(placement, &placement.address)
}

/// A daemon's directory on its host, relative to the installation's root.
fn remote_directory(node: &Name) -> String {
    format!("nodes/{}", label(node))
}

/// Does `work` once for each host that has some of `nodes`, with those nodes.
fn on_each_host<R: Send>(
    placements: &Placements,
    nodes: &[Name],
    work: impl Fn(&Installation, &[Name]) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let mut shares = BTreeMap::<&str, (&Installation, Vec<Name>)>::new();
    for node in nodes {
        if let Some(installation) = placements.installation_of(node) {
            let (_, share) = shares
                .entry(installation.host.name())
                .or_insert((installation, Vec::new()));
            share.push(node.clone());
        }
    }
    let shares: Vec<_> = shares.into_values().collect();
    parallel::map(&shares, CONCURRENT_HOSTS, |(installation, nodes)| {
        work(installation, nodes)
    })
}

fn service_unit(group: &Group, installation: &Installation, node: &Name) -> String {
    let program = format!("{}/bin/dedn", installation.root);
    let directory = format!("{}/{}", installation.root, remote_directory(node));
    let config = format!("{directory}/{CONFIG}");
    let log = format!("{directory}/{LOG}");
    // systemd refuses some characters in the path of the program that it runs, but not in an argument.
    // And SELinux does not let it open a log in a home directory. So a shell does both.
    let mut command = vec![
        "/bin/sh",
        "-c",
        r#"exec "$@" 2>>"$0""#,
        &log,
        &program,
        "node",
        &config,
    ];
    command.extend(group.arguments.iter().map(String::as_str));
    let directives = ["UMask=0077".into()];
    let target = if installation.manager == ServiceManager::User {
        "default.target"
    } else {
        "multi-user.target"
    };
    unit::unit(node, &command, &directives, target)
}
