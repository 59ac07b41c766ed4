//! The result document's models.

use std::collections::BTreeMap;

use dedn_proto::current::{Description, LearnerStatus};
use serde::{Deserialize, Serialize};

use crate::answers::Answers;
use crate::{Account, Expected};

/// One learner's posterior.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Model {
    /// Its node.
    pub learner: String,
    /// What it predicts.
    pub r#type: String,
    /// Samples learnt from each source.
    pub samples: BTreeMap<String, u64>,
    /// Samples learnt in all.
    pub learnt: u64,
    /// The rows that it stands for, whether they came as samples or in summaries. A result of an earlier
    /// release lacks this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub covered: Option<u64>,
    /// Samples lost to its full queue since the daemon started.
    pub dropped: u64,
    /// Samples that were meant for it and that it lacks, for any cause and at any time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lost: Option<u64>,
    /// The samples that were due from each source, with the losses by cause.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub accounts: BTreeMap<String, Account>,
    /// The name of each coefficient.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub features: Vec<String>,
    /// The coefficients. Under partial pooling they are those of the common model.
    pub mean: Vec<f64>,
    /// Their variances.
    pub variance: Vec<f64>,
    /// The starts of their 95% intervals.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lower: Vec<f64>,
    /// The ends of those intervals.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub upper: Vec<f64>,
    /// The mean noise variance of the samples.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub noise_variance: Option<f64>,
    /// `complete` or `partial`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pooling: Option<String>,
    /// The seconds after which a sample counts half.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub half_life: Option<f64>,
    /// Under partial pooling, the standard deviation of the sources' levels at the features' mean.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub level_spread: Option<f64>,
    /// Under partial pooling, the standard deviation that the sources' own slopes add to a label.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slope_spread: Option<f64>,
    /// Each source's own model, under partial pooling.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub by_source: BTreeMap<String, SourceModel>,
    /// The root mean square of the errors on the latest samples, each predicted before it was learnt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prediction_error: Option<f64>,
    /// The same for each source's samples.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub prediction_errors: BTreeMap<String, f64>,
    /// The prediction for each of the latest samples, made before it was learnt, and its label.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub predicted_and_actual: Vec<[f64; 2]>,
    /// The rows of each source that it stands for.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub covered_by_source: BTreeMap<String, u64>,
    /// The sources whose errors persist from row to row. The intervals allow for that.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dependent: Vec<String>,
    /// What each of the first features adds to the common model.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub effects: Vec<Effect>,
    /// `‖mean − β‖ / ‖β‖`, where the true model `β` is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
    /// The model at geometrically spaced sample counts.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub history: Vec<Checkpoint>,
}

/// One source's own model. Its lists are as those of [`Model`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SourceModel {
    /// The coefficients.
    pub mean: Vec<f64>,
    /// Their variances.
    pub variance: Vec<f64>,
    /// The starts of their 95% intervals.
    pub lower: Vec<f64>,
    /// The ends of those intervals.
    pub upper: Vec<f64>,
    /// The source's noise.
    pub noise_variance: f64,
}

/// What one feature adds to a model's predictions, apart from its products with others.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Effect {
    /// Its name.
    pub feature: String,
    /// Set if this is the part of one cycle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period: Option<f64>,
    /// The names of `values`, for a category.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub levels: Vec<String>,
    /// Some values of the feature.
    pub values: Vec<f64>,
    /// The effect at each.
    pub mean: Vec<f64>,
    /// Half the width of its 95% interval.
    pub margin: Vec<f64>,
}

/// A model at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Checkpoint {
    /// Since the learner's first sample.
    pub seconds: f64,
    /// Samples learnt.
    pub samples: u64,
    /// The trace of the posterior covariance: the squared error that the learner expects.
    pub total_variance: f64,
    /// As [`Model::error`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
}

/// One coefficient of a model, for a table.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Coefficient<'a> {
    /// Its feature.
    pub feature: &'a str,
    /// Its posterior mean.
    pub mean: f64,
    /// The start of its 95% interval.
    pub lower: f64,
    /// The end of that interval.
    pub upper: f64,
}

impl Coefficient<'_> {
    /// Its mean and half its interval, such as `2.03 ± 0.12`.
    #[doc(hidden)]
    pub fn with_margin(self) -> String {
        let margin = self.upper - self.mean;
        format!(
            "{} ± {}",
            crate::figure_within(self.mean, margin),
            crate::figure(margin, 2)
        )
    }
}

impl Model {
    /// The coefficients by name. There are none if the learner has not described its model.
    pub fn coefficients(&self) -> impl ExactSizeIterator<Item = Coefficient<'_>> {
        named(&self.features, &self.mean, &self.lower, &self.upper)
    }

    /// As [`Self::coefficients`], for one of the models in [`Self::by_source`].
    pub fn coefficients_of<'a>(
        &'a self,
        own: &'a SourceModel,
    ) -> impl ExactSizeIterator<Item = Coefficient<'a>> {
        named(&self.features, &own.mean, &own.lower, &own.upper)
    }

    fn from_status(node: &str, learner: &LearnerStatus, expected: &Expected) -> Self {
        let truth = expected.truths.get(learner.r#type.as_str());
        let error = |mean: &[f64]| relative_error(mean, truth?);
        let posterior = learner.posterior.clone().unwrap_or_default();
        let history = learner.history.iter().map(|point| Checkpoint {
            seconds: point.seconds,
            samples: point.samples,
            total_variance: point.total_variance,
            error: error(&point.mean),
        });
        Self {
            learner: node.into(),
            r#type: learner.r#type.clone(),
            learnt: learner.samples,
            covered: match learner.covered {
                0 => Some(learner.samples),
                covered => Some(covered),
            },
            dropped: learner.dropped,
            error: error(&posterior.mean),
            history: history.collect(),
            samples: posterior.samples,
            mean: posterior.mean,
            variance: posterior.variance,
            ..Self::default()
        }
    }

    /// Takes every field that `description` has, so that they are all of one moment.
    pub(crate) fn take(&mut self, description: Description, expected: &Expected) {
        let common = description.common.unwrap_or_default();
        let truth = expected.truths.get(self.r#type.as_str());
        self.error = truth.and_then(|truth| relative_error(&common.mean, truth));
        let counts = description.samples.values().copied();
        self.learnt = counts.fold(0, u64::saturating_add);
        // A released daemon has no summaries, and does not count them.
        let covered = description
            .covered
            .values()
            .copied()
            .reduce(u64::saturating_add);
        self.covered_by_source = description.covered;
        self.covered = covered.or(Some(self.learnt));
        self.samples = description.samples;
        let accounts = description.accounts.into_iter();
        self.accounts = accounts
            .map(|(source, account)| (source, Account::of(account)))
            .collect();
        let losses = self.accounts.values().map(|account| account.lost.total());
        self.lost = Some(losses.fold(0, u64::saturating_add));
        self.features = description.features;
        (self.mean, self.variance) = (common.mean, common.variance);
        (self.lower, self.upper) = (common.lower, common.upper);
        self.noise_variance = (self.covered > Some(0)).then_some(common.noise_variance);
        self.pooling = Some(description.pooling);
        self.half_life = description.half_life;
        self.level_spread = description.level_spread;
        self.slope_spread = description.slope_spread;
        self.prediction_error = description.prediction_error;
        self.prediction_errors = description.prediction_errors;
        self.predicted_and_actual = description
            .predicted
            .into_iter()
            .zip(description.actual)
            .map(Into::into)
            .collect();
        self.dependent = description.dependent;
        let effects = description.effects.into_iter();
        self.effects = Vec::from_iter(effects.map(|effect| Effect {
            feature: effect.feature,
            period: effect.period,
            levels: effect.levels,
            values: effect.values,
            mean: effect.mean,
            margin: effect.margin,
        }));
        for (source, own) in description.by_source {
            let own = SourceModel {
                mean: own.mean,
                variance: own.variance,
                lower: own.lower,
                upper: own.upper,
                noise_variance: own.noise_variance,
            };
            self.by_source.insert(source, own);
        }
    }
}

/// The models as the statuses give them.
pub(crate) fn from_statuses(answers: &Answers, expected: &Expected) -> Vec<Model> {
    answers
        .learners()
        .map(|(node, learner)| Model::from_status(node, learner, expected))
        .collect()
}

fn named<'a>(
    features: &'a [String],
    mean: &'a [f64],
    lower: &'a [f64],
    upper: &'a [f64],
) -> impl ExactSizeIterator<Item = Coefficient<'a>> {
    let intervals = lower.iter().zip(upper);
    let coefficients = features.iter().zip(mean).zip(intervals);
    coefficients.map(|((feature, &mean), (&lower, &upper))| Coefficient {
        feature,
        mean,
        lower,
        upper,
    })
}

/// `‖mean − truth‖ / ‖truth‖`, unless their lengths differ or the truth is zero.
fn relative_error(mean: &[f64], truth: &[f64]) -> Option<f64> {
    if mean.len() != truth.len() {
        return None;
    }
    let squared_error: f64 = mean.iter().zip(truth).map(|(a, b)| (a - b) * (a - b)).sum();
    let squared_norm: f64 = truth.iter().map(|b| b * b).sum();
    let error = (squared_error / squared_norm).sqrt();
    error.is_finite().then_some(error)
}
