//! Blocking work on many items, a few at a time.

use std::{
    sync::{
        Mutex,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
};

use anyhow::{Error, Result};

/// The most failures that one error tells of. More would mostly repeat them.
const MAX_REPORTED: usize = 5;

/// Does `work` on every item, on up to `threads` threads, and returns the results in the items'
/// order. A failure stops no other item, and the error tells of the first few failures.
pub fn map<T: Sync, R: Send>(
    items: &[T],
    threads: usize,
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let next = AtomicUsize::new(0);
    let slots: Vec<Mutex<Option<Result<R>>>> = items.iter().map(|_| Mutex::new(None)).collect();
    thread::scope(|scope| {
        for _ in 0..threads.min(items.len()) {
            scope.spawn(|| {
                loop {
                    let index = next.fetch_add(1, Ordering::Relaxed);
                    let Some(item) = items.get(index) else { break };
                    let result = work(item);
                    if let Ok(mut slot) = slots[index].lock() {
                        *slot = Some(result);
                    }
                }
            });
        }
    });
    let mut values = Vec::new();
    let mut errors = Vec::new();
    for slot in slots {
        match slot.into_inner().ok().flatten() {
            Some(Ok(value)) => values.push(value),
            Some(Err(error)) => errors.push(error),
            None => {}
        }
    }
    match combine(errors) {
        Some(error) => Err(error),
        None => Ok(values),
    }
}

/// One error that lists the first few of `errors`. The last of those stays its root cause, so that
/// a caller can still inspect its type.
fn combine(mut errors: Vec<Error>) -> Option<Error> {
    errors.dedup_by_key(|error| format!("{error:#}"));
    errors.truncate(MAX_REPORTED);
    let mut combined = errors.pop()?;
    for error in errors.iter().rev() {
        combined = combined.context(format!("{error:#}\nand"));
    }
    Some(combined)
}

/// The number of threads for work that keeps a processor busy.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}
