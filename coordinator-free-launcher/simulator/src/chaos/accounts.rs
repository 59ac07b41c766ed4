//! The check that each learner has learnt, or reports as lost, all that was ever due to it.

use std::time::Duration;

use dedn_proto::current::{Account, Phase};

use super::checked::{CheckedWorld, DEVIATIONS};
use crate::ids::HostId;
use crate::samples::{Learner, Role, Source};
use crate::world::World;

/// The time after the last sample in which it has arrived, or a statement has in its place.
const SETTLING: Duration = Duration::from_secs(1);

/// What a count that is left to chance may be off by beyond [`DEVIATIONS`], which is too strict where
/// a share is near 0 or 1.
const SLACK: f64 = 4.0;

/// A source repeats the counts of this many earlier runs.
const REMEMBERED_RUNS: u32 = 8;

/// Stops the sources, and checks the account of each path in a steady plan.
pub(super) fn check(checked: &mut CheckedWorld) -> Result<(), String> {
    if let Some(samples) = &mut checked.world.samples {
        samples.paused = true;
    }
    checked.advance(SETTLING);
    checked.verdict()?;
    let world = &checked.world;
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
        for path in own.flat_map(|each| &each.paths) {
            let (node, kind, source) = (&status.name, &role.r#type, &path.source);
            let account = learner.model.account(source);
            check_account(world, role, learner, source, &account).map_err(|what| {
                format!("{node} has {account:?} for {kind} from {source}, but {what}")
            })?;
            checked.survived.accounts += 1;
            checked.survived.lost += account.due - account.learnt;
        }
    }
    Ok(())
}

fn find_source<'a>(world: &'a World, name: &str, role: &Role) -> Option<(HostId, &'a Source)> {
    let host = world.hosts.position(|host| *host.setup.name == *name)?;
    let sources = &world.samples.as_ref()?.sources;
    Some((host, sources.get(&Role::new(host, &role.r#type))?))
}

fn check_account(
    world: &World,
    role: &Role,
    learner: &Learner,
    name: &str,
    account: &Account,
) -> Result<(), String> {
    let (host, source) = find_source(world, name, role).ok_or("there is no such stream")?;
    let id = world.hosts[role.host].setup.accounts[&role.r#type];
    let due = source.due.get(&id).cloned().unwrap_or_default();
    let (counted, learnt) = (due.counted(), learner.learnt_from(name));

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
    let may_have_forgotten = source.lost_power || source.crashes > REMEMBERED_RUNS;
    let least = match &world.hosts[host].node {
        Some(node) if may_have_forgotten => {
            let progress = node.stream_progress(&role.r#type, true).unwrap_or_default();
            let counts = progress
                .tallies
                .iter()
                .filter_map(|tally| tally.due.get(&id));
            counts.sum()
        }
        _ => counted,
    };
    if !(least..=counted).contains(&account.due) {
        return Err(format!(
            "{counted} were due, of which the source remembers {least}"
        ));
    }
    Ok(())
}
