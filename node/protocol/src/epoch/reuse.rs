//! Putting an earlier plan back in force, where nothing that it depends on has changed.
//!
//! Each node keeps its part of the last few plans, with the inputs that this part was made from. Once an epoch has
//! its trees, each node names the plans whose inputs it has again. A plan that all nodes name is the one that the
//! rounds would make, so the epoch needs none.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use dedn_model::Assumptions;

use crate::links::{Links, Port};
use crate::name::{Name, StreamId, TreeKey};
use crate::plan::Plan;
use crate::routing::{Path, Trees};
use crate::setup::{Setup, Source};

/// Enough for two links that come and go.
pub(super) const REMEMBERED_PLANS: usize = 4;
/// Each plan holds its sources' covariances, so beyond this many terms only one is kept.
const MOST_TERMS_FOR_SEVERAL: usize = 256;

/// The plans that a node, or all nodes below one, would make again. `None` where none has a part in any.
pub(super) type Vote = Option<Vec<u64>>;

/// The plans that both votes name.
pub(super) fn both(a: Vote, b: Vote) -> Vote {
    match (a, b) {
        (Some(mut ids), Some(others)) => {
            ids.retain(|id| others.contains(id));
            Some(ids)
        }
        (a, b) => a.or(b),
    }
}

/// A tree, and a learner on it.
type RouteKey = (TreeKey, Name);

#[derive(Clone, Copy, PartialEq)]
struct RouteInputs {
    upstream: Option<Port>,
    path: Path,
    /// That of the link by which it leaves.
    capacity: f64,
}

/// All that one node's part of a generation depends on.
#[derive(Clone)]
pub(super) struct Inputs {
    routes: BTreeMap<RouteKey, RouteInputs>,
    /// Some of the routes are on trees that have been kept from the plan in force.
    has_kept_trees: bool,
    /// The paths that start or end here, each by its stream and its learner.
    ends: BTreeSet<(StreamId, Name)>,
    /// These two only if a path starts here, or ends here.
    source: Option<Source>,
    learners: BTreeMap<Name, Arc<Assumptions>>,
    /// The capacity of each link in the epoch, whether or not a route takes it.
    links: BTreeMap<Port, f64>,
}

impl Inputs {
    pub fn of(setup: &Setup, links: &Links, members: &[Port], trees: &Trees) -> Self {
        let (mut routes, mut ends, mut learners) =
            (BTreeMap::new(), BTreeSet::new(), BTreeMap::new());
        for (key, tree) in trees.iter() {
            for (learner, &path) in &tree.paths {
                let capacity = path.next.map_or(0.0, |port| links.capacity(port));
                routes.insert(
                    (key.clone(), learner.clone()),
                    RouteInputs {
                        upstream: tree.upstream,
                        path,
                        capacity,
                    },
                );
                if tree.upstream.is_none() || path.next.is_none() {
                    ends.insert((key.stream.clone(), learner.clone()));
                }
                if let (None, Some(assumptions)) = (path.next, setup.learners.get(&key.stream.kind))
                {
                    learners.insert(key.stream.kind.clone(), assumptions.clone());
                }
            }
        }
        Self {
            routes,
            has_kept_trees: trees.iter().any(|(_, tree)| !tree.is_new),
            ends,
            source: setup
                .source
                .clone()
                .filter(|_| trees.iter().any(|(_, tree)| tree.upstream.is_none())),
            learners,
            links: members
                .iter()
                .map(|&port| (port, links.capacity(port)))
                .collect(),
        }
    }

    fn has_same_roles(&self, other: &Self) -> bool {
        (&self.ends, &self.source, &self.learners) == (&other.ends, &other.source, &other.learners)
    }
}

/// This node's part of a plan that an epoch has ended with.
pub(super) struct PastPlan {
    pub id: u64,
    pub inputs: Inputs,
    pub plan: Plan,
}

impl PastPlan {
    /// Whether the route carries samples, or is the one that its learner shows for a path with none.
    fn needs(&self, (key, _): &RouteKey, route: &RouteInputs) -> bool {
        let tree = self.plan.tree(&key.stream, key.tree);
        let recipient = tree.and_then(|tree| tree.recipients.get(&route.path.account));
        let paths = self
            .plan
            .learners
            .get(&key.stream.kind)
            .into_iter()
            .flat_map(|plan| &plan.paths);
        let mut shown = paths
            .filter(|path| path.source == *key.stream.source)
            .flat_map(|path| &path.routes);
        recipient.is_none_or(|recipient| recipient.rate > 0.0)
            || (route.path.next.is_none() && shown.any(|route| route.tree == key.tree))
    }

    /// Under `joint-admm`: whether no route in use has broken or changed, and no link has gained capacity.
    fn still_serves(&self, now: &Inputs) -> bool {
        let is_intact = |(key, route): (&RouteKey, &RouteInputs)| {
            now.routes.get(key) == Some(route) || !self.needs(key, route)
        };
        // A node that has been cut off has planned for itself, and its neighbours know which links the others had.
        let is_no_wider = |(port, capacity): (&Port, &f64)| {
            self.inputs.links.is_empty() || Some(capacity) <= self.inputs.links.get(port)
        };
        self.inputs.has_same_roles(now)
            && self.inputs.routes.iter().all(is_intact)
            && now.links.iter().all(is_no_wider)
    }

    /// The plan without the idle routes that are not there `now`.
    fn restricted_to(&self, now: &Inputs) -> Plan {
        let mut plan = self.plan.clone();
        let gone = self
            .inputs
            .routes
            .iter()
            .filter(|(key, route)| now.routes.get(key) != Some(route));
        for ((key, _), route) in gone {
            let stream = plan.streams.get_mut(&key.stream);
            if let Some(tree) = stream.and_then(|stream| stream.trees.get_mut(&key.tree)) {
                tree.recipients.remove(&route.path.account);
                tree.paths -= 1;
            }
        }
        plan.streams.retain(|_, stream| {
            stream.trees.retain(|_, tree| tree.paths > 0);
            !stream.trees.is_empty()
        });
        plan
    }
}

/// The latest comes first.
#[derive(Default)]
pub(super) struct PastPlans(VecDeque<PastPlan>);

impl PastPlans {
    /// Under `joint-admm` only the plan in force can be used again, since only its trees are kept.
    pub fn remember(&mut self, past: PastPlan, setup: &Setup) {
        let keeps_one = setup.constants.algorithm.has_routes()
            || setup.constants.dimension > MOST_TERMS_FOR_SEVERAL;
        // A node with no part needs no memory of that, and each of its outages would push a real plan out.
        if keeps_one || !past.inputs.routes.is_empty() {
            self.0.push_front(past);
            self.0
                .truncate(if keeps_one { 1 } else { REMEMBERED_PLANS });
        }
    }

    pub fn forget(&mut self) {
        self.0.clear();
    }

    /// The plans that this node would make again from the inputs that it has `now`.
    pub fn vote(&self, setup: &Setup, now: &Inputs) -> Vote {
        if !setup.constants.algorithm.has_routes() {
            let same = self
                .0
                .iter()
                .filter(|past| past.inputs.routes == now.routes && past.inputs.has_same_roles(now));
            return (!now.routes.is_empty()).then(|| same.map(|past| past.id).collect());
        }
        let has_part = now.has_kept_trees || !now.ends.is_empty();
        match self.0.front() {
            Some(past) if past.still_serves(now) => has_part.then(|| vec![past.id]),
            None if !has_part => None,
            _ => Some(Vec::new()),
        }
    }

    /// This node's part of the plan with this `id`. It is empty if the node has had none, or has no route now:
    /// it has then had no vote, and its paths may have gone at both ends while the rest of the plan stands.
    pub fn reuse(&mut self, id: u64, now: &Inputs) -> Plan {
        let place = self.0.iter().position(|past| past.id == id);
        match place
            .filter(|_| !now.routes.is_empty())
            .and_then(|place| self.0.remove(place))
        {
            Some(past) => self.0.push_front_mut(past).restricted_to(now),
            None => Plan::default(),
        }
    }
}
