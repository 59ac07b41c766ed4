//! Ctrl-C and its kin as an error, so that a command can stop what it started before it exits.

use std::{
    pin::pin,
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use anyhow::{Result, bail};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::Notify,
};

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static WAKE: Notify = Notify::const_new();

/// From now on the first SIGINT or SIGTERM fails [`check`] and [`guard`], and the second ends the
/// process.
pub fn catch() -> Result<()> {
    // A thread of its own, because the main thread blocks while it runs `docker` and `ssh`.
    let executor = tokio::runtime::Builder::new_current_thread()
        .enable_io()
        .build()?;
    let (mut interrupt, mut terminate) = {
        let _context = executor.enter();
        (
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        )
    };
    thread::spawn(move || {
        loop {
            executor.block_on(async {
                tokio::select! {
                    _ = interrupt.recv() => {}
                    _ = terminate.recv() => {}
                }
            });
            if INTERRUPTED.swap(true, Ordering::SeqCst) {
                std::process::exit(1);
            }
            WAKE.notify_waiters();
        }
    });
    Ok(())
}

/// Fails if a signal has come.
pub fn check() -> Result<()> {
    if INTERRUPTED.load(Ordering::SeqCst) {
        bail!("interrupted");
    }
    Ok(())
}

/// Runs `work`, or abandons it when a signal comes.
pub async fn guard<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    // Made before the check, so that it cannot miss a signal that comes in between.
    let woken = pin!(WAKE.notified());
    check()?;
    tokio::select! {
        result = work => result,
        () = woken => bail!("interrupted"),
    }
}
