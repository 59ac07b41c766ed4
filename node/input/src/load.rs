//! From a configuration to the numbers that a node plans with, and the data that it sends.

use std::{collections::BTreeMap, path::Path, sync::Arc};

use dedn_model::{Covariance, Factor, MAX_MAGNITUDE, WORTHLESS, fingerprint};
use dedn_protocol::current::Setup;
use dedn_protocol::{Constants, Name, Offer, Source, Timers};

use crate::check::factor;
use crate::config::{NodeConfig, SourceConfig, seconds};
use crate::document::InvalidValue;
use crate::recording::{DataFile, Recording};
use crate::{InputError, estimate};

/// A configuration with its data read and its estimates made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loaded {
    /// What the protocol needs.
    pub setup: Setup,
    /// Where each of the node's streams gets its samples, by type.
    pub feeds: BTreeMap<Name, Feed>,
    /// Each stream's rows in the source's file, whether they are sent or only serve the estimates.
    pub(crate) recordings: BTreeMap<Name, Recording>,
    /// What the user should know of how that file was read.
    pub(crate) warnings: Vec<String>,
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
        let (constants, timers, usual) = (&self.constants, self.timers, Timers::default());
        let mut setup = Setup::new(
            self.name.clone(),
            Constants {
                dimension: constants.dimension(),
                horizon: constants.horizon.unwrap_or(1.0),
                seed: constants.seed,
                algorithm: constants.algorithm,
                tuning: constants.tuning,
            },
        );
        setup.terms = Some(constants.terms());
        setup.routes = constants.routes.unwrap_or(setup.routes);
        setup.timers = Timers {
            timeout: seconds(timers.timeout).unwrap_or(usual.timeout),
            grace: seconds(timers.grace).unwrap_or(usual.grace),
            debounce: seconds(timers.debounce).unwrap_or(usual.debounce),
            max_hold: seconds(timers.max_hold).unwrap_or(usual.max_hold),
        };
        for neighbour in self
            .neighbours
            .iter()
            .filter(|neighbour| !neighbour.disabled)
        {
            let link = self.links.get(&neighbour.name);
            let capacity = link.map_or(neighbour.capacity, |link| {
                link.samples(neighbour.capacity, constants)
            });
            // Adding 0 turns a capacity of -0 into 0.
            setup
                .neighbours
                .insert(neighbour.name.clone(), capacity + 0.0);
            setup
                .links
                .extend(link.map(|link| (neighbour.name.clone(), link.options())));
        }
        (setup.is_leaf, setup.is_encrypted) = (self.is_leaf(), self.tls.is_some());
        let mut loaded = Loaded {
            setup,
            feeds: BTreeMap::new(),
            recordings: BTreeMap::new(),
            warnings: Vec::new(),
        };
        if let Some(source) = &self.source {
            self.load_source(source, &mut loaded)?;
        }
        for learner in &self.learners {
            let assumptions = learner
                .assumptions(constants)
                .map_err(|problem| self.error(problem))?;
            loaded
                .setup
                .learners
                .insert(learner.r#type.clone(), Arc::new(assumptions));
        }
        Ok(loaded)
    }

    /// An error in a configuration that was built in memory, and so has no file to name.
    fn error(&self, problem: InvalidValue) -> InputError {
        InputError::new(format!("node {}", self.name), problem)
    }

    fn load_source(&self, config: &SourceConfig, loaded: &mut Loaded) -> Result<(), InputError> {
        let terms = self.constants.terms();
        let (dimension, has_formula) = (terms.dimension(), terms.formula().is_some());
        let read = |path| DataFile::read(path, &self.constants, config).map(|file| (path, file));
        let data = config.data.as_deref().map(read).transpose()?;
        let factor = match (&config.covariance, &data) {
            (None, Some((path, file))) if has_formula => factor_of_terms(path, file)?,
            (None, Some((path, file))) => estimate_factor(path, file, dimension)?,
            // Any covariance does for a live source that has yet to estimate its own.
            (given, _) => factor(
                "covariance",
                given.as_ref().unwrap_or(&Covariance::Scalar(1.0)),
                dimension,
            )
            .map_err(|problem| self.error(problem))?,
        };
        let mut streams = BTreeMap::new();
        for (index, (name, stream)) in config.streams.iter().enumerate() {
            let recording = data
                .as_ref()
                .map(|(path, file)| (path, &file.streams[index]));
            // Adding 0 turns a rate of -0 into 0.
            let mut rate = stream.rate + 0.0;
            let noise_variance = match (stream.noise_variance, recording) {
                (Some(given), _) if data.is_some() || config.covariance.is_some() => given,
                (_, Some((path, recording))) => {
                    // A label that never changes seems to have no noise, so its stream would take every link.
                    if recording.is_stuck() {
                        if config.live {
                            let cause = format!(
                                "the label of {name:?} never changes, so its noise cannot be estimated: leave `data` out, or give its `noise_variance`"
                            );
                            return Err(InputError::new(path, cause));
                        }
                        rate = 0.0;
                    }
                    match has_formula {
                        true => recording.noise_under_formula(),
                        false => estimate_noise(path, recording, name, dimension)?,
                    }
                }
                // Until it has rows to go by, it gets only the capacity that no one else wants.
                (_, None) => WORTHLESS,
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
                    rate,
                    noise_variance,
                    series,
                },
            );
            loaded.feeds.insert(name.clone(), feed);
            if let Some((_, recording)) = recording {
                loaded.recordings.insert(name.clone(), recording.clone());
            }
        }
        loaded.warnings = data.map(|(_, file)| file.warnings).unwrap_or_default();
        loaded.setup.source = Some(Source {
            factor: Arc::new(factor),
            streams,
        });
        Ok(())
    }
}

fn estimate_factor(path: &Path, file: &DataFile, dimension: usize) -> Result<Factor, InputError> {
    if let Some(factor) = estimate::factor_for_offsets(file.features(), dimension) {
        return Ok(factor);
    }
    let moment = estimate::second_moment(file.features(), dimension);
    moment
        .factor(dimension)
        .map_err(|error| InputError::new(path, format!("the features' second moment {error}")))
}

/// The stream with the most rows stands for the file.
fn factor_of_terms(path: &Path, file: &DataFile) -> Result<Factor, InputError> {
    let longest = file.streams.iter().max_by_key(|stream| stream.rows());
    let factor = longest.and_then(|stream| stream.readings().second_moment());
    factor.ok_or_else(|| {
        InputError::new(
            path,
            "the terms' second moment is too large: use larger units",
        )
    })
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
