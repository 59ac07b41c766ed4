//! Times the gradient beside its floors, for `bench/run`. Prints a name and seconds on each line.

use std::hint::black_box;
use std::time::Instant;

use dedn_model::{Covariance, CovarianceError, Design, Effort, keyed_rng};
use rand::RngExt;
use rand_distr::StandardNormal;

const DIMENSION: usize = 100;
const SOURCES: usize = 10;

/// The best of several runs, since other work on the machine only ever adds time.
fn report<T>(name: &str, repeats: u32, mut work: impl FnMut() -> T) {
    let mut time = || -> f64 {
        let start = Instant::now();
        black_box(work());
        start.elapsed().as_secs_f64()
    };
    println!(
        "{name} {:e}",
        (0..25).map(|_| time()).fold(f64::INFINITY, f64::min) / f64::from(repeats)
    );
}

fn main() -> Result<(), CovarianceError> {
    let block = |index: usize, width: usize, high: f64| {
        Covariance::Diagonal(
            (0..DIMENSION)
                .map(|i| if i / width == index { high } else { 0.005 })
                .collect(),
        )
        .factor(DIMENSION)
    };
    let sources = (0..SOURCES)
        .map(|source| block(source, DIMENSION / SOURCES, 15.0))
        .collect::<Result<Vec<_>, _>>()?;
    let design = Design::new(
        &block(0, DIMENSION / 3, 1.5)?,
        sources.iter().map(|factor| (factor, 0.75)),
        1.0,
    );
    let mut rng = keyed_rng(0, &["benchmark"]);

    let mut normals = vec![0.0f64; 5000];
    report("normals", 100, || {
        (0..100).for_each(|_| black_box(&mut normals).fill_with(|| rng.sample(StandardNormal)));
    });
    for (name, samples, draws) in [
        ("draw", 40.0, 100),
        ("thousand", 1e3, 10),
        ("million", 1e6, 10),
    ] {
        report(name, draws, || {
            design.gradient(
                &[samples / SOURCES as f64; SOURCES],
                Effort::draws(draws),
                &mut rng,
            )
        });
    }
    report("utility", 1, || design.utility(&[4.0; SOURCES], &mut rng));
    Ok(())
}
