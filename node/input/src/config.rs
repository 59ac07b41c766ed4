//! A daemon's configuration file. Paths in it are relative to the file.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    time::Duration,
};

use dedn_model::{Covariance, Pooling, Terms, fingerprint, operand};
use dedn_protocol::{Algorithm, DEFAULT_ROUTES, Name, Tuning};
use serde::{Deserialize, Serialize};

use crate::column::ColumnConfig;
use crate::config_file::ConfigFile;
use crate::link::LinkConfig;
use crate::{
    InputError,
    document::{Document, InvalidValue},
    mqtt::MqttConfig,
    schema::Marker,
    selection::{Condition, Pivot},
    size::Size,
    text::quoted,
};

/// The version of the format that this release writes.
pub const CONFIG_VERSION: u32 = 1;

/// All that one daemon is told.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "ConfigFile", into = "ConfigFile")]
#[non_exhaustive]
pub struct NodeConfig {
    /// The version of the format.
    pub version: u32,
    /// The node's name.
    pub name: Name,
    /// `host:port` to serve gRPC on; by default `127.0.0.1:7400`.
    pub listen: Option<String>,
    /// `host:port` to serve Prometheus metrics on, over plain HTTP; by default none.
    pub metrics: Option<String>,
    /// Allows listening beyond loopback without TLS.
    pub insecure: bool,
    /// The directory for models and stream positions; by default nothing is saved.
    pub state: Option<PathBuf>,
    /// Seconds for which a source streams; by default without end.
    pub stream_seconds: Option<f64>,
    /// What all nodes must agree on.
    pub constants: ConstantsConfig,
    /// Timeouts.
    pub timers: TimersConfig,
    /// Mutual TLS.
    pub tls: Option<TlsConfig>,
    /// The only nodes that it talks to.
    pub neighbours: Vec<NeighbourConfig>,
    /// By neighbour, for the links that have more than a capacity in samples.
    pub links: BTreeMap<Name, LinkConfig>,
    /// Its role as a source.
    pub source: Option<SourceConfig>,
    /// Its learners, at most one of each type.
    pub learners: Vec<LearnerConfig>,
}

/// What all nodes must agree on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ConstantsConfig {
    /// Keeps the daemons of different labs from joining each other.
    pub lab: Option<String>,
    /// Features in a sample, where they have no names.
    pub dimension: Option<usize>,
    /// The features' column names, in place of `dimension`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub features: Vec<String>,
    /// Adds a last feature of 1 to `features`.
    #[serde(skip_serializing_if = "is_default")]
    pub intercept: bool,
    /// What the models fit; by default the features.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub terms: Vec<String>,
    /// How some features and labels are read, by their names.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub columns: BTreeMap<String, ColumnConfig>,
    /// Seconds of data that a plan is for; by default 1.
    pub horizon: Option<f64>,
    /// Keys every random draw.
    pub seed: u64,
    /// How to plan.
    pub algorithm: Algorithm,
    /// The most trees for one stream, under `joint-admm`; by default 4.
    pub routes: Option<u32>,
    /// The algorithm's settings.
    #[serde(skip_serializing_if = "is_default")]
    pub tuning: Tuning,
}

/// Times in seconds. See [`dedn_protocol::Timers`] for the first four.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TimersConfig {
    /// Silence after which a neighbour is taken for dead.
    pub timeout: Option<f64>,
    /// The wait for neighbours at start.
    pub grace: Option<f64>,
    /// The wait for more changes before a new epoch.
    pub debounce: Option<f64>,
    /// The longest hold on a flapping link.
    pub max_hold: Option<f64>,
    /// Between saves of the state; by default 2.
    pub save: Option<f64>,
}

/// PEM files for mutual TLS.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsConfig {
    /// The lab's certificate authority.
    pub authority: PathBuf,
    /// This party's certificate.
    pub certificate: PathBuf,
    /// Its private key.
    pub key: PathBuf,
}

/// One neighbour.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NeighbourConfig {
    /// Its name.
    pub name: Name,
    /// Its `host:port`.
    pub address: String,
    /// Samples a second towards it.
    pub capacity: f64,
    /// Takes the link out of use, both ways.
    #[serde(default, skip_serializing_if = "is_default")]
    pub disabled: bool,
}

/// A source: Gaussian, recorded (`data`) or `live`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SourceConfig {
    /// The features' second moment; estimated from `data`, or from live rows, where left out.
    pub covariance: Option<Covariance>,
    /// A CSV file of readings.
    pub data: Option<PathBuf>,
    /// Numbers and words that mark a missing value.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<Marker>,
    /// The column or field whose text travels with each sample.
    pub tag: Option<String>,
    /// Its own names for some features and labels.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub fields: BTreeMap<String, String>,
    /// It takes only the rows whose fields meet these.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub r#where: BTreeMap<String, Condition>,
    /// Each of its rows holds one reading.
    pub pivot: Option<Pivot>,
    /// The seconds within which rows with some values each make one.
    pub join: Option<f64>,
    /// Each JSON message passes through this filter.
    pub jq: Option<String>,
    /// Rows are published to it. `data` then only serves the estimates.
    #[serde(skip_serializing_if = "is_default")]
    pub live: bool,
    /// Its one neighbour takes its part in planning, and never calls it.
    #[serde(skip_serializing_if = "is_default")]
    pub leaf: bool,
    /// The broker that a live source takes its rows from.
    pub mqtt: Option<MqttConfig>,
    /// The most that a live source's log of rows takes.
    pub retain: Option<Size>,
    /// What it offers, by type.
    pub streams: BTreeMap<Name, StreamConfig>,
}

/// One type of sample that a source makes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StreamConfig {
    /// At most this many samples a second.
    #[serde(deserialize_with = "crate::units::rate")]
    pub rate: f64,
    /// Estimated from the source's `data` where left out.
    pub noise_variance: Option<f64>,
    /// The label's column; by default the type's name.
    pub column: Option<String>,
    /// The true model, which a Gaussian source needs.
    pub truth: Option<Vec<f64>>,
}

/// A learner.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LearnerConfig {
    /// The type that it learns.
    pub r#type: Name,
    /// By default 0.
    pub prior_mean: Option<Mean>,
    /// By default the prior is weak, whatever the features' units and offsets.
    pub prior_covariance: Option<Covariance>,
    /// Any text. Saved state is only resumed under the same, so changing it starts a new model.
    pub model: Option<String>,
    /// Whether its sources share one model.
    #[serde(default, skip_serializing_if = "is_default")]
    pub pooling: Pooling,
    /// The seconds after which a sample counts half; by default nothing is forgotten.
    pub half_life: Option<f64>,
    /// How many of its latest samples it keeps for readers.
    pub keep: Option<u64>,
    /// Its model takes in every row of its sources, however few of them the plan carries.
    #[serde(default, skip_serializing_if = "is_default")]
    pub summaries: bool,
    /// With `false`, the default prior holds no curve or product back.
    pub shrink: Option<bool>,
}

/// A vector, or one number for all of its entries.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a number or a list of numbers")]
pub enum Mean {
    /// The same in every entry.
    Scalar(f64),
    /// Each entry.
    List(Vec<f64>),
}

impl NodeConfig {
    /// A node with no neighbours or roles, and every default.
    pub fn new(name: Name, constants: ConstantsConfig) -> Self {
        Self {
            version: CONFIG_VERSION,
            name,
            listen: None,
            metrics: None,
            insecure: false,
            state: None,
            stream_seconds: None,
            constants,
            timers: TimersConfig::default(),
            tls: None,
            neighbours: Vec::new(),
            links: BTreeMap::new(),
            source: None,
            learners: Vec::new(),
        }
    }

    /// Reads and checks a configuration, and makes its paths absolute. It opens no other file.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        Self::parse(&Document::read(path)?)
    }

    /// As [`Self::read`], but quick whatever the file's size: a large covariance may come out as 1.
    pub fn skim(path: &Path) -> Result<Self, InputError> {
        let skimmed = Document::skim(path).and_then(|document| Self::parse(&document).ok());
        skimmed.map_or_else(|| Self::read(path), Ok)
    }

    fn parse(document: &Document) -> Result<Self, InputError> {
        let mut config: Self = document.parse(CONFIG_VERSION)?;
        config.check().map_err(|problem| document.place(problem))?;
        config
            .paths_mut()
            .try_for_each(|path| document.resolve(path))?;
        Ok(config)
    }

    /// The text of the file. Every number reads back to the bit.
    pub fn to_toml(&self) -> String {
        let mut config = self.clone();
        config
            .paths_mut()
            .for_each(|path| *path = path.to_string_lossy().into_owned().into());
        toml::to_string(&config).expect("only a path that is not Unicode has no TOML form")
    }

    /// The only end that calls on the link to `neighbour`, unless both may.
    #[doc(hidden)]
    pub fn caller(&self, neighbour: &Name) -> Option<&Name> {
        let given = self
            .links
            .get(neighbour)
            .and_then(|link| link.caller.as_ref());
        given.or(self.is_leaf().then_some(&self.name))
    }

    pub(crate) fn is_leaf(&self) -> bool {
        self.source.as_ref().is_some_and(|source| source.leaf)
    }

    fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let tls = self
            .tls
            .iter_mut()
            .flat_map(|tls| [&mut tls.authority, &mut tls.certificate, &mut tls.key]);
        tls.chain(&mut self.state)
            .chain(self.source.iter_mut().flat_map(SourceConfig::paths_mut))
    }
}

impl LearnerConfig {
    /// A learner of this type, with every default.
    pub fn new(r#type: Name) -> Self {
        Self {
            r#type,
            prior_mean: None,
            prior_covariance: None,
            model: None,
            pooling: Pooling::default(),
            half_life: None,
            keep: None,
            summaries: false,
            shrink: None,
        }
    }

    /// Makes it a model of `truth`, so that it neither resumes nor takes in what another has labelled.
    pub fn tie_to(&mut self, truth: &[f64]) {
        let id = format!("{:016x}", truth_fingerprint(truth));
        self.model = Some(match &self.model {
            Some(given) => format!("{given}/{id}"),
            None => id,
        });
    }

    /// The fingerprint of the true model that it is [tied to](Self::tie_to), if any. A `model` that a user
    /// has chosen may look like one by chance.
    pub fn truth(&self) -> Option<u64> {
        let id = self.model.as_ref()?.rsplit('/').next()?;
        u64::from_str_radix(id, 16)
            .ok()
            .filter(|parsed| format!("{parsed:016x}") == id)
    }
}

impl ConstantsConfig {
    /// A name for each coefficient of a model. Features without names are `x1`, `x2` and so on.
    pub fn coefficient_names(&self) -> Vec<String> {
        self.terms().names()
    }

    /// The map from a row's features to a model's terms. Terms that have not passed their check count as none.
    #[doc(hidden)]
    pub fn terms(&self) -> Terms {
        self.parse_terms()
            .unwrap_or_else(|_| Terms::named(&self.features, self.intercept))
    }

    pub(crate) fn parse_terms(&self) -> Result<Terms, InvalidValue> {
        if self.features.is_empty() {
            return Ok(Terms::unnamed(self.dimension.unwrap_or(0)));
        }
        let plain = Terms::named(&self.features, self.intercept);
        let levels = |feature| {
            self.columns
                .get(feature)
                .map(ColumnConfig::numbered_levels)
                .unwrap_or_default()
        };
        let levels = Vec::from_iter(self.features.iter().map(levels));
        if self.terms.is_empty() && levels.iter().all(Vec::is_empty) {
            return Ok(plain);
        }
        let usual =
            self.features
                .iter()
                .zip(&levels)
                .map(|(feature, levels)| match levels.is_empty() {
                    true => feature.clone(),
                    false => format!("category({})", operand(feature)),
                });
        let texts = if self.terms.is_empty() {
            usual.collect()
        } else {
            self.terms.clone()
        };
        plain
            .with_formula(&texts, levels)
            .map_err(|(place, cause)| {
                InvalidValue::new(format!("the term {} {cause}", quoted(&texts[place])))
                    .under(place)
                    .under("terms")
            })
    }

    /// The same with every default spelt out. Two sets of constants mean the same if these are equal.
    pub fn effective(&self) -> Self {
        let routes = self.routes.unwrap_or(DEFAULT_ROUTES);
        Self {
            dimension: Some(self.dimension()),
            horizon: Some(self.horizon.unwrap_or(1.0)),
            routes: self.algorithm.has_routes().then_some(routes),
            tuning: self.algorithm.effective(self.tuning),
            ..self.clone()
        }
    }

    /// The terms in a model, the intercept included.
    pub fn dimension(&self) -> usize {
        self.terms().dimension()
    }
}

impl TimersConfig {
    /// The time between saves of the state.
    pub fn save_interval(&self) -> Duration {
        seconds(self.save).unwrap_or(Duration::from_secs(2))
    }
}

impl SourceConfig {
    /// The files that it names.
    pub fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let for_broker = self.mqtt.iter_mut().flat_map(MqttConfig::files_mut);
        self.data.iter_mut().chain(for_broker.map(|(_, path)| path))
    }

    /// Whether it draws its samples, being neither recorded nor live.
    pub fn is_gaussian(&self) -> bool {
        self.data.is_none() && !self.live
    }

    /// Whether it must estimate its covariance or a noise variance from the rows that are published.
    pub fn estimates_live(&self) -> bool {
        let lacks_noise = self
            .streams
            .values()
            .any(|stream| stream.noise_variance.is_none());
        self.live && self.data.is_none() && (self.covariance.is_none() || lacks_noise)
    }

    /// Each stream's label column, in the order of `streams`.
    pub fn columns(&self) -> Vec<String> {
        self.streams
            .iter()
            .map(|(name, stream)| stream.column.as_deref().unwrap_or(name).to_owned())
            .collect()
    }
}

/// Tells true models apart.
#[doc(hidden)]
pub fn truth_fingerprint(truth: &[f64]) -> u64 {
    fingerprint(&Vec::from_iter(
        truth.iter().map(|value| value.to_le_bytes()),
    ))
}

/// Whether [`LearnerConfig::tie_to`] gives a `label` like this one for the true model with this fingerprint.
#[doc(hidden)]
pub fn label_names_truth(label: &str, fingerprint: u64) -> bool {
    let before = label.strip_suffix(&format!("{fingerprint:016x}"));
    before.is_some_and(|given| given.is_empty() || given.ends_with('/'))
}

pub(crate) fn seconds(value: Option<f64>) -> Option<Duration> {
    Duration::try_from_secs_f64(value?).ok()
}

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
