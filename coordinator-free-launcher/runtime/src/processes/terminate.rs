//! Ending processes that need not be children of this one, and so cannot be waited for.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use rustix::process::Signal;

use crate::{
    interface::{STOP_TIMEOUT, Stop},
    procfs::ProcessId,
};

/// Between polls passes this share of the time waited so far, so polling adds little to any wait.
const POLL_DIVISOR: u32 = 8;
const MIN_POLL: Duration = Duration::from_millis(1);
const MAX_POLL: Duration = Duration::from_millis(50);

/// Returns when all of `processes` have ended.
pub(super) fn terminate(mut processes: Vec<ProcessId>, how: Stop) -> Result<()> {
    if how == Stop::Graceful {
        for process in &processes {
            process.signal(Signal::TERM);
            // A stopped process acts on SIGTERM only once it is continued.
            process.signal(Signal::CONT);
        }
        processes = wait_for_exit(processes);
    }
    for process in &processes {
        process.signal(Signal::KILL);
    }
    if let Some(survivor) = wait_for_exit(processes).last() {
        bail!("process {} does not end, even after SIGKILL", survivor.pid);
    }
    Ok(())
}

/// Waits up to [`STOP_TIMEOUT`], and returns the processes that were not seen to end.
fn wait_for_exit(mut processes: Vec<ProcessId>) -> Vec<ProcessId> {
    let began = Instant::now();
    // Only the last is polled: it was signalled last, so the others most likely end before it.
    while let Some(last) = processes.last() {
        if !last.is_alive() {
            processes.pop();
        } else if began.elapsed() < STOP_TIMEOUT {
            thread::sleep((began.elapsed() / POLL_DIVISOR).clamp(MIN_POLL, MAX_POLL));
        } else {
            break;
        }
    }
    processes
}
