//! Bringing a lab's daemons to a network. `up`, `run`, `apply` and `fault` all come down to this.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use dedn_network::current::Network;
use dedn_protocol::Name;
use dedn_runtime::{Kind, Liveness, Stop, directory::CONFIG, interrupt};

use crate::{
    brokers,
    bundle::{self, BundleSettings},
    disk,
    lab::Lab,
    pki::Authority,
    record::{LabRecord, LinkId},
    watch::Clients,
};

/// What was done to which daemons.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Changes {
    /// Started, for the first time or again.
    pub started: Vec<Name>,
    /// Kept running, with a new configuration.
    pub reloaded: Vec<Name>,
    /// No longer in the network.
    pub removed: Vec<Name>,
}

/// Which of the lab's nodes to start again if their daemons are not running.
#[derive(Clone, Copy)]
pub(crate) enum Restart<'a> {
    All,
    /// Every daemon, except those that `dedn fault kill` has stopped.
    UnlessKilled,
    Only(&'a Name),
    None,
}

impl Restart<'_> {
    fn includes(self, node: &Name, record: &LabRecord) -> bool {
        match self {
            Self::All => true,
            Self::UnlessKilled => !record.state(node).killed,
            Self::Only(only) => node == only,
            Self::None => false,
        }
    }
}

/// Makes `network` independent of the user's files. It gets the lab's own copies of its data, and its
/// true models are written out, so that no later edit draws them anew.
pub(crate) fn import_network(lab: &Lab, mut network: Network) -> Result<Network> {
    if let Ok(old) = lab.outline()
        && old.dimension() == network.dimension()
    {
        // Which types have a true model does not depend on the seed.
        let types_with_truth = network.truths(0);
        for (r#type, truth) in old.truth {
            if types_with_truth.contains_key(&r#type) {
                network.truth.entry(r#type).or_insert(truth);
            }
        }
    }
    network.truth = network.truths(lab.record.settings.seed);
    bundle::copy_data(&mut network, |node| lab.directory.node(node))?;
    Ok(network)
}

/// Stops the daemons that `network` lacks, starts its new ones, and has the rest reload what changed.
///
/// Each step is recorded before it is taken, so a second call finishes what a failed one began.
pub(crate) async fn converge(
    lab: &mut Lab,
    network: &Network,
    restart: Restart<'_>,
) -> Result<Changes> {
    let nodes = network.nodes();
    let mut liveness = if lab.is_up() {
        lab.liveness()?
    } else {
        Liveness::default()
    };
    if let Some(inventory) = &lab.record.placements.inventory {
        inventory.check_covers(&nodes)?;
    }

    let is_removed = |node: &&Name| nodes.binary_search(node).is_err();
    let removed: Vec<Name> = lab.record.nodes().filter(is_removed).cloned().collect();
    let mut must_stop = if changes_constants(lab, network) {
        nodes.clone()
    } else {
        lab.runtime.misplaced(&lab.record.placements)
    };
    must_stop.extend_from_slice(&removed);
    must_stop.extend(need_other_containers(lab, network));
    for (node, reason) in &liveness.unreachable {
        if must_stop.contains(node) || restart.includes(node, &lab.record) {
            bail!("nothing was changed, because {node} cannot be reached: {reason}");
        }
    }
    if !must_stop.is_empty() {
        let is_to_start = |node: &&Name| must_stop.contains(node) || !lab.record.has_node(node);
        let to_start = Vec::from_iter(nodes.iter().filter(is_to_start).cloned());
        lab.runtime
            .check_hosts(&lab.group(), &lab.record.placements, &to_start)
            .context("nothing was changed")?;
    }
    let stopped = stop_running(lab, must_stop, &mut liveness)?;
    for node in &removed {
        lab.record.remove_node(node);
    }
    let links = LinkId::all_of(network);
    lab.record.cuts.retain(|cut| links.contains(cut));
    lab.record.emulations.retain(|link, _| links.contains(link));

    let should_run = |node: &Name| {
        !lab.record.has_node(node) || stopped.contains(node) || restart.includes(node, &lab.record)
    };
    let starting: Vec<Name> = nodes
        .into_iter()
        .filter(|node| !liveness.running.contains_key(node) && should_run(node))
        .collect();
    place(lab, &starting)?;
    let stale = configure(lab, network, &liveness)?;

    // A host that is off does not hold up the rest. Its nodes stay stale until it is back.
    let mut reloading = Vec::new();
    let mut still_stale = BTreeMap::new();
    for node in stale {
        if let Some(reason) = liveness.unreachable.get(&node) {
            still_stale.insert(node, reason.clone());
        } else {
            reloading.push(node);
        }
    }
    still_stale.extend(roll_out(lab, network, &starting, &reloading).await?);
    if !still_stale.is_empty() {
        let list: String = still_stale
            .iter()
            .map(|(node, reason)| format!("\n  {node}: {reason}"))
            .collect();
        bail!("these nodes keep their old configuration until the command is run again:{list}");
    }
    Ok(Changes {
        started: starting,
        reloaded: reloading,
        removed,
    })
}

/// Whether `network` differs from the lab's in what a running daemon cannot change.
fn changes_constants(lab: &Lab, network: &Network) -> bool {
    let differs = |old: Network| {
        old.dimension != network.dimension
            || old.features != network.features
            || old.intercept != network.intercept
            || (&old.terms, &old.columns) != (&network.terms, &network.columns)
            || old.horizon != network.horizon
            || (old.algorithm, old.routes) != (network.algorithm, network.routes)
    };
    lab.is_up() && lab.outline().is_ok_and(differs)
}

/// The nodes that gain or lose a broker. A container's networks and name servers are set when it is made.
fn need_other_containers(lab: &Lab, network: &Network) -> Vec<Name> {
    let is_in_containers = lab.is_up() && lab.record.runtime == Kind::Docker;
    let Some(Ok(old)) = is_in_containers.then(|| lab.outline()) else {
        return Vec::new();
    };
    Vec::from_iter(&brokers::subscribers(&old) ^ &brokers::subscribers(network))
}

/// Stops those of `nodes` that are running, takes them out of `liveness`, and returns them.
fn stop_running(lab: &Lab, nodes: Vec<Name>, liveness: &mut Liveness) -> Result<Vec<Name>> {
    let mut running = Vec::new();
    for node in nodes {
        if liveness.running.contains_key(&node) {
            liveness.running.remove(&node);
            running.push(node);
        }
    }
    if !running.is_empty() {
        lab.stop(&running, Stop::Graceful)?;
    }
    Ok(running)
}

/// Gives `nodes`, which are about to start together, their addresses and their grace period.
fn place(lab: &mut Lab, nodes: &[Name]) -> Result<()> {
    if nodes.is_empty() {
        return Ok(());
    }
    let group = lab.group();
    let record = &mut lab.record;
    lab.runtime.place(&group, &mut record.placements, nodes)?;
    let grace = record.settings.grace_for(record.runtime, nodes.len());
    for node in nodes {
        let state = record.state_mut(node);
        state.grace = grace;
        state.killed = false;
    }
    Ok(())
}

/// Writes the record, the network and every node's bundle. Returns the nodes that must reload.
fn configure(lab: &mut Lab, network: &Network, liveness: &Liveness) -> Result<Vec<Name>> {
    let record = &lab.record;
    let mut configs = BundleSettings {
        lab_id: &record.id,
        settings: &record.settings,
        placements: &record.placements.nodes,
        cuts: &record.cuts,
        emulations: &record.emulations,
        grace: &|node| record.state(node).grace,
    }
    .configs(network)?;
    if record.runtime == Kind::Docker {
        configs.iter_mut().for_each(brokers::point_at_docker_host);
    }
    // Staleness is saved before the files change, because afterwards the difference cannot be seen.
    for config in &configs {
        let file = lab.directory.node(&config.name).join(CONFIG);
        let is_changing = || disk::read(&file).ok() != Some(config.to_toml());
        let state = lab.record.state_mut(&config.name);
        state.stale = liveness.may_be_running(&config.name) && (state.stale || is_changing());
    }
    lab.save()?;
    disk::write_durably(&lab.directory.network(), network.to_toml())?;

    let authority = if lab.record.settings.tls {
        let authority = Authority::open(&lab.directory.authority(), &lab.record.id)?;
        authority.issue_to_operator(&lab.directory.operator())?;
        Some(authority)
    } else {
        None
    };
    for config in &configs {
        let directory = lab.directory.node(&config.name);
        bundle::write(&directory, config, authority.as_ref())?;
    }
    let is_stale = |node: &&Name| lab.record.state(node).stale;
    Ok(lab.record.nodes().filter(is_stale).cloned().collect())
}

/// Puts the bundles to use, and saves the record. Returns the nodes that did not reload, and why.
async fn roll_out(
    lab: &mut Lab,
    network: &Network,
    starting: &[Name],
    reloading: &[Name],
) -> Result<BTreeMap<Name, String>> {
    interrupt::check()?;
    let mut group = lab.group();
    group.outward = brokers::subscribers(network);
    let changed = [starting, reloading].concat();
    lab.runtime
        .install(&group, &lab.record.placements, &changed)?;
    // Reloads come first, so that a new node's neighbours know it when it first calls.
    let reload_result = reload(lab, reloading).await;
    let start_result = if starting.is_empty() {
        Ok(())
    } else {
        lab.runtime
            .start(&group, &mut lab.record.placements, starting)
    };
    // Whatever failed, the record must say what was done.
    lab.save()?;
    start_result?;
    reload_result
}

/// Returns the nodes that did not reload, and why.
async fn reload(lab: &mut Lab, nodes: &[Name]) -> Result<BTreeMap<Name, String>> {
    let mut failures = BTreeMap::new();
    if nodes.is_empty() {
        return Ok(failures);
    }
    for (node, result) in Clients::of(lab)?.reload(nodes).await {
        match result {
            Ok(()) => lab.record.state_mut(&node).stale = false,
            Err(error) => {
                failures.insert(node, format!("{error:#}"));
            }
        }
    }
    if !failures.is_empty() {
        // A daemon that has died meanwhile is no failure: it reads the new file when it starts.
        let liveness = lab.liveness()?;
        failures.retain(|node, _| liveness.may_be_running(node));
    }
    Ok(failures)
}
