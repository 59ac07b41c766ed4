//! The posterior: a common model and, under partial pooling, one for each source.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::frame::Frame;
use super::gaussian::{Departure, Gaussian, Update, variance_along};
use super::limits::chi_squared_limit;
use super::moments::Moments;
use super::search::Scales;
use super::shrinkage::Shrinker;
use super::spread::{Directions, Spread};
use super::triangle::Triangle;
use super::widening::{Dependence, Widening, pulls, reduced, shifts};
use crate::kernel::dot;
use crate::{Assumptions, MainEffect, Pooling, Terms};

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
    pub(super) scales: Scales,
    /// Of the common model, and of the sources' own.
    widening: Widening,
    widening_by_source: BTreeMap<String, Widening>,
}

/// What one feature adds to the common model at one of its values.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EffectPoint {
    pub mean: f64,
    pub variance: f64,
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
    /// It searches for its scales unless they are `known`.
    pub(super) fn new(data: &Data<'_>, assumptions: &Assumptions, known: Option<Scales>) -> Self {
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
            scales: known.unwrap_or_default(),
            widening: Widening::NONE,
            widening_by_source: BTreeMap::new(),
        };
        // The prior is judged by the pooled samples under either pooling. The spread among a few
        // sources is so uncertain that it would excuse any prior.
        let equations = inference.frame.equations(&data.weighted(), 1.0);
        let pooled = Reduced::new(equations, assumptions.dimension());
        let shrinker = Shrinker::new(&inference.frame, assumptions, &all, data.noise_variance);
        if shrinker.shrinks() {
            if known.is_none() {
                inference.scales.shrinkage = shrinker.search(&pooled.equations);
            }
            inference.common = shrinker.prior(inference.scales.shrinkage);
        }
        let update = Update::new(inference.common.clone(), &pooled.equations);
        let is_unexpected = update.surprise > chi_squared_limit(pooled.equations.len() as f64);
        let posterior = update.posterior();
        let pull = pooled.misfit(&posterior.mean);
        inference.prior_conflict =
            (is_unexpected && pull > NOTABLE_PULL && !shrinker.shrinks()).then_some(pull);

        if assumptions.pooling == Pooling::Partial && !all.is_empty() {
            inference.pool_partially(data, &all, &shrinker, known.is_none());
        } else {
            inference.common = posterior;
        }
        inference
    }

    /// The spread is learnt under the default prior. Under a wrong one, it would grow to make up for it.
    fn pool_partially(
        &mut self,
        data: &Data<'_>,
        all: &Moments,
        shrinker: &Shrinker,
        searches: bool,
    ) {
        let weak_prior = shrinker.prior(self.scales.shrinkage);
        let dimension = self.frame.dimension();
        let pooled = self.frame.equations(data.pooled, 1.0);
        let equations =
            |group: &Group<'_>| self.frame.equations(&group.moments, group.noise_variance);
        let sources: Vec<_> = data.groups.iter().map(equations).collect();

        let shrunk = shrinker.deviations(self.scales.shrinkage);
        let directions = Directions::new(&self.frame, all, data.noise_variance, &shrunk);
        let affordable = (SEARCH_BUDGET / dimension.pow(3)).max(LEAST_SEARCHED);
        let searched: Vec<_> = sources
            .iter()
            .step_by(sources.len().div_ceil(affordable).max(1))
            .cloned()
            .collect();
        let deviance = |spread| {
            let (reduced, _) = Reduced::with_departures(
                pooled.clone(),
                &searched,
                &directions.root(spread),
                dimension,
            );
            reduced.deviance + Update::new(weak_prior.clone(), &reduced.equations).deviance()
        };
        if searches {
            self.scales.spread = directions.search(deviance);
        }
        let spread = directions.spread(self.scales.spread);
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

    /// Widens the variances for the sources whose rows have a `dependence`.
    pub(super) fn widen<'a>(
        &mut self,
        data: &Data<'_>,
        dependence: impl Fn(&str) -> Option<Dependence<'a>>,
    ) {
        let (dimension, shared) = (self.frame.dimension(), self.common.root.len());
        let (mut common_pulls, mut information) = (Vec::new(), 0.0);
        for group in &data.groups {
            let Some(dependence) = dependence(group.source) else {
                continue;
            };
            information += dependence.share * group.moments.weight() / group.noise_variance;
            let own = self.by_source.get(group.source);
            let mut pulls = pulls(
                &dependence.rows(group, &self.frame),
                &own.unwrap_or(&self.common).root,
            );
            if let Some(own) = own {
                let widening = Widening {
                    kept: 1.0 - dependence.share,
                    root: shifts(&pulls, &own.root, dimension),
                };
                self.widening_by_source
                    .insert(group.source.into(), widening);
            }
            // A source's own model begins with the standard normals of the common one.
            pulls.iter_mut().for_each(|pull| pull.truncate(shared));
            common_pulls.extend(pulls);
        }
        if common_pulls.is_empty() {
            return;
        }
        let common_pulls = reduced(common_pulls);
        self.widening.root = shifts(&common_pulls, &self.common.root, dimension);
        if self.by_source.is_empty() {
            self.widening.kept = 1.0 - information / data.weighted().weight();
        }
        for (source, own) in &self.by_source {
            let widening = self
                .widening_by_source
                .entry(source.clone())
                .or_insert(Widening::NONE);
            widening
                .root
                .extend(shifts(&common_pulls, &own.root, dimension));
        }
    }

    fn widening_of(&self, source: &str) -> &Widening {
        self.widening_by_source
            .get(source)
            .unwrap_or(&self.widening)
    }

    /// The common model.
    pub fn common(&self) -> Coefficients {
        self.coefficients(&self.common, &self.widening)
    }

    /// The covariance of the common model's coefficients, row by row.
    pub fn covariance(&self) -> Vec<f64> {
        let mut common = self.common.clone();
        common.root.extend_from_slice(&self.widening.root);
        let mut common = self.frame.leave(common);
        if !self.widening.root.is_empty() {
            // The correlations are those of both parts together, and the variances those of the intervals.
            let sums = squares(&common.root, common.mean.len());
            for (term, (wanted, sum)) in self.common().variance.into_iter().zip(sums).enumerate() {
                let scale = if sum > 0.0 {
                    (wanted / sum).sqrt()
                } else {
                    0.0
                };
                common.root.iter_mut().for_each(|row| row[term] *= scale);
            }
        }
        covariance(&common)
    }

    /// Each source's own model and noise variance, under partial pooling.
    pub fn by_source(&self) -> impl Iterator<Item = (&str, Coefficients, f64)> {
        self.by_source.iter().map(|(source, own)| {
            (
                source.as_str(),
                self.coefficients(own, self.widening_of(source)),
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
        let own =
            source.and_then(|source| Some((self.by_source.get(source)?, self.widening_of(source))));
        let variance = match own {
            Some((own, widening)) => widening.along(variance_along(&own.root, &x), &x),
            None => self.common_variance(&x) + variance_along(&self.spread_root, &x),
        };
        let own_noise = source.and_then(|source| self.noise_by_source.get(source));
        Forecast {
            mean: self.line(source).height(features),
            variance,
            noise_variance: own_noise.copied().unwrap_or(self.noise_variance),
        }
    }

    /// The mean of the model for `source`.
    #[doc(hidden)]
    pub fn line(&self, source: Option<&str>) -> Line {
        let own = source.and_then(|source| self.by_source.get(source));
        Line {
            frame: self.frame.clone(),
            mean: own.unwrap_or(&self.common).mean.clone(),
        }
    }

    fn common_variance(&self, x: &[f64]) -> f64 {
        self.widening.along(variance_along(&self.common.root, x), x)
    }

    /// What an `effect` adds to the common model where its feature has this `value`. With an intercept, that is
    /// measured from its mean over the rows. It is not finite where a term has no value.
    #[doc(hidden)]
    pub fn effect(&self, terms: &Terms, effect: &MainEffect, value: f64) -> EffectPoint {
        let (mut all, mut x) = (Vec::new(), vec![0.0; self.frame.dimension()]);
        terms.evaluate(&vec![value; terms.width()], &mut all);
        let all = self.frame.measure(&all);
        effect.terms.iter().for_each(|&term| x[term] = all[term]);
        EffectPoint {
            mean: dot(&x, &self.common.mean),
            variance: self.common_variance(&x),
        }
    }

    fn coefficients(&self, gaussian: &Gaussian, widening: &Widening) -> Coefficients {
        let Gaussian { mean, root } = self.frame.leave(gaussian.clone());
        let added = self.frame.leave(Gaussian {
            mean: gaussian.mean.clone(),
            root: widening.root.clone(),
        });
        let variances = squares(&root, mean.len())
            .into_iter()
            .zip(squares(&added.root, mean.len()));
        let variance = variances
            .map(|(own, added)| widening.widen(own, added))
            .collect();
        Coefficients { mean, variance }
    }
}

/// The sum of the squares in each column.
fn squares(rows: &[Vec<f64>], width: usize) -> Vec<f64> {
    let mut sums = vec![0.0; width];
    for row in rows {
        for (sum, entry) in sums.iter_mut().zip(row) {
            *sum += entry * entry;
        }
    }
    sums
}

/// A model's mean alone.
#[derive(Clone, Debug, PartialEq)]
#[doc(hidden)]
pub struct Line {
    frame: Frame,
    mean: Vec<f64>,
}

impl Line {
    /// The label for these `features`.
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
