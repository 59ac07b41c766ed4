//! What a live source estimates from its rows, where its configuration leaves that out.

use std::collections::BTreeMap;
use std::sync::Arc;

use dedn_input::current::{NodeConfig, SourceConfig};
use dedn_model::{Factor, RunningEstimate, WORTHLESS};
use dedn_protocol::{Name, Source};
use serde::Deserialize;

use crate::store::{StateFile, Unfit, describe_terms};

/// What the streams' running estimates have found so far.
#[derive(Clone, Default)]
pub(crate) struct Estimates {
    /// That of the first stream that has had enough rows. All streams have the same features.
    factor: Option<Arc<Factor>>,
    streams: BTreeMap<Name, StreamEstimates>,
}

#[derive(Clone, Copy)]
struct StreamEstimates {
    /// For the samples.
    noise_variance: Option<f64>,
    /// For the plan, once the stream has had enough rows.
    offered: Option<f64>,
}

impl Estimates {
    /// From each stream's running estimate, for rows with `dimension` terms.
    pub(super) fn of(streams: &[(&Name, &RunningEstimate)], dimension: usize) -> Self {
        let noise = |stream: &RunningEstimate| StreamEstimates {
            noise_variance: stream.noise_variance(),
            offered: stream.offered_noise_variance(),
        };
        let mut factors = streams
            .iter()
            .filter_map(|(_, stream)| stream.offered_factor(dimension));
        Self {
            factor: factors.next().map(Arc::new),
            streams: streams
                .iter()
                .map(|&(kind, stream)| (kind.clone(), noise(stream)))
                .collect(),
        }
    }

    /// Puts into `source`, which is what the plan is told, the estimates that `config` leaves room for.
    pub fn complete(&self, config: &SourceConfig, source: &mut Source) {
        if let (None, Some(factor)) = (&config.covariance, &self.factor) {
            source.factor = factor.clone();
        }
        for (kind, offer) in &mut source.streams {
            let Some(estimated) = self.streams.get(kind).and_then(|stream| stream.offered) else {
                continue;
            };
            offer.noise_variance = match config
                .streams
                .get(kind)
                .and_then(|stream| stream.noise_variance)
            {
                Some(declared) if estimated < WORTHLESS => declared,
                _ => estimated,
            };
        }
    }

    /// The noise variance to send a stream's samples with.
    pub fn noise_variance(&self, config: &SourceConfig, kind: &Name) -> Option<f64> {
        config
            .streams
            .get(kind)?
            .noise_variance
            .or(self.streams.get(kind)?.noise_variance)
    }

    /// Whether the stream has had enough rows for the plan to be told of them.
    pub fn is_known(&self, kind: &Name) -> bool {
        self.streams
            .get(kind)
            .is_some_and(|stream| stream.offered.is_some())
    }
}

/// The payload of the file in which release 4a51fe1 kept them.
#[derive(Deserialize)]
struct ReleasedFile {
    identity: String,
    streams: BTreeMap<Name, RunningEstimate>,
}

/// The estimates that release 4a51fe1 has left for the source of `config`. The files that are passed
/// over are added to `warnings`.
pub(super) fn read_released(
    config: &NodeConfig,
    warnings: &mut Vec<String>,
) -> BTreeMap<Name, RunningEstimate> {
    let missing = Vec::from_iter(config.source.iter().flat_map(|source| &source.missing));
    let features = describe_terms(&config.constants.terms());
    let mut identity = format!("{}, on {features}, without {missing:?}", config.name);
    for (kind, stream) in config.source.iter().flat_map(|source| &source.streams) {
        if let Some(column) = &stream.column {
            identity += &format!(", {kind:?} from {column:?}");
        }
    }
    let stem = format!("estimates-{:016x}", dedn_model::fingerprint(&[&identity]));
    let found = StateFile::find(config.state.as_deref(), &stem, |payload| {
        let file: ReleasedFile = payload.cbor()?;
        let is_sound = |stream: &RunningEstimate| stream.is_sound(config.constants.dimension());
        match file.identity == identity && file.streams.values().all(is_sound) {
            true => Ok(file.streams),
            false => Err(Unfit::Unreadable(
                "is damaged: its sums are impossible".into(),
            )),
        }
    });
    warnings.extend(found.warnings);
    found.saved.unwrap_or_default()
}
