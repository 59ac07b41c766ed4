//! What a network file may say, but probably does not mean.

use std::collections::{BTreeSet, HashMap};

use dedn_input::text::{folded, suggestion};
use dedn_model::Covariance;

use crate::current::{Learner, Network};
use crate::reach::Reach;

impl Network {
    /// What is allowed but probably not meant, one sentence each.
    pub fn warnings(&self) -> Vec<String> {
        let reach = Reach::of(self);
        [
            self.learner_warnings(&reach),
            self.source_warnings(&reach),
            self.name_warnings(),
            Vec::from_iter(self.shared_client_id()),
        ]
        .concat()
    }

    /// Says so if two sources have one `client_id` at one broker.
    #[doc(hidden)]
    pub fn shared_client_id(&self) -> Option<String> {
        let mut sessions = HashMap::new();
        self.sources.iter().find_map(|(node, source)| {
let (url, id) = source.mqtt.as_ref().and_then(|mqtt| Some((&mqtt.url, mqtt.client_id.as_ref()?)))?;
let host = if url.is_loopback() { "localhost".into() } else { url.host.to_lowercase() };
let other = sessions.insert((host, url.port, id), node)?;
Some(format!("the sources {other:?} and {node:?} both have the `client_id` {id:?} at {url}, so each would throw the other off and take its rows. Give each its own, or none"))
})
    }

    fn learner_warnings(&self, reach: &Reach) -> Vec<String> {
        if self.learners.is_empty() {
            return vec!["there is no learner, so there is nothing to plan".to_owned()];
        }
        let offered = self
            .sources
            .values()
            .flat_map(|source| source.streams.keys());
        let offered: BTreeSet<&str> = offered.map(|r#type| r#type.as_str()).collect();
        let mut warnings = Vec::new();
        for (Learner { node, config }, &paths) in self.learners.iter().zip(&reach.paths) {
            if paths > 0 {
                continue;
            }
            let r#type = &config.r#type;
            let mut warning = format!("no source can reach the learner of {type:?} at {node:?}");
            if !offered.contains(r#type.as_str()) {
                warning += ": none offers that type";
                warning += &suggestion(r#type, offered.iter().copied());
            }
            warnings.push(warning);
        }
        warnings
    }

    fn source_warnings(&self, reach: &Reach) -> Vec<String> {
        let mut warnings = Vec::new();
        for (node, source) in &self.sources {
            if !self.learners.is_empty() && !reach.used_sources.contains(node) {
                warnings.push(format!(
                    "the source at {node:?} can reach no learner of its types"
                ));
            }
            if self.intercept
                && source.is_gaussian()
                && source.covariance.as_ref().and_then(last_variance) != Some(1.0)
            {
                warnings.push(format!(
                    "the covariance at {node:?} should end in 1, the square of the intercept"
                ));
            }
        }
        warnings
    }

    fn name_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let mut by_folded_name = HashMap::new();
        for node in self.nodes() {
            let namesake = by_folded_name.insert(folded(&node), node.clone());
            if let Some(other) = namesake {
                warnings.push(format!(
                    "{other:?} and {node:?} are two nodes, though only case or spacing differs"
                ));
            }
        }
        warnings
    }
}

fn last_variance(covariance: &Covariance) -> Option<f64> {
    match covariance {
        Covariance::Scalar(variance) => Some(*variance),
        Covariance::Diagonal(variances) => variances.last().copied(),
        Covariance::Full(rows) => rows.last()?.last().copied(),
    }
}
