//! The posterior: a common model and, under partial pooling, one for each source.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::frame::Frame;
use super::gaussian::{Departure, Gaussian, Update, variance_along};
use super::limits::chi_squared_limit;
use super::moments::Moments;
use super::spread::{Directions, Spread};
use super::triangle::Triangle;
use crate::kernel::dot;
use crate::{Assumptions, Pooling};

/// The search for the spread uses as many sources as keep `sources · dimension³` under this, which
/// is about a second's work. It uses at least [`LEAST_SEARCHED`].
const SEARCH_BUDGET: usize = 10_000_000;
const LEAST_SEARCHED: usize = 8;

/// A prior that the samples contradict is reported if it still moves the model by this many standard
/// errors. With less, they have all but overcome it.
const NOTABLE_PULL: f64 = 3.0;

/// One source's samples, as far as they are trusted.
pub(super) struct Group<'a> {
    pub source: &'a str,
    pub moments: Moments,
    pub noise_variance: f64,
}

/// All that a posterior is made from.
pub(super) struct Data<'a> {
    pub groups: Vec<Group<'a>>,
    /// Samples of no particular source, each weighted by the inverse of its noise variance.
    pub pooled: &'a Moments,
    /// The mean noise variance of all samples, or 0 if there are none.
    pub noise_variance: f64,
}

impl Data<'_> {
    /// All samples, each weighted by the inverse of its noise variance.
    pub fn weighted(&self) -> Moments {
        let mut weighted = self.pooled.clone();
        for group in &self.groups {
            weighted.merge(&group.moments, 1.0 / group.noise_variance);
        }
        weighted
    }

    /// All samples, each counted once.
    fn counted(&self) -> Moments {
        let mut all = Moments::of(self.groups.iter().map(|group| &group.moments));
        all.merge(self.pooled, self.noise_variance);
        all
    }
}

/// A learner's belief at one moment.
#[derive(Clone, Debug)]
pub struct Inference {
    frame: Frame,
    common: Gaussian,
    /// Empty under complete pooling.
    by_source: BTreeMap<String, Gaussian>,
    spread: Option<Spread>,
    /// The rows of a factor of `Ω`.
    spread_root: Vec<Vec<f64>>,
    noise_by_source: BTreeMap<String, f64>,
    noise_variance: f64,
    prior_conflict: Option<f64>,
}

/// The mean and the variance of each coefficient.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coefficients {
    /// In the order of the features.
    pub mean: Vec<f64>,
    /// In the same order.
    pub variance: Vec<f64>,
}

/// What a model expects of one row.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// The label.
    pub mean: f64,
    /// The variance of the noiseless label.
    pub variance: f64,
    /// What a reading's noise adds to that.
    pub noise_variance: f64,
}

/// Equations in the common coefficients, reduced to at most one for each.
struct Reduced {
    equations: Vec<Vec<f64>>,
    /// What the reduction has taken out of the deviance.
    deviance: f64,
}

impl Reduced {
    fn new(mut equations: Vec<Vec<f64>>, dimension: usize) -> Self {
        let mut triangle = Triangle::zero(1, dimension);
        triangle.absorb(&mut equations);
        Self {
            equations: triangle.into_equations(),
            deviance: equations.iter().map(|left| left[0] * left[0]).sum(),
        }
    }

    /// The standard errors by which `mean` misses the equations. They could all be met exactly, so
    /// for a posterior mean that is the prior's doing.
    fn misfit(&self, mean: &[f64]) -> f64 {
        let square = |equation: &Vec<f64>| (equation[0] - dot(&equation[1..], mean)).powi(2);
        self.equations.iter().map(square).sum::<f64>().sqrt()
    }

    /// From equations in the common coefficients, and from each source's equations in its own,
    /// which depart from those by a draw with the factor `spread`.
    fn with_departures(
        mut common: Vec<Vec<f64>>,
        sources: &[Vec<Vec<f64>>],
        spread: &[Vec<f64>],
        dimension: usize,
    ) -> (Self, Vec<Departure>) {
        let mut departures = Vec::new();
        for equations in sources {
            let (departure, left) = Departure::eliminate(spread, equations, dimension);
            departures.push(departure);
            common.extend(left);
        }
        let mut reduced = Self::new(common, dimension);
        reduced.deviance += departures
            .iter()
            .map(Departure::log_determinant)
            .sum::<f64>();
        (reduced, departures)
    }
}

impl Inference {
    pub(super) fn new(data: &Data<'_>, assumptions: &Assumptions) -> Self {
        let all = data.counted();
        let frame = Frame::new(&all, assumptions.dimension(), assumptions.intercept);
        let noises = data
            .groups
            .iter()
            .map(|group| (group.source.to_owned(), group.noise_variance));
        let mut inference = Self {
            common: frame.prior(assumptions, &all, data.noise_variance),
            frame,
            by_source: BTreeMap::new(),
            spread: None,
            spread_root: Vec::new(),
            noise_by_source: noises.collect(),
            noise_variance: data.noise_variance,
            prior_conflict: None,
        };
        // The prior is judged by the pooled samples under either pooling. The spread among a few
        // sources is so uncertain that it would excuse any prior.
        let equations = inference.frame.equations(&data.weighted(), 1.0);
        let pooled = Reduced::new(equations, assumptions.dimension());
        let update = Update::new(inference.common.clone(), &pooled.equations);
        let is_unexpected = update.surprise > chi_squared_limit(pooled.equations.len() as f64);
        let posterior = update.posterior();
        let pull = pooled.misfit(&posterior.mean);
        inference.prior_conflict = (is_unexpected && pull > NOTABLE_PULL).then_some(pull);

        if assumptions.pooling == Pooling::Partial && !all.is_empty() {
            let weak_prior = inference
                .frame
                .weak_prior(assumptions, &all, data.noise_variance);
            inference.pool_partially(data, &all, &weak_prior);
        } else {
            inference.common = posterior;
        }
        inference
    }

    /// The spread is learnt under `weak_prior`. Under a wrong one, it would grow to make up for it.
    fn pool_partially(&mut self, data: &Data<'_>, all: &Moments, weak_prior: &Gaussian) {
        let dimension = self.frame.dimension();
        let pooled = self.frame.equations(data.pooled, 1.0);
        let equations =
            |group: &Group<'_>| self.frame.equations(&group.moments, group.noise_variance);
        let sources: Vec<_> = data.groups.iter().map(equations).collect();

        let directions = Directions::new(&self.frame, all, data.noise_variance);
        let affordable = (SEARCH_BUDGET / dimension.pow(3)).max(LEAST_SEARCHED);
        let searched: Vec<_> = sources
            .iter()
            .step_by(sources.len().div_ceil(affordable).max(1))
            .cloned()
            .collect();
        let spread = directions.search(|spread| {
            let (reduced, _) = Reduced::with_departures(
                pooled.clone(),
                &searched,
                &directions.root(spread),
                dimension,
            );
            reduced.deviance + Update::new(weak_prior.clone(), &reduced.equations).deviance()
        });
        self.spread = Some(spread);
        self.spread_root = directions.root(spread);

        let (reduced, departures) =
            Reduced::with_departures(pooled, &sources, &self.spread_root, dimension);
        self.common = Update::new(self.common.clone(), &reduced.equations).posterior();
        for (group, departure) in data.groups.iter().zip(departures) {
            let own = departure.posterior(&self.spread_root, &self.common);
            self.by_source.insert(group.source.into(), own);
        }
    }

    /// The common model.
    pub fn common(&self) -> Coefficients {
        self.coefficients(&self.common)
    }

    /// The covariance of the common model's coefficients, row by row.
    pub fn covariance(&self) -> Vec<f64> {
        covariance(&self.frame.leave(self.common.clone()))
    }

    /// Each source's own model and noise variance, under partial pooling.
    pub fn by_source(&self) -> impl Iterator<Item = (&str, Coefficients, f64)> {
        self.by_source.iter().map(|(source, own)| {
            (
                source.as_str(),
                self.coefficients(own),
                self.noise_by_source[source],
            )
        })
    }

    /// How far the sources differ, under partial pooling.
    pub fn spread(&self) -> Option<Spread> {
        self.spread
    }

    /// The mean noise variance of the samples, or 0 if there are none.
    pub fn noise_variance(&self) -> f64 {
        self.noise_variance
    }

    /// If the samples contradict the prior and that matters: the standard errors by which the prior
    /// holds the model away from them.
    pub fn prior_conflict(&self) -> Option<f64> {
        self.prior_conflict
    }

    /// Whether any of `source`'s samples are in the model.
    pub fn has_heard(&self, source: &str) -> bool {
        self.noise_by_source.contains_key(source)
    }

    /// The label that `source` would give for `features`, which include the intercept's 1. With no
    /// source, or one that has not been heard, it is that of a site never seen.
    pub fn predict(&self, source: Option<&str>, features: &[f64]) -> Forecast {
        let x = self.frame.measure(features);
        let variance = match source.and_then(|source| self.by_source.get(source)) {
            Some(own) => variance_along(&own.root, &x),
            None => variance_along(&self.common.root, &x) + variance_along(&self.spread_root, &x),
        };
        let own_noise = source.and_then(|source| self.noise_by_source.get(source));
        Forecast {
            mean: self.line(source).height(features),
            variance,
            noise_variance: own_noise.copied().unwrap_or(self.noise_variance),
        }
    }

    /// The mean of the model for `source`.
    pub(super) fn line(&self, source: Option<&str>) -> Line {
        let own = source.and_then(|source| self.by_source.get(source));
        Line {
            frame: self.frame.clone(),
            mean: own.unwrap_or(&self.common).mean.clone(),
        }
    }

    fn coefficients(&self, gaussian: &Gaussian) -> Coefficients {
        let Gaussian { mean, root } = self.frame.leave(gaussian.clone());
        let mut variance = vec![0.0; mean.len()];
        for row in &root {
            for (variance, entry) in variance.iter_mut().zip(row) {
                *variance += entry * entry;
            }
        }
        Coefficients { mean, variance }
    }
}

/// A model's mean alone.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Line {
    frame: Frame,
    mean: Vec<f64>,
}

impl Line {
    pub fn height(&self, features: &[f64]) -> f64 {
        self.frame.label_offset() + dot(&self.frame.measure(features), &self.mean)
    }
}

fn covariance(gaussian: &Gaussian) -> Vec<f64> {
    let root = DMatrix::from_fn(gaussian.root.len(), gaussian.mean.len(), |i, j| {
        gaussian.root[i][j]
    });
    (root.transpose() * &root).as_slice().to_vec()
}
