//! What a network file may say, but probably does not mean.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use dedn_input::text::{folded, suggestion};
use dedn_model::Covariance;

use crate::current::{Learner, Network};
use crate::reach::Reach;

/// A network with more of these has them by design.
const MOST_DEAD_ENDS: usize = 3;

impl Network {
    /// What is allowed but probably not meant, one sentence each.
    pub fn warnings(&self) -> Vec<String> {
        let reach = Reach::of(self);
        [
            self.learner_warnings(&reach),
            self.source_warnings(&reach),
            self.dead_end_warnings(&reach),
            self.name_warnings(),
            Vec::from_iter(self.shared_client_id()),
        ]
        .concat()
    }

    /// Says so if two sources have one `client_id` at one broker.
    #[doc(hidden)]
    pub fn shared_client_id(&self) -> Option<String> {
        let mut sessions = HashMap::new();
        for (node, source) in &self.sources {
            let Some((mqtt, Some(id))) = source.mqtt.as_ref().map(|mqtt| (mqtt, &mqtt.client_id))
            else {
                continue;
            };
            let url = &mqtt.url;
            let host = match url.is_loopback() {
                true => "localhost".into(),
                false => url.host.to_lowercase(),
            };
            if let Some(other) = sessions.insert((host, url.port, id), node) {
                return Some(format!(
                    "the sources {other:?} and {node:?} both have the `client_id` {id:?} at {url}, so each would throw the other off and take its rows. Give each its own, or none"
                ));
            }
        }
        None
    }

    /// Where some role is out of reach, a node that leads nowhere may be a link's end that is misspelt.
    fn dead_end_warnings(&self, reach: &Reach) -> Vec<String> {
        if !reach.paths.iter().any(|&paths| paths == 0)
            && reach.used_sources.len() == self.sources.len()
        {
            return Vec::new();
        }
        let mut links = BTreeMap::<&str, usize>::new();
        for end in self.links.iter().flat_map(|link| &link.between) {
            *links.entry(end).or_default() += 1;
        }
        let learners = self.learners.iter().map(|learner| &learner.node);
        let with_roles = BTreeSet::from_iter(
            self.sources
                .keys()
                .chain(learners)
                .map(|node| node.as_str()),
        );
        let dead_ends = links
            .iter()
            .filter(|&(node, &count)| count == 1 && !with_roles.contains(node));
        let warning = |(&node, _): (&&str, _)| {
            let hint = suggestion(node, links.keys().copied().filter(|&other| other != node));
            format!("{node:?} is in one link, and has no role{hint}")
        };
        match Vec::from_iter(dead_ends.take(MOST_DEAD_ENDS + 1)) {
            few if few.len() <= MOST_DEAD_ENDS => few.into_iter().map(warning).collect(),
            _ => Vec::new(),
        }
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
