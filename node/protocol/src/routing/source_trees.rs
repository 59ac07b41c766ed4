//! A source's trees, and its choice of which to keep.

use std::collections::BTreeMap;

use crate::algorithm::{RouteMeasures, RouteState, TreeChoice};
use crate::capabilities::Capabilities;
use crate::limits::LANES;
use crate::name::{Name, TreeId};
use crate::setup::Setup;

/// A tree that carries less than this share of its stream's samples gives way to others.
const IDLE_SHARE: f64 = 1e-3;

/// One tree's route to one learner, as the rounds of a generation left it.
#[derive(Clone, Copy)]
pub(crate) struct PlannedRoute {
    pub state: RouteState,
    /// Its rate after the trim.
    pub trimmed: f64,
    pub measures: RouteMeasures,
}

/// One stream's trees as a generation left them, each with its routes by learner.
#[derive(Clone, Default)]
pub(crate) struct StreamTrees(BTreeMap<TreeId, BTreeMap<Name, PlannedRoute>>);

/// The trees that one stream has in a new generation.
pub(crate) struct Selection {
    pub kept: Vec<TreeId>,
    pub new: Option<TreeId>,
}

/// The trees of all the streams that start at this node, by type.
#[derive(Default)]
pub(crate) struct SourceTrees {
    /// The trees of the last generation.
    latest: BTreeMap<Name, StreamTrees>,
    /// The trees of the last generation whose plan went in force, as its rounds left them.
    in_force: BTreeMap<Name, StreamTrees>,
    /// The median bottleneck on the epoch's shortest paths.
    typical_bottleneck: f64,
    /// The number of trees that this node has made.
    serial: u64,
}

impl StreamTrees {
    pub fn insert(&mut self, tree: TreeId, learner: Name, route: PlannedRoute) {
        self.0.entry(tree).or_default().insert(learner, route);
    }

    fn routes_to(&self, learner: &Name) -> impl Iterator<Item = &PlannedRoute> {
        self.0
            .values()
            .filter_map(move |routes| routes.get(learner))
    }

    /// The rate of the path to `learner`.
    pub fn total(&self, learner: &Name) -> f64 {
        self.routes_to(learner)
            .fold(0.0, |sum, route| sum + route.state.rate)
    }

    /// The state from which a route starts in the next generation. A new route starts at a rate of
    /// 0, with the slope and the step scale of the other routes to its learner.
    pub fn start(&self, tree: TreeId, learner: &Name) -> RouteState {
        if let Some(route) = self.0.get(&tree).and_then(|routes| routes.get(learner)) {
            return route.state;
        }
        let other = self
            .routes_to(learner)
            .next()
            .map(|route| route.state)
            .unwrap_or_default();
        RouteState {
            slope: other.slope,
            step_scale: other.step_scale,
            ..RouteState::default()
        }
    }

    /// The trees with more than `least_share` of the samples, the busiest first.
    fn busiest(&self, least_share: f64) -> Vec<TreeId> {
        let volume = |routes: &BTreeMap<Name, PlannedRoute>| {
            remote(routes).map(|route| route.state.rate).sum::<f64>()
        };
        let mut trees: Vec<_> = self
            .0
            .iter()
            .map(|(&id, routes)| (id, volume(routes)))
            .collect();
        let total: f64 = trees.iter().map(|(_, volume)| volume).sum();
        trees.retain(|&(_, volume)| volume > least_share * total);
        trees.sort_by(|a, b| b.1.total_cmp(&a.1));
        trees.into_iter().map(|(id, _)| id).collect()
    }

    /// At most `most` of the trees. A warm start may have one too many. The newest tree then stays,
    /// since it alone is sure to reach every learner, and the busiest of the others stay with it.
    fn within(&self, most: usize) -> Vec<TreeId> {
        let mut trees: Vec<TreeId> = self.0.keys().copied().collect();
        if trees.len() > most {
            let newest = trees.pop();
            trees = self.busiest(0.0);
            trees.retain(|&tree| Some(tree) != newest);
            trees.truncate(most - 1);
            trees.extend(newest);
        }
        trees
    }

    /// The trees that an epoch starts from. Where the whole plan in force may be used again, that needs its idle trees
    /// too.
    fn kept_at_start(&self, setup: &Setup) -> Vec<TreeId> {
        let mut trees = self.busiest(0.0);
        if setup.capabilities.contains(Capabilities::THIN_LINKS) {
            let idle = self
                .0
                .iter()
                .filter(|(id, routes)| !trees.contains(id) && remote(routes).next().is_some());
            trees.extend(Vec::from_iter(idle.map(|(&id, _)| id)));
        }
        trees
    }

    /// A copy in which each route has its rate after the trim, which is the one that went in force.
    fn trimmed(&self) -> Self {
        let mut stream = self.clone();
        for route in stream.0.values_mut().flat_map(BTreeMap::values_mut) {
            route.state.rate = route.trimmed;
        }
        stream
    }
}

impl SourceTrees {
    /// Begins an epoch. It starts from the trees in force if `choice` is `InForce`, and otherwise
    /// from none. Returns whether it has any trees to start from.
    pub fn begin(&mut self, setup: &Setup, choice: TreeChoice) -> bool {
        self.in_force.retain(|kind, _| setup.offer(kind).is_some());
        let streams = self.in_force.iter();
        self.latest = streams
            .map(|(kind, stream)| (kind.clone(), stream.trimmed()))
            .collect();
        self.latest.retain(|_, stream| {
            choice == TreeChoice::InForce && !stream.kept_at_start(setup).is_empty()
        });
        self.latest
            .values()
            .any(|stream| !stream.busiest(0.0).is_empty())
    }

    /// Chooses the next trees of the stream of `kind`.
    pub fn select(&mut self, setup: &Setup, kind: &Name, choice: TreeChoice) -> Selection {
        if !setup.constants.algorithm.has_routes() {
            return Selection {
                kept: Vec::new(),
                new: Some(0),
            };
        }
        let empty = StreamTrees::default();
        let stream = self.latest.get(kind).unwrap_or(&empty);
        let kept = match choice {
            TreeChoice::Shortest => Vec::new(),
            TreeChoice::InForce => stream.kept_at_start(setup),
            TreeChoice::Priced => {
                let mut busiest = stream.busiest(IDLE_SHARE);
                busiest.truncate(setup.routes as usize - 1);
                busiest
            }
            TreeChoice::Same => stream.within(setup.routes as usize),
        };
        let new = (choice != TreeChoice::Same).then(|| self.new_tree(kind, &kept));
        Selection { kept, new }
    }

    /// Makes the id of a new tree. Ids rise, so a stream's trees are in the same order whatever
    /// epochs came before. A tree's lane is its id modulo [`LANES`]. The new tree gets a lane that
    /// no tree in force and no `kept` tree has, because those may carry samples at the same time.
    fn new_tree(&mut self, kind: &Name, kept: &[TreeId]) -> TreeId {
        let in_force = self
            .in_force
            .get(kind)
            .into_iter()
            .flat_map(|stream| stream.0.keys());
        let taken: Vec<u64> = in_force.chain(kept).map(|id| id % LANES).collect();
        let lane = (0..LANES).find(|lane| !taken.contains(lane));
        self.serial += 1;
        self.serial * LANES + lane.unwrap_or(0)
    }

    pub fn latest(&self, kind: &Name) -> Option<&StreamTrees> {
        self.latest.get(kind)
    }

    /// Stores the trees that a generation has ended with.
    pub fn set_latest(&mut self, streams: BTreeMap<Name, StreamTrees>) {
        self.latest = streams;
    }

    /// Works out the typical bottleneck. Call it when the latest trees are those of the epoch's
    /// first generation, in which each stream's newest tree is its tree of shortest paths.
    pub fn note_shortest(&mut self) {
        let shortest = self
            .latest
            .values()
            .filter_map(|stream| stream.0.values().next_back());
        let routes = shortest.flat_map(remote);
        self.typical_bottleneck = median(routes.map(|route| route.measures.bottleneck));
    }

    /// Notes that the latest trees are now in force.
    pub fn commit(&mut self) {
        self.in_force = self.latest.clone();
    }

    /// Discards the latest trees, and goes on from those in force, as their rounds left them.
    pub fn revert(&mut self) {
        self.latest = self.in_force.clone();
    }

    /// `ĝ`: the median of the paths' slopes, or 0 if there has been no gradient.
    pub fn typical_slope(&self) -> f64 {
        let mut slopes = BTreeMap::new();
        for (kind, stream) in &self.latest {
            for (learner, route) in stream.0.values().flatten() {
                slopes.insert((kind, learner), route.state.slope);
            }
        }
        median(slopes.into_values().filter(|&slope| slope > 0.0))
    }

    /// The most learners on other nodes that any tree reaches.
    pub fn most_learners(&self) -> u32 {
        let trees = self.latest.values().flat_map(|stream| stream.0.values());
        trees
            .map(|routes| remote(routes).count() as u32)
            .max()
            .unwrap_or(0)
    }

    /// `b̂`: the median bottleneck on the epoch's shortest paths.
    pub fn typical_bottleneck(&self) -> f64 {
        self.typical_bottleneck
    }
}

/// The routes that lead to other nodes.
fn remote(routes: &BTreeMap<Name, PlannedRoute>) -> impl Iterator<Item = &PlannedRoute> {
    routes.values().filter(|route| route.measures.hops > 0)
}

/// The upper median, or 0 if there are no values.
fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(0.0)
}
