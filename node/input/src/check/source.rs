//! The checks of a source's keys.

use dedn_model::{MAX_MAGNITUDE, MIN_NOISE_VARIANCE};

use super::{DAY, check_range, check_rate, check_vector, factor};
use crate::StreamConfig;
use crate::config::{ConstantsConfig, SourceConfig};
use crate::document::InvalidValue;
use crate::jq::Filter;
use crate::text::{quoted, suggestion};

/// A smaller log could not hold the rows that are on their way. Such a `retain` most likely lacks its unit.
const LEAST_RETAINED_BYTES: u64 = 1000;

impl SourceConfig {
    /// Checks all but the true models, which a network file keeps elsewhere.
    #[doc(hidden)]
    pub fn check(&self, constants: &ConstantsConfig) -> Result<(), InvalidValue> {
        self.check_numbers(constants)?;
        self.covariance
            .iter()
            .try_for_each(|given| factor("covariance", given, constants.dimension()).map(drop))
    }

    pub(super) fn check_numbers(&self, constants: &ConstantsConfig) -> Result<(), InvalidValue> {
        if self.streams.is_empty() {
            return Err(InvalidValue::new(
                "a source needs a stream, such as `streams.ozone = { rate = 8, ... }`",
            ));
        } else if self.mqtt.is_some() && !self.live {
            return Err(InvalidValue::with("mqtt", "needs `live = true`"));
        } else if self.is_gaussian() && constants.terms().formula().is_some() {
            return Err(InvalidValue::new(
                "with `terms` or `levels`, a source needs `data` or `live = true`, since drawn samples have no columns",
            ));
        } else if self.covariance.is_none() && self.is_gaussian() {
            return Err(InvalidValue::new(
                "a source needs a `covariance`, or `data` or `live = true` to estimate it from",
            ));
        } else if self
            .data
            .as_ref()
            .is_some_and(|path| path.as_os_str().is_empty())
        {
            return Err(InvalidValue::with("data", "is empty"));
        }
        self.check_feed()?;
        self.check_reading(constants)?;
        self.streams.iter().try_for_each(|(name, stream)| {
            self.check_stream(stream, stream.column.as_deref().unwrap_or(name), constants)
                .map_err(|problem| problem.under(name).under("streams"))
        })
    }

    /// Checks the keys that say how rows are read.
    fn check_reading(&self, constants: &ConstantsConfig) -> Result<(), InvalidValue> {
        let keys = [
            ("missing", !self.missing.is_empty()),
            ("tag", self.tag.is_some()),
            ("fields", !self.fields.is_empty()),
            ("where", !self.r#where.is_empty()),
            ("pivot", self.pivot.is_some()),
            ("join", self.join.is_some()),
        ];
        if let Some((key, _)) = keys
            .into_iter()
            .find(|&(_, is_given)| is_given && self.is_gaussian())
        {
            return Err(InvalidValue::with(
                key,
                "applies only to a source with `data` or `live = true`",
            ));
        } else if self.tag.as_ref().is_some_and(|tag| tag.trim().is_empty()) {
            return Err(InvalidValue::with("tag", "is empty"));
        }
        check_range("join", self.join, 0.001..=DAY)?;
        match &self.jq {
            Some(_) if !self.live => return Err(InvalidValue::with("jq", "needs `live = true`")),
            Some(code) => Filter::check(code).map_err(|cause| InvalidValue::with("jq", cause))?,
            None => {}
        }
        let known = [constants.terms().feature_names(), self.columns()].concat();
        for (name, own) in &self.fields {
            let is_taken =
                |other: &String| other != name && self.fields.get(other).unwrap_or(other) == own;
            let cause = if !known.contains(name) {
                format!(
                    "is no feature, and no stream's label{}",
                    suggestion(name, known.iter().map(String::as_str))
                )
            } else if own.trim().is_empty() || known.iter().any(is_taken) {
                format!(
                    "is {}, which is empty or stands for another column too",
                    quoted(own)
                )
            } else {
                continue;
            };
            return Err(InvalidValue::with(name, cause).under("fields"));
        }
        Ok(())
    }

    /// Checks the keys that say how rows come.
    fn check_feed(&self) -> Result<(), InvalidValue> {
        match self.retain {
            Some(_) if !self.live => {
                return Err(InvalidValue::with("retain", "needs `live = true`"));
            }
            Some(size) if size.bytes() < LEAST_RETAINED_BYTES => {
                let cause = format!("is {size}, but must be at least {LEAST_RETAINED_BYTES} bytes");
                return Err(InvalidValue::with("retain", cause));
            }
            _ => {}
        }
        match &self.mqtt {
            Some(mqtt) => mqtt.check().map_err(|problem| problem.under("mqtt")),
            None => Ok(()),
        }
    }

    fn check_stream(
        &self,
        stream: &StreamConfig,
        column: &str,
        constants: &ConstantsConfig,
    ) -> Result<(), InvalidValue> {
        check_rate("rate", stream.rate)?;
        check_range(
            "noise_variance",
            stream.noise_variance,
            MIN_NOISE_VARIANCE..=MAX_MAGNITUDE,
        )?;
        if stream.noise_variance.is_none() && self.is_gaussian() {
            Err(InvalidValue::new(
                "a stream needs a `noise_variance`, or its source needs `data` or `live = true` to estimate it from",
            ))
        } else if self.is_gaussian() && stream.column.is_some() {
            Err(InvalidValue::with(
                "column",
                "applies only to a source with `data` or `live = true`",
            ))
        } else if column.trim().is_empty() && !self.is_gaussian() {
            Err(InvalidValue::with("column", "is empty"))
        } else if !self.is_gaussian()
            && constants
                .features
                .iter()
                .any(|feature| feature.trim() == column.trim())
        {
            Err(InvalidValue::new(format!(
                "the column {} is both the label and a feature",
                quoted(column)
            )))
        } else {
            Ok(())
        }
    }

    pub(super) fn check_truths(&self, constants: &ConstantsConfig) -> Result<(), InvalidValue> {
        self.streams.iter().try_for_each(|(name, stream)| {
            match (&stream.truth, self.is_gaussian()) {
                (Some(truth), true) => check_vector("truth", truth, constants.dimension()),
                (None, true) => Err(InvalidValue::new(
                    "a Gaussian source's stream needs a `truth`",
                )),
                (Some(_), false) => Err(InvalidValue::with(
                    "truth",
                    "applies only to a Gaussian source",
                )),
                (None, false) => Ok(()),
            }
            .map_err(|problem| problem.under(name).under("streams"))
        })
    }
}
