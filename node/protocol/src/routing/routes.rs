//! The routes of one generation: the shortest from each source, by path vector, and those along the
//! trees that are kept.

use std::collections::{BTreeMap, BTreeSet};

use dedn_proto::current::{Offered, Route};
use prost::Message;

use super::link_costs::{LinkCosts, Perturbation};
use super::next_hops::NextHops;
use super::source_trees::SourceTrees;
use super::weight::link_weight;
use crate::algorithm::TreeChoice;
use crate::capabilities::Capabilities;
use crate::limits::MAX_RATE;
use crate::links::{Links, Port};
use crate::name::{Name, StreamId, TreeKey};
use crate::setup::Setup;
use crate::violation::{Violation, require};

/// Ends each name in a path. It sorts before every character of a name, so paths compare as text
/// just as they do as lists.
const END: char = '\0';

/// A route that is longer than this when encoded is not passed on, because it might not fit a
/// frame.
const MAX_ROUTE_BYTES: usize = 3 << 19;

/// The best route known from one source, or the route by one kept tree.
pub(crate) struct KnownRoute {
    /// The neighbour that it comes through, or `None` at the source itself.
    pub via: Option<Port>,
    pub route: Route,
}

fn cost(route: &Route) -> u128 {
    u128::from(route.cost_high) << 64 | u128::from(route.cost_low)
}

impl KnownRoute {
    /// The nodes before this one.
    pub fn nodes(&self) -> impl Iterator<Item = &str> {
        self.route.path.split_terminator(END)
    }

    /// The source's stream of this type, if it has one.
    pub fn offer(&self, kind: &str) -> Option<&Offered> {
        self.route.offers.iter().find(|offer| offer.r#type == kind)
    }

    /// Checks a route that has come to `node` from `neighbour`, and returns the bytes of memory
    /// that it takes to keep.
    fn check(&self, node: &Name, neighbour: &Name) -> Result<usize, Violation> {
        let route = &self.route;
        self.nodes()
            .chain(route.offers.iter().map(|offer| offer.r#type.as_str()))
            .try_for_each(Name::check)?;
        let last = route
            .path
            .strip_suffix(END)
            .and_then(|path| path.rsplit(END).next());
        require(last == Some(neighbour), "a route that does not end with it")?;
        require(
            self.nodes().all(|each| each != node.as_str()),
            "a route with a loop",
        )?;
        require(
            route.bottleneck > 0.0
                && route.bottleneck <= MAX_RATE
                && (0.0..=MAX_RATE).contains(&route.typical_bottleneck),
            "an impossible capacity",
        )?;
        require(
            (0.0..f64::INFINITY).contains(&route.typical_slope),
            "an impossible slope",
        )?;
        Ok(route.encoded_len() + size_of_val(&*route.offers))
    }

    /// Whether `other` is better: it costs less, or else has fewer hops, or else has a path that
    /// sorts first. Extending two routes by the same link keeps their order under this rule, so the
    /// best that a node ever hears is the best there is, in whatever order it hears them.
    fn loses_to(&self, other: &Route) -> bool {
        let hops = |route: &Route| route.path.bytes().filter(|&byte| byte == END as u8).count();
        let by_cost = cost(other).cmp(&cost(&self.route));
        by_cost
            .then_with(|| (hops(other), &other.path).cmp(&(hops(&self.route), &self.route.path)))
            .is_lt()
    }
}

/// What a node needs to pass routes on.
pub(crate) struct RoutingContext<'a> {
    pub links: &'a Links,
    pub next_hops: &'a NextHops,
    /// Set where lengths come from prices, and not from capacities alone.
    pub pricing: Option<(&'a LinkCosts, &'a Perturbation)>,
}

/// Names one of the routes that a node knows.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum RouteId {
    /// The shortest route from this source.
    Shortest(Name),
    /// The route along this kept tree.
    Kept(TreeKey),
}

pub(crate) struct Routes {
    node: Name,
    /// Those of this node that a path needs.
    capabilities: Capabilities,
    /// The shortest route from each source. The new trees of all that source's streams follow it.
    best: BTreeMap<Name, KnownRoute>,
    kept: BTreeMap<TreeKey, KnownRoute>,
    /// The routes that neighbours may have yet to hear of.
    changed: BTreeSet<RouteId>,
    /// For each source, the cost of the last route that each neighbour has advertised. That cost
    /// includes the link to this node, so the neighbour's own route costs less.
    heard: BTreeMap<Name, BTreeMap<Port, u128>>,
}

impl Routes {
    pub fn new(setup: &Setup) -> Self {
        Self {
            node: setup.name.clone(),
            capabilities: setup.capabilities & Capabilities::OF_PATHS,
            best: BTreeMap::new(),
            kept: BTreeMap::new(),
            changed: BTreeSet::new(),
            heard: BTreeMap::new(),
        }
    }

    /// Starts the routes of this node's own streams.
    pub fn originate(&mut self, setup: &Setup, source_trees: &mut SourceTrees, choice: TreeChoice) {
        let Some(source) = &setup.source else { return };
        let start = Route {
            bottleneck: MAX_RATE,
            capabilities: self.capabilities.bits(),
            ..Route::default()
        };
        let mut shortest = start.clone();
        for (kind, offer) in &source.streams {
            let selection = source_trees.select(setup, kind, choice);
            let offered = |tree| Offered {
                r#type: kind.to_string(),
                series: offer.series,
                tree,
            };
            shortest.offers.extend(selection.new.map(offered));
            for tree in selection.kept {
                let route = Route {
                    offers: vec![offered(tree)],
                    kept: true,
                    ..start.clone()
                };
                let key = TreeKey {
                    stream: setup.stream(kind),
                    tree,
                };
                self.add(RouteId::Kept(key), KnownRoute { via: None, route });
            }
        }
        if choice == TreeChoice::Priced {
            shortest.typical_slope = source_trees.typical_slope();
            shortest.typical_bottleneck = source_trees.typical_bottleneck();
            shortest.learners = source_trees.most_learners();
        }
        if choice != TreeChoice::Same {
            let best = KnownRoute {
                via: None,
                route: shortest,
            };
            self.add(RouteId::Shortest(self.node.clone()), best);
        }
    }

    fn add(&mut self, id: RouteId, best: KnownRoute) {
        match id.clone() {
            RouteId::Shortest(source) => {
                let costs = self.heard.entry(source.clone()).or_default();
                costs.extend(best.via.map(|port| (port, cost(&best.route))));
                self.best.insert(source, best)
            }
            RouteId::Kept(key) => self.kept.insert(key, best),
        };
        self.changed.insert(id);
    }

    /// Every route that is known.
    pub fn all(&self) -> impl Iterator<Item = RouteId> {
        let best = self.best.keys().cloned().map(RouteId::Shortest);
        best.chain(self.kept.keys().cloned().map(RouteId::Kept))
    }

    /// The trees of every stream of `kind` that reach this node.
    pub fn trees_of<'a>(&'a self, kind: &'a Name) -> impl Iterator<Item = TreeKey> + 'a {
        let new = self.best.iter().filter_map(move |(source, best)| {
            let stream = StreamId {
                source: source.clone(),
                kind: kind.clone(),
            };
            Some(TreeKey {
                stream,
                tree: best.offer(kind)?.tree,
            })
        });
        let kept = self.kept.keys().filter(move |key| key.stream.kind == *kind);
        new.filter(|key| !self.kept.contains_key(key))
            .chain(kept.cloned())
    }

    /// The route by which a tree reaches this node.
    pub fn get(&self, key: &TreeKey) -> Option<&KnownRoute> {
        self.kept.get(key).or_else(|| {
            let best = self.best.get(&key.stream.source)?;
            (best.offer(&key.stream.kind)?.tree == key.tree).then_some(best)
        })
    }

    /// Keeps a neighbour's route if it is better than the known one from its source, or if it is
    /// the first to come along a kept tree. Returns the bytes of memory that it takes, or `None` if
    /// it is not kept.
    pub fn consider(
        &mut self,
        port: Port,
        neighbour: &Name,
        route: Route,
    ) -> Result<Option<usize>, Violation> {
        let source = route.path.split(END).next().unwrap_or_default();
        if !route.kept
            && let Some(costs) = self.heard.get_mut(source)
        {
            costs.insert(port, cost(&route));
        }
        let id = match (route.kept, &route.offers[..]) {
            (false, _)
                if self
                    .best
                    .get(source)
                    .is_some_and(|best| !best.loses_to(&route)) =>
            {
                return Ok(None);
            }
            (false, _) => RouteId::Shortest(Name::new(source)?),
            (true, [offer]) => {
                let stream = StreamId {
                    source: Name::new(source)?,
                    kind: Name::new(&offer.r#type)?,
                };
                let key = TreeKey {
                    stream,
                    tree: offer.tree,
                };
                // Nodes may remember two trees of this id, from two runs of the source.
                if self.kept.contains_key(&key) {
                    return Ok(None);
                }
                RouteId::Kept(key)
            }
            (true, _) => return Err(Violation("a route by several trees")),
        };
        let best = KnownRoute {
            via: Some(port),
            route,
        };
        let bytes = best.check(&self.node, neighbour)?;
        self.add(id, best);
        Ok(Some(bytes))
    }

    /// What all nodes on a route can do, this one included.
    pub fn capabilities_of(&self, known: &KnownRoute) -> Capabilities {
        Capabilities::from_bits(known.route.capabilities) & self.capabilities
    }

    pub fn take_changed(&mut self) -> Option<RouteId> {
        self.changed.pop_first()
    }

    /// Forgets which routes have changed. Call it when the neighbours are about to be told of
    /// [`Self::all`] routes anyway.
    pub fn clear_changed(&mut self) {
        self.changed.clear();
    }

    /// Whether the neighbour at `port` is known to have a route that beats one of this `cost`.
    fn has_cheaper(&self, port: Port, id: &RouteId, cost: u128) -> bool {
        let RouteId::Shortest(source) = id else {
            return false;
        };
        let heard = self.heard.get(source).and_then(|costs| costs.get(&port));
        heard.is_some_and(|&theirs| theirs < cost)
    }

    /// The route to advertise to the neighbour at `port`, or `None` if samples cannot go there or
    /// the neighbour has no use for it.
    pub fn advertisement(
        &self,
        id: &RouteId,
        context: &RoutingContext<'_>,
        port: Port,
    ) -> Option<Route> {
        let best = match id {
            RouteId::Shortest(source) => self.best.get(source)?,
            RouteId::Kept(key) if context.next_hops.contains(key, port) => self.kept.get(key)?,
            RouteId::Kept(_) => return None,
        };
        let capacity = context.links.capacity(port);
        // A leaf has no learner, and no link beyond.
        let is_useless = capacity == 0.0 || context.links[port].leads_to_leaf;
        if is_useless || best.via == Some(port) || best.route.encoded_len() > MAX_ROUTE_BYTES {
            return None;
        }
        let length = match (id, context.pricing) {
            (RouteId::Kept(_), _) => 0,
            (RouteId::Shortest(_), None) => link_weight(capacity),
            (RouteId::Shortest(source), Some((link_costs, perturbation))) => {
                let uniform = perturbation.uniform(source, &self.node, &context.links[port].name);
                link_costs.length(port, capacity, &best.route, perturbation, uniform)
            }
        };
        let total = cost(&best.route).saturating_add(length);
        if context.pricing.is_some() && self.has_cheaper(port, id, total) {
            return None;
        }
        Some(Route {
            path: [
                &best.route.path,
                self.node.as_str(),
                END.encode_utf8(&mut [0]),
            ]
            .concat(),
            cost_high: (total >> 64) as u64,
            cost_low: total as u64,
            bottleneck: best.route.bottleneck.min(capacity),
            offers: best.route.offers.clone(),
            capabilities: self.capabilities_of(best).bits(),
            ..best.route
        })
    }
}
