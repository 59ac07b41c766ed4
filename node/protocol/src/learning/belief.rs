//! What a learner infers from its samples.

use dedn_model::{Assumptions, Coefficients, Inference, Pooling, Terms, normal_interval};
use dedn_proto::current::{self as proto, Description, PredictAtReply, PredictReply, Prediction};

use super::advice::{Columns, Origin, advise, model_doubts};
use super::model::Model;
use crate::name::Name;

/// The level of the coefficients' intervals.
const LEVEL: f64 = 0.95;

/// A learner's model at one moment.
pub struct Belief {
    inference: Inference,
    description: Description,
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
        let Model {
            mut regression,
            receipts,
            ..
        } = model;
        regression.age(assumptions, now);
        let inference = regression.infer(assumptions);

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
        let of_sources = regression.doubts().into_iter().map(|(source, doubt)| {
            format!(
                "from {source:?}, {}",
                advise(&doubt, columns, Origin::Model)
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
            covered: receipts.covered(),
        };
        Self {
            inference,
            description,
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
        let rows = Vec::from_iter(rows.iter().map(|row| terms.of(&row.features)));
        self.predict(source, rows.iter().map(Vec::as_slice), level)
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
