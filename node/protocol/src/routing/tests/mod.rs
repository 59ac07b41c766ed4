//! Routing by itself: nodes that exchange routes and subscriptions, with no epoch around them.

mod kept;
mod lengths;
mod refusals;
mod shortest;

use std::sync::Arc;

use dedn_model::{Covariance, Rng, keyed_rng};
use dedn_proto::current::{Offered, Route};
use rand::RngExt;

use super::*;
use crate::algorithm::{Algorithm, TreeChoice, Tuning};
use crate::links::{Links, Port};
use crate::name::{Name, StreamId, TreeId, TreeKey};
use crate::setup::{Constants, Offer, Setup, Source};
use crate::violation::Violation;

/// The type of every stream in these tests.
const KIND: &str = "ozone";

/// The series of every stream in these tests.
const SERIES: u64 = 7;

fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

fn key(source: &str, tree: TreeId) -> TreeKey {
    let stream = StreamId {
        source: name(source),
        kind: name(KIND),
    };
    TreeKey { stream, tree }
}

fn cost(route: &Route) -> u128 {
    (u128::from(route.cost_high) << 64) + u128::from(route.cost_low)
}

/// A node that is a source, and has no neighbours.
fn setup(node: &str, algorithm: Algorithm) -> Setup {
    let constants = Constants {
        dimension: 1,
        horizon: 1.0,
        seed: 0,
        algorithm,
        tuning: Tuning::default(),
    };
    let offer = Offer {
        rate: 10.0,
        noise_variance: 1.0,
        series: SERIES,
    };
    let mut setup = Setup::new(name(node), constants);
    setup.source = Some(Source {
        factor: Arc::new(Covariance::Scalar(1.0).factor(1).unwrap()),
        streams: [(name(KIND), offer)].into(),
    });
    setup
}

/// A sound advertisement of tree 0, which has come through these `nodes`.
fn route(nodes: &[&str], cost: u64) -> Route {
    Route {
        path: nodes.iter().map(|node| format!("{node}\0")).collect(),
        cost_low: cost,
        bottleneck: 5.0,
        offers: vec![Offered {
            r#type: KIND.into(),
            series: SERIES,
            tree: 0,
        }],
        ..Route::default()
    }
}

/// The routing state of one node.
struct Router {
    setup: Setup,
    links: Links,
    routes: Routes,
    trees: Trees,
    next_hops: NextHops,
    link_costs: LinkCosts,
}

impl Router {
    /// `neighbours` has the capacity towards each.
    fn new(node: &str, neighbours: &[(&str, f64)]) -> Self {
        let mut setup = setup(node, Algorithm::DfwAdmm);
        for &(neighbour, capacity) in neighbours {
            setup.neighbours.insert(name(neighbour), capacity);
        }
        let mut links = Links::default();
        links.configure(&setup, std::time::Duration::ZERO);
        Self {
            routes: Routes::new(&setup),
            setup,
            links,
            trees: Trees::default(),
            next_hops: NextHops::default(),
            link_costs: LinkCosts::default(),
        }
    }

    fn port(&self, neighbour: &str) -> Port {
        self.links.port(neighbour).unwrap()
    }

    /// Starts the route of the node's own stream, as tree 0.
    fn originate(&mut self) {
        let trees = &mut SourceTrees::default();
        self.routes
            .originate(&self.setup, trees, TreeChoice::Shortest);
    }

    /// Returns whether the node has kept the route.
    fn hear(&mut self, neighbour: &str, route: Route) -> Result<bool, Violation> {
        let port = self.port(neighbour);
        let kept = self.routes.consider(port, &name(neighbour), route)?;
        Ok(kept.is_some())
    }

    /// The routes that have changed, as they are advertised, each with the neighbour that it goes to.
    fn advertise(&mut self, perturbation: Option<&Perturbation>) -> Vec<(Name, Route)> {
        let context = RoutingContext {
            links: &self.links,
            next_hops: &self.next_hops,
            pricing: perturbation.map(|perturbation| (&self.link_costs, perturbation)),
        };
        let mut sent = Vec::new();
        while let Some(id) = self.routes.take_changed() {
            for (port, link) in self.links.iter() {
                let route = self.routes.advertisement(&id, &context, port);
                sent.extend(route.map(|route| (link.name.clone(), route)));
            }
        }
        sent
    }

    /// The neighbours that the changed routes are advertised to.
    fn audience(&mut self, perturbation: Option<&Perturbation>) -> Vec<String> {
        let sent = self.advertise(perturbation);
        sent.iter().map(|(to, _)| to.to_string()).collect()
    }

    /// The nodes before this one on a tree, if the tree reaches it.
    fn path(&self, key: &TreeKey) -> Option<Vec<&str>> {
        Some(self.routes.get(key)?.nodes().collect())
    }
}

/// Delivers advertisements in a random order, until there are no more.
fn flood(routers: &mut [Router], perturbation: Option<&Perturbation>, rng: &mut Rng) {
    let mut in_flight = Vec::new();
    loop {
        for router in &mut *routers {
            let sent = router.advertise(perturbation).into_iter();
            in_flight.extend(sent.map(|(to, route)| (router.setup.name.clone(), to, route)));
        }
        if in_flight.is_empty() {
            return;
        }
        let (from, to, route) = in_flight.swap_remove(rng.random_range(0..in_flight.len()));
        let receiver = routers.iter_mut().find(|router| router.setup.name == to);
        receiver.unwrap().hear(&from, route).unwrap();
    }
}
