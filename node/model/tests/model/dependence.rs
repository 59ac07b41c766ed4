//! Intervals where errors persist from row to row.

use dedn_model::*;
use rand::RngExt;

use crate::rng;
use crate::sites::normal;

const TRUTH: [f64; 3] = [2.0, -1.0, 5.0];

/// A slow feature, a quick one and the intercept, with errors whose neighbours have this `correlation`.
fn series(rows: usize, correlation: f64, rng: &mut Rng) -> Vec<([f64; 3], f64)> {
    let mut state = [(); 2].map(|()| normal(rng));
    let mut row = || {
        for (value, kept) in state.iter_mut().zip([0.98, correlation]) {
            *value = kept * *value + (1.0 - kept * kept).sqrt() * normal(rng);
        }
        let x = [10.0 + state[0], normal(rng), 1.0];
        (
            x,
            x.iter().zip(TRUTH).map(|(x, b)| x * b).sum::<f64>() + state[1],
        )
    };
    (0..rows).map(|_| row()).collect()
}

/// The model of a learner that has a random `share` of the rows, with and without what their source says of them.
fn models(rows: &[([f64; 3], f64)], share: f64, rng: &mut Rng) -> [Coefficients; 2] {
    let terms = Terms::named(&["slow".into(), "quick".into()], true);
    let (mut examiner, mut readings, mut regression) = (
        Examiner::default(),
        Readings::default(),
        Regression::default(),
    );
    for ((x, label), number) in rows.iter().zip(0..) {
        examiner.add(&x[..2], x, *label, number);
        if rng.random_bool(share) {
            readings.add(x, *label, number);
        }
    }
    let (scores, noise_variance) = (
        examiner.examine(&terms, &[]).traits.scores,
        readings.noise_variance(),
    );
    regression.insert("site", readings, noise_variance);
    let dependence = (!scores.is_empty()).then_some(Dependence {
        scores: &scores,
        share,
    });
    [dependence, None].map(|dependence| {
        regression
            .infer_with(&Assumptions::new(3, true), |_| dependence)
            .common()
    })
}

#[test]
fn every_interval_covers_nine_times_in_ten() {
    const TRIALS: u32 = 600;
    let mut rng = rng("coverage");
    for (correlation, rows, share) in [
        (0.9, 500, 1.0),
        (0.9, 3000, 1.0),
        (0.98, 3000, 1.0),
        (0.98, 3000, 0.05),
    ] {
        let mut coverage = [[0; 3]; 2];
        for _ in 0..TRIALS {
            for (coverage, model) in coverage.iter_mut().zip(models(
                &series(rows, correlation, &mut rng),
                share,
                &mut rng,
            )) {
                for term in 0..3 {
                    let covers =
                        (model.mean[term] - TRUTH[term]).abs() < 1.96 * model.variance[term].sqrt();
                    coverage[term] += u32::from(covers);
                }
            }
        }
        let [widened, plain] =
            coverage.map(|counts| counts.map(|count| f64::from(count) / f64::from(TRIALS)));
        println!(
            "{correlation}, {rows} rows, a share of {share}: {widened:.3?}, and unwidened {plain:.3?}"
        );
        assert!(widened.iter().all(|share| (0.9..0.999).contains(share)) && plain[0] < 0.85);
    }
}

#[test]
fn independent_rows_give_what_they_gave() {
    let mut rng = rng("independent");
    for rows in [30, 300, 3000].into_iter().flat_map(|rows| [rows; 50]) {
        let [widened, plain] = models(&series(rows, 0.0, &mut rng), 1.0, &mut rng);
        assert_eq!(widened, plain);
    }
}
