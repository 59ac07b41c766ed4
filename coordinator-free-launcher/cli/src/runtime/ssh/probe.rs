//! What must be known of a host before anything is copied to it.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    os::unix::fs::MetadataExt,
    path::Path,
};

use anyhow::{Context, Result, bail, ensure};
use dedn_protocol::Name;

use super::{
    inventory::{Host, Service},
    shell::{Manager, Site},
};
use crate::{
    lab::{Lab, record::Place},
    runtime::{PORT, binary::architecture},
};

pub struct Probe {
    pub site: Site,
    /// The host lacks this build of the program.
    pub outdated: bool,
    listening: BTreeSet<u16>,
}

impl Probe {
    /// Asks `host`, and fails if the program cannot run there.
    pub fn take(lab: &Lab, host: &Host) -> Result<Self> {
        let name = host.name();
        let mut site = Site {
            host: host.clone(),
            root: String::new(),
            manager: Manager::Detached,
        };
        let answer = site.call(lab, &[vec!["probe".into(), host.directory().into()]])?;
        let facts: Vec<(&str, &str)> = answer
            .lines()
            .filter_map(|line| line.split_once(' '))
            .collect();
        let fact = |key: &str| {
            facts
                .iter()
                .rfind(|fact| fact.0 == key)
                .map_or("", |fact| fact.1)
        };

        let program = host.binary()?.program;
        let (built_for, system, machine) =
            (architecture(&program)?, fact("system"), fact("machine"));
        ensure!(
            system == "Linux" && machine.starts_with(built_for),
            "host {name} is {system} on {machine}, but {} is for Linux on {built_for}; give the host a `binary` of its own",
            program.display()
        );
        (site.root, site.manager) = match (
            lab.record.sites.get(name),
            host.service,
            fact("manager"),
        ) {
            // Its state is there, and perhaps its daemons.
            (Some(known), ..)
                if lab
                    .record
                    .nodes
                    .values()
                    .any(|place| place.site.as_deref() == Some(name)) =>
            {
                (known.root.clone(), known.manager)
            }
            (_, Service::Auto | Service::Systemd, "system") => {
                (fact("root").into(), Manager::System)
            }
            (_, Service::Auto | Service::Systemd, "user") => (fact("root").into(), Manager::User),
            (_, Service::Systemd, _) => {
                bail!(
                    "host {name} has no systemd for this login: it takes root, or `loginctl enable-linger`"
                )
            }
            _ => (fact("root").into(), Manager::Detached),
        };
        ensure!(
            site.root.ends_with(&lab.full_name()),
            "host {name} did not name its directory"
        );
        let ports = facts.iter().filter(|fact| fact.0 == "listening");
        Ok(Self {
            outdated: fact("build") != build(&program)? || site.root != fact("root"),
            listening: ports
                .filter_map(|fact| u16::from_str_radix(fact.1, 16).ok())
                .collect(),
            site,
        })
    }

    /// Places `nodes` on this host. A port in use is passed over, unless the inventory chose it.
    pub fn allot(
        &self,
        places: &mut BTreeMap<Name, Place>,
        nodes: &[Name],
        metrics: bool,
    ) -> Result<()> {
        let (host, name) = (&self.site.host, self.site.host.name());
        let here = |place: &&Place| place.address == host.address();
        let taken: BTreeSet<u16> = places
            .values()
            .filter(here)
            .flat_map(Place::ports)
            .collect();
        let mut fresh = (host.port.unwrap_or(PORT)..=u16::MAX).filter(|port| !taken.contains(port));
        for node in nodes {
            let old = places.get(node).filter(here).cloned();
            let mut choose = |old: Option<u16>| -> Result<u16> {
                let mut ports = old.into_iter().chain(&mut fresh);
                let port = ports.find(|port| host.port.is_some() || !self.listening.contains(port));
                let port =
                    port.with_context(|| format!("host {name} has no port left for {node}"))?;
                ensure!(
                    !self.listening.contains(&port),
                    "host {name}: port {port}, for {node}, is in use"
                );
                Ok(port)
            };
            let place = Place {
                port: choose(old.as_ref().map(|place| place.port))?,
                metrics_port: metrics
                    .then(|| choose(old.and_then(|place| place.metrics_port)))
                    .transpose()?,
                address: host.address().into(),
                interface: host.interface(),
                site: Some(name.into()),
                ..Place::default()
            };
            places.insert(node.clone(), place);
        }
        Ok(())
    }
}

/// Tells builds of the program apart without reading them.
pub fn build(program: &Path) -> Result<String> {
    let file = fs::metadata(program)?;
    Ok(format!(
        "{}-{}.{}",
        file.len(),
        file.mtime(),
        file.mtime_nsec()
    ))
}
