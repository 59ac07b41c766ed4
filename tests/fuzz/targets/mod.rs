//! What is fuzzed: each reader of outside bytes that the project wrote. A target panics where a promise breaks.

pub mod diamond;
mod messages;
pub mod peers;
mod rows;
mod stored;
mod terms;
mod topologies;

use tempfile::TempDir;

pub struct Target {
    pub run: fn(&[u8]),
    /// Valid inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub fn named(name: &str) -> Option<Target> {
    Some(match name {
        "rows" => Target {
            run: rows::run,
            seeds: rows::seeds,
        },
        "messages" => Target {
            run: messages::run,
            seeds: messages::seeds,
        },
        "terms" => Target {
            run: terms::run,
            seeds: terms::seeds,
        },
        "topologies" => Target {
            run: topologies::run,
            seeds: topologies::seeds,
        },
        "state" => Target {
            run: stored::run_state,
            seeds: stored::state_seeds,
        },
        "logs" => Target {
            run: stored::run_log,
            seeds: stored::log_seeds,
        },
        "peers" => Target {
            run: peers::run,
            seeds: peers::seeds,
        },
        _ => return None,
    })
}

/// In memory where that can be had, since state is synced to its disk.
fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm")
        .or_else(|_| tempfile::tempdir())
        .unwrap()
}
