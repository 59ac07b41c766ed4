//! The paper's whole evaluation, section VII.

use std::{path::PathBuf, sync::Arc};

use dedn_network::{Capacities, Family, Kind, Network, Roles, generate, import};

use super::{Axis, Case, DesignError, Experiment, Setting, Trials};

/// The size of GÉANT in the paper, for a random graph that stands in where no backbone is given.
const STAND_IN: Kind = Kind {
    family: Family::ErdosRenyi,
    nodes: 22,
    degree: Some(3.0),
};

/// The comparison and the four sweeps. `backbones` are named topology or network files, whose
/// links are kept. The sweeps that the paper makes on GÉANT use the first of them.
///
/// In the comparison each seed draws its own graphs, capacities and roles. A sweep stays on the
/// first seed's network.
pub fn paper(
    backbones: &[(String, PathBuf)],
    trials: &Trials,
) -> Result<Vec<Experiment>, DesignError> {
    let drawn = |kind: Kind, roles: Roles, seed: u64| {
        generate(kind, &Roles { seed, ..roles }).map_err(|error| DesignError(error.to_string()))
    };
    let synthetic = |family: Family, seed: u64| drawn(family.into(), Roles::default(), seed);
    let backbone = |file: &PathBuf, seed: u64| -> Result<Network, DesignError> {
        let imported = import(
            file,
            &Roles {
                seed,
                ..Roles::backbone()
            },
            Capacities::Drawn,
        );
        imported
            .map(|imported| imported.network)
            .map_err(|error| DesignError(error.to_string()))
    };
    let families = &Family::ALL[..6];
    let mut cases = Vec::new();
    for point in 0..families.len() + backbones.len() {
        for &seed in &trials.seeds {
            let network = match families.get(point) {
                Some(&family) => synthetic(family, seed)?,
                None => backbone(&backbones[point - families.len()].1, seed)?,
            };
            cases.push(Case {
                point,
                seed,
                network: Arc::new(network),
                tuning: trials.tuning,
            });
        }
    }
    let names = families
        .iter()
        .map(ToString::to_string)
        .chain(backbones.iter().map(|(name, _)| name.clone()));
    let mut experiments = vec![Experiment::new(
        Axis::Networks(names.collect()),
        cases,
        trials,
    )];

    let seed = trials.seeds.first().copied().unwrap_or(0);
    for setting in Setting::ALL {
        let (name, network) = match (setting, backbones.first()) {
            (Setting::StepSize, _) => (
                Family::ErdosRenyi.name(),
                synthetic(Family::ErdosRenyi, seed)?,
            ),
            (Setting::Learners, _) => (
                Family::SmallWorld.name(),
                synthetic(Family::SmallWorld, seed)?,
            ),
            (_, Some((name, file))) => (name.as_str(), backbone(file, seed)?),
            (_, None) => (
                "a random backbone",
                drawn(STAND_IN, Roles::backbone(), seed)?,
            ),
        };
        let (values, affected) = (setting.values(&network), setting.methods());
        let methods: Vec<_> = trials
            .methods
            .iter()
            .copied()
            .filter(|method| affected.contains(method))
            .collect();
        if !methods.is_empty() {
            experiments.push(Experiment::sweep(
                name,
                network,
                setting,
                &values,
                &Trials {
                    methods,
                    ..trials.clone()
                },
            )?);
        }
    }
    Ok(experiments)
}
