//! A lab that stays.

use std::{fs, time::Duration};

use anyhow::{Result, bail};
use dedn_network::current::Network;
use dedn_outcome::{Outcome, State};
use dedn_runtime::{Kind, interrupt};

use super::launch::Launch;
use crate::{
    converge::{Restart, converge, import_network},
    error::Usage,
    lab::Lab,
    reporter::Reporter,
    watch::Supervisor,
};

/// How much of the result [`up`] fetches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Detail {
    /// The plan alone.
    Plan,
    /// The models and the utility too, which cost the learners some work.
    Full,
}

/// Starts the lab `name`, or those of its daemons that are not running, and waits for a plan. If no
/// daemon was running before, a failure stops them all again, and so does a plan that diverges.
pub async fn up(
    name: &str,
    network: Network,
    launch: Launch,
    detail: Detail,
    reporter: &dyn Reporter,
) -> Result<Outcome> {
    launch.runtime.runtime().check()?;
    let mut lab = Lab::edit_or_create(name, launch.runtime, reporter)?;
    let is_new = !lab.directory.nodes().exists();
    interrupt::catch()?;

    let was_running = lab.is_up() && !lab.running(reporter)?.is_empty();
    let patience = launch.patience;
    let network = if was_running {
        let network = import_unchanged(&lab, network, &launch)?;
        reporter.note(&format!("lab {name} is already up"));
        network
    } else {
        reset(&mut lab, launch, reporter)?;
        import_network(&lab, network)?
    };
    let result = interrupt::guard(start(&mut lab, &network, patience, detail, reporter)).await;
    let has_plan = result
        .as_ref()
        .is_ok_and(|outcome| outcome.state == State::Steady);
    if !has_plan && !was_running {
        let cleanup = undo_start(&mut lab, is_new, reporter);
        if let Err(error) = cleanup {
            reporter.warn(&format!(
                "cannot clean up, which `dedn down {name}` tries again: {error:#}"
            ));
        }
    }
    result
}

/// Imports `network` into a running lab, and fails unless the lab was started from the same files
/// and flags.
fn import_unchanged(lab: &Lab, network: Network, launch: &Launch) -> Result<Network> {
    let name = lab.name();
    let record = &lab.record;
    if record.runtime != launch.runtime || !record.settings.means_the_same_as(&launch.settings) {
        bail!(Usage::new(format!(
            "lab {name} is already up, with other flags; `dedn down {name}` stops it"
        )));
    }
    let network = import_network(lab, network)?;
    if network != lab.network()? || record.placements.inventory != launch.inventory {
        bail!(Usage::new(format!(
            "lab {name} is already up, from other files; `dedn apply` changes it, and `dedn down {name}` stops it"
        )));
    }
    Ok(network)
}

/// Readies a lab that has no daemon running for a new start. Its saved state stays.
fn reset(lab: &mut Lab, launch: Launch, reporter: &dyn Reporter) -> Result<()> {
    if launch.runtime != Kind::Ssh && !lab.record.placements.installations.is_empty() {
        let name = lab.name();
        bail!(Usage::new(format!(
            "lab {name} has state on other machines; `dedn down --purge {name}` removes it"
        )));
    }
    // The new inventory comes first, because it may say how the old hosts are reached now.
    if let Some(inventory) = launch.inventory {
        lab.record.placements.set_inventory(inventory)?;
    }
    if lab.is_up() {
        // The daemons have died, but their runtime may still hold containers, units or files.
        lab.take_down(false, reporter)?;
    }
    if launch.settings.seed != lab.record.settings.seed {
        // The lab's copy of the network holds the true models that the old seed drew.
        let _ = fs::remove_file(lab.directory.network());
    }
    if launch.runtime != Kind::Ssh {
        lab.record.placements.inventory = None;
    }
    lab.record.settings = launch.settings;
    lab.record.runtime = launch.runtime;
    lab.runtime = launch.runtime.runtime();
    Ok(())
}

async fn start(
    lab: &mut Lab,
    network: &Network,
    patience: Duration,
    detail: Detail,
    reporter: &dyn Reporter,
) -> Result<Outcome> {
    converge(lab, network, Restart::All).await?;
    lab.unlock();
    let supervisor = Supervisor::new(lab, network, patience, reporter)?;
    let (snapshot, planned) = supervisor.await_plan().await?;
    match detail {
        Detail::Plan => Ok(planned),
        Detail::Full => supervisor.full_outcome(snapshot).await,
    }
}

fn undo_start(lab: &mut Lab, is_new: bool, reporter: &dyn Reporter) -> Result<()> {
    // Once a daemon has been placed, there may be a log or a model worth keeping.
    let purge = is_new && !lab.is_up();
    lab.relock(reporter)?;
    lab.take_down(purge, reporter)
}
