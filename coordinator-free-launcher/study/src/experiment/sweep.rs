//! Varying one setting on one network.

use std::{collections::BTreeSet, sync::Arc};

use dedn_input::document::check_rate;
use dedn_network::current::{Network, assign_roles};
use dedn_network::{Link, Roles};
use index_vec::IndexVec;

use super::design::{Axis, Case, DesignError, Experiment, PointId, Trials};
use super::setting::Setting;

impl Setting {
    /// Sets this to `value` in `case`.
    fn apply(self, value: f64, case: &mut Case) -> Result<(), DesignError> {
        match self {
            Self::StepSize => {
                case.tuning.step_size = Some(value);
                case.tuning.check().map_err(DesignError::new)?;
            }
            Self::SourceRate => {
                check_rate("rate", value).map_err(DesignError::new)?;
                for source in Arc::make_mut(&mut case.network).sources.values_mut() {
                    for stream in source.streams.values_mut() {
                        stream.rate = value;
                    }
                }
            }
            Self::Capacity => {
                check_rate("capacity", value).map_err(DesignError::new)?;
                let network = Arc::make_mut(&mut case.network);
                network
                    .links
                    .iter_mut()
                    .for_each(|link| link.capacity = [value; 2]);
                network
                    .link_configs
                    .values_mut()
                    .flatten()
                    .for_each(|config| config.bandwidth = None);
            }
            Self::Delay => {
                let network = Arc::make_mut(&mut case.network);
                for Link {
                    between: [a, b], ..
                } in &network.links
                {
                    for config in network
                        .link_configs
                        .entry([a.clone(), b.clone()])
                        .or_default()
                    {
                        config.emulate.get_or_insert_default().delay = Some(value);
                        config.check([a, b]).map_err(DesignError::new)?;
                    }
                }
            }
            Self::Sources | Self::Learners => {
                let mut roles = roles_like(&case.network, case.seed);
                let count = if self == Self::Sources {
                    &mut roles.sources
                } else {
                    &mut roles.learners
                };
                *count = self.as_count(value)?;
                let mut network = assign_roles(&case.network, &roles).map_err(DesignError::new)?;
                network.routes = case.network.routes;
                case.network = Arc::new(network);
            }
        }
        Ok(())
    }

    fn as_count(self, value: f64) -> Result<usize, DesignError> {
        if value.fract() != 0.0 || value < 1.0 {
            let what = self.label();
            return Err(DesignError::new(format!(
                "the {what} must be a whole number from 1 up, and {value} is not"
            )));
        }
        Ok(value as usize)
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
    pub fn across_values(
        name: &str,
        network: Network,
        setting: Setting,
        values: &[f64],
        trials: &Trials,
    ) -> Result<Self, DesignError> {
        let network = Arc::new(network);
        let mut values = values.to_vec();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let values: IndexVec<PointId, f64> = values.into();
        let mut cases = IndexVec::new();
        for (point, &value) in values.iter_enumerated() {
            for &seed in &trials.seeds {
                let mut case = Case {
                    point,
                    seed,
                    network: Arc::clone(&network),
                    tuning: trials.tuning,
                };
                setting.apply(value, &mut case)?;
                cases.push(case);
            }
        }
        let axis = Axis::Sweep {
            network: name.into(),
            setting,
            values,
        };
        Ok(Self::new(axis, cases, trials))
    }
}
