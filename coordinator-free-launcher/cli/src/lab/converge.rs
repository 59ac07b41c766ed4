//! Bringing a lab's daemons to a network. `up`, `run`, `apply` and `fault` all come down to this.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
};

use anyhow::{Context, Result, bail, ensure};
use dedn_network::Network;
use dedn_protocol::Name;

use super::{Fleet, Lab, bundle, pki::Authority, record::Record};
use crate::{
    disk, interrupt,
    runtime::{Census, Runtime, Stop},
};

/// What was done to which daemons.
#[derive(Debug, Default)]
pub struct Changes {
    pub started: Vec<Name>,
    pub reloaded: Vec<Name>,
    pub removed: Vec<Name>,
}

impl Lab {
    /// Makes `network` independent of the user's files: it gets the lab's own copies of its data, and
    /// true models that no later edit draws anew.
    pub fn adopt(&self, mut network: Network) -> Result<Network> {
        if let Ok(old) = self.network()
            && old.dimension() == network.dimension()
        {
            let drawn = network.truths(0);
            for (kind, truth) in old
                .truth
                .into_iter()
                .filter(|(kind, _)| drawn.contains_key(kind))
            {
                network.truth.entry(kind).or_insert(truth);
            }
        }
        network.truth = network.truths(self.record.settings.seed);
        bundle::adopt_data(&mut network, |node| self.node_directory(node))?;
        Ok(network)
    }

    /// Lets the next network draw its own true models.
    pub fn forget_network(&self) {
        let _ = fs::remove_file(self.network_file());
    }
}

/// Stops the daemons that `network` lacks, starts its new ones, and has the rest reload what changed.
/// A known node that is not running is started if `revive` says so.
///
/// Each step is recorded before it is taken, so a second call finishes what a failed one began.
pub async fn converge(
    lab: &mut Lab,
    runtime: &mut dyn Runtime,
    network: &Network,
    revive: impl Fn(&Name) -> bool,
) -> Result<Changes> {
    let nodes = network.nodes();
    let mut census = if lab.is_up() {
        runtime.census(lab)?
    } else {
        Census::default()
    };
    if let Some(inventory) = &lab.record.inventory {
        inventory.assign(&nodes, &Default::default())?;
    }

    let removed: Vec<Name> = lab
        .record
        .nodes
        .keys()
        .filter(|node| nodes.binary_search(node).is_err())
        .cloned()
        .collect();
    let mut ending = if changes_constants(lab, network) {
        nodes.clone()
    } else {
        runtime.misplaced(lab)
    };
    ending.extend(removed.iter().cloned());
    if let Some((node, why)) = census
        .unknown
        .iter()
        .find(|(node, _)| ending.contains(node) || revive(node))
    {
        bail!("nothing was changed, because {node} cannot be reached: {why}");
    }
    ending.retain(|node| census.running.remove(node).is_some());
    if !ending.is_empty() {
        runtime.stop(lab, &ending, Stop::Gently)?;
    }
    lab.record.nodes.retain(|node, _| !removed.contains(node));
    let links: BTreeSet<_> = network
        .links
        .iter()
        .map(|link| Record::link(&link.between[0], &link.between[1]))
        .collect();
    lab.record.cuts.retain(|cut| links.contains(cut));

    let wanted = |node: &&Name| {
        !lab.record.nodes.contains_key(*node) || ending.contains(node) || revive(node)
    };
    let started: Vec<Name> = nodes
        .iter()
        .filter(|node| !census.running.contains_key(*node))
        .filter(wanted)
        .cloned()
        .collect();
    if !started.is_empty() {
        runtime.place(lab, &started)?;
    }
    let grace = lab
        .record
        .settings
        .grace
        .unwrap_or(lab.record.runtime.grace(started.len()));
    for node in &started {
        let place = lab.record.nodes.entry(node.clone()).or_default();
        (place.grace, place.killed) = (grace, false);
    }
    let mut reloaded = configure(lab, network, &census)?;
    // A host that is off does not hold up the rest. Its nodes stay stale until it is back.
    let mut unheeded = census.unknown;
    unheeded.retain(|node, _| reloaded.contains(node));
    reloaded.retain(|node| !unheeded.contains_key(node));

    interrupt::check()?;
    runtime.install(lab, &[&started[..], &reloaded[..]].concat())?;
    // Before the start, so that a new node's neighbours know it when it first calls.
    let reloading = reload(lab, runtime, &reloaded).await;
    let outcome = if started.is_empty() {
        Ok(())
    } else {
        runtime.start(lab, &started)
    };
    lab.save()?;
    unheeded.extend(outcome.and(reloading)?);
    let list: String = unheeded
        .iter()
        .map(|(node, why)| format!("\n  {node}: {why}"))
        .collect();
    ensure!(
        list.is_empty(),
        "these nodes keep their old configuration until the command is run again:{list}"
    );
    Ok(Changes {
        started,
        reloaded,
        removed,
    })
}

/// Whether `network` differs from the lab's in what a running daemon cannot change.
fn changes_constants(lab: &Lab, network: &Network) -> bool {
    let constants = |n: &Network| (n.dimension, n.features.clone(), n.intercept, n.horizon);
    lab.is_up()
        && lab
            .network()
            .is_ok_and(|old| constants(&old) != constants(network))
}

/// Writes the record, the network and every node's directory. Returns the nodes that must reload.
fn configure(lab: &mut Lab, network: &Network, census: &Census) -> Result<Vec<Name>> {
    let configs = bundle::configs(network, &lab.record)?;
    for config in &configs {
        let file = lab.node_directory(&config.name).join(bundle::CONFIG);
        let place = lab.record.nodes.entry(config.name.clone()).or_default();
        let differs = || disk::read(&file).ok() != Some(config.to_toml());
        place.stale = census.may_run(&config.name) && (place.stale || differs());
    }
    disk::write_durably(&lab.network_file(), network.to_toml())?;
    lab.save()?;

    let authority = lab
        .record
        .settings
        .tls
        .then(|| Authority::open(&lab.directory.join("authority"), &lab.record.id));
    let authority = authority.transpose()?;
    if let Some(authority) = &authority {
        authority.equip_operator(&lab.directory.join("operator"))?;
    }
    for config in &configs {
        bundle::write(
            &lab.node_directory(&config.name),
            config,
            authority.as_ref(),
        )?;
    }
    Ok(lab
        .record
        .nodes
        .iter()
        .filter(|(_, place)| place.stale)
        .map(|(node, _)| node.clone())
        .collect())
}

/// Returns the nodes that did not reload, and why.
async fn reload(
    lab: &mut Lab,
    runtime: &dyn Runtime,
    nodes: &[Name],
) -> Result<BTreeMap<Name, String>> {
    let mut failures = BTreeMap::new();
    if nodes.is_empty() {
        return Ok(failures);
    }
    for (node, result) in Fleet::of(lab, runtime)?.reload(nodes).await {
        match result {
            Ok(()) => lab.record.nodes.entry(node).or_default().stale = false,
            Err(error) => drop(failures.insert(node, format!("{error:#}"))),
        }
    }
    if !failures.is_empty() {
        // A daemon that has died meanwhile reads the new file when it starts.
        let census = runtime.census(lab)?;
        failures.retain(|node, _| census.may_run(node));
    }
    Ok(failures)
}

/// Stops every daemon, and removes all that the lab made but, unless `purge`, its state and logs.
pub fn take_down(lab: &mut Lab, runtime: &dyn Runtime, purge: bool) -> Result<()> {
    runtime.clear(lab, purge)?;
    lab.forget(purge)
}

impl Lab {
    /// Records that the lab is down, or with `purge` removes its directory.
    pub fn forget(&mut self, purge: bool) -> Result<()> {
        if purge {
            let removed = fs::remove_dir_all(&self.directory);
            return removed.with_context(|| format!("cannot remove {}", self.directory.display()));
        }
        // A node's state is on its host, so it must go back there.
        let homes = std::mem::take(&mut self.record.nodes)
            .into_iter()
            .filter_map(|(node, place)| Some((node, place.site?)));
        self.record.homes.extend(homes);
        self.record.cuts.clear();
        self.save()
    }
}
