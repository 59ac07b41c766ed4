//! Random numbers that depend on a seed and a purpose, and on nothing else.

use rand::SeedableRng;
use rand_distr::{Distribution, Poisson, StandardNormal};
use sha2::{Digest, Sha256};

/// The generator behind every draw. Its output is the same on every platform.
pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

fn digest(seed: u64, parts: &[impl AsRef<[u8]>]) -> [u8; 32] {
    let mut hash = Sha256::new_with_prefix(seed.to_le_bytes());
    for part in parts {
        // The length keeps ["ab", "c"] apart from ["a", "bc"].
        hash.update((part.as_ref().len() as u64).to_le_bytes());
        hash.update(part);
    }
    hash.finalize().into()
}

/// A generator for one purpose, independent of those with any other seed or key.
pub fn keyed_rng(seed: u64, key: &[&str]) -> Rng {
    Rng::from_seed(digest(seed, key))
}

/// The first 64 bits of a SHA-256 over `parts`. Stored files rely on it never changing.
pub fn fingerprint(parts: &[impl AsRef<[u8]>]) -> u64 {
    let bytes = digest(0, parts);
    u64::from_le_bytes(std::array::from_fn(|i| bytes[i]))
}

/// A Poisson count, or 0 where `mean` is not positive.
pub fn poisson(mean: f64, rng: &mut Rng) -> f64 {
    match Poisson::new(mean) {
        Ok(counts) => counts.sample(rng),
        // The sampler stops at 10¹⁹, where a count is within 10⁻⁹ of its mean.
        Err(_) if mean > 1.0 => mean,
        Err(_) => 0.0,
    }
}

/// Most of a draw's time goes here. Working on a copy lets the generator's state stay in registers.
#[inline(never)]
pub(crate) fn fill_normal(out: &mut [f64], rng: &mut Rng) {
    let mut local = rng.clone();
    out.fill_with(|| StandardNormal.sample(&mut local));
    *rng = local;
}
