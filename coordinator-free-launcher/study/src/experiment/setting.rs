//! The settings that a sweep can vary.

use dedn_network::Roles;
use dedn_network::current::{Network, assign_roles};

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
    /// The capacity of every link, in samples a second.
    Capacity,
    /// The delay of every link, in seconds each way.
    Delay,
}

impl Setting {
    /// The paper's, in its order.
    pub const ALL: [Self; 4] = [
        Self::StepSize,
        Self::SourceRate,
        Self::Sources,
        Self::Learners,
    ];

    /// Those and the others.
    pub fn every() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().chain([Self::Capacity, Self::Delay])
    }

    /// The name on the command line and in files.
    pub fn name(self) -> &'static str {
        match self {
            Self::StepSize => "step-size",
            Self::SourceRate => "source-rate",
            Self::Sources => "sources",
            Self::Learners => "learners",
            Self::Capacity => "capacity",
            Self::Delay => "delay",
        }
    }

    pub(super) fn label(self) -> &'static str {
        match self {
            Self::StepSize => "step size",
            Self::SourceRate => "source rate",
            Self::Sources => "number of sources",
            Self::Learners => "number of learners",
            Self::Capacity => "link capacity",
            Self::Delay => "link delay",
        }
    }

    /// The algorithms that it has an effect on.
    pub fn methods(self) -> Vec<Method> {
        Method::all()
            .filter(|method| match self {
                Self::StepSize => method.uses_step_size(),
                Self::Delay => matches!(method, Method::Distributed(_)),
                _ => true,
            })
            .collect()
    }

    /// The values to try where none are given. Counts are those that fit on `network`.
    pub fn usual_values(self, network: &Network) -> Vec<f64> {
        let fits = |&count: &f64| {
            let roles = Roles {
                sources: count as usize,
                learners: 1,
                ..Roles::default()
            };
            assign_roles(network, &roles).is_ok()
        };
        match self {
            Self::StepSize => vec![0.001, 0.003, 0.01, 0.03, 0.1],
            Self::SourceRate => vec![1.0, 2.0, 4.0, 6.0, 8.0, 12.0],
            Self::Capacity => {
                let capacities =
                    Vec::from_iter(network.links.iter().flat_map(|link| link.capacity));
                let mean = capacities.iter().sum::<f64>() / capacities.len() as f64;
                [0.25, 0.5, 1.0, 2.0, 4.0]
                    .into_iter()
                    .filter_map(|share| format!("{:.1e}", share * mean).parse().ok())
                    .collect()
            }
            Self::Delay => vec![0.001, 0.01, 0.03, 0.1, 0.3],
            Self::Sources => [1.0, 2.0, 4.0, 6.0, 8.0].into_iter().filter(fits).collect(),
            Self::Learners => [2.0, 3.0, 6.0, 9.0].into_iter().filter(fits).collect(),
        }
    }
}
