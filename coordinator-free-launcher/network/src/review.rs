//! What the recorded files of a network hold, and what would make its models untrustworthy.

use std::collections::BTreeMap;
use std::path::Path;

use dedn_input::current::{NodeConfig, Review};
use dedn_input::{Feed, InputError};
use dedn_model::{Pooling, Regression};
use dedn_protocol::{Algorithm, Name, Tuning, merge_warnings, model_doubts};
use rayon::prelude::*;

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
        let mut configs = self.split(0, Algorithm::default(), Tuning::default());
        configs.retain(|config| file_of(config).is_some());
        let reviewed: Vec<_> = configs.par_iter().map(review_source).collect();
        let (mut doubts, mut files) = (Vec::new(), BTreeMap::new());
        for (config, reviews) in configs.iter().zip(reviewed) {
            let source = &config.name;
            files.insert(source.as_str(), file_of(config).unwrap_or(Path::new("")));
            for (review, recorded) in reviews? {
                doubts.extend(
                    review
                        .doubts
                        .into_iter()
                        .map(|doubt| (source.to_string(), doubt)),
                );
                found.recordings.extend(recorded);
                let (regression, sources) = by_type.entry(review.kind).or_default();
                regression.insert(source, review.readings, review.noise_variance);
                sources.push(source.clone());
            }
        }
        for shared in merge_warnings(doubts) {
            let source = shared.nodes[0].as_str();
            let place = format!("the source {source:?}, in {}", files[source].display());
            found
                .doubts
                .push(format!("{place}: {}{}", shared.text, shared.others()));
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
            // The prior is judged by the pooled rows, which are far quicker to fit.
            let mut pooled = assumptions.clone();
            pooled.pooling = Pooling::Complete;
            let doubts = model_doubts(
                regression,
                &regression.infer(&pooled),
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

fn file_of(config: &NodeConfig) -> Option<&Path> {
    config.source.as_ref()?.data.as_deref()
}

/// The review of each of a source's streams, with its rows if it replays them.
fn review_source(config: &NodeConfig) -> Result<Vec<(Review, Option<Recorded>)>, InputError> {
    let loaded = config.load()?;
    let with_rows = |review: Review| {
        let Feed::Recorded(recording) = &loaded.feeds[&review.kind] else {
            return (review, None);
        };
        let recorded = Recorded {
            source: config.name.clone(),
            r#type: review.kind.clone(),
            rows: recording.rows(),
            skipped: recording.skipped(),
            noise_variance: review.noise_variance,
        };
        (review, Some(recorded))
    };
    Ok(config.review(&loaded).into_iter().map(with_rows).collect())
}
