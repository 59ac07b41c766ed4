//! A lab that lasts for one plan and one stream.

use std::time::Duration;

use anyhow::Result;
use dedn_network::current::Network;
use dedn_outcome::{Outcome, State};
use dedn_runtime::{entropy, interrupt};

use super::{launch::Launch, reaper::Reaper};
use crate::{
    converge::{Restart, converge, import_network},
    lab::Lab,
    reporter::Reporter,
    watch::Supervisor,
};

/// The default timeout and grace period, in seconds. Both are long, because no node of a run is meant
/// to fail, and a plan made without a slow one would start the streams' clocks too soon.
const TIMEOUT: f64 = 60.0;
const GRACE: f64 = 3600.0;

/// Starts a lab under a random name, lets it plan and stream, and removes it, also after a failure or
/// a signal. By default the sources stream for one horizon.
pub async fn run(network: &Network, launch: Launch, reporter: &dyn Reporter) -> Result<Outcome> {
    let mut settings = launch.settings;
    settings.transient = true;
    settings.stream_seconds = settings.stream_seconds.or(Some(network.horizon));
    settings.timeout = settings.timeout.or(Some(TIMEOUT));
    settings.grace = settings.grace.or(Some(GRACE));
    let runtime = launch.runtime.transient_runtime()?;
    runtime.check()?;

    interrupt::catch()?;
    let name = format!("run-{:08x}", entropy() as u32);
    // A machine without a shell goes without a reaper. Processes still stop with the launcher.
    let reaper = Reaper::spawn(&name).ok();
    let mut lab = Lab::edit_or_create(&name, launch.runtime, reporter)?;
    lab.runtime = runtime;
    lab.record.settings = settings;
    lab.record.placements.inventory = launch.inventory;
    let work = plan_and_stream(&mut lab, network, launch.patience, reporter);
    let outcome = interrupt::guard(work).await;

    let cleanup = purge(&mut lab, reporter);
    if let Some(reaper) = reaper {
        reaper.cancel();
    }
    if let Err(error) = cleanup {
        reporter.warn(&format!(
            "cannot clean up, which `dedn down --purge {name}` tries again: {error:#}"
        ));
    }
    outcome
}

async fn plan_and_stream(
    lab: &mut Lab,
    network: &Network,
    patience: Duration,
    reporter: &dyn Reporter,
) -> Result<Outcome> {
    let network = import_network(lab, network.clone())?;
    let count = network.nodes().len();
    reporter.note(&format!("starting {count} daemons as lab {}", lab.name()));
    converge(lab, &network, Restart::All).await?;
    lab.unlock();

    let supervisor = Supervisor::new(lab, &network, patience, reporter)?;
    let (mut snapshot, planned) = supervisor.await_plan().await?;
    let seconds = lab.record.settings.stream_seconds.unwrap_or_default();
    if planned.state == State::Steady && seconds > 0.0 {
        reporter.note(&format!(
            "planned in {:.2} s; streaming for {seconds} s",
            planned.seconds
        ));
        let length = Duration::from_secs_f64(seconds);
        snapshot = supervisor.await_streams(length).await?;
    }
    supervisor.full_outcome(snapshot).await
}

fn purge(lab: &mut Lab, reporter: &dyn Reporter) -> Result<()> {
    lab.relock(reporter)?;
    lab.take_down(true, reporter)
}
