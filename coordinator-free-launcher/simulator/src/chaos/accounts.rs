//! The check that each learner has learnt, or reports as lost, all that was ever due to it.

use dedn_proto::current::{PathStatus, Phase};

use super::checked::{CheckedWorld, DEVIATIONS};
use super::delivery::Path;
use super::recovery;
use crate::samples::{Learner, Role, sends_parcels};
use crate::world::World;

/// What a count that is left to chance may be off by beyond [`DEVIATIONS`], which is too strict where
/// a share is near 0 or 1.
const SLACK: f64 = 4.0;

/// A source repeats the counts of this many earlier runs.
const REMEMBERED_RUNS: u32 = 8;

/// Checks the account of each path in a steady plan, once the streams have ended and all has arrived.
pub(super) fn check(checked: &mut CheckedWorld) -> Result<(), String> {
    let world = &checked.world;
    let absent = recovery::absent_leaves(world);
    for (role, learner) in world.learners() {
        let status = world.hosts[role.host]
            .running()
            .map(|node| node.current_status(world.time()));
        let Some(status) = status.filter(|status| status.phase() == Phase::Steady) else {
            continue;
        };
        let own = status
            .learners
            .iter()
            .filter(|each| each.r#type == *role.r#type);
        for path in own
            .flat_map(|each| &each.paths)
            .filter(|path| !absent.contains(&path.source))
        {
            let (node, kind, source) = (&status.name, &role.r#type, &path.source);
            let account = learner.model.account(source);
            checked.survived.resent += check_path(world, role, learner, path).map_err(|what| {
                format!("{node} has {account:?} for {kind} from {source}, but {what}")
            })?;
            checked.survived.accounts += 1;
            checked.survived.lost += account.due - account.learnt;
        }
        checked.survived.summaries += learner.summaries;
    }
    Ok(())
}

/// Returns how many rows have been sent again.
fn check_path(
    world: &World,
    role: &Role,
    learner: &Learner,
    path: &PathStatus,
) -> Result<u64, String> {
    let host = world
        .hosts
        .position(|host| *host.setup.name == *path.source);
    let samples = world.samples.as_ref().ok_or("there are no samples")?;
    let source = host.and_then(|host| samples.sources.get(&Role::new(host, &role.r#type)));
    let node = host.and_then(|host| world.hosts[host].node.as_ref());
    let path = Path {
        node: node.ok_or("its source is down")?,
        name: &path.source,
        r#type: &role.r#type,
        source: source.ok_or("there is no such stream")?,
        learner,
        account: world.hosts[role.host].setup.accounts[&role.r#type],
        is_stale: samples.stale_hosts.contains(&role.host),
    };
    if !sends_parcels(path.node) {
        return check_counts(&path).map(|()| 0);
    }
    // A learner says what a released daemon keeps from it, and is owed no more than that.
    let warnings = (world.hosts[role.host].node.iter())
        .flat_map(|node| node.delivery_warnings(|_| true, world.time()))
        .filter(|text| {
            text.contains(&format!("{:?}", path.name))
                && text.contains(&format!("{:?}", path.r#type))
        });
    let is_released = !world.hosts[role.host]
        .node
        .as_ref()
        .is_some_and(sends_parcels);
    let is_blocked = is_released || { warnings }.any(|text| text.contains("no summaries"));
    let is_mixed = world.nodes().any(|node| !sends_parcels(node));
    if is_blocked && !is_mixed {
        return Err("it blames a released daemon, and there is none".into());
    }
    path.check_sums(!is_blocked)?;
    if !is_mixed {
        path.check_rows()?;
    }
    Ok(path
        .source
        .due
        .get(&path.account)
        .map_or(0, |due| due.resent))
}

/// What a released source has counted must be what its plans meant, and be learnt or reported as lost.
fn check_counts(path: &Path<'_>) -> Result<(), String> {
    let (source, account) = (path.source, path.learner.model.account(path.name));
    let due = source
        .counted
        .get(&path.account)
        .cloned()
        .unwrap_or_default();
    let (counted, learnt) = (due.total(), path.learner.learnt_from(path.name));

    let slack = if due.variance > 0.0 { SLACK } else { 0.0 };
    if (counted as f64 - due.mean).abs() > DEVIATIONS * due.variance.sqrt() + slack {
        let mean = due.mean;
        return Err(format!(
            "the source counted {counted} where its plans meant {mean:.1}"
        ));
    }
    // The simulator's queues never fill.
    let lost = account.replan + account.restart + account.transit;
    if (account.learnt, account.due) != (learnt, learnt + lost) {
        return Err(format!("it has learnt {learnt} and lost {lost}"));
    }
    // What a source forgets, the learner knows only as far as it had heard.
    let may_have_forgotten = source.has_gone_back || source.crashes > REMEMBERED_RUNS;
    let least = if may_have_forgotten {
        let progress = path.node.stream_progress(path.r#type, true);
        let tallies = progress.unwrap_or_default().tallies.into_iter();
        tallies
            .filter_map(|tally| tally.due.get(&path.account).copied())
            .sum()
    } else {
        counted
    };
    if !(least..=counted).contains(&account.due) {
        return Err(format!(
            "{counted} were due, of which the source remembers {least}"
        ));
    }
    Ok(())
}
