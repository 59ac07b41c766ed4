//! This node's part of the plan in force.

use std::collections::BTreeMap;
use std::sync::Arc;

use dedn_proto::current::{Commit, PathStatus, StreamStatus};

use crate::batch::MAX_CLAIMS;
use crate::delivery::Room;
use crate::links::{Links, Port};
use crate::name::{AccountId, Name, StreamId, TreeId};
use crate::setup::{Offer, Setup};
use crate::utility::Utility;

/// How far the making of a plan had come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Maturity {
    /// It is feasible, and only serves until the real one is made.
    Preview,
    /// A better one may follow in the same epoch.
    Interim,
    Final,
}

#[derive(Clone, Default)]
pub(crate) struct Plan {
    pub streams: BTreeMap<StreamId, StreamPlan>,
    pub links: BTreeMap<Port, LinkPlan>,
    pub learners: BTreeMap<Name, LearnerPlan>,
}

#[derive(Clone, Default)]
pub(crate) struct StreamPlan {
    pub trees: BTreeMap<TreeId, TreePlan>,
}

impl StreamPlan {
    /// The rate at which the stream must reach this node. Its trees carry different samples.
    pub fn rate(&self) -> f64 {
        self.trees.values().fold(0.0, |sum, tree| sum + tree.rate())
    }

    /// Lowers the rates of a stream that starts here to its `limit`.
    fn confine(&mut self, limit: f64) {
        for rate in self.trees.values_mut().flat_map(TreePlan::rates_mut) {
            *rate = rate.min(limit);
        }
        let share = trim_factor(limit, self.rate(), self.trees.len());
        for rate in self.trees.values_mut().flat_map(TreePlan::rates_mut) {
            *rate *= share;
        }
    }
}

#[derive(Clone)]
pub(crate) struct TreePlan {
    /// `None` at the source.
    pub upstream: Option<Port>,
    /// The largest rate below each link.
    pub levels: Vec<(Port, f64)>,
    /// The rate of the learner here.
    pub local: f64,
    pub paths: usize,
    /// The paths whose learners keep accounts.
    pub recipients: BTreeMap<AccountId, Recipient>,
    /// The largest rate before the trim.
    pub untrimmed: f64,
    /// From here on, it shares a full link with another tree.
    pub is_contended: bool,
}

/// One learner's route, at a node on it.
#[derive(Clone)]
pub(crate) struct Recipient {
    /// The learner's node.
    pub learner: Name,
    /// The next hop, or `None` where the learner is here.
    pub next: Option<Port>,
    pub rate: f64,
    /// No released daemon is on the route.
    pub takes_parcels: bool,
    /// It changes each time that the learner's node starts. 0 says nothing.
    pub run: u32,
}

impl TreePlan {
    /// Whether every path of the tree takes parcels.
    pub fn takes_parcels(&self) -> bool {
        let able = self.recipients.values().filter(|each| each.takes_parcels);
        able.count() == self.paths && self.paths <= MAX_CLAIMS
    }

    /// The rate at which the tree's samples go to a `next` hop, or with `None` to the learner here.
    pub fn level(&self, next: Option<Port>) -> f64 {
        let Some(next) = next else { return self.local };
        let level = self.levels.iter().find(|(port, _)| *port == next);
        level.map_or(0.0, |&(_, level)| level)
    }

    fn rates_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        let levels = self.levels.iter_mut().map(|(_, level)| level);
        levels.chain([&mut self.local])
    }

    /// The rate at which the tree's samples must reach this node.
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
    /// The routes to learners that keep accounts.
    pub routes: usize,
}

#[derive(Clone)]
pub(crate) struct LearnerPlan {
    pub paths: Vec<PathStatus>,
    /// The sources in `utility`, sorted, and the rates of each.
    pub sources: Vec<Name>,
    pub rates: Vec<f64>,
    pub untrimmed: Vec<f64>,
    pub trace: Vec<f64>,
    pub commits: Vec<Commit>,
    pub utility: Option<Arc<Utility>>,
}

impl Plan {
    pub fn tree(&self, stream: &StreamId, tree: TreeId) -> Option<&TreePlan> {
        self.streams.get(stream)?.trees.get(&tree)
    }

    /// What the plan and the `offer` say of a stream, at its source.
    pub fn stream_status(&self, id: &StreamId, offer: &Offer) -> StreamStatus {
        let plan = self.streams.get(id);
        let trees = || plan.into_iter().flat_map(|plan| plan.trees.values());
        StreamStatus {
            r#type: id.kind.to_string(),
            limit: offer.rate,
            rate: plan.map_or(0.0, StreamPlan::rate),
            untrimmed_rate: trees().fold(0.0, |sum, tree| sum + tree.untrimmed),
            noise_variance: offer.noise_variance,
            paths: trees().map(|tree| tree.paths as u32).max().unwrap_or(0),
            ..StreamStatus::default()
        }
    }

    /// Lets the learners of a preview judge it by the utilities of a `former` plan. Those know no new source.
    pub fn borrow_utilities(&mut self, former: &Self) {
        for (kind, learner) in &mut self.learners {
            let Some(known) = former.learners.get(kind) else {
                continue;
            };
            let rate = |source: &Name| {
                let path = learner
                    .paths
                    .iter()
                    .find(|path| path.source == source.as_str());
                path.map_or(0.0, |path| path.rate)
            };
            learner.rates = known.sources.iter().map(rate).collect();
            learner.untrimmed.clone_from(&learner.rates);
            (learner.sources, learner.utility) = (known.sources.clone(), known.utility.clone());
        }
    }

    /// Lowers whatever exceeds this node's limits as they are now. Only a link's owner sends on it,
    /// so this alone keeps every link within its capacity, whatever state other nodes are in.
    pub fn confine(&mut self, setup: &Setup, links: &Links) {
        self.learners
            .retain(|kind, _| setup.learners.contains_key(kind));
        for (id, stream) in &mut self.streams {
            if !setup.learners.contains_key(&id.kind) {
                stream.trees.values_mut().for_each(|tree| tree.local = 0.0);
            }
            if id.source == setup.name {
                stream.confine(setup.offer(&id.kind).map_or(0.0, |offer| offer.rate));
            }
        }
        self.add_up_loads();
        let trees = self
            .streams
            .values_mut()
            .flat_map(|stream| stream.trees.values_mut());
        for (port, level) in trees.flat_map(|tree| &mut tree.levels) {
            if let Some(link) = self.links.get(port) {
                *level *= trim_factor(links.capacity(*port), link.load, link.streams);
            }
        }
        self.add_up_loads();
    }

    fn add_up_loads(&mut self) {
        for link in self.links.values_mut() {
            (link.load, link.routes) = (0.0, 0);
        }
        let trees = self
            .streams
            .values()
            .flat_map(|stream| stream.trees.values());
        for tree in trees {
            for &(port, level) in &tree.levels {
                self.links.entry(port).or_default().load += level;
            }
            for port in tree.recipients.values().filter_map(|each| each.next) {
                self.links.entry(port).or_default().routes += 1;
            }
        }
    }

    /// One route's part of the link to `port`, which has this `capacity`.
    pub fn room(&self, port: Port, capacity: f64) -> Room {
        let link = self.links.get(&port).copied().unwrap_or_default();
        let routes = link.routes.max(1) as f64;
        Room {
            spare: (capacity - link.load).max(0.0) / routes,
            capacity: capacity / routes,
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

/// The rate at which a link carries a tree: the largest of its paths' (Eq. 4).
pub(crate) fn level(rates: &[f64]) -> f64 {
    rates.iter().copied().fold(0.0, f64::max)
}
