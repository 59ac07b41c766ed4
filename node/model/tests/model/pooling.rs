//! Partial pooling against dense algebra on the long vector `(β, δ[1], δ[2], ...)`.

use dedn_model::*;
use nalgebra::{DMatrix, DVector};

use crate::sites::{Learner, Sample, Site, assert_close, dot, normal};
use crate::{assert_agree, full, normals, rng};

/// Sites whose slopes and levels differ by these standard deviations.
fn differing_sites(count: usize, slopes: f64, level: f64, rng: &mut Rng) -> Vec<Site> {
    let site = |index: usize| {
        let [a, b] = [slopes * normal(rng), slopes * normal(rng)];
        let intercept = 5.0 + level * normal(rng) - 3.0 * (a + b);
        let noise_variance = 0.5 + (index % 3) as f64;
        Site::new(
            &format!("s{index}"),
            &[2.0 + a, -1.0 + b, intercept],
            noise_variance,
        )
    };
    (0..count).map(site).collect()
}

/// `Ω` as the documentation defines it, for two features and an intercept.
fn spread_matrix(spread: Spread, samples: &[&Sample]) -> DMatrix<f64> {
    let mut second_moment = DMatrix::zeros(3, 3);
    for (features, _) in samples {
        let x = DVector::from_column_slice(features);
        second_moment += &x * x.transpose() / samples.len() as f64;
    }
    let level = DMatrix::from_diagonal(&DVector::from_vec(vec![0.0, 0.0, 1.0]));
    let slopes = (second_moment.try_inverse().unwrap() - &level) / 2.0;
    level * spread.level + slopes * spread.slopes
}

/// The matrix that picks `β + δ[site]` out of the long vector, or `β` alone.
fn selector(site: Option<usize>, dimension: usize, sites: usize) -> DMatrix<f64> {
    DMatrix::from_fn(dimension, dimension * (1 + sites), |i, j| {
        f64::from(j == i || site.is_some_and(|site| j == (1 + site) * dimension + i))
    })
}

fn long_prior(prior: &DMatrix<f64>, spread: &DMatrix<f64>, sites: usize) -> DMatrix<f64> {
    let size = prior.nrows();
    let mut long = DMatrix::zeros(size * (1 + sites), size * (1 + sites));
    for block in 0..=sites {
        long.view_mut((block * size, block * size), (size, size))
            .copy_from(if block == 0 { prior } else { spread });
    }
    long
}

#[test]
fn the_posterior_equals_a_dense_computation() {
    let mut rng = rng("dense");
    let sites = differing_sites(4, 0.4, 2.0, &mut rng);
    let root = normals(3, 3, &mut rng);
    let prior = &root * root.transpose() + DMatrix::identity(3, 3);
    let mut learner = Learner::new(3, Pooling::Partial);
    learner.assumptions.prior_mean = vec![1.0, 0.0, 4.0];
    learner.assumptions.prior_factor = Some(full(&prior).factor(3).unwrap());
    // Two sites have fewer samples than coefficients.
    let heard = sites.iter().zip([200, 30, 2, 1]);
    let samples: Vec<_> = heard
        .map(|(site, count)| learner.hear(site, count, &mut rng))
        .collect();
    let inference = learner.infer();

    let all: Vec<&Sample> = samples.iter().flatten().collect();
    let spread = spread_matrix(inference.spread().unwrap(), &all);
    let mut precision = long_prior(&prior, &spread, 4).try_inverse().unwrap();
    let prior_mean = DVector::from_vec(learner.assumptions.prior_mean.clone());
    let mut moment = &precision * selector(None, 3, 4).transpose() * prior_mean;
    for (index, (site, samples)) in sites.iter().zip(&samples).enumerate() {
        for (features, label) in samples {
            let x = selector(Some(index), 3, 4).transpose() * DVector::from_column_slice(features);
            precision += &x * x.transpose() / site.noise_variance;
            moment += x * *label / site.noise_variance;
        }
    }
    let covariance = precision.try_inverse().unwrap();
    let mean = &covariance * moment;

    let own = inference
        .by_source()
        .enumerate()
        .map(|(index, own)| (Some(index), own.1));
    let x = DVector::from_vec(vec![1.0, 7.0, 1.0]);
    for (site, found) in own.chain([(None, inference.common())]) {
        let pick = selector(site, 3, 4);
        let (mean, covariance) = (&pick * &mean, &pick * &covariance * pick.transpose());
        for i in 0..3 {
            assert_close(found.mean[i], mean[i], 1e-8);
            assert_close(found.variance[i], covariance[(i, i)], 1e-8);
        }
        let forecast = inference.predict(site.map(|site| &*sites[site].name), x.as_slice());
        let of_the_site = if site.is_some() {
            covariance
        } else {
            covariance + &spread
        };
        assert_close(forecast.mean, x.dot(&mean), 1e-8);
        assert_close(forecast.variance, x.dot(&(of_the_site * &x)), 1e-8);
        if let Some(site) = site {
            assert_eq!(forecast.noise_variance, sites[site].noise_variance);
        }
    }
}

#[test]
fn intervals_cover_95_percent_at_sites_that_differ() {
    const TRIALS: usize = 400;
    let mut rng = rng("coverage");
    // The noiseless value and a reading at a site that was heard, then at one that was not.
    let mut covered = [0.0; 4];
    for _ in 0..TRIALS {
        let sites = differing_sites(20, 0.3, 1.5, &mut rng);
        let mut learner = Learner::new(3, Pooling::Partial);
        for site in &sites[..10] {
            learner.hear(site, 25, &mut rng);
        }
        let inference = learner.infer();
        for (index, site) in sites.iter().enumerate() {
            let (features, label) = site.draw(&mut rng);
            let forecast = inference.predict(Some(&site.name), &features);
            let truth = dot(&features, &site.coefficients);
            let cases = [(truth, 0.0), (label, forecast.noise_variance)];
            for (case, (value, noise)) in cases.into_iter().enumerate() {
                let inside =
                    (value - forecast.mean).abs() < 1.96 * (forecast.variance + noise).sqrt();
                covered[2 * (index / 10) + case] += f64::from(inside) / (10 * TRIALS) as f64;
            }
        }
    }
    println!("{covered:.3?}");
    assert!(
        covered.iter().all(|share| (0.925..0.975).contains(share)),
        "{covered:?}"
    );
}

#[test]
fn no_prediction_depends_on_a_features_unit_or_offset() {
    let mut rng = rng("units");
    let sites = differing_sites(3, 0.3, 1.5, &mut rng);
    let samples: Vec<_> = sites.iter().map(|site| site.draws(40, &mut rng)).collect();
    for pooling in [Pooling::Complete, Pooling::Partial] {
        let forecasts = |(scale, offset): (f64, f64)| {
            let convert = |x: &[f64]| vec![scale * x[0] + offset, x[1], 1.0];
            let mut learner = Learner::new(3, pooling);
            for (site, samples) in sites.iter().zip(&samples) {
                let converted: Vec<_> = samples.iter().map(|(x, y)| (convert(x), *y)).collect();
                learner.learn(&site.name, site.noise_variance, &converted);
            }
            let inference = learner.infer();
            [None, Some("s1")].map(|site| inference.predict(site, &convert(&[6.0, -2.0])))
        };
        let plain = forecasts((1.0, 0.0));
        for change in [
            (1.8, 32.0),
            (1e-9, 0.0),
            (-1e12, 0.0),
            (1.0, 1e5),
            (3.6e6, 1.7e12),
        ] {
            for (found, expected) in forecasts(change).into_iter().zip(plain) {
                assert_close(found.mean, expected.mean, 1e-8);
                assert_close(found.variance, expected.variance, 1e-8);
            }
        }
    }
}

#[test]
fn the_spread_does_not_hide_a_wrong_prior() {
    let mut rng = rng("wrong prior");
    let mut learner = Learner::new(2, Pooling::Partial);
    learner.assumptions.prior_factor = Some(Covariance::Scalar(1.0).factor(2).unwrap());
    for name in ["a", "b"] {
        let samples = Site::new(name, &[1.5, 30.0], 1.0).draws(300, &mut rng);
        let in_hpa: Vec<_> = samples
            .iter()
            .map(|(x, y)| (vec![980.0 + 10.0 * x[0], 1.0], *y))
            .collect();
        learner.learn(name, 1.0, &in_hpa);
    }
    assert!(learner.infer().prior_conflict().is_some());
}

#[test]
fn sources_beyond_the_limit_count_towards_the_common_model_alone() {
    let limit = source_limit(7);
    assert_eq!([7, 100, 256].map(source_limit), [41_734, 640, 106]);
    let mut rng = rng("limit");
    let mut learner = Learner::new(7, Pooling::Complete);
    // So that thousands of sources cost no inference each, they are put in at once.
    for index in 0..limit {
        learner
            .regression
            .insert(&format!("s{index}"), Readings::default(), 1.0);
    }
    let late = Site::new("late", &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0], 1e-6);
    learner.hear(&late, 20, &mut rng);
    assert!(learner.regression.keeps("s0") && !learner.regression.keeps("late"));
    assert_close(learner.infer().common().mean[1], 2.0, 1e-2);
}

/// Three sources in three dimensions, and a learner that pools them partially.
fn pooled_problem() -> (Vec<(DMatrix<f64>, f64)>, Design) {
    let mut rng = rng("pooled problem");
    let roots =
        [(3, 0.5), (3, 2.0), (2, 1.0)].map(|(rank, noise)| (normals(3, rank, &mut rng), noise));
    let factors = roots
        .each_ref()
        .map(|(root, _)| full(&(root * root.transpose())).factor(3).unwrap());
    let sources: Vec<_> = factors
        .iter()
        .zip(&roots)
        .map(|(factor, root)| (factor, root.1))
        .collect();
    let mut assumptions = Assumptions::new(3, false);
    assumptions.pooling = Pooling::Partial;
    assumptions.prior_factor = Some(Covariance::Scalar(2.0).factor(3).unwrap());
    let design = Outlook::new(&assumptions, &sources, 1.0).design(&sources);
    (roots.into(), design)
}

#[test]
fn the_utility_is_the_papers_on_the_long_vector() {
    let (sources, design) = pooled_problem();
    let second_moments = sources.iter().map(|(root, _)| root * root.transpose());
    let second_moment = second_moments.fold(DMatrix::zeros(3, 3), |sum, each| sum + each / 3.0);
    let noise = sources.iter().map(|source| source.1 / 3.0).sum::<f64>();
    let spread = second_moment.try_inverse().unwrap() * 0.1 * noise;
    let prior = long_prior(&(DMatrix::identity(3, 3) * 2.0), &spread, 3);
    let mut rng = rng("long utility");
    for rates in [[1.0, 0.5, 2.0], [40.0, 0.0, 15.0]] {
        let mut plain = Tally::default();
        for _ in 0..2000 {
            let mut information = DMatrix::zeros(12, 12);
            for (site, (root, noise)) in sources.iter().enumerate() {
                let count = poisson(rates[site], &mut rng) as usize;
                let x = selector(Some(site), 3, 3).transpose()
                    * root
                    * normals(root.ncols(), count, &mut rng);
                information += &x * x.transpose() / *noise;
            }
            plain.add(
                (DMatrix::identity(12, 12) + &prior * information)
                    .determinant()
                    .ln(),
            );
        }
        assert_agree(design.utility(&rates, &mut rng), plain.estimate());
    }
}

#[test]
fn the_pooled_gradient_matches_finite_differences() {
    let design = pooled_problem().1;
    crate::assert_slopes_are_differences(&design);
}

#[test]
fn the_truncated_estimator_agrees_under_partial_pooling() {
    let (design, rates) = (pooled_problem().1, [1.0, 0.5, 1.5]);
    let direct = design.gradient(&rates, Effort::draws(10_000), &mut rng("direct"));
    let truncation = Truncation {
        n1: 1500,
        n2: 2,
        terms: Some(12),
    };
    let truncated = design.truncated_gradient(&rates, truncation, &mut rng("truncated"));
    for (direct, truncated) in direct.slopes.into_iter().zip(truncated.slopes) {
        assert_agree(direct, truncated);
    }
}
