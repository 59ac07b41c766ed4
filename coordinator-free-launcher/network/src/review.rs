//! What the recorded files of a network hold, and what would make its models untrustworthy.

use std::collections::BTreeMap;
use std::path::PathBuf;

use dedn_input::current::Review;
use dedn_input::{Feed, InputError};
use dedn_model::Regression;
use dedn_protocol::{Algorithm, Name, Tuning, model_doubts};

use crate::current::{Learner, Network};

/// What one stream finds in its source's file.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Recorded {
    /// The stream's node.
    pub source: Name,
    /// Its type.
    pub r#type: Name,
    /// The rows that it can use.
    pub rows: usize,
    /// The rows that lack a value that it needs.
    pub skipped: u64,
    /// The variance of its noise, as declared or as estimated from the file.
    pub noise_variance: f64,
}

/// The result of [`Network::review_data`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DataReview {
    /// Each stream that replays a file.
    pub recordings: Vec<Recorded>,
    /// Reasons not to trust a model, one sentence each. Each names its source, and says what to do.
    pub doubts: Vec<String>,
}

impl Network {
    /// Fails unless each file that a subscription names can be read.
    pub fn check_broker_files(&self) -> Result<(), InputError> {
        let subscriptions = self
            .sources
            .values()
            .filter_map(|source| source.mqtt.clone());
        for mut subscription in subscriptions {
            for (_, path) in subscription.files_mut() {
                dedn_input::text::read(path)?;
            }
        }
        Ok(())
    }

    /// Loads each source that has a file, as its daemon would, and tries each learner on all the
    /// rows of its type.
    pub fn review_data(&self) -> Result<DataReview, InputError> {
        let mut found = DataReview::default();
        if self.sources.values().all(|source| source.data.is_none()) {
            return Ok(found);
        }
        let mut by_type: BTreeMap<Name, (Regression, Vec<Name>)> = BTreeMap::new();
        for config in self.split(0, Algorithm::default(), Tuning::default()) {
            let Some(file): Option<PathBuf> = config
                .source
                .as_ref()
                .and_then(|source| source.data.clone())
            else {
                continue;
            };
            let (source, loaded) = (&config.name, config.load()?);
            for Review {
                kind,
                readings,
                noise_variance,
                doubts,
                ..
            } in config.review(&loaded)
            {
                let place = format!("the source {source:?}, in {}", file.display());
                found
                    .doubts
                    .extend(doubts.iter().map(|doubt| format!("{place}: {doubt}")));
                if let Feed::Recorded(recording) = &loaded.feeds[&kind] {
                    let (rows, skipped) = (recording.rows(), recording.skipped());
                    found.recordings.push(Recorded {
                        source: source.clone(),
                        r#type: kind.clone(),
                        rows,
                        skipped,
                        noise_variance,
                    });
                }
                let (regression, sources) = by_type.entry(kind).or_default();
                regression.insert(source, readings, noise_variance);
                sources.push(source.clone());
            }
        }
        for Learner { node, config } in &self.learners {
            let kind = &config.r#type;
            // The file's check has passed, so the prior is sound.
            let (Some((regression, sources)), Ok(assumptions)) =
                (by_type.get(kind), config.assumptions(&self.constants()))
            else {
                continue;
            };
            let sources: Vec<&str> = sources.iter().map(Name::as_str).collect();
            let doubts = model_doubts(
                regression,
                &regression.infer(&assumptions),
                &assumptions,
                &sources,
            );
            found.doubts.extend(
                doubts
                    .iter()
                    .map(|doubt| format!("the model of {kind:?} at {node:?}: {doubt}")),
            );
        }
        Ok(found)
    }
}
