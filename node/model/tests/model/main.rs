//! The model against independent truth: quadrature, finite differences, and nalgebra's own algebra.
#![cfg(test)]

mod arithmetic;
mod dependence;
mod doubts;
mod misfits;
mod pooling;
mod sites;
mod terms;

use dedn_model::*;
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::StandardNormal;

fn rng(purpose: &str) -> Rng {
    keyed_rng(1, &[purpose])
}

fn normals(rows: usize, columns: usize, rng: &mut Rng) -> DMatrix<f64> {
    DMatrix::from_fn(rows, columns, |_, _| rng.sample(StandardNormal))
}

fn full(matrix: &DMatrix<f64>) -> Covariance {
    Covariance::Full(
        matrix
            .row_iter()
            .map(|row| row.iter().copied().collect())
            .collect(),
    )
}

#[track_caller]
fn assert_agree(a: Estimate, b: Estimate) {
    assert!(
        (a.mean - b.mean).abs() <= 4.0 * a.error.hypot(b.error) + 1e-9,
        "{a:?} is not {b:?}"
    );
    assert!(
        a.error.hypot(b.error) < 0.05 * a.mean,
        "{a:?} and {b:?} are too rough to compare"
    );
}

/// A learner and three sources in `dimension`: one diagonal, one full, one of rank 2. The prior is singular.
struct Problem {
    prior: DMatrix<f64>,
    /// Square roots of the covariances, with the noise variances.
    sources: Vec<(DMatrix<f64>, f64)>,
    design: Design,
}

const HORIZON: f64 = 2.0;

fn problem(dimension: usize) -> Problem {
    let mut rng = rng("problem");
    let root = normals(dimension, dimension - 1, &mut rng) * 0.4;
    let prior = &root * root.transpose();
    let diagonal = DMatrix::from_fn(dimension, dimension, |i, j| {
        if i == j { (i % 3) as f64 } else { 0.0 }
    });
    let sources = vec![
        (diagonal, 0.5),
        (normals(dimension, dimension, &mut rng), 3.0),
        (normals(dimension, 2, &mut rng), 1.0),
    ];
    let factors: Vec<Factor> = sources
        .iter()
        .map(|(root, _)| full(&(root * root.transpose())).factor(dimension).unwrap())
        .collect();
    assert!(factors[0].is_diagonal() && factors[2].rank() == 2);
    let noises = sources.iter().map(|&(_, noise)| noise);
    let design = Design::new(
        &full(&prior).factor(dimension).unwrap(),
        factors.iter().zip(noises),
        HORIZON,
    );
    Problem {
        prior,
        sources,
        design,
    }
}

impl Problem {
    /// `log det(I + Σ₀ Σ x xᵀ/σ²)`, sample by sample and by LU.
    fn plain_utility(&self, rates: &[f64], draws: usize) -> Estimate {
        let (mut rng, dimension) = (rng("plain"), self.prior.nrows());
        let log_dets = (0..draws).map(|_| {
            let mut scatter = DMatrix::zeros(dimension, dimension);
            for ((root, noise), rate) in self.sources.iter().zip(rates) {
                let samples = root
                    * normals(
                        root.ncols(),
                        poisson(rate * HORIZON, &mut rng) as usize,
                        &mut rng,
                    );
                scatter += &samples * samples.transpose() / *noise;
            }
            (DMatrix::identity(dimension, dimension) + &self.prior * scatter)
                .determinant()
                .ln()
        });
        log_dets.collect::<Tally>().estimate()
    }
}

/// `Σₙ Poisson(n; mean) · E[log(1 + c·χ²ₙ)]`, with `χ²ₙ = r²` integrated over `r` by the midpoint rule.
fn quadrature(mean: f64, c: f64) -> f64 {
    let given = |n: f64| -> f64 {
        let density = |r: f64| {
            ((n - 1.0) * r.ln() - r * r / 2.0 - (n / 2.0 - 1.0) * 2f64.ln() - libm::lgamma(n / 2.0))
                .exp()
        };
        (0..4000)
            .map(|i| (f64::from(i) + 0.5) * 0.005)
            .map(|r| density(r) * (c * r * r).ln_1p() * 0.005)
            .sum()
    };
    (1..120)
        .map(f64::from)
        .map(|n| (n * mean.ln() - mean - libm::lgamma(n + 1.0)).exp() * given(n))
        .sum()
}

#[test]
fn utility_and_gradient_in_one_dimension_match_quadrature() {
    let factor = |variance: f64| Covariance::Scalar(variance).factor(1).unwrap();
    let design = Design::new(&factor(1.5), [(&factor(4.0), 0.7)], HORIZON);
    let exact = |rate: f64| quadrature(rate * HORIZON, 1.5 * 4.0 / 0.7);
    for rate in [0.005, 0.3, 2.0, 20.0] {
        assert_agree(
            design.utility(&[rate], &mut rng("utility")),
            Estimate {
                mean: exact(rate),
                error: 0.0,
            },
        );
        let slope = design
            .gradient(&[rate], Effort::draws(20_000), &mut rng("gradient"))
            .slopes[0];
        assert_agree(
            slope,
            Estimate {
                mean: (exact(rate + 1e-4) - exact(rate - 1e-4)) / 2e-4,
                error: 0.0,
            },
        );
    }
}

#[test]
fn utility_matches_a_plain_computation_with_few_samples_and_with_many() {
    for (dimension, rates) in [
        (3, [0.5, 0.2, 1.0]),
        (9, [1.0, 0.5, 0.7]),
        (9, [30.0, 0.0, 12.0]),
        (14, [4.0, 5.0, 3.0]),
    ] {
        let problem = problem(dimension);
        assert_agree(
            problem.design.utility(&rates, &mut rng("utility")),
            problem.plain_utility(&rates, 4000),
        );
    }
}

#[test]
fn the_gradient_matches_finite_differences() {
    assert_slopes_are_differences(&problem(7).design);
}

fn assert_slopes_are_differences(design: &Design) {
    for (rates, step) in [([1.0, 0.5, 1.5], 0.15), ([12.0, 8.0, 10.0], 1.5)] {
        let slopes = design
            .gradient(&rates, Effort::draws(10_000), &mut rng("gradient"))
            .slopes;
        for (s, slope) in slopes.into_iter().enumerate() {
            let [up, down] = [step, -step].map(|step| {
                let mut moved = rates;
                moved[s] += step;
                design.utility_with(&moved, Effort::draws(60_000), &mut rng(&format!("{step}")))
            });
            let error = up.error.hypot(down.error) / (2.0 * step);
            assert_agree(
                slope,
                Estimate {
                    mean: (up.mean - down.mean) / (2.0 * step),
                    error,
                },
            );
        }
    }
}

#[test]
fn the_two_estimators_agree_within_their_standard_errors() {
    for (dimension, rates) in [
        (4, [0.0, 0.0, 0.0]),
        (4, [3.0, 1.0, 2.0]),
        (20, [1.5, 2.0, 0.5]),
    ] {
        let design = problem(dimension).design;
        let direct = design.gradient(&rates, Effort::draws(10_000), &mut rng("direct"));
        let truncation = Truncation {
            n1: 1000,
            n2: 2,
            terms: Some(25),
        };
        let truncated = design.truncated_gradient(&rates, truncation, &mut rng("truncated"));
        direct
            .slopes
            .into_iter()
            .zip(truncated.slopes)
            .for_each(|(direct, truncated)| assert_agree(direct, truncated));
    }
}

/// With `n ≫ d` the scatter is nearly `nΣ`, so the utility tends to `Σ log(1 + n·c)` and its slope to `d/λ`.
#[test]
fn enormous_rates_give_the_closed_form() {
    let variances = [3.0, 0.5, 0.0, 1.0, 7.0];
    let (prior, source) = (
        Covariance::Scalar(1.0).factor(5).unwrap(),
        Covariance::Diagonal(variances.into()).factor(5).unwrap(),
    );
    let design = Design::new(&prior, [(&source, 1.0)], 1.0);
    let limit: f64 = variances
        .iter()
        .map(|variance| (1e12 * variance).ln_1p())
        .sum();
    assert!((design.utility(&[1e12], &mut rng("utility")).mean - limit).abs() < 1e-4);
    let slope = design
        .gradient(&[1e12], Effort::draws(4000), &mut rng("gradient"))
        .slopes[0];
    assert_agree(
        slope,
        Estimate {
            mean: 4e-12,
            error: 0.0,
        },
    );
}

#[test]
fn a_factor_gives_its_covariance_back_whatever_the_units() {
    let scales = DMatrix::from_diagonal(&DVector::from_vec(vec![1e6, 1.0, 1e-6, 0.0, 30.0, 1.0]));
    let root = scales * normals(6, 4, &mut rng("root"));
    let covariance = &root * root.transpose();
    let factor = full(&covariance).factor(6).unwrap();
    assert_eq!(factor.rank(), 4);
    let rows = DMatrix::from_row_slice(4, 6, &factor.values());
    let back = rows.transpose() * rows;
    for (i, j) in (0..6).flat_map(|i| (0..6).map(move |j| (i, j))) {
        assert!(
            (back[(i, j)] - covariance[(i, j)]).abs()
                <= 1e-12 * (covariance[(i, i)] * covariance[(j, j)]).sqrt()
        );
    }
}

#[test]
fn a_singular_matrix_written_to_six_digits_is_still_a_covariance() {
    for (dimension, rank) in [(3, 1), (8, 5), (40, 10), (60, 59), (100, 50)] {
        let root = normals(dimension, rank, &mut rng("root"));
        let rounded =
            (&root * root.transpose()).map(|entry| format!("{entry:.5e}").parse().unwrap());
        assert!(
            full(&rounded).factor(dimension).is_ok(),
            "{dimension} × {rank}"
        );
    }
}

#[test]
fn what_is_no_covariance_is_refused() {
    let refusal = |rows: [[f64; 3]; 3]| {
        Covariance::Full(rows.map(Vec::from).into())
            .factor(3)
            .unwrap_err()
    };
    let each_pair_possible = [[1.0, 0.9, -0.9], [0.9, 1.0, 0.9], [-0.9, 0.9, 1.0]];
    assert!(matches!(
        refusal(each_pair_possible),
        CovarianceError::Indefinite { .. }
    ));
    assert!(matches!(
        refusal([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0; 3]]),
        CovarianceError::Indefinite { .. }
    ));
    assert!(matches!(
        refusal([[1.0, 0.5, 0.0], [0.4, 1.0, 0.0], [0.0; 3]]),
        CovarianceError::Asymmetric { row: 1, column: 2 }
    ));
    assert!(matches!(
        refusal([[f64::NAN; 3]; 3]),
        CovarianceError::Magnitude(_)
    ));
    assert_eq!(
        Covariance::Diagonal(vec![1.0, -2.0]).factor(2),
        Err(CovarianceError::Negative(-2.0))
    );
}

/// In the form that inverts no prior: `β₀ + Σ₀Xᵀ(XΣ₀Xᵀ + N)⁻¹(y − Xβ₀)`.
#[test]
fn the_posterior_equals_the_batch_formula() {
    let (mut rng, covariance) = (rng("samples"), problem(6).prior);
    let (x, y, start) = (
        normals(80, 6, &mut rng),
        normals(80, 1, &mut rng),
        normals(6, 1, &mut rng),
    );
    let noises = DVector::from_fn(80, |i, _| [0.3, 2.0, 11.0][i % 3]);
    let mut evidence = Evidence::new(6);
    (0..80).for_each(|i| evidence.add(x.row(i).transpose().as_slice(), y[i], noises[i]));
    let posterior = evidence.posterior(&Prior {
        mean: start.as_slice().into(),
        factor: full(&covariance).factor(6).unwrap(),
    });

    let gain = &covariance
        * x.transpose()
        * (&x * &covariance * x.transpose() + DMatrix::from_diagonal(&noises))
            .try_inverse()
            .unwrap();
    let (mean, covariance) = (
        &start + &gain * (y - &x * &start),
        &covariance - gain * x * &covariance,
    );
    assert!((DMatrix::from_column_slice(6, 1, posterior.mean()) - &mean).amax() < 1e-10);
    assert!((DMatrix::from_row_slice(6, 6, &posterior.covariance()) - &covariance).amax() < 1e-10);
    let (predicted, variance) = posterior.predict(start.as_slice());
    assert!(
        (predicted - start.dot(&mean)).abs() < 1e-10
            && (variance - start.dot(&(covariance * &start))).abs() < 1e-10
    );
}

/// Trains on drawn samples the long way, which also measures the estimation error a second time.
#[test]
fn intervals_cover_as_often_as_they_say() {
    assert!((normal_interval(0.95) - 1.959964).abs() < 1e-6);
    let prior = Prior {
        mean: vec![1.0, 0.0, 2.0],
        factor: Covariance::Diagonal(vec![2.0, 0.5, 1.0]).factor(3).unwrap(),
    };
    let (source, mut rng) = (
        Covariance::Diagonal(vec![1.0, 4.0, 0.1]).factor(3).unwrap(),
        rng("trials"),
    );
    let (mut covered, mut errors) = (Tally::default(), Tally::default());
    for _ in 0..10_000 {
        let (truth, mut evidence, mut x) = (
            DVector::from_vec(prior.draw(&mut rng)),
            Evidence::new(3),
            DVector::zeros(3),
        );
        for _ in 0..poisson(3.0, &mut rng) as usize {
            source.draw(&mut rng, x.as_mut_slice());
            evidence.add(
                x.as_slice(),
                x.dot(&truth) + 2.0 * rng.sample::<f64, _>(StandardNormal),
                4.0,
            );
        }
        let posterior = evidence.posterior(&prior);
        source.draw(&mut rng, x.as_mut_slice());
        let (mean, variance) = posterior.predict(x.as_slice());
        covered.add(f64::from(
            (mean - x.dot(&truth)).abs() <= normal_interval(0.95) * variance.sqrt(),
        ));
        errors.add((DVector::from_column_slice(posterior.mean()) - &truth).norm() / truth.norm());
    }
    assert_agree(
        covered.estimate(),
        Estimate {
            mean: 0.95,
            error: 0.0,
        },
    );
    let design = Design::new(&prior.factor, [(&source, 4.0)], 1.0);
    assert_agree(
        design.estimation_error(&prior, &[3.0], 5000, 4, &mut rng),
        errors.estimate(),
    );
}

/// A few exact readings pin the model down along them, and rounding must not run wild elsewhere.
#[test]
fn nearly_noiseless_samples_are_interpolated() {
    let (mut rng, mut evidence) = (rng("exact"), Evidence::new(30));
    let (x, truth) = (normals(30, 4, &mut rng), normals(30, 1, &mut rng));
    x.column_iter()
        .for_each(|x| evidence.add(x.as_slice(), x.dot(&truth), MIN_NOISE_VARIANCE));
    let posterior = evidence.posterior(&Prior {
        mean: vec![0.0; 30],
        factor: Covariance::Scalar(1.0).factor(30).unwrap(),
    });
    assert!(
        x.column_iter()
            .all(|x| (posterior.predict(x.as_slice()).0 - x.dot(&truth)).abs() < 1e-6)
    );
    assert!(
        posterior.mean().iter().all(|mean| mean.abs() < 100.0),
        "{:?}",
        posterior.mean()
    );
}
