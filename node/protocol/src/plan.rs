//! This node's part of the plan in force.

use std::collections::BTreeMap;
use std::sync::Arc;

use dedn_model::keyed_rng;
use dedn_proto::{Appraisal, PathStatus};

use crate::links::Links;
use crate::rounds::Outlook;
use crate::{Name, Port, Setup};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StreamId {
    pub source: Name,
    pub kind: Name,
}

#[derive(Default)]
pub(crate) struct Plan {
    pub streams: BTreeMap<StreamId, StreamPlan>,
    pub links: BTreeMap<Port, LinkPlan>,
    pub learners: BTreeMap<Name, LearnerPlan>,
}

pub(crate) struct StreamPlan {
    /// `None` at the source.
    pub upstream: Option<Port>,
    /// The largest rate below each link.
    pub levels: Vec<(Port, f64)>,
    /// The rate of the learner here.
    pub local: f64,
    pub paths: usize,
    /// The largest rate before the trim.
    pub untrimmed: f64,
}

impl StreamPlan {
    /// The rate at which the stream must reach this node.
    pub fn rate(&self) -> f64 {
        self.levels
            .iter()
            .map(|&(_, level)| level)
            .fold(self.local, f64::max)
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct LinkPlan {
    pub load: f64,
    pub untrimmed_load: f64,
    pub price: f64,
    pub streams: usize,
}

pub(crate) struct LearnerPlan {
    pub paths: Vec<PathStatus>,
    pub trace: Vec<f64>,
    pub outlook: Option<Arc<Outlook>>,
}

impl Plan {
    /// Lowers whatever exceeds this node's limits as they are now. Only a link's owner sends on it,
    /// so this alone keeps every link within its capacity, whatever state other nodes are in.
    pub fn confine(&mut self, setup: &Setup, links: &Links) {
        self.learners
            .retain(|kind, _| setup.learners.contains_key(kind));
        for (id, stream) in &mut self.streams {
            if !setup.learners.contains_key(&id.kind) {
                stream.local = 0.0;
            }
            if stream.upstream.is_none() {
                let offer = setup
                    .source
                    .as_ref()
                    .and_then(|source| source.streams.get(&id.kind));
                let limit = offer.map_or(0.0, |offer| offer.rate);
                stream.local = stream.local.min(limit);
                stream
                    .levels
                    .iter_mut()
                    .for_each(|(_, level)| *level = level.min(limit));
            }
        }
        self.add_up_loads();
        for (port, level) in self
            .streams
            .values_mut()
            .flat_map(|stream| &mut stream.levels)
        {
            if let Some(link) = self.links.get(port) {
                *level *= trim_factor(links.capacity(*port), link.load, link.streams);
            }
        }
        self.add_up_loads();
    }

    fn add_up_loads(&mut self) {
        self.links.values_mut().for_each(|link| link.load = 0.0);
        for &(port, level) in self.streams.values().flat_map(|stream| &stream.levels) {
            self.links.entry(port).or_default().load += level;
        }
    }
}

/// `min(1, μ / load)`, less enough that rounding in a sum of `terms` cannot take the load over `μ`.
pub(crate) fn trim_factor(capacity: f64, load: f64, terms: usize) -> f64 {
    if load <= capacity {
        1.0
    } else {
        capacity / load * (1.0 - (terms + 2) as f64 * f64::EPSILON)
    }
}

/// The relative error of a learner's appraisal. Errors of different learners partly cancel.
const TOLERANCE: f64 = 0.002;

/// Works out what the plan in force is worth to one learner. That takes a while, so it is done
/// away from the node.
#[derive(Clone)]
pub struct Appraiser {
    pub(crate) outlook: Option<Arc<Outlook>>,
    pub(crate) rates: Vec<f64>,
    pub(crate) untrimmed: Vec<f64>,
}

/// Two appraisers are equal when they are of the same plan, and so give the same result.
impl PartialEq for Appraiser {
    fn eq(&self, other: &Self) -> bool {
        self.outlook.as_ref().map(Arc::as_ptr) == other.outlook.as_ref().map(Arc::as_ptr)
    }
}

impl Appraiser {
    /// The estimate. It depends only on the plan and the seed.
    pub fn run(&self) -> Appraisal {
        let Some(outlook) = &self.outlook else {
            return Appraisal::default();
        };
        let mut rng = keyed_rng(outlook.seed, &["utility", &outlook.learner, &outlook.kind]);
        let design = outlook.design();
        let mut estimate = |rates: &[f64]| {
            design.utility_with(rates, design.affordable(rates, TOLERANCE, 40_000), &mut rng)
        };
        let utility = estimate(&self.rates);
        let changes: Vec<f64> = self
            .untrimmed
            .iter()
            .zip(&self.rates)
            .map(|(raw, rate)| raw.max(0.0) - rate)
            .collect();
        // The trim's cost is far smaller than an estimate's error, so a second estimate would lose
        // it in the noise. It is the integral of the gradient, taken at the middle.
        let small = changes
            .iter()
            .zip(&self.rates)
            .all(|(change, rate)| change.abs() <= 0.2 * (rate + 1.0 / outlook.horizon));
        let untrimmed_utility = if small {
            let middle: Vec<f64> = self
                .rates
                .iter()
                .zip(&changes)
                .map(|(rate, change)| rate + 0.5 * change)
                .collect();
            let slopes = design
                .gradient(&middle, design.affordable(&middle, 0.05, 400), &mut rng)
                .slopes;
            utility.mean
                + slopes
                    .iter()
                    .zip(&changes)
                    .map(|(slope, change)| slope.mean * change)
                    .sum::<f64>()
        } else {
            estimate(&self.untrimmed).mean
        };
        Appraisal {
            utility: utility.mean,
            utility_error: utility.error,
            untrimmed_utility,
        }
    }
}
