//! From the whole network to what each node may know.

use std::collections::BTreeMap;

use dedn_input::current::NodeConfig;
use dedn_input::{InputError, NeighbourConfig};
use dedn_model::{Covariance, MAX_MAGNITUDE, Prior, keyed_rng};
use dedn_protocol::current::Setup;
use dedn_protocol::{Algorithm, Name, Tuning};

use crate::Link;
use crate::current::{Learner, Network};
use dedn_input::current::LinkConfig;

impl Network {
    /// The true model of each type that has a Gaussian source: the one given, or else a draw from the
    /// prior of the type's first learner. That is standard normal where the learner gives none, and
    /// with no learner the model is all zeros.
    pub fn truths(&self, seed: u64) -> BTreeMap<Name, Vec<f64>> {
        let dimension = self.dimension();
        // Reversed, so that a type's first learner is the one that stays.
        let first: BTreeMap<_, _> = self
            .learners
            .iter()
            .rev()
            .map(|l| (&l.config.r#type, &l.config))
            .collect();
        let draw = |name: &Name| {
            let assumptions = first.get(name)?.assumptions(&self.constants()).ok()?;
            let factor = assumptions
                .prior_factor
                .or_else(|| Covariance::Scalar(1.0).factor(dimension).ok())?;
            let model = Prior {
                mean: assumptions.prior_mean,
                factor,
            }
            .draw(&mut keyed_rng(seed, &["truth", name]));
            Some(
                model
                    .into_iter()
                    .map(|value| value.clamp(-MAX_MAGNITUDE, MAX_MAGNITUDE))
                    .collect(),
            )
        };
        let mut truths = BTreeMap::new();
        for name in self
            .sources
            .values()
            .filter(|source| source.is_gaussian())
            .flat_map(|source| source.streams.keys())
        {
            truths.entry(name.clone()).or_insert_with(|| {
                self.truth
                    .get(name)
                    .cloned()
                    .or_else(|| draw(name))
                    .unwrap_or_else(|| vec![0.0; dimension])
            });
        }
        truths
    }

    /// Each node's configuration, sorted by name. Addresses, TLS and the state directory are left
    /// for the launcher to fill in.
    pub fn split(&self, seed: u64, algorithm: Algorithm, tuning: Tuning) -> Vec<NodeConfig> {
        let mut constants = self.constants();
        constants.seed = seed;
        constants.algorithm = algorithm;
        constants.routes.take_if(|_| !algorithm.has_routes());
        constants.tuning = tuning;
        let truths = self.truths(seed);
        let mut neighbours = BTreeMap::<&Name, Vec<NeighbourConfig>>::new();
        let mut links = BTreeMap::<&Name, BTreeMap<Name, LinkConfig>>::new();
        for link in &self.links {
            let (
                Link {
                    between: [a, b],
                    capacity: [there, back],
                },
                [first, second],
            ) = (link, self.link_config(link));
            for (from, to, &capacity, mut config) in [(a, b, there, first), (b, a, back, second)] {
                if self.sources.get(to).is_some_and(|source| source.leaf) {
                    config.caller = Some(to.clone());
                }
                if config != LinkConfig::default() {
                    links.entry(from).or_default().insert(to.clone(), config);
                }
                let neighbour = NeighbourConfig {
                    name: to.clone(),
                    address: String::new(),
                    capacity,
                    disabled: false,
                };
                neighbours.entry(from).or_default().push(neighbour);
            }
        }
        let mut learners = BTreeMap::<&Name, Vec<_>>::new();
        for Learner { node, config } in &self.learners {
            let mut config = config.clone();
            if let Some(truth) = truths.get(&config.r#type) {
                config.tie_to(truth);
            }
            learners.entry(node).or_default().push(config);
        }
        let configure = |(name, mut neighbours): (&Name, Vec<NeighbourConfig>)| {
            neighbours.sort_by(|a, b| a.name.cmp(&b.name));
            let mut source = self.sources.get(name).cloned();
            for (name, stream) in source
                .iter_mut()
                .filter(|source| source.is_gaussian())
                .flat_map(|s| &mut s.streams)
            {
                stream.truth = truths.get(name).cloned();
            }
            let mut config = NodeConfig::new(name.clone(), constants.clone());
            config.neighbours = neighbours;
            config.links = links.remove(name).unwrap_or_default();
            config.source = source;
            config.learners = learners.remove(name).unwrap_or_default();
            config
        };
        neighbours.into_iter().map(configure).collect()
    }

    /// What each node's daemon would load, sorted by name. This reads the recorded sources' files.
    pub fn setups(
        &self,
        seed: u64,
        algorithm: Algorithm,
        tuning: Tuning,
    ) -> Result<Vec<Setup>, InputError> {
        self.split(seed, algorithm, tuning)
            .into_iter()
            .map(|config| Ok(config.load()?.setup))
            .collect()
    }
}
