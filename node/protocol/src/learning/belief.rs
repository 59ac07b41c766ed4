//! What a learner infers from its samples.

use dedn_model::{
    Assumptions, Coefficients, Dependence, Doubt, Inference, Pooling, Terms, normal_interval,
};
use dedn_proto::current::{self as proto, Description, PredictAtReply, PredictReply, Prediction};

use super::advice::{Columns, Origin, advise, model_doubts, rounded};
use super::effects::effects;
use super::merging::merge_warnings;
use super::model::Model;
use crate::name::Name;

/// The level of the coefficients' intervals.
const LEVEL: f64 = 0.95;

/// A feature is far outside what a model has seen beyond this share of that range.
const FAR_OUTSIDE: f64 = 0.5;

/// A learner's model at one moment.
pub struct Belief {
    inference: Inference,
    description: Description,
    /// Of each feature.
    ranges: Vec<Option<[f64; 2]>>,
}

impl Belief {
    /// What `model`, that of a learner of `kind`, says at the time `now`. It takes cubic time.
    pub fn new(
        kind: &Name,
        columns: &Columns,
        model: Model,
        assumptions: &Assumptions,
        now: f64,
    ) -> Self {
        let accounts = model.accounts();
        let terms = columns.terms();
        let ranges = model.feature_ranges(&terms);
        let Model {
            mut regression,
            receipts,
            traits,
            ..
        } = model;
        regression.age(assumptions, now);
        let covered = receipts.covered();
        let dependence = |source: &str| {
            let (_, traits) = traits.get(source)?;
            let share = (*covered.get(source)? as f64 / traits.rows.max(1) as f64).min(1.0);
            let holds = !traits.scores.is_empty()
                && (!traits.has_drifted || assumptions.half_life.is_none());
            holds.then_some(Dependence {
                scores: &traits.scores,
                share,
            })
        };
        let inference = regression.infer_with(assumptions, dependence);

        let by_source = inference.by_source().map(|(source, own, noise_variance)| {
            (source.into(), with_intervals(own, noise_variance))
        });
        let pooling = if assumptions.pooling == Pooling::Partial {
            "partial"
        } else {
            "complete"
        };
        let sources: Vec<&str> = receipts
            .heard()
            .filter(|(_, receipt)| receipt.covered > 0)
            .map(|(source, _)| source.as_str())
            .collect();
        let is_explained = |source: &str, doubt: &Doubt| {
            matches!(doubt, Doubt::Drift { .. })
                && traits
                    .get(source)
                    .is_some_and(|(_, traits)| traits.explains_drift)
        };
        let mut of_sources = regression.doubts();
        of_sources.retain(|(source, doubt)| {
            columns.have_subject_of(doubt) && !is_explained(source, doubt)
        });
        let of_sources = of_sources
            .iter()
            .map(|&(source, ref doubt)| (source.into(), advise(doubt, columns, Origin::Model)));
        let of_sources = merge_warnings(of_sources).into_iter().map(|shared| {
            format!(
                "from {:?}, {}{}",
                shared.nodes[0],
                shared.text,
                shared.others()
            )
        });
        let doubts = of_sources.chain(model_doubts(&regression, &inference, assumptions, &sources));
        let description = Description {
            r#type: kind.to_string(),
            features: columns.features().to_vec(),
            samples: receipts.counts(),
            common: Some(with_intervals(
                inference.common(),
                inference.noise_variance(),
            )),
            by_source: by_source.collect(),
            pooling: pooling.into(),
            level_spread: inference.spread().map(|spread| spread.level.sqrt()),
            slope_spread: inference.spread().map(|spread| spread.slopes.sqrt()),
            half_life: assumptions.half_life,
            prediction_error: regression.prediction_error(),
            doubts: doubts
                .map(|doubt| format!("the model of {kind:?}: {doubt}"))
                .collect(),
            accounts,
            prediction_errors: regression
                .prediction_errors()
                .map(|(source, error)| (source.into(), error))
                .collect(),
            predicted: regression
                .latest_predictions()
                .map(|(predicted, _)| predicted)
                .collect(),
            actual: regression
                .latest_predictions()
                .map(|(_, label)| label)
                .collect(),
            effects: effects(&inference, &terms, &ranges, normal_interval(LEVEL)),
            dependent: covered
                .keys()
                .filter(|source| dependence(source).is_some())
                .cloned()
                .collect(),
            covered,
        };
        Self {
            inference,
            description,
            ranges,
        }
    }

    /// The samples that had been received.
    pub fn samples(&self) -> u64 {
        self.description
            .samples
            .values()
            .copied()
            .fold(0, u64::saturating_add)
    }

    /// All of it but the covariances.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// The common model, without its whole covariance.
    pub fn summary(&self) -> proto::Posterior {
        let common = self.description.common.clone().unwrap_or_default();
        proto::Posterior {
            r#type: self.description.r#type.clone(),
            samples: self.description.samples.clone(),
            mean: common.mean,
            variance: common.variance,
            covariance: Vec::new(),
            noise_variance: common.noise_variance,
        }
    }

    /// The covariance of the common model's coefficients, row by row.
    pub fn covariance(&self) -> Vec<f64> {
        self.inference.covariance()
    }

    /// As [`Self::predict`], for rows of features.
    #[doc(hidden)]
    pub fn predict_rows(
        &self,
        source: &str,
        terms: &Terms,
        rows: &[proto::Row],
        level: f64,
    ) -> PredictAtReply {
        let expanded = Vec::from_iter(rows.iter().map(|row| terms.of(&row.features)));
        let unknown = vec![f64::NAN; terms.dimension()];
        let mut answer = self.predict(
            source,
            expanded
                .iter()
                .map(|row| &row.as_ref().unwrap_or(&unknown)[..]),
            level,
        );
        let warnings = &mut answer.reply.get_or_insert_default().warnings;
        warnings.extend(self.extrapolations(terms, rows));
        if expanded.contains(&None) {
            warnings.push("a term has no value for some rows, so they have no prediction".into());
        }
        answer
    }

    /// A sentence for each feature that is far outside the model's rows in one of `rows`.
    fn extrapolations(&self, terms: &Terms, rows: &[proto::Row]) -> Vec<String> {
        let sentence = |(feature, name): (usize, String)| {
            let [low, high] =
                (*self.ranges.get(feature)?).filter(|_| terms.extrapolates_along(feature))?;
            let is_far =
                |&value: &f64| (low - value).max(value - high) > FAR_OUTSIDE * (high - low);
            let value = rows.iter().map(|row| row.features[feature]).find(is_far)?;
            let [value, low, high] = [value, low, high].map(rounded);
            Some(format!(
                "{name:?} is {value}, far outside the {low} to {high} that the model has seen, so the interval may not hold"
            ))
        };
        terms
            .feature_names()
            .into_iter()
            .enumerate()
            .filter_map(sentence)
            .collect()
    }

    /// What `source` would read for each of `rows`, which hold the model's terms. One
    /// that has not been heard stands for a site never seen. The intervals cover with the probability `level`.
    pub fn predict<'a>(
        &self,
        source: &str,
        rows: impl Iterator<Item = &'a [f64]>,
        level: f64,
    ) -> PredictAtReply {
        let deviations = normal_interval(level);
        let predict = |features: &[f64]| {
            let forecast = self.inference.predict(Some(source), features);
            let mean = forecast.mean;
            let of_mean = deviations * forecast.variance.sqrt();
            let of_reading = deviations * (forecast.variance + forecast.noise_variance).sqrt();
            Prediction {
                mean,
                lower: mean - of_reading,
                upper: mean + of_reading,
                mean_lower: mean - of_mean,
                mean_upper: mean + of_mean,
            }
        };
        PredictAtReply {
            reply: Some(PredictReply {
                predictions: rows.map(predict).collect(),
                warnings: Vec::new(),
                samples: (self.description.covered.values().copied()).fold(0, u64::saturating_add),
            }),
            heard: self.inference.has_heard(source),
        }
    }
}

fn with_intervals(coefficients: Coefficients, noise_variance: f64) -> proto::Coefficients {
    let deviations = normal_interval(LEVEL);
    let mut message = proto::Coefficients::default();
    for (mean, variance) in coefficients.mean.iter().zip(&coefficients.variance) {
        message.lower.push(mean - deviations * variance.sqrt());
        message.upper.push(mean + deviations * variance.sqrt());
    }
    message.mean = coefficients.mean;
    message.variance = coefficients.variance;
    message.noise_variance = noise_variance;
    message
}
