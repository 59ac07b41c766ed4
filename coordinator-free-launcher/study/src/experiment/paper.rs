//! The paper's whole evaluation, section VII.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use dedn_network::current::{Network, generate, import};
use dedn_network::{Capacities, Family, Kind, Roles};
use index_vec::IndexVec;

use super::design::{Axis, Case, DesignError, Experiment, Trials};
use super::setting::Setting;

/// The paper's synthetic graphs.
const FAMILIES: [Family; 6] = [
    Family::ErdosRenyi,
    Family::BalancedTree,
    Family::Hypercube,
    Family::Star,
    Family::Grid,
    Family::SmallWorld,
];

/// The size of GÉANT in the paper, for a random graph that stands in where no backbone is given.
const STAND_IN: Kind = Kind {
    family: Family::ErdosRenyi,
    nodes: 22,
    degree: Some(3.0),
};

/// Where a network's links come from.
#[derive(Clone, Copy)]
enum Topology<'a> {
    Synthetic(Family),
    Backbone { name: &'a str, file: &'a Path },
    RandomBackbone,
}

impl<'a> Topology<'a> {
    fn name(self) -> &'a str {
        match self {
            Self::Synthetic(family) => family.name(),
            Self::Backbone { name, .. } => name,
            Self::RandomBackbone => "a random backbone",
        }
    }

    /// With the paper's capacities and roles for this kind of topology.
    fn draw(self, seed: u64) -> Result<Network, DesignError> {
        let synthetic = Roles {
            seed,
            ..Roles::default()
        };
        let backbone = Roles {
            seed,
            ..Roles::backbone()
        };
        match self {
            Self::Synthetic(family) => {
                generate(family.into(), &synthetic).map_err(DesignError::new)
            }
            Self::RandomBackbone => generate(STAND_IN, &backbone).map_err(DesignError::new),
            Self::Backbone { file, .. } => {
                let imported =
                    import(file, &backbone, Capacities::Drawn).map_err(DesignError::new)?;
                Ok(imported.network)
            }
        }
    }
}

/// The comparison and the four sweeps. `backbones` are named topology or network files, whose
/// links are kept. The sweeps that the paper makes on GÉANT use the first of them.
///
/// In the comparison each seed draws its own graphs, capacities and roles. A sweep stays on the
/// first seed's network.
pub fn paper(
    backbones: &[(String, PathBuf)],
    trials: &Trials,
) -> Result<Vec<Experiment>, DesignError> {
    let backbones: Vec<Topology> = backbones
        .iter()
        .map(|(name, file)| Topology::Backbone { name, file })
        .collect();
    let mut experiments = vec![comparison(&backbones, trials)?];
    let seed = trials.seeds.first().copied().unwrap_or(0);
    for setting in Setting::ALL {
        let topology = match setting {
            Setting::StepSize => Topology::Synthetic(Family::ErdosRenyi),
            Setting::Learners => Topology::Synthetic(Family::SmallWorld),
            _ => backbones
                .first()
                .copied()
                .unwrap_or(Topology::RandomBackbone),
        };
        let network = topology.draw(seed)?;
        let values = setting.usual_values(&network);
        let affected = setting.methods();
        let mut trials = trials.clone();
        trials.methods.retain(|method| affected.contains(method));
        if !trials.methods.is_empty() {
            experiments.push(Experiment::across_values(
                topology.name(),
                network,
                setting,
                &values,
                &trials,
            )?);
        }
    }
    Ok(experiments)
}

fn comparison(backbones: &[Topology], trials: &Trials) -> Result<Experiment, DesignError> {
    let mut names = IndexVec::new();
    let mut cases = IndexVec::new();
    for topology in FAMILIES.map(Topology::Synthetic).iter().chain(backbones) {
        let point = names.push(topology.name().to_owned());
        for &seed in &trials.seeds {
            let network = Arc::new(topology.draw(seed)?);
            cases.push(Case {
                point,
                seed,
                network,
                tuning: trials.tuning,
            });
        }
    }
    Ok(Experiment::new(Axis::Networks(names), cases, trials))
}
