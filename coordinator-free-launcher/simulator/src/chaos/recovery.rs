//! What must come about once the faults have stopped.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dedn_proto::current::{Account, LinkState, PathStatus, Phase, Status, StreamStatus};
use dedn_protocol::Name;
use dedn_protocol::current::Setup;

use super::checked::{CheckedWorld, DEVIATIONS};
use super::routes;
use super::scenario::TIMERS;
use crate::planning::{describe_waits, run_to_plan};
use crate::samples::sends_parcels;
use crate::world::World;

/// The virtual time in which the nodes must have their plan. It allows for all generations of `joint-admm`
/// over the slowest links.
const RECOVERY_TIME: Duration = Duration::from_secs(600);

/// The timeouts in a row after which the network must look quiet. After only one, a node may have
/// yet to notice the last fault.
const QUIET_TIMEOUTS: u32 = 3;

/// The time over which samples are counted, in which the usual rates give about a hundred.
const FLOW_WINDOW: Duration = Duration::from_secs(20);

/// What a count may be off by beyond [`DEVIATIONS`], which is too strict where few samples are due.
const FLOW_SLACK: f64 = 5.0;

/// The seconds' worth of samples that have not been acknowledged where none is lost.
const USUALLY_UNACKNOWLEDGED: f64 = 2.5;

/// The share of its rate that a path gets while its stream makes room for a backlog.
const LEAST_SHARE: f64 = 0.5;

/// The nodes must reach the plan of a fresh start on what is left, and samples must flow by it.
pub(super) fn check(checked: &mut CheckedWorld) -> Result<(), String> {
    wait_until_quiet(checked)?;
    let (setups, absent) = (
        planned_setups(&checked.world)?,
        absent_leaves(&checked.world),
    );
    let fresh = run_to_plan(&setups, 0, &mut |_, _| {}).map_err(|stalled| stalled.to_string())?;
    let [found, fresh] = [&checked.world, &fresh].map(|world| {
        let statuses = world.statuses().into_iter();
        Vec::from_iter(statuses.filter(|status| !absent.contains(&status.name)))
    });
    let first = setups.first();
    if first.is_some_and(|setup| setup.constants.algorithm.has_routes()) {
        routes::check(&found, &fresh, &setups, &absent)?;
    }
    if first.is_some_and(|setup| !setup.constants.algorithm.has_routes() || setup.routes == 1) {
        found
            .iter()
            .zip(&fresh)
            .try_for_each(|(found, fresh)| check_same_plan(found, fresh))?;
    }
    check_flow(checked)
}

/// The leaves that are out of reach of a neighbour which still stands in for them.
pub(super) fn absent_leaves(world: &World) -> BTreeSet<String> {
    let stand_ins = world.nodes().flat_map(|node| {
        let leaves = node.planned_setups().into_iter().skip(1);
        leaves.filter(|leaf| {
            node.port(&leaf.name)
                .and_then(|port| node.heard_at(port))
                .is_none()
        })
    });
    stand_ins.map(|leaf| leaf.name.to_string()).collect()
}

/// The network that the plan should be for, with each leaf as an ordinary node. A node may plan with other figures
/// than it declares only where it has measured something: it then warns, or its link has a bandwidth.
fn planned_setups(world: &World) -> Result<Vec<Setup>, String> {
    let (absent, mut setups) = (absent_leaves(world), Vec::new());
    for (node, declared) in world.nodes().zip(survivors(world)) {
        let mut all = node.planned_setups().into_iter();
        let mut own = all.next().ok_or("a node has no setup")?;
        let is_explained = !node.measurement_warnings(world.time()).is_empty();
        let is_as_declared = |(name, capacity): (&Name, &f64)| {
            own.neighbours[name] == *capacity
                || declared
                    .links
                    .get(name)
                    .is_some_and(|options| options.bandwidth.is_some())
        };
        if !(is_explained
            || (own.source == declared.source && declared.neighbours.iter().all(is_as_declared)))
        {
            return Err(format!(
                "{} plans with {own:?}, and does not say why",
                own.name
            ));
        }
        let stand_ins = Vec::from_iter(all.filter(|leaf| absent.contains(leaf.name.as_str())));
        own.neighbours.retain(|name, _| {
            declared.neighbours.contains_key(name)
                || stand_ins.iter().any(|leaf| leaf.name == *name)
        });
        setups.extend(Some(own).filter(|own| !absent.contains(own.name.as_str())));
        setups.extend(stand_ins);
    }
    setups.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(setups)
}

/// The nodes that run, with only the links that work.
fn survivors(world: &World) -> Vec<Setup> {
    let running = world.hosts.iter().filter(|host| host.running().is_some());
    let setups = running.map(|host| {
        let usable = host.ends.iter().filter(|end| world.is_usable(end.wire));
        let reachable: Vec<_> = usable
            .map(|end| &world.host_at(end.other()).setup.name)
            .collect();
        let mut setup = host.setup.clone();
        setup.neighbours.retain(|name, _| reachable.contains(&name));
        setup
    });
    setups.collect()
}

pub(super) fn wait_until_quiet(checked: &mut CheckedWorld) -> Result<(), String> {
    let survivors = &survivors(&checked.world);
    let deadline = checked.world.time() + RECOVERY_TIME;
    let mut quiet_timeouts = 0;
    while quiet_timeouts < QUIET_TIMEOUTS {
        checked.advance(TIMERS.timeout);
        checked.verdict()?;
        let statuses = checked.world.statuses();
        if statuses
            .iter()
            .zip(survivors)
            .all(|(status, setup)| is_quiet(status, setup))
        {
            quiet_timeouts += 1;
        } else {
            quiet_timeouts = 0;
        }
        if checked.world.time() > deadline {
            let waits = describe_waits(&statuses);
            return Err(format!("no plan after the faults had ended: {waits}"));
        }
    }
    Ok(())
}

/// Whether a node has finished planning, and has up exactly the links of `setup`.
fn is_quiet(status: &Status, setup: &Setup) -> bool {
    let up = status
        .links
        .iter()
        .filter(|link| link.state() == LinkState::Up);
    let expected = setup.neighbours.keys().map(|name| name.as_str());
    status.phase() >= Phase::Steady && up.map(|link| link.neighbour.as_str()).eq(expected)
}

/// One node's part of a plan.
#[derive(Debug, PartialEq)]
struct LocalPlan<'a> {
    /// For each learner.
    paths: Vec<Vec<PathStatus>>,
    /// The neighbour, load and price of each link in use.
    links: Vec<(&'a str, f64, f64)>,
}

impl<'a> LocalPlan<'a> {
    /// `None` after divergence, when the plan in force is an older one that depends on history.
    fn of(status: &'a Status) -> Option<Self> {
        let used = status.links.iter().filter(|link| link.streams > 0);
        (status.phase() == Phase::Steady).then(|| Self {
            paths: status
                .learners
                .iter()
                .map(|learner| learner.paths.iter().map(without_tree_ids).collect())
                .collect(),
            links: used
                .map(|link| (link.neighbour.as_str(), link.load, link.price))
                .collect(),
        })
    }
}

/// Ids count the trees that a source has ever made.
fn without_tree_ids(path: &PathStatus) -> PathStatus {
    let mut path = path.clone();
    path.routes.iter_mut().for_each(|route| route.tree = 0);
    path
}

fn check_same_plan(found: &Status, fresh: &Status) -> Result<(), String> {
    let name = &found.name;
    let [found, fresh] = [found, fresh].map(LocalPlan::of);
    if found != fresh {
        return Err(format!(
            "{name} holds {found:?}, but a fresh start gives {fresh:?}"
        ));
    }
    Ok(())
}

/// Each learner's accounts, by its node, its type and their source.
fn accounts(world: &World) -> BTreeMap<[String; 3], Account> {
    let mut counts = BTreeMap::new();
    for (role, learner) in world.learners() {
        let node = &world.hosts[role.host].setup.name;
        for (source, account) in learner.model.accounts() {
            let key = [node.to_string(), role.r#type.to_string(), source];
            counts.insert(key, account);
        }
    }
    counts
}

fn find_stream<'a>(
    statuses: &'a [Status],
    source: &str,
    kind: &str,
) -> Option<(&'a Status, &'a StreamStatus)> {
    let status = statuses.iter().find(|status| status.name == source)?;
    Some((
        status,
        status.streams.iter().find(|stream| stream.r#type == kind)?,
    ))
}

/// The least and the most samples a second that a path with this planned `rate` is to bring from `stream`.
///
/// A live feed brings no more than it has, and the marks by which it is thinned leave some of the rate
/// unused. A learner that is behind gets the spare room too, and may take half of another's rate.
fn expected_rates(world: &World, stream: (&Status, &StreamStatus), rate: f64) -> (f64, f64) {
    let (status, stream) = stream;
    let mut sources = world.samples.iter().flat_map(|samples| &samples.sources);
    let found = sources.find(|(role, _)| {
        *world.hosts[role.host].setup.name == *status.name && *role.r#type == *stream.r#type
    });
    let Some((_, source)) =
        found.filter(|(role, _)| world.hosts[role.host].running().is_some_and(sends_parcels))
    else {
        return (rate, rate);
    };
    if stream.live {
        (LEAST_SHARE * rate.min(source.feed_rate), f64::MAX)
    } else if stream.summarising
        || stream.unacknowledged as f64 > USUALLY_UNACKNOWLEDGED * stream.rate
    {
        (LEAST_SHARE * rate, f64::MAX)
    } else {
        (rate, rate)
    }
}

/// Whether a source that may send batches has gone back to an earlier state. The numbers that it then uses again count as
/// overtaken, and on a slow path they come long after the plan.
fn repeats_batches(world: &World, source: &str) -> bool {
    let mut stale = world
        .samples
        .iter()
        .flat_map(|samples| &samples.stale_hosts)
        .map(|&host| &world.hosts[host]);
    stale.any(|host| *host.setup.name == *source) && !world.nodes().all(sends_parcels)
}

/// Each path must bring samples at its planned rate, unless its recorded file has ended. None may be
/// lost because a faster route has overtaken it.
fn check_flow(checked: &mut CheckedWorld) -> Result<(), String> {
    // Samples of an earlier plan may still wait at a thin link, where that plan's successor has held them up.
    let links = checked
        .world
        .statuses()
        .into_iter()
        .flat_map(|status| status.links);
    if { links }.any(|link| link.queued as f64 > link.load + FLOW_SLACK) {
        checked.advance(FLOW_WINDOW);
    }
    let (before, at_first) = (accounts(&checked.world), checked.world.statuses());
    let mut was_measuring = false;
    for _ in 0..FLOW_WINDOW.as_secs() {
        let time = checked.world.time();
        was_measuring |= checked
            .world
            .nodes()
            .any(|node| !node.measurement_warnings(time).is_empty());
        checked.advance(Duration::from_secs(1));
    }
    checked.verdict()?;
    let after = accounts(&checked.world);
    let (statuses, absent) = (checked.world.statuses(), absent_leaves(&checked.world));
    // What has been measured meanwhile may have brought another plan.
    let epochs =
        |statuses: &[Status]| Vec::from_iter(statuses.iter().map(|status| status.epoch.clone()));
    let has_measured = checked.world.nodes().any(|node| {
        let has_bandwidth = node
            .current_setup()
            .links
            .values()
            .any(|options| options.bandwidth.is_some());
        has_bandwidth
            || was_measuring
            || !node.measurement_warnings(checked.world.time()).is_empty()
    });
    if epochs(&statuses) != epochs(&at_first) {
        let was_batched = checked.world.nodes().any(|node| !sends_parcels(node));
        return (has_measured || was_batched)
            .then_some(())
            .ok_or("a new plan has begun, and nothing has changed".into());
    }
    let has_ended = |source: &str, kind: &str| {
        let node = checked
            .world
            .nodes()
            .find(|node| *node.current_setup().name == *source);
        let position = node.and_then(|node| node.position(kind));
        let stream = find_stream(&statuses, source, kind);
        stream.is_some_and(|(_, stream)| stream.rows > 0 && position >= Some(stream.rows))
    };
    let steady = statuses
        .iter()
        .filter(|status| status.phase() == Phase::Steady);
    for status in steady {
        for learner in &status.learners {
            for path in learner
                .paths
                .iter()
                .filter(|path| !absent.contains(&path.source))
            {
                let key = [&status.name, &learner.r#type, &path.source].map(String::clone);
                let [before, after] =
                    [&before, &after].map(|all| all.get(&key).copied().unwrap_or_default());
                if after.replan > before.replan && !repeats_batches(&checked.world, &path.source) {
                    return Err(format!(
                        "{key:?} has lost samples to a change of plan, where there was none"
                    ));
                }
                let got = (after.learnt - before.learnt) as f64;
                let stream = find_stream(&at_first, &path.source, &learner.r#type);
                let stream = stream.ok_or_else(|| format!("{key:?} has no source"))?;
                let (least, most) = expected_rates(&checked.world, stream, path.rate);
                let seconds = FLOW_WINDOW.as_secs_f64();
                let due = got.clamp(least * seconds, most * seconds);
                let is_excused = got < due && has_ended(&path.source, &learner.r#type);
                if (got - due).abs() > DEVIATIONS * due.sqrt() + FLOW_SLACK && !is_excused {
                    let [node, kind, source] = key;
                    return Err(format!(
                        "{node} got {got} samples of {kind} from {source} where {due:.0} were due"
                    ));
                }
            }
        }
    }
    Ok(())
}
