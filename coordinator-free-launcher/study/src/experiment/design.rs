//! What an experiment is to measure: its cases, and the algorithms to try on each.

use std::path::PathBuf;
use std::sync::Arc;

use dedn_network::current::Network;
use dedn_protocol::Tuning;
use index_vec::{IndexVec, define_index_type};

use super::entrant::Entrant;
use super::setting::Setting;
use crate::Method;

/// Why an experiment cannot be set up as asked.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct DesignError(String);

impl DesignError {
    pub(super) fn new(cause: impl std::fmt::Display) -> Self {
        Self(cause.to_string())
    }
}

define_index_type! {
    /// A place on an experiment's [`Axis`]: one of its networks, or one value of its setting.
    pub(super) struct PointId = usize;
}
define_index_type! {
    /// A place in [`Experiment::cases`].
    pub(super) struct CaseId = usize;
}

/// One network and seed, on which each algorithm runs.
#[derive(Clone, Debug)]
pub(super) struct Case {
    pub point: PointId,
    pub seed: u64,
    pub network: Arc<Network>,
    pub tuning: Tuning,
}

/// What differs between the points of an experiment.
#[derive(Clone, Debug)]
pub(super) enum Axis {
    Networks(IndexVec<PointId, String>),
    Sweep {
        network: String,
        setting: Setting,
        values: IndexVec<PointId, f64>,
    },
}

impl Axis {
    /// What the axis varies, in words.
    pub fn heading(&self) -> &'static str {
        match self {
            Self::Networks(_) => "network",
            Self::Sweep { setting, .. } => setting.label(),
        }
    }

    pub fn label(&self, point: PointId) -> String {
        match self {
            Self::Networks(names) => names[point].clone(),
            Self::Sweep { values, .. } => values[point].to_string(),
        }
    }
}

/// Measurements that are yet to be made: each algorithm, at each point, with each seed.
#[derive(Clone, Debug)]
pub struct Experiment {
    pub(super) axis: Axis,
    pub(super) methods: Vec<Entrant>,
    /// Sorted by point.
    pub(super) cases: IndexVec<CaseId, Case>,
    pub(super) unicast: bool,
    pub(super) scale: bool,
    pub(super) routes: Option<u32>,
}

/// What all measurements of an experiment share.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Trials {
    /// The algorithms to run.
    pub methods: Vec<Method>,
    /// Their settings.
    pub tuning: Tuning,
    /// Each measurement is repeated with each of these seeds.
    pub seeds: Vec<u64>,
    /// Makes the centralised algorithms charge a link for each path separately.
    pub unicast: bool,
    /// As [`Request::scale`](crate::Request::scale).
    pub scale: bool,
    /// The most trees for one stream, in place of what each network says.
    pub routes: Option<u32>,
}

impl Experiment {
    /// Compares the algorithms on named networks.
    pub fn across_networks(networks: Vec<(String, Network)>, trials: &Trials) -> Self {
        let mut names = IndexVec::new();
        let mut cases = IndexVec::new();
        for (name, network) in networks {
            let point = names.push(name);
            let network = Arc::new(network);
            cases.extend(trials.seeds.iter().map(|&seed| Case {
                point,
                seed,
                network: Arc::clone(&network),
                tuning: trials.tuning,
            }));
        }
        Self::new(Axis::Networks(names), cases, trials)
    }

    pub(super) fn new(axis: Axis, cases: IndexVec<CaseId, Case>, trials: &Trials) -> Self {
        Self {
            axis,
            cases,
            methods: trials
                .methods
                .iter()
                .copied()
                .map(Entrant::Method)
                .collect(),
            scale: trials.scale,
            unicast: trials.unicast,
            routes: trials.routes,
        }
    }

    /// Adds another program to a comparison, by its `results`: one for each network, in order.
    pub fn add_program(&mut self, name: &str, results: Vec<PathBuf>) -> Result<(), DesignError> {
        if !matches!(&self.axis, Axis::Networks(names) if names.len() == results.len()) {
            return Err(DesignError::new(format!(
                "{name:?} needs one result for each network, in their order"
            )));
        } else if Method::named(name).is_some()
            || self.methods.iter().any(|entrant| entrant.name() == name)
        {
            return Err(DesignError::new(format!("the name {name:?} is taken")));
        }
        for cases in self.cases.raw.chunk_by(|a, b| a.point == b.point) {
            let problem = crate::Problem::new(&cases[0].network).map_err(DesignError::new)?;
            crate::evaluate::read_traffic(&problem, &results[cases[0].point.index()])
                .map_err(DesignError::new)?;
        }
        self.methods
            .push(Entrant::Program(Arc::new((name.into(), results))));
        Ok(())
    }

    /// `comparison`, or the name of the setting that is swept.
    pub fn name(&self) -> &'static str {
        match &self.axis {
            Axis::Networks(_) => "comparison",
            Axis::Sweep { setting, .. } => setting.name(),
        }
    }

    /// The number of plans to make.
    pub fn runs(&self) -> usize {
        self.cases.len() * self.methods.len()
    }
}
