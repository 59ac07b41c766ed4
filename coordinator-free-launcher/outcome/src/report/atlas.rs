//! What the map needs of a network.

use std::collections::BTreeMap;

use dedn_network::current::Network;
use dedn_protocol::Name;
use serde::{Deserialize, Serialize};

/// A network's shape and roles, without its numbers, files or passwords.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Atlas {
    /// Every pair of neighbours, once. Whoever stores an atlas has them already.
    #[serde(skip)]
    pub links: Vec<(Name, Name)>,
    pub(super) positions: BTreeMap<Name, [f64; 2]>,
    /// The types of each source.
    pub(super) offers: BTreeMap<Name, Vec<Name>>,
    /// The types that each node learns.
    pub(super) learns: BTreeMap<Name, Vec<Name>>,
}

impl Atlas {
    /// What the map needs of `network`.
    pub fn of(network: &Network) -> Self {
        let mut learns: BTreeMap<Name, Vec<Name>> = BTreeMap::new();
        for learner in &network.learners {
            learns
                .entry(learner.node.clone())
                .or_default()
                .push(learner.config.r#type.clone());
        }
        let offers = network
            .sources
            .iter()
            .map(|(node, source)| (node.clone(), source.streams.keys().cloned().collect()));
        Self {
            links: network
                .links
                .iter()
                .map(|link| link.between.clone().into())
                .collect(),
            positions: network.positions.clone(),
            offers: offers.collect(),
            learns,
        }
    }
}
