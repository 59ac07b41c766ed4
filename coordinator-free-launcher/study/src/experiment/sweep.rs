//! Varying one setting on one network.

use std::{collections::BTreeSet, sync::Arc};

use dedn_input::document::check_rate;
use dedn_network::{Network, Roles, assign_roles};
use dedn_protocol::Tuning;

use super::{Axis, Case, DesignError, Experiment, Trials};
use crate::Method;

/// What a sweep varies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setting {
    /// The step size of the primal-dual rounds (Fig. 3).
    StepSize,
    /// The rate of every stream (Fig. 4a).
    SourceRate,
    /// The number of sources (Fig. 4b).
    Sources,
    /// The number of learners (Fig. 5).
    Learners,
}

impl Setting {
    /// All of them, in the paper's order.
    pub const ALL: [Self; 4] = [
        Self::StepSize,
        Self::SourceRate,
        Self::Sources,
        Self::Learners,
    ];

    /// The name on the command line and in files.
    pub fn name(self) -> &'static str {
        match self {
            Self::StepSize => "step-size",
            Self::SourceRate => "source-rate",
            Self::Sources => "sources",
            Self::Learners => "learners",
        }
    }

    pub(super) fn label(self) -> &'static str {
        match self {
            Self::StepSize => "step size",
            Self::SourceRate => "source rate",
            Self::Sources => "number of sources",
            Self::Learners => "number of learners",
        }
    }

    /// The algorithms that it has an effect on.
    pub fn methods(self) -> Vec<Method> {
        Method::all()
            .filter(|method| self != Self::StepSize || method.uses_step_size())
            .collect()
    }

    /// The values to try where none are given. Counts are those that fit on `network`.
    pub fn values(self, network: &Network) -> Vec<f64> {
        let fits = |&count: &f64| {
            assign_roles(
                network,
                &Roles {
                    sources: count as usize,
                    learners: 1,
                    ..Roles::default()
                },
            )
            .is_ok()
        };
        match self {
            Self::StepSize => vec![0.001, 0.003, 0.01, 0.03, 0.1],
            Self::SourceRate => vec![1.0, 2.0, 4.0, 6.0, 8.0, 12.0],
            Self::Sources => [1.0, 2.0, 4.0, 6.0, 8.0].into_iter().filter(fits).collect(),
            Self::Learners => [2.0, 3.0, 6.0, 9.0].into_iter().filter(fits).collect(),
        }
    }

    /// The network and the tuning with this set to `value`.
    fn apply(
        self,
        value: f64,
        network: &Arc<Network>,
        tuning: Tuning,
        seed: u64,
    ) -> Result<(Arc<Network>, Tuning), String> {
        let redrawn = |roles: Roles| {
            Ok((
                Arc::new(assign_roles(network, &roles).map_err(|e| e.to_string())?),
                tuning,
            ))
        };
        match self {
            Self::StepSize => {
                let tuning = Tuning {
                    step_size: Some(value),
                    ..tuning
                };
                tuning.check().map(|()| (Arc::clone(network), tuning))
            }
            Self::SourceRate => {
                check_rate("rate", value).map_err(|problem| problem.to_string())?;
                let mut network = Network::clone(network);
                let streams = network
                    .sources
                    .values_mut()
                    .flat_map(|source| source.streams.values_mut());
                streams.for_each(|stream| stream.rate = value);
                Ok((Arc::new(network), tuning))
            }
            _ if value.fract() != 0.0 || value < 1.0 => Err(format!(
                "the {} must be a whole number from 1 up, and {value} is not",
                self.label()
            )),
            Self::Sources => redrawn(Roles {
                sources: value as usize,
                ..roles_like(network, seed)
            }),
            Self::Learners => redrawn(Roles {
                learners: value as usize,
                ..roles_like(network, seed)
            }),
        }
    }
}

/// The paper's distributions, with the counts and the range of rates that `network` has.
fn roles_like(network: &Network, seed: u64) -> Roles {
    let streams = || network.sources.values().flat_map(|source| &source.streams);
    let rates = || {
        streams()
            .map(|(_, stream)| stream.rate)
            .filter(|&rate| rate > 0.0)
    };
    let range = rates().reduce(f64::min).zip(rates().reduce(f64::max));
    Roles {
        sources: network.sources.len().max(1),
        learners: network.learners.len().max(1),
        types: streams()
            .map(|(kind, _)| kind)
            .collect::<BTreeSet<_>>()
            .len()
            .max(1),
        dimension: network.dimension(),
        seed,
        rate: range.map_or(Roles::default().rate, Into::into),
        ..Roles::default()
    }
}

impl Experiment {
    /// Tries each of `values` of `setting` on a named network.
    /// To vary a count, each seed draws new Gaussian sources and learners on the network's links.
    pub fn sweep(
        name: &str,
        network: Network,
        setting: Setting,
        values: &[f64],
        trials: &Trials,
    ) -> Result<Self, DesignError> {
        let (network, mut values, mut cases) = (Arc::new(network), values.to_vec(), Vec::new());
        values.sort_by(f64::total_cmp);
        values.dedup();
        for (point, &value) in values.iter().enumerate() {
            for &seed in &trials.seeds {
                let (network, tuning) = setting
                    .apply(value, &network, trials.tuning, seed)
                    .map_err(DesignError)?;
                cases.push(Case {
                    point,
                    seed,
                    network,
                    tuning,
                });
            }
        }
        Ok(Self::new(
            Axis::Sweep {
                network: name.into(),
                setting,
                values,
            },
            cases,
            trials,
        ))
    }
}
