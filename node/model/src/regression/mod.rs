//! Bayesian linear regression on the samples of several sources, in memory that does not grow with
//! the samples.
//!
//! A [`Regression`] is what a learner keeps, and an [`Inference`] is what it infers from that under
//! its [`Assumptions`]. What it keeps does not depend on them, so they can change later.

mod doubt;
mod drift;
mod examination;
mod extremes;
mod fit;
mod forgetting;
mod frame;
mod gaussian;
mod inference;
mod limits;
mod moments;
mod pool;
mod profile;
mod readings;
mod score;
mod search;
mod shrinkage;
mod source;
mod spread;
mod stored;
mod stuck;
mod summary;
mod triangle;
mod widening;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Assumptions, Evidence, Pooling};
pub use doubt::Doubt;
pub use examination::{Examination, Examiner, Misfit, Traits};
use fit::Fit;
use forgetting::Setback;
pub use forgetting::retention;
pub use inference::{Coefficients, EffectPoint, Forecast, Inference, Line};
use inference::{Data, Group};
use pool::Pool;
pub use readings::Readings;
use score::Score;
use source::Source;
pub use spread::Spread;
pub use summary::{Summary, Sums};
pub use widening::Dependence;

/// The most bytes that a learner keeps of its sources one by one.
const SOURCE_BUDGET: usize = 256 << 20;

/// The model that predicts new samples is renewed when the samples have grown by one part in this
/// many. It is then never worse by much more than that share of its own estimation error.
const RENEWALS: f64 = 8.0;

/// An inference takes cubic time. So renewals are also `dimension²` over this many samples apart,
/// and under partial pooling that for each source, which only matters to large models.
const RENEWAL_DILUTION: usize = 16;

/// A search for the scales of shrinkage and pooling takes some forty inferences. A renewal makes one if its own work,
/// `models · dimension³`, is under the first of these, or if there has been a sample for each so many units of that
/// work since the last.
const CHEAP_SEARCH: usize = 1 << 20;
const SEARCH_DILUTION: usize = 16;

/// The sources that a learner with `dimension` features keeps one by one. The samples of any more
/// count towards the common model alone.
pub fn source_limit(dimension: usize) -> usize {
    // Moments for each block and for two plateaus, and about 60 more numbers for each column.
    let moments = readings::MOST_BLOCKS + 3;
    let numbers = moments * (dimension + 1) * (dimension + 2) / 2 + 60 * (dimension + 1);
    (SOURCE_BUDGET / (numbers * size_of::<f64>())).max(1)
}

/// All that one learner has learnt. Times are seconds on any clock that outlasts a restart.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "stored::Regression", into = "stored::Regression")]
pub struct Regression {
    sources: BTreeMap<String, Source>,
    pool: Pool,
    /// The time to which the weights in `pool` have been brought.
    pool_time: f64,
    pool_setback: Setback,
    score: Score,
}

impl Regression {
    /// From plain pooled sums of `samples` samples, whose noise variances add up to `noise_sum`.
    pub fn from_pooled(
        evidence: &Evidence,
        samples: u64,
        noise_sum: f64,
        intercept: bool,
        now: f64,
    ) -> Self {
        Self {
            pool: Pool::from_sums(evidence, intercept, samples as f64, noise_sum),
            pool_time: now,
            ..Self::default()
        }
    }

    /// Learns samples of one source. Each is its features, the intercept included, and its label.
    pub fn learn<'a>(
        &mut self,
        assumptions: &Assumptions,
        source: &str,
        noise_variance: f64,
        samples: impl Iterator<Item = (&'a [f64], f64)>,
        now: f64,
    ) {
        if self
            .hear(assumptions, source, noise_variance, now)
            .is_none()
        {
            self.age_pool(assumptions, now);
        }
        for (features, label) in samples {
            self.score(assumptions, source, (features, label), now);
            match self.sources.get_mut(source) {
                Some(own) => own.readings.add(features, label, 0),
                None => self.pool.add(features, label, noise_variance),
            }
        }
    }

    /// Takes a source's rows all at once, as from a file, without predicting each.
    pub fn insert(&mut self, source: &str, readings: Readings, noise_variance: f64) {
        let own = Source::new(readings, noise_variance, 0.0);
        self.sources.insert(source.into(), own);
    }

    /// Brings a source up to `now`, unless there is no room to keep it by itself.
    fn hear(
        &mut self,
        assumptions: &Assumptions,
        source: &str,
        noise_variance: f64,
        now: f64,
    ) -> Option<&mut Source> {
        if !self.keeps(source) && self.has_room_for(source, assumptions.dimension()) {
            self.score.pass_over(source);
            let own = Source::new(Readings::default(), noise_variance, now);
            self.sources.insert(source.into(), own);
        }
        let own = self.sources.get_mut(source)?;
        own.age(assumptions, now);
        own.noise_variance = noise_variance;
        Some(own)
    }

    /// Whether `source` is kept by itself, or would be.
    #[doc(hidden)]
    pub fn has_room_for(&self, source: &str, dimension: usize) -> bool {
        self.keeps(source) || self.sources.len() < source_limit(dimension)
    }

    /// The weight of all that it holds of `source`, and the mean of those labels.
    #[doc(hidden)]
    pub fn totals(&self, source: &str) -> (f64, f64) {
        let all = self.sources.get(source).map(|own| own.all_readings().all());
        let all = all.filter(|moments| !moments.is_empty());
        all.map_or((0.0, 0.0), |moments| (moments.weight(), moments.mean(0)))
    }

    /// Whether it holds samples that it cannot tell the source of.
    #[doc(hidden)]
    pub fn has_pooled_samples(&self) -> bool {
        self.pool.samples > 0.0
    }

    /// Names the part of a source's rows that the next ones join. A summary replaces one such part.
    /// Rows that were learnt before any part was named join the first that is.
    #[doc(hidden)]
    pub fn turn_to(&mut self, source: &str, part: u64) {
        if let Some(own) = self.sources.get_mut(source) {
            own.turn_to(part);
        }
    }

    /// As [`Self::learn`], for samples of one part of a source.
    #[doc(hidden)]
    pub fn learn_part<'a>(
        &mut self,
        assumptions: &Assumptions,
        (source, part): (&str, u64),
        noise_variance: f64,
        samples: impl Iterator<Item = (&'a [f64], f64)>,
        now: f64,
    ) {
        if let Some(own) = self.hear(assumptions, source, noise_variance, now) {
            own.turn_to(part);
        }
        self.learn(assumptions, source, noise_variance, samples, now);
    }

    /// Replaces the rows of one part of a source by a sound `summary`, as of `now`.
    #[doc(hidden)]
    pub fn replace_part(
        &mut self,
        assumptions: &Assumptions,
        (source, part): (&str, u64),
        noise_variance: f64,
        summary: Summary,
        now: f64,
    ) {
        if let Some(own) = self.hear(assumptions, source, noise_variance, now) {
            own.turn_to(part);
            own.replace_by(summary);
            self.score.lifetime = 0;
        }
    }

    /// Predicts a sample that a summary has brought already, for [`Self::prediction_error`].
    #[doc(hidden)]
    pub fn score(
        &mut self,
        assumptions: &Assumptions,
        source: &str,
        (features, label): (&[f64], f64),
        now: f64,
    ) {
        if self.score.is_stale() {
            self.renew_score(assumptions, now);
        }
        self.score.add(source, features, label);
    }

    /// A model with no more samples than coefficients has nothing to be scored on.
    fn renew_score(&mut self, assumptions: &Assumptions, now: f64) {
        let dimension = assumptions.dimension();
        let samples = self.pool.samples + self.sources.values().map(Source::rows).sum::<f64>();
        if samples <= dimension as f64 {
            return;
        }
        let models = if assumptions.pooling == Pooling::Partial {
            1 + self.sources.len()
        } else {
            1
        };
        let lifetime = ((samples / RENEWALS) as usize)
            .max(models * dimension * dimension / RENEWAL_DILUTION)
            .max(1);
        self.age(assumptions, now);
        let work = models * dimension.pow(3);
        let searches =
            work <= CHEAP_SEARCH || self.score.unsearched >= (work / SEARCH_DILUTION) as u64;
        if searches {
            self.score.unsearched = 0;
        }
        let inference = Inference::new(
            &self.data(),
            assumptions,
            (!searches).then_some(self.score.scales),
        );
        let heard = self
            .sources
            .iter()
            .filter(|(_, source)| source.rows() > 0.0);
        self.score
            .renew(&inference, heard.map(|(name, _)| name), lifetime as u64);
    }

    /// Forgets what the half-life, if there is one, takes until `now`.
    pub fn age(&mut self, assumptions: &Assumptions, now: f64) {
        self.age_pool(assumptions, now);
        for source in self.sources.values_mut() {
            source.age(assumptions, now);
        }
    }

    fn age_pool(&mut self, assumptions: &Assumptions, now: f64) {
        if let Some(factor) = self
            .pool_setback
            .retention(assumptions, self.pool_time, now)
        {
            self.pool.scale(factor);
        }
        self.pool_time = now;
    }

    /// The posterior, as of the last [`Regression::age`]. It takes cubic time.
    pub fn infer(&self, assumptions: &Assumptions) -> Inference {
        self.infer_with(assumptions, |_| None)
    }

    /// The same, with wider variances for the sources whose rows have a `dependence`.
    #[doc(hidden)]
    pub fn infer_with<'a>(
        &self,
        assumptions: &Assumptions,
        dependence: impl Fn(&str) -> Option<Dependence<'a>>,
    ) -> Inference {
        let data = self.data();
        let mut inference = Inference::new(&data, assumptions, None);
        inference.widen(&data, dependence);
        inference
    }

    /// The lowest and the highest value of a term in the samples that it has learnt.
    #[doc(hidden)]
    pub fn ranges(&self, term: usize) -> impl Iterator<Item = [f64; 2]> {
        let columns = self
            .sources
            .values()
            .filter_map(move |source| source.readings.columns.get(1 + term));
        columns.filter_map(|column| Some(column.extent()?.0))
    }

    /// Leaves out the samples of stuck sensors, unless there are no others.
    fn data(&self) -> Data<'_> {
        let mut groups = self.groups(Readings::trusted);
        if groups.is_empty() && self.pool.moments.is_empty() {
            groups = self.groups(Readings::all);
        }
        let (mut samples, mut noise_sum) = (self.pool.samples, self.pool.noise_sum);
        for group in &groups {
            samples += group.moments.weight();
            noise_sum += group.moments.weight() * group.noise_variance;
        }
        Data {
            groups,
            pooled: &self.pool.moments,
            noise_variance: if samples > 0.0 {
                noise_sum / samples
            } else {
                0.0
            },
        }
    }

    fn groups(&self, moments: fn(&Readings) -> moments::Moments) -> Vec<Group<'_>> {
        let groups = self.sources.iter().map(|(name, source)| Group {
            source: name,
            moments: moments(&source.all_readings()),
            noise_variance: source.noise_variance,
        });
        groups.filter(|group| !group.moments.is_empty()).collect()
    }

    /// What is wrong with each source's samples by themselves.
    pub fn doubts(&self) -> Vec<(&str, Doubt)> {
        let each = self.sources.iter().flat_map(|(name, source)| {
            let doubts = source.doubts();
            doubts.into_iter().map(|doubt| (name.as_str(), doubt))
        });
        each.collect()
    }

    /// The sources that one common model fits badly, the worst first, each with the ratio of that
    /// model's squared errors on it to those of its own.
    pub fn differing_sources(&self) -> Vec<(&str, f64)> {
        let data = self.data();
        let Some(common) = Fit::new(&data.weighted()).filter(|_| data.groups.len() > 1) else {
            return Vec::new();
        };
        let ratio =
            |group: &Group<'_>| doubt::difference(&common, &group.moments, group.noise_variance);
        let mut differing: Vec<_> = data
            .groups
            .iter()
            .filter_map(|group| Some((group.source, ratio(group)?)))
            .collect();
        differing.sort_by(|a, b| b.1.total_cmp(&a.1));
        differing
    }

    /// Whether `source` is kept by itself, and not only in the common pool.
    pub fn keeps(&self, source: &str) -> bool {
        self.sources.contains_key(source)
    }

    /// The root mean square of the model's errors on its latest samples, each predicted before it
    /// was learnt. There is none until the samples outnumber the features.
    pub fn prediction_error(&self) -> Option<f64> {
        self.score.all.root()
    }

    /// The same for each source's samples.
    #[doc(hidden)]
    pub fn prediction_errors(&self) -> impl Iterator<Item = (&str, f64)> {
        let each = self.score.by_source.iter();
        each.filter_map(|(source, squares)| Some((source.as_str(), squares.root()?)))
    }

    /// The predictions for the latest samples of this run, each with its label.
    #[doc(hidden)]
    pub fn latest_predictions(&self) -> impl Iterator<Item = (f64, f64)> {
        self.score.latest.iter().copied()
    }

    /// Whether this, as read from a file, could be what a learner with `dimension` features kept.
    pub fn is_sound(&self, dimension: usize) -> bool {
        let mut sources = self.sources.values();
        sources.all(|source| source.is_sound(dimension))
            && self.pool.is_sound(dimension)
            && self.pool_time.is_finite()
            && self.score.is_sound()
    }
}
