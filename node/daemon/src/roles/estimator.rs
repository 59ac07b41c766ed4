//! A live source that estimates what its configuration leaves out, from the rows that it is given.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use dedn_input::current::{NodeConfig, SourceConfig};
use dedn_model::{Factor, RunningEstimate, WORTHLESS};
use dedn_proto::current::Row;
use dedn_protocol::{Name, Source};
use serde::{Deserialize, Serialize};

use super::model_file::describe_terms;
use crate::envelope::seal_cbor;
use crate::store::{Saved, StateFile, Unfit};
use crate::threads::lock;

/// Its methods take long, and are not for the node's thread.
pub(crate) struct Estimator {
    dimension: usize,
    state: Mutex<State>,
    file: Option<StateFile>,
    unsaved: AtomicBool,
}

/// The payload of its state file.
#[derive(Clone, Serialize, Deserialize)]
struct State {
    identity: String,
    streams: BTreeMap<Name, RunningEstimate>,
}

/// What an [`Estimator`] has found so far.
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

/// What the rows are. A marker that is newly listed as missing has spoilt the estimates so far, and
/// a label from another column may be in another unit.
fn identity(config: &NodeConfig) -> String {
    let missing = Vec::from_iter(config.source.iter().flat_map(|source| &source.missing));
    let features = describe_terms(&config.constants.terms());
    let mut identity = format!("{}, on {features}, without {missing:?}", config.name);
    for (kind, stream) in config.source.iter().flat_map(|source| &source.streams) {
        if let Some(column) = &stream.column {
            identity += &format!(", {kind:?} from {column:?}");
        }
    }
    identity
}

impl Estimator {
    /// Resumes from the node's state directory if it can, and adds to `warnings` the files that it
    /// passes over.
    pub fn open(config: &NodeConfig, warnings: &mut Vec<String>) -> Self {
        let dimension = config.constants.dimension();
        let identity = identity(config);
        // Another identity has a file of its own, so there is nothing to warn of.
        let stem = format!("estimates-{:016x}", dedn_model::fingerprint(&[&identity]));
        let found = StateFile::find(config.state.as_deref(), &stem, |payload| {
            let state: State = payload.cbor()?;
            if state.identity == identity
                && state
                    .streams
                    .values()
                    .all(|stream| stream.is_sound(dimension))
            {
                Ok(state)
            } else {
                Err(Unfit::Unreadable(
                    "is damaged: its sums are impossible".into(),
                ))
            }
        });
        warnings.extend(found.warnings);
        let state = found.saved.unwrap_or(State {
            identity,
            streams: BTreeMap::new(),
        });
        Self {
            dimension,
            state: Mutex::new(state),
            file: found.file,
            unsaved: false.into(),
        }
    }

    /// Whether its estimates still hold under `config`.
    pub fn serves(&self, config: &NodeConfig) -> bool {
        lock(&self.state).identity == identity(config)
    }

    /// Takes in `rows` for the streams of `kinds`, and gives the estimates after them.
    pub fn observe(&self, kinds: &[Name], rows: &[Row]) -> Estimates {
        let mut state = lock(&self.state);
        for kind in kinds {
            let stream = state.streams.entry(kind.clone()).or_default();
            for row in rows {
                if let Some(&label) = row.labels.get(kind.as_str()) {
                    stream.add(&row.features, label);
                    self.unsaved.store(true, Relaxed);
                }
            }
            stream.review(self.dimension);
        }
        let streams = || kinds.iter().map(|kind| (kind, &state.streams[kind]));
        let noise = |stream: &RunningEstimate| StreamEstimates {
            noise_variance: stream.noise_variance(),
            offered: stream.offered_noise_variance(),
        };
        Estimates {
            factor: streams()
                .find_map(|(_, stream)| stream.offered_factor(self.dimension))
                .map(Arc::new),
            streams: streams()
                .map(|(kind, stream)| (kind.clone(), noise(stream)))
                .collect(),
        }
    }

    pub fn has_unsaved(&self) -> bool {
        self.file.is_some() && self.unsaved.load(Relaxed)
    }

    /// Gives `None` where there is nowhere to save.
    pub fn save(&self) -> Option<Saved> {
        self.unsaved.store(false, Relaxed);
        let state = lock(&self.state).clone();
        let saved = self.file.as_ref()?.save_and_report(&seal_cbor(&state));
        if saved.outcome.is_err() {
            self.unsaved.store(true, Relaxed);
        }
        Some(saved)
    }
}

impl Estimates {
    /// Puts into `source`, which is what the plan is told, the estimates that `config` leaves room for.
    pub fn complete(&self, config: &SourceConfig, source: &mut Source) {
        if let (None, Some(factor)) = (&config.covariance, &self.factor) {
            source.factor = factor.clone();
        }
        for (kind, offer) in &mut source.streams {
            let Some(estimated) = self.streams.get(kind).and_then(|stream| stream.offered) else {
                continue;
            };
            offer.noise_variance = match config.streams[kind].noise_variance {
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
