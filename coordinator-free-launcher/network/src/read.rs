//! Reading and checking a network file.

use std::{
    collections::{BTreeMap, HashSet},
    path::{Path, PathBuf},
};

use dedn_input::current::{
    ColumnConfig, Condition, ConstantsConfig, LearnerConfig, Marker, MqttConfig, Pivot, Size,
    SourceConfig,
};
use dedn_input::{
    InputError, Mean, StreamConfig,
    document::{Document, InvalidValue, check_vector},
    text::suggestion,
};
use dedn_model::{Covariance, Pooling};
use dedn_protocol::{Algorithm, Name};
use serde::Deserialize;

use crate::current::{Learner, Network};
use crate::read_links::{self, LinkEntry};
use crate::{Link, MAX_NODES, NETWORK_VERSION};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    version: u32,
    dimension: Option<usize>,
    features: Vec<String>,
    intercept: bool,
    terms: Vec<String>,
    columns: BTreeMap<String, ColumnConfig>,
    horizon: Option<f64>,
    algorithm: Option<Algorithm>,
    routes: Option<u32>,
    link: Vec<LinkEntry>,
    source: Vec<SourceEntry>,
    learner: Vec<LearnerEntry>,
    truth: BTreeMap<Name, Vec<f64>>,
    positions: BTreeMap<Name, Vec<f64>>,
}

// The two entries below repeat their configurations' fields, because `serde(flatten)` would lose
// the line of an unknown key.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SourceEntry {
    node: Name,
    covariance: Option<Covariance>,
    data: Option<PathBuf>,
    #[serde(default)]
    missing: Vec<Marker>,
    tag: Option<String>,
    #[serde(default)]
    fields: BTreeMap<String, String>,
    #[serde(default)]
    r#where: BTreeMap<String, Condition>,
    pivot: Option<Pivot>,
    join: Option<f64>,
    jq: Option<String>,
    mqtt: Option<MqttConfig>,
    retain: Option<Size>,
    #[serde(default)]
    live: bool,
    #[serde(default)]
    leaf: bool,
    #[serde(default)]
    streams: BTreeMap<Name, StreamConfig>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LearnerEntry {
    node: Name,
    r#type: Name,
    prior_mean: Option<Mean>,
    prior_covariance: Option<Covariance>,
    model: Option<String>,
    #[serde(default)]
    pooling: Pooling,
    half_life: Option<f64>,
    keep: Option<u64>,
    #[serde(default)]
    summaries: bool,
    shrink: Option<bool>,
}

impl Network {
    /// Reads and checks a network file. Its paths become absolute, but are not opened.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        Self::parse(&Document::read(path)?)
    }

    /// As [`Self::read`], but quick whatever the file's size: a large covariance may come out as 1.
    /// So true models are right only if the file lists them, as a lab's copy does.
    pub fn skim(path: &Path) -> Result<Self, InputError> {
        let skimmed = Document::skim(path).and_then(|document| Self::parse(&document).ok());
        skimmed.map_or_else(|| Self::read(path), Ok)
    }

    fn parse(document: &Document) -> Result<Self, InputError> {
        let parts =
            document.parse_in_parts(NETWORK_VERSION, &["[[link]]", "[[source]]", "[[learner]]"]);
        let file = parts
            .and_then(File::join)
            .map_or_else(|| document.parse(NETWORK_VERSION), Ok)?;
        let mut network = file.check().map_err(|problem| document.place(problem))?;
        network
            .sources
            .values_mut()
            .flat_map(SourceConfig::paths_mut)
            .try_for_each(|path| document.resolve(path))?;
        Ok(network)
    }
}

impl File {
    /// One file from its parts, unless a table that may appear once is in two of them.
    fn join(parts: Vec<Self>) -> Option<Self> {
        let mut parts = parts.into_iter();
        let mut file = parts.next()?;
        for mut part in parts {
            for (whole, table) in [
                (&mut file.truth, &mut part.truth),
                (&mut file.positions, &mut part.positions),
            ] {
                (whole.is_empty() || table.is_empty()).then(|| whole.append(table))?;
            }
            (file.columns.is_empty() || part.columns.is_empty())
                .then(|| file.columns.append(&mut part.columns))?;
            file.link.append(&mut part.link);
            file.source.append(&mut part.source);
            file.learner.append(&mut part.learner);
        }
        Some(file)
    }

    fn check(self) -> Result<Network, InvalidValue> {
        let Self {
            dimension,
            features,
            intercept,
            truth,
            ..
        } = self;
        let horizon = self.horizon.unwrap_or(1.0);
        let mut network = Network {
            dimension,
            features,
            intercept,
            horizon,
            terms: self.terms,
            columns: self.columns,
            algorithm: self.algorithm,
            routes: self.routes,
            truth,
            ..Network::bare(Vec::new(), BTreeMap::new())
        };
        let constants = network.constants();
        constants.check()?;
        // Beside `features` it only repeats their count.
        network.dimension.take_if(|_| !network.features.is_empty());
        read_links::add_all(self.link, &mut network)?;
        let nodes = Nodes::of(&network.links)?;
        let leaves = self
            .source
            .iter()
            .enumerate()
            .filter(|(_, entry)| entry.leaf);
        let leaves = Vec::from_iter(leaves.map(|(index, entry)| (index, entry.node.clone())));
        for (index, entry) in self.source.into_iter().enumerate() {
            let added = nodes
                .check(&entry.node, "node")
                .and_then(|()| entry.add_to(&mut network.sources, &constants));
            added.map_err(|problem| problem.under(index).under("source"))?;
        }
        let mut seen = HashSet::new();
        for (index, entry) in self.learner.into_iter().enumerate() {
            let learner = nodes
                .check(&entry.node, "node")
                .and_then(|()| entry.check(&mut seen, &constants));
            network
                .learners
                .push(learner.map_err(|problem| problem.under(index).under("learner"))?);
        }
        read_links::check_leaves(&network, &leaves)?;
        check_columns(&network).map_err(|problem| problem.under("columns"))?;
        check_truth(&network).map_err(|problem| problem.under("truth"))?;
        for (node, position) in self.positions {
            nodes
                .check(&node, &node)
                .map_err(|problem| problem.under("positions"))?;
            match position[..] {
                [x, y] if check_vector(&node, &position, 2).is_ok() => {
                    network.positions.insert(node, [x, y])
                }
                _ => {
                    return Err(
                        InvalidValue::with(&node, "must be two finite numbers: [x, y]")
                            .under("positions"),
                    );
                }
            };
        }
        Ok(network)
    }
}

/// The nodes that links name.
struct Nodes<'a> {
    links: &'a [Link],
    names: HashSet<&'a Name>,
}

impl<'a> Nodes<'a> {
    fn of(links: &'a [Link]) -> Result<Self, InvalidValue> {
        let names: HashSet<_> = links.iter().flat_map(|link| &link.between).collect();
        match names.len() {
            ..=MAX_NODES => Ok(Self { links, names }),
            count => Err(InvalidValue::new(format!(
                "there are {count} nodes, and the limit is {MAX_NODES}"
            ))),
        }
    }

    fn check(&self, node: &Name, key: &str) -> Result<(), InvalidValue> {
        if self.names.contains(node) {
            return Ok(());
        }
        let hint = suggestion(
            node,
            self.links
                .iter()
                .flat_map(|link| &link.between)
                .map(Name::as_str),
        );
        let other_way = if hint.is_empty() {
            ""
        } else {
            " Or else that name is misspelt in its [[link]]"
        };
        Err(
            InvalidValue::new(format!("no link names the node {node:?}{hint}{other_way}"))
                .under(key),
        )
    }
}

impl SourceEntry {
    fn add_to(
        self,
        sources: &mut BTreeMap<Name, SourceConfig>,
        constants: &ConstantsConfig,
    ) -> Result<(), InvalidValue> {
        let Self { node, streams, .. } = self;
        if sources.contains_key(&node) {
            let cause = format!(
                "{node:?} has a second [[source]]; give one source all of the node's streams"
            );
            return Err(InvalidValue::new(cause).under("node"));
        } else if let Some((name, _)) = streams.iter().find(|(_, stream)| stream.truth.is_some()) {
            let problem = InvalidValue::with(
                "truth",
                "belongs in the [truth] table, since a type has one true model",
            );
            return Err(problem.under(name).under("streams"));
        }
        let mut source = SourceConfig::default();
        source.covariance = self.covariance;
        source.data = self.data;
        source.missing = self.missing;
        source.tag = self.tag;
        source.fields = self.fields;
        source.r#where = self.r#where;
        source.pivot = self.pivot;
        source.join = self.join;
        source.jq = self.jq;
        source.live = self.live;
        source.leaf = self.leaf;
        source.mqtt = self.mqtt;
        source.retain = self.retain;
        source.streams = streams;
        source.check(constants)?;
        sources.insert(node, source);
        Ok(())
    }
}

impl LearnerEntry {
    fn check(
        self,
        seen: &mut HashSet<(Name, Name)>,
        constants: &ConstantsConfig,
    ) -> Result<Learner, InvalidValue> {
        let Self { node, r#type, .. } = self;
        if !seen.insert((node.clone(), r#type.clone())) {
            return Err(
                InvalidValue::new(format!("{node:?} has a second learner of {type:?}"))
                    .under("node"),
            );
        }
        let mut config = LearnerConfig::new(r#type);
        config.prior_mean = self.prior_mean;
        config.prior_covariance = self.prior_covariance;
        config.model = self.model;
        config.pooling = self.pooling;
        config.half_life = self.half_life;
        config.keep = self.keep;
        config.summaries = self.summaries;
        config.shrink = self.shrink;
        config.assumptions(constants)?;
        Ok(Learner { node, config })
    }
}

/// A misspelt name would leave its column unchecked.
fn check_columns(network: &Network) -> Result<(), InvalidValue> {
    let mut known = network.constants().terms().feature_names();
    known.extend(network.sources.values().flat_map(SourceConfig::columns));
    match network.columns.keys().find(|name| !known.contains(name)) {
        Some(name) => {
            let hint = suggestion(name, known.iter().map(String::as_str));
            Err(InvalidValue::with(
                name,
                format!("is no feature, and no stream's label{hint}"),
            ))
        }
        None => Ok(()),
    }
}

fn check_truth(network: &Network) -> Result<(), InvalidValue> {
    let offered = network
        .sources
        .values()
        .flat_map(|source| source.streams.keys());
    let types = offered.chain(
        network
            .learners
            .iter()
            .map(|learner| &learner.config.r#type),
    );
    let known: HashSet<_> = types.clone().collect();
    network
        .truth
        .iter()
        .try_for_each(|(name, truth)| match known.contains(name) {
            true => check_vector(name, truth, network.dimension()),
            false => {
                let hint = suggestion(name, types.clone().map(Name::as_str));
                Err(InvalidValue::with(
                    name,
                    format!("is not the type of any stream or learner{hint}"),
                ))
            }
        })
}
