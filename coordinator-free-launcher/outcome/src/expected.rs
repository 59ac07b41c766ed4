//! What the nodes' statuses are compared with.

use std::collections::BTreeMap;

use dedn_network::current::Network;
use dedn_protocol::Name;

/// What the launcher knows and no daemon does: who should answer, and the true models.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Expected {
    /// Every node.
    pub nodes: Vec<Name>,
    /// Every pair of neighbours, once.
    pub links: Vec<(Name, Name)>,
    /// The true model of each type that has one.
    pub truths: BTreeMap<Name, Vec<f64>>,
}

impl Expected {
    /// What to expect of `network` when it is started with `seed`.
    pub fn of(network: &Network, seed: u64) -> Self {
        Self {
            nodes: network.nodes(),
            links: network
                .links
                .iter()
                .map(|link| link.between.clone().into())
                .collect(),
            truths: network.truths(seed),
        }
    }
}
