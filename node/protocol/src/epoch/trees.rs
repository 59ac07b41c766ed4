//! This node's part of each stream's tree, as the subscriptions build it.

use std::collections::BTreeMap;

use dedn_proto::Subscription;

use super::Routes;
use crate::plan::StreamId;
use crate::violation::{MAX_COUNTER, require};
use crate::{MAX_RATE, Name, Port, Violation};

/// The most learners of one stream: their rates and penalties must fit one frame.
const MAX_PATHS: usize = 100_000;

/// One path through this node.
pub(crate) struct Path {
    /// The next hop, or `None` where the learner is here.
    pub next: Option<Port>,
    /// The length and the least capacity of the whole path.
    pub hops: u32,
    pub bottleneck: f64,
}

pub(crate) struct Tree {
    /// `None` at the source.
    pub upstream: Option<Port>,
    /// By learner.
    pub paths: BTreeMap<Name, Path>,
}

#[derive(Default)]
pub(crate) struct Trees(pub BTreeMap<StreamId, Tree>);

impl Trees {
    /// Adds a path. Returns its stream, the stream's series and the way to the source.
    pub fn add(
        &mut self,
        routes: &Routes,
        next: Option<Port>,
        subscription: &Subscription,
    ) -> Result<(StreamId, u64, Option<Port>), Violation> {
        let Subscription {
            hops,
            bottleneck,
            unseen,
            ..
        } = *subscription;
        let unoffered = Violation("a subscription to a stream that it was not offered");
        let route = routes
            .get(&subscription.source)
            .filter(|(_, best)| next.is_none() || next != best.via);
        let (source, best) = route.ok_or(unoffered)?;
        let series = best.series(&subscription.r#type).ok_or(unoffered)?;
        let plausible = bottleneck > 0.0 && bottleneck <= MAX_RATE && unseen < MAX_COUNTER;
        require(
            plausible && (hops > 0 || next.is_none()),
            "an impossible subscription",
        )?;
        let id = StreamId {
            source: source.clone(),
            kind: Name::new(&subscription.r#type)?,
        };
        let learner = Name::new(&subscription.learner)?;
        let tree = self.0.entry(id.clone()).or_insert(Tree {
            upstream: best.via,
            paths: BTreeMap::new(),
        });
        require(tree.paths.len() < MAX_PATHS, "too many subscriptions")?;
        require(
            tree.paths
                .insert(
                    learner,
                    Path {
                        next,
                        hops,
                        bottleneck,
                    },
                )
                .is_none(),
            "a subscription twice",
        )?;
        Ok((id, series, best.via))
    }
}
