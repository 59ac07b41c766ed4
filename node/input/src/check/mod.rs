//! The rules that a configuration must keep. A network file's roles keep the same ones.

mod source;

use std::{
    collections::{BTreeSet, HashSet},
    ops::RangeInclusive,
};

use dedn_model::{Assumptions, Covariance, Factor, MAX_DIMENSION, MAX_MAGNITUDE, Pooling};
use dedn_protocol::{MAX_RATE, MAX_ROUTES, MIN_RATE, Name};

use crate::config::ConstantsConfig;
use crate::{
    Mean, TimersConfig,
    config::{LearnerConfig, NodeConfig},
    document::InvalidValue,
    text::quoted,
};

pub(crate) const DAY: f64 = 86_400.0;

/// The half-lives that make sense: from a few batches of samples to longer than any lab lasts.
const HALF_LIVES: RangeInclusive<f64> = 0.01..=1e12;

/// Partial pooling inverts a matrix for each source, some forty times. Beyond this many features,
/// that would keep a status waiting for minutes.
const MAX_PARTIAL_DIMENSION: usize = 256;

pub(crate) fn check_range(
    key: &str,
    value: Option<f64>,
    range: RangeInclusive<f64>,
) -> Result<(), InvalidValue> {
    match value {
        Some(value) if !range.contains(&value) => Err(InvalidValue::with(
            key,
            format!(
                "is {value:?}, but must be from {:e} to {:e}",
                range.start(),
                range.end()
            ),
        )),
        _ => Ok(()),
    }
}

/// Checks a rate or a capacity.
pub fn check_rate(key: &str, value: f64) -> Result<(), InvalidValue> {
    match value == 0.0 || (MIN_RATE..=MAX_RATE).contains(&value) {
        true => Ok(()),
        false if value < 0.0 => Err(InvalidValue::with(
            key,
            format!("is {value:?}, but cannot be negative"),
        )),
        false => Err(InvalidValue::with(
            key,
            format!("is {value:?}, but must be 0 or from {MIN_RATE:e} to {MAX_RATE:e}"),
        )),
    }
}

/// Checks a list of `dimension` coefficients.
pub fn check_vector(key: &str, values: &[f64], dimension: usize) -> Result<(), InvalidValue> {
    if values.len() != dimension {
        return Err(InvalidValue::with(
            key,
            format!(
                "has length {}, but the dimension is {dimension}",
                values.len()
            ),
        ));
    }
    values
        .iter()
        .try_for_each(|value| match value.abs() <= MAX_MAGNITUDE {
            true => Ok(()),
            false => Err(InvalidValue::with(
                key,
                format!("holds {value:?}, but must be finite and at most 1e30 in size"),
            )),
        })
}

/// Checks that a node can be a leaf. It has a link to each of `neighbours`, each with whether that one is the link's
/// caller.
#[doc(hidden)]
pub fn check_leaf(neighbours: &[(&Name, bool)], has_learner: bool) -> Result<(), InvalidValue> {
    let cause = match neighbours {
        _ if has_learner => {
            "is for a node with no learner. Behind NAT, make the node its link's `caller` instead"
                .into()
        }
        [(_, false)] => return Ok(()),
        [(neighbour, true)] => {
            format!("makes the node its link's caller, but {neighbour:?} is that already")
        }
        _ => format!(
            "is for a node with one link, and this one has {}",
            neighbours.len()
        ),
    };
    Err(InvalidValue::with("leaf", cause))
}

fn check_address(key: &str, address: Option<&str>) -> Result<(), InvalidValue> {
    let Some(address) = address else {
        return Ok(());
    };
    let is_host = |host: &str| {
        let bracketed = host.starts_with('[') && host.ends_with(']');
        !host.is_empty() && !host.contains(['/', ' ']) && (bracketed || !host.contains(':'))
    };
    match address.rsplit_once(':') {
        Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok() => Ok(()),
        _ => Err(InvalidValue::with(
            key,
            format!(
                "is {}, but must be host:port, such as 127.0.0.1:7400",
                quoted(address)
            ),
        )),
    }
}

pub(crate) fn factor(
    key: &str,
    covariance: &Covariance,
    dimension: usize,
) -> Result<Factor, InvalidValue> {
    covariance
        .factor(dimension)
        .map_err(|error| InvalidValue::with(key, error))
}

impl NodeConfig {
    /// Checks all but the addresses and the covariances. Factoring those is their check, and is costly.
    pub(crate) fn check_numbers(&self) -> Result<(), InvalidValue> {
        self.constants
            .check()
            .map_err(|problem| problem.under("constants"))?;
        self.timers
            .check()
            .map_err(|problem| problem.under("timers"))?;
        check_range("stream_seconds", self.stream_seconds, 0.0..=1e9)?;
        let mut names = BTreeSet::new();
        for (index, neighbour) in self.neighbours.iter().enumerate() {
            let checked = match &neighbour.name {
                name if *name == self.name => Err(InvalidValue::with("name", "is the node's own")),
                name if !names.insert(name) => Err(InvalidValue::new(format!(
                    "the neighbour {name:?} is listed twice"
                ))),
                name => check_rate("capacity", neighbour.capacity).and_then(|()| {
                    self.links
                        .get(name)
                        .map_or(Ok(()), |link| link.check([&self.name, name]))
                }),
            };
            checked.map_err(|problem| problem.under(index).under("neighbour"))?;
        }
        if let Some(source) = &self.source {
            let checked = source
                .check_numbers(&self.constants)
                .and_then(|()| source.check_truths(&self.constants))
                .and_then(|()| self.check_leaf());
            checked.map_err(|problem| problem.under("source"))?;
        }
        let mut types = BTreeSet::new();
        match self
            .learners
            .iter()
            .enumerate()
            .find(|(_, learner)| !types.insert(&learner.r#type))
        {
            Some((index, learner)) => Err(InvalidValue::new(format!(
                "a second learner of {:?}",
                learner.r#type
            ))
            .under(index)
            .under("learner")),
            None => Ok(()),
        }
    }

    fn check_leaf(&self) -> Result<(), InvalidValue> {
        let neighbours = self.neighbours.iter().map(|neighbour| &neighbour.name);
        let links = neighbours.map(|name| (name, self.caller(name) == Some(name)));
        match self.is_leaf() {
            true => check_leaf(&Vec::from_iter(links), !self.learners.is_empty()),
            false => Ok(()),
        }
    }

    pub(crate) fn check(&self) -> Result<(), InvalidValue> {
        self.check_numbers()?;
        check_address("listen", self.listen.as_deref())?;
        check_address("metrics", self.metrics.as_deref())?;
        for (index, neighbour) in self.neighbours.iter().enumerate() {
            let checked = match neighbour.address.as_str() {
                "" if self.caller(&neighbour.name) == Some(&neighbour.name) => Ok(()),
                "" => Err(InvalidValue::new(
                    "a neighbour needs an `address`, unless it is the link's `caller`",
                )),
                address => check_address("address", Some(address)),
            };
            checked.map_err(|p| p.under(index).under("neighbour"))?;
        }
        if let Some(source) = &self.source {
            source
                .check(&self.constants)
                .map_err(|problem| problem.under("source"))?;
        }
        self.learners
            .iter()
            .enumerate()
            .try_for_each(|(index, learner)| {
                learner
                    .assumptions(&self.constants)
                    .map(drop)
                    .map_err(|p| p.under(index).under("learner"))
            })
    }
}

impl ConstantsConfig {
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), InvalidValue> {
        for (name, column) in &self.columns {
            column
                .check()
                .map_err(|problem| problem.under(name).under("columns"))?;
        }
        let (named, dimension) = (!self.features.is_empty(), self.parse_terms()?.dimension());
        if !named && !self.terms.is_empty() {
            return Err(InvalidValue::with(
                "terms",
                "needs `features` in place of `dimension`",
            ));
        }
        match self.dimension {
            None if !named => return Err(InvalidValue::new("`dimension` or `features` is needed")),
            Some(_) if !named && self.intercept => {
                return Err(InvalidValue::with(
                    "intercept",
                    "needs `features` in place of `dimension`",
                ));
            }
            Some(given) if given != dimension => {
                return Err(InvalidValue::with(
                    "dimension",
                    format!("is {given}, but `features` makes it {dimension}"),
                ));
            }
            _ if !(1..=MAX_DIMENSION).contains(&dimension) => {
                let cause =
                    format!("the dimension is {dimension}, but must be from 1 to {MAX_DIMENSION}");
                return Err(InvalidValue::new(cause).under(if named {
                    "features"
                } else {
                    "dimension"
                }));
            }
            _ => {}
        }
        let mut seen = HashSet::new();
        for feature in &self.features {
            if feature.trim().is_empty() {
                return Err(InvalidValue::with("features", "holds an empty name"));
            } else if !seen.insert(feature.trim()) {
                return Err(InvalidValue::with(
                    "features",
                    format!("holds {} twice", quoted(feature)),
                ));
            }
        }
        check_range("horizon", self.horizon, 1e-9..=1e9)?;
        check_range(
            "routes",
            self.routes.map(f64::from),
            1.0..=MAX_ROUTES.into(),
        )?;
        self.tuning
            .check()
            .map_err(|cause| InvalidValue::new(cause).under("tuning"))
    }
}

impl TimersConfig {
    fn check(&self) -> Result<(), InvalidValue> {
        check_range("timeout", self.timeout, 0.01..=DAY)?;
        check_range("grace", self.grace, 0.0..=DAY)?;
        check_range("debounce", self.debounce, 0.0..=DAY)?;
        check_range("max_hold", self.max_hold, 0.0..=DAY)?;
        check_range("save", self.save, 0.01..=DAY)
    }
}

impl LearnerConfig {
    /// Checks the learner, and factors its prior.
    #[doc(hidden)]
    pub fn assumptions(&self, constants: &ConstantsConfig) -> Result<Assumptions, InvalidValue> {
        let dimension = constants.dimension();
        let mean = match &self.prior_mean {
            None => vec![0.0; dimension],
            Some(Mean::Scalar(value)) => vec![*value; dimension],
            Some(Mean::List(values)) => values.clone(),
        };
        check_vector("prior_mean", &mean, dimension)?;
        check_range("half_life", self.half_life, HALF_LIVES)?;
        if self.pooling == Pooling::Partial && dimension > MAX_PARTIAL_DIMENSION {
            let cause = format!(
                "can be \"partial\" for up to {MAX_PARTIAL_DIMENSION} features, and there are {dimension}"
            );
            return Err(InvalidValue::with("pooling", cause));
        }
        let mut assumptions = Assumptions::new(dimension, constants.intercept);
        assumptions.prior_mean = mean;
        if let Some(covariance) = &self.prior_covariance {
            assumptions.prior_factor = Some(factor("prior_covariance", covariance, dimension)?);
        }
        assumptions.pooling = self.pooling;
        assumptions.half_life = self.half_life;
        if self.shrink != Some(false) {
            assumptions.shrinkage = constants.terms().shrinkage();
        }
        Ok(assumptions)
    }
}
