//! Simulated sites, for the tests of regression.

use dedn_model::{Assumptions, Pooling, Regression, Rng};
use rand::RngExt;
use rand_distr::StandardNormal;

/// Features, the intercept included, and a label.
pub type Sample = (Vec<f64>, f64);

pub fn normal(rng: &mut Rng) -> f64 {
    rng.sample(StandardNormal)
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[derive(Clone)]
pub struct Site {
    pub name: String,
    /// The last is the intercept.
    pub coefficients: Vec<f64>,
    pub noise_variance: f64,
}

impl Site {
    pub fn new(name: &str, coefficients: &[f64], noise_variance: f64) -> Self {
        Self {
            name: name.into(),
            coefficients: coefficients.into(),
            noise_variance,
        }
    }

    /// The features are independent, with mean 3 and variance 1.
    pub fn draw(&self, rng: &mut Rng) -> Sample {
        let slopes = self.coefficients.len() - 1;
        let mut features: Vec<f64> = (0..slopes).map(|_| 3.0 + normal(rng)).collect();
        features.push(1.0);
        let label = dot(&features, &self.coefficients) + self.noise_variance.sqrt() * normal(rng);
        (features, label)
    }

    pub fn draws(&self, count: usize, rng: &mut Rng) -> Vec<Sample> {
        (0..count).map(|_| self.draw(rng)).collect()
    }
}

/// A regression with its assumptions, and the time.
pub struct Learner {
    pub regression: Regression,
    pub assumptions: Assumptions,
    pub now: f64,
}

impl Learner {
    /// With an intercept, and the default prior.
    pub fn new(dimension: usize, pooling: Pooling) -> Self {
        let mut assumptions = Assumptions::new(dimension, true);
        assumptions.pooling = pooling;
        Self {
            regression: Regression::default(),
            assumptions,
            now: 0.0,
        }
    }

    pub fn learn(&mut self, source: &str, noise_variance: f64, samples: &[Sample]) {
        let samples = samples
            .iter()
            .map(|(features, label)| (&features[..], *label));
        self.regression
            .learn(&self.assumptions, source, noise_variance, samples, self.now);
    }

    pub fn hear(&mut self, site: &Site, count: usize, rng: &mut Rng) -> Vec<Sample> {
        let samples = site.draws(count, rng);
        self.learn(&site.name, site.noise_variance, &samples);
        samples
    }

    pub fn infer(&mut self) -> dedn_model::Inference {
        self.regression.age(&self.assumptions, self.now);
        self.regression.infer(&self.assumptions)
    }
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance * expected.abs(),
        "{found} is not {expected}"
    );
}
