//! A systemd unit for each node.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Write as _,
};

use anyhow::{Context, Result};
use dedn_protocol::Name;

use super::Deployment;
use crate::{
    disk::{self, Access},
    failure::Usage,
    lab::{
        bundle::{CONFIG, DATA, has_data},
        label::{digest, label},
        pki::KEY,
        record::Place,
    },
    runtime::{PORT, unit::unit},
};

const STEPS: &str = "INSTALL.txt";

/// The daemon runs as a user of its own, who can write nothing but its state.
const SANDBOX: [&str; 8] = [
    "DynamicUser=yes",
    "CapabilityBoundingSet=",
    "PrivateDevices=yes",
    "ProtectHome=yes",
    "ProtectKernelTunables=yes",
    "RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK",
    "RestrictNamespaces=yes",
    "SystemCallFilter=@system-service",
];

pub fn write(deployment: &Deployment) -> Result<String> {
    let lab = &deployment.name;
    let service = |node: &Name| format!("{lab}-{}", label(node));
    let places = places(deployment)?;
    deployment.claim(STEPS)?;
    places
        .iter()
        .try_for_each(|(node, _)| deployment.claim(&format!("{}.service", service(node))))?;
    let configs = deployment.write_directories(places.clone(), |config| {
        let service = service(&config.name);
        config.state = Some(format!("/var/lib/{service}").into());
        if let Some(tls) = &mut config.tls {
            tls.key = format!("/run/credentials/{service}.service/{KEY}").into();
        }
    })?;

    let with_data: BTreeSet<&Name> = configs
        .iter()
        .filter(|config| has_data(config))
        .map(|config| &config.name)
        .collect();
    let (mut units, mut steps) = (Vec::new(), BTreeMap::<String, String>::new());
    for (node, place) in &places {
        let service = service(node);
        let (directory, config) = (
            format!("/etc/{service}"),
            format!("/etc/{service}/{CONFIG}"),
        );
        let mut lines = vec![format!("StateDirectory={service}")];
        // systemd reads the key as root, and shows it to this service alone.
        lines.extend(
            deployment
                .settings
                .tls
                .then(|| format!("LoadCredential={KEY}:{directory}/{KEY}")),
        );
        // A credential holds only 1 MiB, so data is opened to a group instead. Its name must fit in 31 bytes.
        let group = with_data
            .contains(node)
            .then(|| format!("dedn-data-{}", digest(service.as_bytes())));
        lines.extend(
            group
                .iter()
                .map(|group| format!("SupplementaryGroups={group}")),
        );
        lines.extend(SANDBOX.map(String::from));
        let command = [vec!["/usr/bin/env", "dedn"], deployment.arguments(&config)].concat();
        let path = deployment.out.join(format!("{service}.service"));
        disk::write(
            &path,
            deployment.header() + &unit(node, &command, &lines, "multi-user.target"),
            Access::Anyone,
        )?;
        units.push(path);

        let (steps, from) = (
            steps
                .entry(place.site.clone().unwrap_or_default())
                .or_default(),
            deployment.node_directory(node),
        );
        writeln!(
            steps,
            "mkdir -p -m 755 {directory} && cp --preserve=mode {}/* {directory}",
            from.display()
        )?;
        if let Some(group) = group {
            let data = format!("{directory}/{DATA}*");
            writeln!(
                steps,
                "groupadd -f -r {group} && chgrp {group} {data} && chmod 640 {data}"
            )?;
        }
        writeln!(
            steps,
            "cp {service}.service /etc/systemd/system && systemctl daemon-reload && systemctl enable --now {service}"
        )?;
    }
    Deployment::prune(&deployment.out, "service", &deployment.header(), &units)?;

    let mut text = deployment.header()
        + "# Install dedn in /usr/local/bin. Copy to each machine only the files that its steps name.\n";
    for (host, steps) in steps {
        write!(
            text,
            "\n# As root on {}:\n{steps}",
            if host.is_empty() {
                "the machine"
            } else {
                &host
            }
        )?;
    }
    disk::write(&deployment.out.join(STEPS), text, Access::Anyone)?;
    Ok(format!("{STEPS} there has the steps for each machine"))
}

fn places(deployment: &Deployment) -> Result<Vec<(Name, Place)>> {
    let nodes = deployment.network.nodes();
    let machine = |address: &str, interface: String, site: Option<&str>, port: u16| Place {
        address: address.into(),
        interface,
        site: site.map(Into::into),
        port,
        ..Place::default()
    };
    let groups = match &deployment.inventory {
        Some(inventory) => (inventory.assign(&nodes, &BTreeMap::new())?.into_iter())
            .map(|(host, nodes)| {
                (
                    machine(
                        host.address(),
                        host.interface(),
                        Some(host.name()),
                        host.port.unwrap_or(PORT),
                    ),
                    nodes,
                )
            })
            .collect(),
        None => vec![(machine("127.0.0.1", "127.0.0.1".into(), None, PORT), nodes)],
    };
    let mut places = Vec::new();
    for (machine, nodes) in groups {
        let mut ports = machine.port..=u16::MAX;
        let mut next = || {
            ports.next().context(Usage(format!(
                "{} has too few ports for its nodes",
                machine.address
            )))
        };
        for node in nodes {
            let (port, metrics_port) = (
                next()?,
                deployment.settings.metrics.then(&mut next).transpose()?,
            );
            places.push((
                node,
                Place {
                    port,
                    metrics_port,
                    ..machine.clone()
                },
            ));
        }
    }
    Ok(places)
}
