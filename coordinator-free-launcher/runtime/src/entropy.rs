//! Randomness for names and ports, which no seed should repeat.

use std::hash::{BuildHasher, RandomState};

/// A number that differs at every call, in every process. It is not fit for keys.
pub fn entropy() -> u64 {
    RandomState::new().hash_one(std::process::id())
}
