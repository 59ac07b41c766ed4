//! The bridge from release 0.1.0's shape of a network to the current one.

use dedn_network::Network;

use crate::Expected;

impl Expected {
    /// As [`Expected::of`].
    pub fn new(network: &Network, seed: u64) -> Self {
        Self::of(&network.into(), seed)
    }
}
