//! A simulation with no faults, from a fresh start to a plan.

use std::time::Duration;

use dedn_proto::current::{Phase, Status};
use dedn_protocol::current::Setup;
use dedn_protocol::{Capabilities, Node, Timers};
use rayon::prelude::*;

use crate::clock::ticks;
use crate::ids::HostId;
use crate::world::World;

/// A simulation has stalled once this much virtual time passes with no message. That is far longer than
/// any timer that planning waits for.
const STALL_TIME: Duration = Duration::from_secs(60);

/// The same where a message may wait for a link's budget.
const THIN_STALL_TIME: Duration = Duration::from_secs(2 * 86_400);

/// Nothing fails in these simulations, so heartbeats would only cost time. This timeout makes them rare.
const LONG_TIMEOUT: Duration = Duration::from_secs(3600);

/// The sources whose progress is read after every tick. Reading all would slow a large network.
const WATCHED_SOURCES: usize = 8;

/// The waits that an error lists. One stuck node makes all the others wait too.
const LISTED_WAITS: usize = 12;

/// The nodes stopped talking before they had a plan.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the plan cannot finish: {0}")]
pub struct Stalled(String);

/// Runs a network until every node has its plan or has diverged, and gives what each would report.
///
/// `delay_seed` picks the delay of every message, and has no effect on the plan. `progress` is told
/// the round that has been reached, and the rounds in a plan.
pub fn plan(
    setups: &[Setup],
    delay_seed: u64,
    progress: &mut dyn FnMut(u32, u32),
) -> Result<Vec<Status>, Stalled> {
    Ok(timed_plan(setups, delay_seed, progress)?.0)
}

/// As [`plan`]. Where the setups have figures for links, or leaves, it also gives the time that the plan takes on
/// those links, and the links' bytes are those of daemons.
pub fn timed_plan(
    setups: &[Setup],
    delay_seed: u64,
    progress: &mut dyn FnMut(u32, u32),
) -> Result<(Vec<Status>, Option<Duration>), Stalled> {
    let world = run_to_plan(setups, delay_seed, progress)?;
    let mut statuses = world.statuses();
    let appraisers: Vec<_> = world.nodes().flat_map(|node| node.appraisers()).collect();
    let learners: Vec<_> = statuses
        .iter_mut()
        .flat_map(|status| &mut status.learners)
        .collect();
    learners
        .into_par_iter()
        .zip(appraisers)
        .for_each(|(learner, appraiser)| learner.appraisal = Some(appraiser.run()));
    Ok((statuses, has_figures(setups).then(|| world.time())))
}

fn has_figures(setups: &[Setup]) -> bool {
    setups
        .iter()
        .any(|setup| setup.is_leaf || !setup.links.is_empty())
}

/// As [`plan`], but gives the world, which can be run further.
pub(crate) fn run_to_plan(
    setups: &[Setup],
    delay_seed: u64,
    progress: &mut dyn FnMut(u32, u32),
) -> Result<World, Stalled> {
    let (has_figures, mut setups) = (has_figures(setups), setups.to_vec());
    for setup in &mut setups {
        setup.timers = Timers {
            timeout: LONG_TIMEOUT,
            ..Timers::default()
        };
        if has_figures {
            (setup.capabilities, setup.timers.grace) = (Capabilities::ALL, LONG_TIMEOUT);
        }
    }
    let patience = ticks(if has_figures {
        THIN_STALL_TIME
    } else {
        STALL_TIME
    });
    let mut world = World::new(setups, delay_seed);
    let watched: Vec<HostId> = world
        .hosts
        .indices()
        .filter(|&host| world.hosts[host].setup.source.is_some())
        .take(WATCHED_SOURCES)
        .collect();
    let mut reported_round = 0;
    while !world.all_epochs_have_ended() {
        let advanced = world.step(world.last_message + patience);
        if !advanced {
            return Err(Stalled(describe_waits(&world.statuses())));
        }
        if let Some((round, rounds)) = slowest_progress(&world, &watched)
            && round != reported_round
        {
            reported_round = round;
            progress(round, rounds);
        }
    }
    Ok(world)
}

/// Streams that share no link run at their own pace, so the slowest that has begun counts.
fn slowest_progress(world: &World, sources: &[HostId]) -> Option<(u32, u32)> {
    sources
        .iter()
        .filter_map(|&host| world.hosts[host].node.as_ref())
        .map(Node::progress)
        .filter(|&(round, _)| round > 0)
        .min()
}

/// What the nodes that are still planning wait for, in words.
pub(crate) fn describe_waits(statuses: &[Status]) -> String {
    let planning = statuses
        .iter()
        .filter(|status| status.phase() < Phase::Steady);
    let waits = planning.flat_map(|status| {
        status
            .waiting
            .iter()
            .map(|wait| match wait.neighbour.as_str() {
                "" => format!("{} waits for {}", status.name, wait.what),
                neighbour => format!("{} waits on {neighbour} for {}", status.name, wait.what),
            })
    });
    waits.take(LISTED_WAITS).collect::<Vec<_>>().join("; ")
}
