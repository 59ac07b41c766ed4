//! What must be known of a host before anything is copied to it.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail, ensure};
use dedn_protocol::Name;

use super::shell::{self, Call};
use crate::{
    group::Group,
    inventory::{Host, Service},
    placement::{DEFAULT_PORT, Installation, Placement, Placements, ServiceManager},
};

/// A host that has been asked, and on which the program can run.
pub(super) struct Probe {
    pub installation: Installation,
    /// The host lacks this build of the program.
    pub needs_program: bool,
    /// The ports on which something listens there.
    listening: BTreeSet<u16>,
}

impl Probe {
    /// Asks `host`, changing nothing there, and fails if the program cannot run on it.
    pub fn run(group: &Group, placements: &Placements, host: &Host) -> Result<Self> {
        let name = host.name();
        let facts = ProbeOutput::ask(group, host)?;
        let binary = host.binary()?;
        let built_for = binary.architecture()?;
        let system = facts.get("system");
        let machine = facts.get("machine");
        ensure!(
            system == "Linux" && can_run(machine, built_for),
            "host {name} is {system} on {machine}, but {} is for Linux on {built_for}; give the host a `binary` of its own",
            binary.program.display()
        );
        let installation = match placements.installations.get(name) {
            // Nodes that are there already keep their directory and their service manager.
            Some(existing) if placements.has_nodes_on(name) => Installation {
                host: host.clone(),
                ..existing.clone()
            },
            _ => Installation {
                host: host.clone(),
                root: facts.get("root").into(),
                manager: choose_manager(host, facts.systemd())?,
            },
        };
        // A purge removes this directory, so it must be the group's own.
        ensure!(
            installation.root.ends_with(&group.full_name()),
            "host {name} did not name its directory"
        );
        // The host reported the build in the directory that it named, which may not be the one in use.
        let has_program =
            facts.get("build") == binary.build_id()? && facts.get("root") == installation.root;
        Ok(Self {
            installation,
            needs_program: !has_program,
            listening: facts.listening(),
        })
    }

    /// Places `nodes` on this host. One that was at this address before keeps its ports if it can.
    pub fn place(
        &self,
        placed: &mut BTreeMap<Name, Placement>,
        nodes: &[Name],
        metrics: bool,
    ) -> Result<()> {
        let host = &self.installation.host;
        let is_here = |placement: &&Placement| placement.address == host.address();
        let taken: BTreeSet<u16> = placed
            .values()
            .filter(is_here)
            .flat_map(Placement::ports)
            .collect();
        let first = host.first_port().unwrap_or(DEFAULT_PORT);
        let mut unassigned = (first..=u16::MAX).filter(|port| !taken.contains(port));
        for node in nodes {
            let old = placed.get(node).filter(is_here);
            let port = self.choose_port(node, old.map(|old| old.port), &mut unassigned)?;
            let mut metrics_port = None;
            if metrics {
                let old_port = old.and_then(|old| old.metrics_port);
                metrics_port = Some(self.choose_port(node, old_port, &mut unassigned)?);
            }
            placed.insert(node.clone(), Placement::on_host(host, port, metrics_port));
        }
        Ok(())
    }

    /// Takes `old`, or else the next of `unassigned`. A port in use is passed over, unless the
    /// inventory chose the host's ports: then it is an error.
    fn choose_port(
        &self,
        node: &Name,
        old: Option<u16>,
        unassigned: &mut impl Iterator<Item = u16>,
    ) -> Result<u16> {
        let host = &self.installation.host;
        let name = host.name();
        for port in old.into_iter().chain(unassigned) {
            if !self.listening.contains(&port) {
                return Ok(port);
            }
            if host.first_port().is_some() {
                bail!("host {name}: port {port}, for {node}, is in use");
            }
        }
        bail!("host {name} has no port left for {node}")
    }
}

/// Whether a kernel that calls its processor `machine` runs programs that are `built_for` one. A 64-bit
/// kernel may have a 32-bit system on it, as Raspberry Pi OS does. The program is tried once it is there.
fn can_run(machine: &str, built_for: &str) -> bool {
    machine.starts_with(built_for)
        || matches!(
            (machine, built_for),
            ("aarch64", "arm") | ("x86_64", "i686")
        )
}

fn choose_manager(host: &Host, systemd: Option<ServiceManager>) -> Result<ServiceManager> {
    match (host.service, systemd) {
        (Service::Auto | Service::Systemd, Some(systemd)) => Ok(systemd),
        (Service::Auto, None) | (Service::Detached, _) => Ok(ServiceManager::Detached),
        (Service::Systemd, None) => bail!(
            "host {} has no systemd for this login: it takes root, or `loginctl enable-linger`",
            host.name()
        ),
    }
}

/// What `probe` in `host.sh` printed: lines of a key and a value.
struct ProbeOutput(String);

impl ProbeOutput {
    fn ask(group: &Group, host: &Host) -> Result<Self> {
        // `probe` reads neither the root nor the manager. It finds them out.
        let undecided = Installation {
            host: host.clone(),
            root: String::new(),
            manager: ServiceManager::Detached,
        };
        let probe = Call::new("probe", &[host.directory()]);
        shell::call(group, &undecided, &[probe]).map(Self)
    }

    /// The last value of `key`, since a login script may print lines before ours. Empty if there is none.
    fn get(&self, key: &str) -> &str {
        shell::pairs(&self.0)
            .rfind(|&(found, _)| found == key)
            .map_or("", |(_, value)| value)
    }

    /// The systemd that this login can use.
    fn systemd(&self) -> Option<ServiceManager> {
        match self.get("manager") {
            "system" => Some(ServiceManager::System),
            "user" => Some(ServiceManager::User),
            _ => None,
        }
    }

    fn listening(&self) -> BTreeSet<u16> {
        shell::pairs(&self.0)
            .filter(|&(key, _)| key == "listening")
            .filter_map(|(_, hexadecimal)| u16::from_str_radix(hexadecimal, 16).ok())
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_64_bit_kernel_runs_the_32_bit_programs_of_its_family() {
        assert!(can_run("aarch64", "arm") && can_run("armv7l", "arm") && can_run("x86_64", "i686"));
        assert!(!can_run("armv7l", "aarch64") && !can_run("x86_64", "arm"));
    }
}
