//! This node's part of each tree, as the subscriptions build it.

use std::collections::BTreeMap;

use dedn_model::fingerprint;
use dedn_proto::current::Subscription;

use super::routes::Routes;
use crate::algorithm::RouteMeasures;
use crate::capabilities::Capabilities;
use crate::limits::{MAX_COUNTER, MAX_RATE};
use crate::links::Port;
use crate::name::AccountId;
use crate::name::{Name, StreamId, TreeKey};
use crate::setup::Setup;
use crate::violation::{Violation, require};

/// The most learners of one stream: their rates and penalties must fit one frame.
const MAX_PATHS: usize = 100_000;

/// One path through this node.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Path {
    /// The next hop, or `None` if the learner is at this node.
    pub next: Option<Port>,
    pub route: RouteMeasures,
    /// The learner's account, or 0 if it keeps none.
    pub account: AccountId,
    /// A hash of the path's nodes, by which the source sees that a new tree repeats a kept one.
    pub shape: u64,
    /// What all of its nodes can do.
    pub capabilities: Capabilities,
    /// As in `Subscription`.
    pub run: u32,
}

pub(crate) struct Tree {
    /// `None` at the source.
    pub upstream: Option<Port>,
    /// Whether the tree is new in this generation, and not kept from an earlier one.
    pub is_new: bool,
    /// By learner.
    pub paths: BTreeMap<Name, Path>,
}

/// A learner's subscription to a tree, which is either this node's own or has been checked.
pub(crate) struct Subscriber {
    pub key: TreeKey,
    is_new: bool,
    pub series: u64,
    /// The neighbour towards the stream's source, or `None` at the source.
    pub upstream: Option<Port>,
    pub learner: Name,
    pub path: Path,
    /// No node on the path has seen this sequence number or a later one.
    pub unseen: u64,
}

impl Subscriber {
    /// The subscriptions of this node's learner of `kind`: one for each tree that brings that type
    /// here.
    pub fn own<'a>(
        routes: &'a Routes,
        setup: &'a Setup,
        kind: &'a Name,
        run: u32,
    ) -> impl Iterator<Item = Self> + 'a {
        routes.trees_of(kind).filter_map(move |key| {
            let known = routes.get(&key)?;
            let route = RouteMeasures {
                hops: known.nodes().count() as u32,
                bottleneck: known.route.bottleneck,
            };
            Some(Self {
                key,
                is_new: !known.route.kept,
                series: known.offer(kind)?.series,
                upstream: known.via,
                learner: setup.name.clone(),
                path: Path {
                    next: None,
                    route,
                    account: setup.accounts.get(kind).copied().unwrap_or(0),
                    shape: match setup.constants.algorithm.has_routes() {
                        true => fingerprint(&[&known.route.path]),
                        false => 0,
                    },
                    capabilities: routes.capabilities_of(known),
                    run,
                },
                unseen: 0,
            })
        })
    }

    /// The message that passes it on towards the source.
    pub fn message(&self) -> Subscription {
        Subscription {
            source: self.key.stream.source.to_string(),
            r#type: self.key.stream.kind.to_string(),
            learner: self.learner.to_string(),
            hops: self.path.route.hops,
            bottleneck: self.path.route.bottleneck,
            unseen: self.unseen,
            account: self.path.account,
            tree: self.key.tree,
            shape: self.path.shape,
            capabilities: self.path.capabilities.bits(),
            run: self.path.run,
        }
    }
}

#[derive(Default)]
pub(crate) struct Trees(BTreeMap<TreeKey, Tree>);

impl Trees {
    /// Checks the subscription that came from the neighbour at `port`.
    pub fn check(
        &self,
        routes: &Routes,
        port: Port,
        subscription: &Subscription,
    ) -> Result<Subscriber, Violation> {
        const UNOFFERED: Violation =
            Violation("a subscription to a stream that it was not offered");
        let stream = StreamId {
            source: Name::new(&subscription.source).map_err(|_| UNOFFERED)?,
            kind: Name::new(&subscription.r#type).map_err(|_| UNOFFERED)?,
        };
        let key = TreeKey {
            stream,
            tree: subscription.tree,
        };
        let known = routes
            .get(&key)
            .filter(|known| known.via != Some(port))
            .ok_or(UNOFFERED)?;
        let series = known.offer(&key.stream.kind).ok_or(UNOFFERED)?.series;
        let Subscription {
            hops,
            bottleneck,
            unseen,
            ..
        } = *subscription;
        require(
            hops > 0 && bottleneck > 0.0 && bottleneck <= MAX_RATE && unseen < MAX_COUNTER,
            "an impossible subscription",
        )?;
        let learner = Name::new(&subscription.learner)?;
        if let Some(tree) = self.0.get(&key) {
            require(tree.paths.len() < MAX_PATHS, "too many subscriptions")?;
            require(!tree.paths.contains_key(&learner), "a subscription twice")?;
        }
        let path = Path {
            next: Some(port),
            route: RouteMeasures { hops, bottleneck },
            account: subscription.account,
            shape: subscription.shape,
            run: subscription.run,
            capabilities: Capabilities::from_bits(subscription.capabilities)
                & routes.capabilities_of(known),
        };
        Ok(Subscriber {
            key,
            is_new: !known.route.kept,
            series,
            upstream: known.via,
            learner,
            path,
            unseen,
        })
    }

    pub fn add(&mut self, subscriber: Subscriber) {
        let empty = Tree {
            upstream: subscriber.upstream,
            is_new: subscriber.is_new,
            paths: BTreeMap::new(),
        };
        let tree = self.0.entry(subscriber.key).or_insert(empty);
        tree.paths.insert(subscriber.learner, subscriber.path);
    }

    /// Sorted by source, type and tree.
    pub fn iter(&self) -> impl Iterator<Item = (&TreeKey, &Tree)> {
        self.0.iter()
    }
}
