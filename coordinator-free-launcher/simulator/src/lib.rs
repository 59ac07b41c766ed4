//! The simulator: the daemons' own state machines, in one process and in virtual time.

mod chaos;
mod faults;
mod samples;
mod scenario;
#[cfg(test)]
mod tests;
mod wire;
mod world;

use std::time::Duration;

use dedn_proto::{Phase, Status};
use dedn_protocol::{Node, Setup, Timers};
use rayon::prelude::*;

pub use chaos::{Broken, Survived, chaos};
use world::{World, ticks};

/// Virtual time without a message after which nothing more will happen.
const PATIENCE: Duration = Duration::from_secs(60);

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
    let world = settle(setups, delay_seed, progress)?;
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
    Ok(statuses)
}

fn settle(
    setups: &[Setup],
    delay_seed: u64,
    progress: &mut dyn FnMut(u32, u32),
) -> Result<World, Stalled> {
    // Nothing fails here, so heartbeats would only cost time.
    let timers = Timers {
        timeout: Duration::from_secs(3600),
        ..Timers::default()
    };
    let mut world = World::new(
        setups
            .iter()
            .map(|setup| Setup {
                timers,
                ..setup.clone()
            })
            .collect(),
        delay_seed,
    );
    // Streams that share nothing run at their own pace, so a few are watched, and the slowest counts.
    let watched: Vec<usize> = (0..setups.len())
        .filter(|&host| setups[host].source.is_some())
        .take(8)
        .collect();
    let mut told = 0;
    while world.settled < setups.len() {
        if !world.step(world.last_message + ticks(PATIENCE)) {
            return Err(Stalled(describe_waits(&world.statuses())));
        }
        let nodes = watched
            .iter()
            .filter_map(|&host| world.hosts[host].node.as_ref());
        if let Some((round, rounds)) = nodes
            .map(Node::progress)
            .filter(|&(round, _)| round > 0)
            .min()
            && std::mem::replace(&mut told, round) != round
        {
            progress(round, rounds);
        }
    }
    Ok(world)
}

fn describe_waits(statuses: &[Status]) -> String {
    let waits = statuses
        .iter()
        .filter(|status| status.phase() < Phase::Steady)
        .flat_map(|status| {
            status
                .waiting
                .iter()
                .map(|wait| match wait.neighbour.as_str() {
                    "" => format!("{} waits for {}", status.name, wait.what),
                    neighbour => format!("{} waits on {neighbour} for {}", status.name, wait.what),
                })
        });
    waits.take(12).collect::<Vec<_>>().join("; ")
}
