//! The keys of a link beyond its capacity in samples. A network file and a node's configuration have the same ones.

use dedn_model::MAX_DIMENSION;
use dedn_protocol::{Emulation, LinkOptions, Name, Rows, samples_in};
use serde::{Deserialize, Serialize};

use crate::check::{DAY, check_range};
use crate::config::{ConstantsConfig, is_default, seconds};
use crate::document::InvalidValue;
use crate::units::{Bandwidth, Capacity};

/// One direction of a link. Times are in seconds.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LinkConfig {
    /// Its capacity, if that is given in bits or bytes. The one in samples is then only what a plan starts from.
    pub bandwidth: Option<Bandwidth>,
    /// The only end that opens connections. By default both try.
    pub caller: Option<Name>,
    /// How long rows may wait, to travel together.
    pub batch: Option<f64>,
    /// In place of the node's.
    pub timeout: Option<f64>,
    /// What is done to it for an experiment.
    pub emulate: Option<EmulateConfig>,
}

/// How a link is slowed, each way.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct EmulateConfig {
    /// What it really carries.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bandwidth: Option<Bandwidth>,
    /// In seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay: Option<f64>,
    /// It passes nothing.
    #[serde(skip_serializing_if = "is_default")]
    pub stalled: bool,
}

impl EmulateConfig {
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), InvalidValue> {
        check_range("delay", self.delay, 0.0..=3600.0)
    }
}

impl LinkConfig {
    /// Takes the link's `capacity`, and gives that in samples a second.
    #[doc(hidden)]
    pub fn set_capacity(&mut self, capacity: Capacity, constants: &ConstantsConfig) -> f64 {
        let rate;
        (self.bandwidth, rate) = match capacity {
            Capacity::Samples(rate) => (None, rate),
            Capacity::Bytes(bandwidth) => (Some(bandwidth), 0.0),
        };
        self.samples(rate, constants)
    }

    /// Its capacity in samples a second, which is `rate` unless it has a bandwidth.
    pub(crate) fn samples(&self, rate: f64, constants: &ConstantsConfig) -> f64 {
        match &self.bandwidth {
            // Other constants are refused by their own check.
            Some(bandwidth) if constants.dimension() <= MAX_DIMENSION => samples_in(
                bandwidth.bytes_a_second(),
                Rows::row_bytes(&constants.terms()),
            ),
            _ => rate,
        }
    }

    /// Its capacity as it is written, which is `rate` unless it has a bandwidth.
    #[doc(hidden)]
    pub fn capacity(&self, rate: f64) -> Capacity {
        self.bandwidth
            .clone()
            .map_or(Capacity::Samples(rate), Capacity::Bytes)
    }

    /// Checks it as a link between these `ends`.
    #[doc(hidden)]
    pub fn check(&self, ends: [&Name; 2]) -> Result<(), InvalidValue> {
        if let Some(caller) = self.caller.as_ref().filter(|caller| !ends.contains(caller)) {
            let [a, b] = ends;
            return Err(InvalidValue::with(
                "caller",
                format!("is {caller:?}, but must be {a:?} or {b:?}"),
            ));
        }
        check_range("batch", self.batch, 0.0..=DAY)?;
        check_range("timeout", self.timeout, 0.01..=DAY)?;
        self.emulate
            .iter()
            .try_for_each(|emulate| emulate.check().map_err(|problem| problem.under("emulate")))
    }

    pub(crate) fn options(&self) -> LinkOptions {
        let emulate = self.emulate.clone().unwrap_or_default();
        LinkOptions {
            bandwidth: self.bandwidth.as_ref().map(Bandwidth::bytes_a_second),
            batch: seconds(self.batch).unwrap_or_default(),
            timeout: seconds(self.timeout),
            emulation: Emulation {
                bandwidth: emulate.bandwidth.as_ref().map(Bandwidth::bytes_a_second),
                delay: seconds(emulate.delay).unwrap_or_default(),
                is_stalled: emulate.stalled,
            },
        }
    }
}
