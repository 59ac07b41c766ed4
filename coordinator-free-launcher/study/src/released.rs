//! Items that release 0.1.0 had in this crate, at the paths that it gave them, and the
//! bridges from its shape of a network to the current one.

use std::path::Path;

use dedn_input::InputError;
use dedn_network::Network;
pub use dedn_outcome::{Expected, Outcome, RenderError, State, figure};

use crate::experiment::{DesignError, Experiment, Setting, Trials};
use crate::{Error, Evaluation, Problem, Progress, Request, current};

/// The result document, which [`dedn_outcome`] defines.
pub mod outcome {
    pub use dedn_outcome::{
        Checkpoint, Counters, Epoch, Expected, Link, Model, Node, Outcome, Part, Rate, State,
        Stream, Untrimmed, Wait,
    };
}

/// The simulator, which [`dedn_simulator`] defines.
pub mod sim {
    pub use dedn_simulator::{Broken, Stalled, Survived, chaos};
}

/// As [`current::plan`].
pub fn plan(network: &Network, request: &Request, progress: Progress) -> Result<Outcome, Error> {
    current::plan(&network.into(), request, progress)
}

/// As [`current::evaluate`].
pub fn evaluate(network: &Network, result: &Path, seed: u64) -> Result<Evaluation, Error> {
    current::evaluate(&network.into(), result, seed)
}

/// As [`dedn_outcome::report`].
pub fn report(
    network: &Network,
    outcome: &Outcome,
    upper_bound: Option<f64>,
) -> Result<String, RenderError> {
    dedn_outcome::report(&network.into(), outcome, upper_bound)
}

impl Problem {
    /// As [`Problem::new`].
    pub fn of(network: &Network) -> Result<Self, InputError> {
        Self::new(&network.into())
    }
}

impl Setting {
    /// As [`Setting::usual_values`].
    pub fn values(self, network: &Network) -> Vec<f64> {
        self.usual_values(&network.into())
    }
}

impl Experiment {
    /// As [`Experiment::across_networks`].
    pub fn compare(networks: Vec<(String, Network)>, trials: &Trials) -> Self {
        let networks = networks
            .into_iter()
            .map(|(name, network)| (name, (&network).into()));
        Self::across_networks(networks.collect(), trials)
    }

    /// As [`Experiment::across_values`].
    pub fn sweep(
        name: &str,
        network: Network,
        setting: Setting,
        values: &[f64],
        trials: &Trials,
    ) -> Result<Self, DesignError> {
        Self::across_values(name, (&network).into(), setting, values, trials)
    }
}
