//! From a configuration to the numbers that a node plans with, and the data that it sends.

use std::{collections::BTreeMap, path::Path, sync::Arc};

use dedn_model::{Factor, MAX_MAGNITUDE, fingerprint};
use dedn_protocol::{Constants, Name, Offer, Setup, Source, Timers};

use crate::{
    InputError, NodeConfig, Recording, SourceConfig, check::factor, config::seconds,
    document::Problem, estimate, recording::Readings,
};

/// A configuration with its data read and its estimates made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loaded {
    /// What the protocol needs.
    pub setup: Setup,
    /// Where each of the node's streams gets its samples, by type.
    pub feeds: BTreeMap<Name, Feed>,
}

/// Where a stream's samples come from.
#[derive(Clone, Debug)]
pub enum Feed {
    /// They are drawn.
    Gaussian {
        /// The model that labels them.
        truth: Vec<f64>,
    },
    /// They are the rows of a file.
    Recorded(Recording),
    /// They are published to the node.
    Live,
}

impl NodeConfig {
    /// Reads the source's data, if any, and estimates what the configuration leaves out.
    pub fn load(&self) -> Result<Loaded, InputError> {
        self.check_numbers()
            .map_err(|problem| self.error(problem))?;
        let dimension = self.constants.dimension();
        let (source, feeds) = self
            .source
            .as_ref()
            .map(|source| self.load_source(source))
            .transpose()?
            .unzip();
        let learners = self.learners.iter().map(|learner| {
            Ok((
                learner.r#type.clone(),
                Arc::new(
                    learner
                        .prior(dimension)
                        .map_err(|problem| self.error(problem))?,
                ),
            ))
        });
        let neighbours = self
            .neighbours
            .iter()
            .filter(|neighbour| !neighbour.disabled);
        let (constants, timers, default) = (&self.constants, self.timers, Timers::default());
        let setup = Setup {
            name: self.name.clone(),
            constants: Constants {
                dimension,
                horizon: constants.horizon.unwrap_or(1.0),
                seed: constants.seed,
                algorithm: constants.algorithm,
                tuning: constants.tuning,
            },
            timers: Timers {
                timeout: seconds(timers.timeout).unwrap_or(default.timeout),
                grace: seconds(timers.grace).unwrap_or(default.grace),
                debounce: seconds(timers.debounce).unwrap_or(default.debounce),
                max_hold: seconds(timers.max_hold).unwrap_or(default.max_hold),
            },
            // Adding 0 turns a capacity of -0 into 0.
            neighbours: neighbours
                .map(|neighbour| (neighbour.name.clone(), neighbour.capacity + 0.0))
                .collect(),
            source,
            learners: learners.collect::<Result<_, InputError>>()?,
        };
        Ok(Loaded {
            setup,
            feeds: feeds.unwrap_or_default(),
        })
    }

    /// An error in a configuration that was built in memory, and so has no file to name.
    fn error(&self, problem: Problem) -> InputError {
        InputError::new(format!("node {}", self.name), problem)
    }

    fn load_source(
        &self,
        config: &SourceConfig,
    ) -> Result<(Source, BTreeMap<Name, Feed>), InputError> {
        let dimension = self.constants.dimension();
        let read =
            |path| Readings::read(path, &self.constants, config).map(|readings| (path, readings));
        let data = config.data.as_deref().map(read).transpose()?;
        let factor = match (&config.covariance, &data) {
            (Some(given), _) => {
                factor("covariance", given, dimension).map_err(|problem| self.error(problem))?
            }
            (None, Some((path, readings))) => estimate_factor(path, readings, dimension)?,
            (None, None) => unreachable!("checked: a source has a covariance or data"),
        };
        let (mut streams, mut feeds) = (BTreeMap::new(), BTreeMap::new());
        for (index, (name, stream)) in config.streams.iter().enumerate() {
            let recording = data
                .as_ref()
                .map(|(path, readings)| (path, &readings.streams[index]));
            let noise_variance = match (stream.noise_variance, recording) {
                (Some(given), _) => given,
                (None, Some((path, recording))) => {
                    estimate_noise(path, recording, name, dimension)?
                }
                (None, None) => unreachable!("checked: a stream has a noise variance or data"),
            };
            let feed = match recording {
                _ if config.live => Feed::Live,
                Some((_, recording)) => Feed::Recorded(recording.clone()),
                None => Feed::Gaussian {
                    truth: stream.truth.clone().unwrap_or_default(),
                },
            };
            let series = series(self.constants.seed, &factor, noise_variance, &feed);
            streams.insert(
                name.clone(),
                Offer {
                    rate: stream.rate + 0.0,
                    noise_variance,
                    series,
                },
            );
            feeds.insert(name.clone(), feed);
        }
        Ok((
            Source {
                factor: Arc::new(factor),
                streams,
            },
            feeds,
        ))
    }
}

fn estimate_factor(
    path: &Path,
    readings: &Readings,
    dimension: usize,
) -> Result<Factor, InputError> {
    let moment = estimate::second_moment(&readings.features, dimension);
    moment
        .factor(dimension)
        .map_err(|error| InputError::new(path, format!("the features' second moment {error}")))
}

fn estimate_noise(
    path: &Path,
    recording: &Recording,
    name: &Name,
    dimension: usize,
) -> Result<f64, InputError> {
    let cause = match estimate::residual_variance(recording.samples(), dimension) {
        Some(variance) if variance <= MAX_MAGNITUDE => return Ok(variance),
        Some(variance) => format!(
            "the noise variance of {name:?} is {variance:e}, over the limit: use a larger unit"
        ),
        None => {
            let rows = recording.rows();
            format!(
                "too few usable rows ({rows}) to estimate the noise of {name:?}: give its `noise_variance`"
            )
        }
    };
    Err(InputError::new(path, cause))
}

/// A fingerprint of all that decides the samples' values, and of nothing else: a new rate keeps the series.
fn series(seed: u64, factor: &Factor, noise_variance: f64, feed: &Feed) -> u64 {
    let values = match feed {
        Feed::Gaussian { truth } => digest(
            truth
                .iter()
                .chain([&noise_variance])
                .chain(&factor.values()),
        ),
        Feed::Recorded(recording) => recording.digest(recording.rows()),
        Feed::Live => 0,
    };
    fingerprint(&[seed, values].map(u64::to_le_bytes))
}

fn digest<'a>(values: impl IntoIterator<Item = &'a f64>) -> u64 {
    fingerprint(&[values
        .into_iter()
        .flat_map(|value| (value + 0.0).to_le_bytes())
        .collect::<Vec<_>>()])
}
