//! What must hold of a plan with routes, whatever plans came before it.

use std::collections::{BTreeMap, BTreeSet};

use dedn_proto::current::{LearnerStatus, Phase, Status};
use dedn_protocol::current::Setup;

/// Sums of the same rates in another order differ by less than this.
const ROUNDING: f64 = 1e-9;

/// The largest rate on each tree of each stream, at one link or source.
type Levels<'a> = BTreeMap<Tree<'a>, f64>;

/// The source, the type and the id.
type Tree<'a> = (&'a str, &'a str, u64);

fn raise<'a>(levels: &mut Levels<'a>, tree: Tree<'a>, rate: f64) {
    let level = levels.entry(tree).or_default();
    *level = level.max(rate);
}

/// Checks the statuses that are `found` on the network of `setups`, beside those of a `fresh` start. The
/// `absent` leaves are in the plan, and have no status.
pub(super) fn check(
    found: &[Status],
    fresh: &[Status],
    setups: &[Setup],
    absent: &BTreeSet<String>,
) -> Result<(), String> {
    if let Some(status) = found.iter().find(|status| status.phase() != Phase::Steady) {
        return Err(format!("{} has diverged", status.name));
    }
    let [found_paths, fresh_paths] = [found, fresh].map(paths);
    if found_paths != fresh_paths {
        return Err(format!(
            "the paths are {found_paths:?}, but a fresh start gives {fresh_paths:?}"
        ));
    }
    check_loads(found, setups[0].routes, absent)?;
    check_commits(found)
}

fn learners(statuses: &[Status]) -> impl Iterator<Item = (&Status, &LearnerStatus)> {
    statuses
        .iter()
        .flat_map(|status| status.learners.iter().map(move |learner| (status, learner)))
}

/// The learner, the type and the source of each.
fn paths(statuses: &[Status]) -> BTreeSet<[&str; 3]> {
    let mut paths = BTreeSet::new();
    for (status, learner) in learners(statuses) {
        for path in &learner.paths {
            paths.insert([&status.name, &learner.r#type, &path.source].map(String::as_str));
        }
    }
    paths
}

/// Links and sources must carry just what the learners' routes add up to.
fn check_loads(
    statuses: &[Status],
    most_trees: u32,
    absent: &BTreeSet<String>,
) -> Result<(), String> {
    let mut on_links: BTreeMap<[&str; 2], Levels> = BTreeMap::new();
    let mut at_sources: BTreeMap<[&str; 2], Levels> = BTreeMap::new();
    for (_, learner) in learners(statuses) {
        for path in &learner.paths {
            let (source, kind) = (path.source.as_str(), learner.r#type.as_str());
            for route in path.routes.iter().filter(|route| route.rate > 0.0) {
                let tree = (source, kind, route.tree);
                raise(
                    at_sources.entry([source, kind]).or_default(),
                    tree,
                    route.rate,
                );
                for hop in route.nodes.windows(2) {
                    raise(
                        on_links.entry([&hop[0], &hop[1]]).or_default(),
                        tree,
                        route.rate,
                    );
                }
            }
        }
    }
    if let Some((stream, _)) = at_sources
        .iter()
        .find(|(_, trees)| trees.len() > most_trees as usize)
    {
        return Err(format!("{stream:?} has more than {most_trees} trees"));
    }
    for status in statuses {
        for link in &status.links {
            agree(&mut on_links, [&status.name, &link.neighbour], link.load)?;
        }
        for stream in &status.streams {
            agree(&mut at_sources, [&status.name, &stream.r#type], stream.rate)?;
        }
    }
    match on_links
        .keys()
        .chain(at_sources.keys())
        .find(|[node, _]| !absent.contains(*node))
    {
        Some(gone) => Err(format!("a route goes by {gone:?}, which is no more")),
        None => Ok(()),
    }
}

/// Takes the levels of `key` out of `all`, and compares their sum with the `load` that a node reports.
fn agree<'a>(
    all: &mut BTreeMap<[&'a str; 2], Levels<'_>>,
    key: [&'a str; 2],
    load: f64,
) -> Result<(), String> {
    let sum: f64 = all.remove(&key).unwrap_or_default().values().sum();
    if (sum - load).abs() > ROUNDING {
        return Err(format!(
            "{key:?} carries {load}, but its routes add up to {sum}"
        ));
    }
    Ok(())
}

/// In each part of the network, each plan must be worth more than the one before it.
fn check_commits(statuses: &[Status]) -> Result<(), String> {
    let mut parts: BTreeMap<_, BTreeMap<u32, f64>> = BTreeMap::new();
    for (status, learner) in learners(statuses) {
        for commit in &learner.commits {
            *parts
                .entry(&status.epoch)
                .or_default()
                .entry(commit.turn)
                .or_default() += commit.utility;
        }
    }
    let falls = |utilities: &&BTreeMap<u32, f64>| {
        !utilities
            .values()
            .is_sorted_by(|&earlier, &later| earlier - ROUNDING <= *later)
    };
    match parts.values().find(falls) {
        Some(utilities) => Err(format!("the utility in force has fallen: {utilities:?}")),
        None => Ok(()),
    }
}
