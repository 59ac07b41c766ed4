//! Sources, learners and capacities, drawn as in the paper's section VII-A.
//!
//! Every draw has a key of its own, so that raising a count keeps the nodes that were chosen before.

use std::{collections::BTreeMap, ops::Range};

use dedn_input::current::LearnerConfig;
use dedn_input::current::SourceConfig;
use dedn_input::{Mean, StreamConfig};
use dedn_model::{Covariance, MAX_DIMENSION, Rng, keyed_rng};
use dedn_protocol::{MAX_RATE, MIN_RATE, Name};
use rand::{RngExt, seq::SliceRandom};

use crate::Link;
use crate::current::{Learner, Network};

// The paper's ranges for variances. Each source covers one block of the features well, and each
// learner is unsure of one block.

/// The variance of a feature outside the block: one that a source barely covers, or that a learner
/// knows.
const SMALL_VARIANCE: [f64; 2] = [0.0, 0.01];
/// The variance of a feature in a source's block.
const SOURCE_VARIANCE: [f64; 2] = [10.0, 20.0];
/// The prior variance of a coefficient in a learner's block.
const PRIOR_VARIANCE: [f64; 2] = [1.0, 2.0];
const NOISE_VARIANCE: [f64; 2] = [0.5, 1.0];

/// A stream's two numbers, with their keys, take as much room in a file as this many bare numbers.
const NUMBERS_A_STREAM: f64 = 6.0;

/// The most numbers that the roles may take to write down, which keeps their file within its limit.
const MAX_NUMBERS: f64 = 1e7;

/// What to draw. The default is the paper's setting for its synthetic graphs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Roles {
    /// Nodes that are sources. Each offers every type.
    pub sources: usize,
    /// Nodes that are learners.
    pub learners: usize,
    /// Types of label.
    pub types: usize,
    /// Features in a sample.
    pub dimension: usize,
    /// Keys every draw.
    pub seed: u64,
    /// The least and the most capacity in each direction of a link.
    pub capacity: [f64; 2],
    /// The least and the most rate of a stream.
    pub rate: [f64; 2],
}

impl Default for Roles {
    fn default() -> Self {
        Self {
            sources: 10,
            learners: 5,
            types: 3,
            dimension: 100,
            seed: 0,
            capacity: [5.0, 10.0],
            rate: [5.0, 8.0],
        }
    }
}

/// Why a network cannot be drawn as asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct DrawError(pub(crate) String);

impl Roles {
    /// The paper's setting for its backbone networks.
    pub fn backbone() -> Self {
        Self {
            sources: 3,
            learners: 3,
            types: 2,
            capacity: [5.0, 8.0],
            ..Self::default()
        }
    }

    /// Says which value is out of range for any topology, if one is.
    pub fn check(&self) -> Result<(), DrawError> {
        for (what, count) in [
            ("sources", self.sources),
            ("learners", self.learners),
            ("types", self.types),
        ] {
            if count == 0 {
                return Err(DrawError(format!(
                    "the number of {what} must be at least 1"
                )));
            }
        }
        if !(1..=MAX_DIMENSION).contains(&self.dimension) {
            return Err(DrawError(format!(
                "the dimension is {}, but must be from 1 to {MAX_DIMENSION}",
                self.dimension
            )));
        }
        for (what, [low, high]) in [("capacity", self.capacity), ("rate", self.rate)] {
            if !(MIN_RATE <= low && low <= high && high <= MAX_RATE) {
                let limits = format!("must rise, and lie within {MIN_RATE:e} to {MAX_RATE:e}");
                return Err(DrawError(format!(
                    "the {what} range is {low} to {high}, but {limits}"
                )));
            }
        }
        let [sources, learners, types, dimension] =
            [self.sources, self.learners, self.types, self.dimension].map(|n| n as f64);
        // A learner has a prior mean and a prior variance for each feature.
        let numbers = sources * (dimension + NUMBERS_A_STREAM * types) + 2.0 * learners * dimension;
        if numbers > MAX_NUMBERS {
            return Err(DrawError(format!(
                "these roles take more than the limit of {MAX_NUMBERS} numbers to write"
            )));
        }
        Ok(())
    }

    /// Links between these pairs, with drawn capacities.
    pub(crate) fn links(&self, pairs: impl Iterator<Item = [Name; 2]>) -> Vec<Link> {
        let rng = &mut keyed_rng(self.seed, &["capacities"]);
        pairs
            .map(|between| Link {
                between,
                capacity: [uniform(rng, self.capacity), uniform(rng, self.capacity)],
            })
            .collect()
    }

    fn rng(&self, purpose: &str, index: usize) -> Rng {
        keyed_rng(self.seed, &[purpose, &index.to_string()])
    }

    /// Divides the features evenly among `owners`, and gives the block of the one at `index`. With
    /// more owners than features, several get the same feature.
    fn block(&self, index: usize, owners: usize) -> Range<usize> {
        let width = (self.dimension / owners).max(1);
        let start = index * width % self.dimension;
        start..start + width
    }

    fn variances(&self, rng: &mut Rng, block: &Range<usize>, large: [f64; 2]) -> Covariance {
        let range = |feature| {
            if block.contains(&feature) {
                large
            } else {
                SMALL_VARIANCE
            }
        };
        Covariance::Diagonal(
            (0..self.dimension)
                .map(|feature| uniform(rng, range(feature)))
                .collect(),
        )
    }

    fn source(&self, index: usize) -> SourceConfig {
        let block = self.block(index, self.sources);
        let covariance =
            Some(self.variances(&mut self.rng("source", index), &block, SOURCE_VARIANCE));
        let rng = &mut self.rng("streams", index);
        let mut stream = || {
            let rate = uniform(rng, self.rate);
            let noise = uniform(rng, NOISE_VARIANCE);
            StreamConfig {
                rate,
                noise_variance: Some(noise),
                column: None,
                truth: None,
            }
        };
        let streams = (0..self.types)
            .map(|index| (numbered('t', index), stream()))
            .collect();
        let mut source = SourceConfig::default();
        source.covariance = covariance;
        source.streams = streams;
        source
    }

    /// The first learners take a type each, so that none goes unused. Those of one type share a
    /// prior.
    fn learner(&self, index: usize) -> LearnerConfig {
        let type_index = if index < self.types {
            index
        } else {
            self.rng("learner", index).random_range(0..self.types)
        };
        let block = self.block(type_index, self.types);
        let mean = (0..self.dimension).map(|feature| block.contains(&feature).into());
        let mut config = LearnerConfig::new(numbered('t', type_index));
        config.prior_mean = Some(Mean::List(mean.collect()));
        config.prior_covariance =
            Some(self.variances(&mut self.rng("prior", type_index), &block, PRIOR_VARIANCE));
        config
    }
}

/// `network`'s links, capacities, positions and horizon, with new Gaussian sources and learners.
///
/// They are all placed in its largest connected part, on different nodes while there are enough.
/// More sources or learners extend the choice of nodes that fewer would get.
pub fn assign_roles(network: &Network, roles: &Roles) -> Result<Network, DrawError> {
    roles.check()?;
    let mut nodes = network.parts().into_iter().next().unwrap_or_default();
    for (what, count) in [("sources", roles.sources), ("learners", roles.learners)] {
        if count > nodes.len() {
            return Err(DrawError(format!(
                "{count} {what} do not fit on {} connected nodes",
                nodes.len()
            )));
        }
    }
    nodes.shuffle(&mut keyed_rng(roles.seed, &["places"]));
    let sources: BTreeMap<_, _> = (0..roles.sources)
        .map(|index| (nodes[index].clone(), roles.source(index)))
        .collect();
    let places = nodes.into_iter().rev().take(roles.learners).enumerate();
    Ok(Network {
        dimension: Some(roles.dimension),
        horizon: network.horizon,
        link_configs: network.link_configs.clone(),
        sources,
        learners: places
            .map(|(index, node)| Learner {
                node,
                config: roles.learner(index),
            })
            .collect(),
        ..Network::bare(network.links.clone(), network.positions.clone())
    })
}

fn uniform(rng: &mut Rng, [low, high]: [f64; 2]) -> f64 {
    rounded(low + (high - low) * rng.random::<f64>()).clamp(low, high)
}

/// Rounds to six significant digits, which keeps a file readable.
pub(crate) fn rounded(value: f64) -> f64 {
    format!("{value:.5e}").parse().unwrap_or(value)
}

pub(crate) fn numbered(letter: char, index: usize) -> Name {
    Name::new(&format!("{letter}{index}")).expect("a letter and a number make a name")
}
