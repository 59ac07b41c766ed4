//! Turns SIGINT and SIGTERM into an error, so that a command can stop what it started before it exits.

use std::{
    pin::pin,
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use anyhow::Result;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::Notify,
};

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static WAKE: Notify = Notify::const_new();

/// Work was given up because a signal came.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
#[non_exhaustive]
pub struct Interrupted;

/// From now on the first SIGINT or SIGTERM fails [`check`] and [`guard`], and the second ends the
/// process.
pub fn catch() -> Result<()> {
    // Signals get a thread of their own, because the main one blocks while it runs `docker` and `ssh`.
    let executor = tokio::runtime::Builder::new_current_thread()
        .enable_io()
        .build()?;
    let context = executor.enter();
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    drop(context);
    thread::spawn(move || {
        let mut wait_for_signal = || {
            executor.block_on(async {
                tokio::select! {
                    _ = interrupt.recv() => {}
                    _ = terminate.recv() => {}
                }
            });
        };
        wait_for_signal();
        INTERRUPTED.store(true, Ordering::SeqCst);
        WAKE.notify_waiters();

        wait_for_signal();
        std::process::exit(1);
    });
    Ok(())
}

/// Fails if a signal has come.
pub fn check() -> Result<(), Interrupted> {
    if INTERRUPTED.load(Ordering::SeqCst) {
        return Err(Interrupted);
    }
    Ok(())
}

/// Runs `work`, or abandons it with [`Interrupted`] when a signal comes.
pub async fn guard<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    // Made before the check, so that it cannot miss a signal that comes in between.
    let woken = pin!(WAKE.notified());
    check()?;
    tokio::select! {
        result = work => result,
        () = woken => Err(Interrupted.into()),
    }
}
