//! Which samples a node takes in from its neighbours.

use std::collections::BTreeMap;

use crate::accounts::run_of;
use crate::batch::{Batch, StreamMessage};
use crate::ledger::Ledger;
use crate::limits::REMEMBERED_TREES;
use crate::links::Port;
use crate::name::{StreamId, TreeId};
use crate::plan::Plan;

/// What is kept for a plan that is about to come in force. Nodes switch within a round trip of each
/// other.
const EARLY_BYTES: usize = 1 << 20;

/// What a node remembers of a stream that comes from a neighbour.
#[derive(Default)]
struct Inflow {
    ledger: Ledger,
    /// The one that has longest been out of the plan comes first.
    trees: Vec<TreeInflow>,
    /// The run of the source whose samples the ledger has last let through.
    leading_run: u64,
    /// The last other run that has been found behind that one.
    lagging_run: u64,
}

#[derive(Default)]
struct TreeInflow {
    tree: TreeId,
    /// The neighbour that it comes from under the plan in force.
    upstream: Option<Port>,
    /// The one before that, whose samples may still be on their way. The ledger lets only one copy
    /// of each through.
    former_upstream: Option<Port>,
}

impl Inflow {
    fn follow(&mut self, tree: TreeId, upstream: Port) {
        let place = self.trees.iter().position(|inflow| inflow.tree == tree);
        let mut inflow = place.map_or(
            TreeInflow {
                tree,
                ..TreeInflow::default()
            },
            |place| self.trees.remove(place),
        );
        if inflow.upstream != Some(upstream) {
            inflow.former_upstream = inflow.upstream.replace(upstream);
        }
        self.trees.push(inflow);
        if self.trees.len() > REMEMBERED_TREES {
            self.trees.remove(0);
        }
    }

    /// Notes whose samples a batch has, and returns whether it is the first sign that the source has
    /// started again from behind the ledger.
    fn finds_behind(&mut self, batch: &Batch, duplicates: usize) -> bool {
        let run = run_of(batch.claims.count);
        if duplicates < batch.sequences.len() {
            self.leading_run = run;
        }
        let is_behind = duplicates > 0 && run != self.leading_run;
        is_behind && std::mem::replace(&mut self.lagging_run, run) != run
    }

    fn expects(&self, tree: TreeId, port: Port) -> bool {
        self.trees.iter().any(|inflow| {
            inflow.tree == tree && [inflow.upstream, inflow.former_upstream].contains(&Some(port))
        })
    }
}

/// What became of a message from a neighbour.
pub(crate) enum Arrival {
    /// No plan here expects its stream from that neighbour.
    Stray,
    /// It goes on, but for this many samples at its start that have been here before.
    Expected { duplicates: usize },
}

#[derive(Default)]
pub(crate) struct Arrivals {
    streams: BTreeMap<StreamId, Inflow>,
    /// Strays that a neighbour may have sent under a plan that this node has yet to take up.
    early: Vec<(Port, StreamMessage)>,
    early_bytes: usize,
    /// A source has lost its place, and a late sample of its earlier run came after the subscription
    /// that would have told it. Only a new epoch can.
    pub needs_epoch: bool,
}

impl Arrivals {
    /// Takes up a plan. Of the streams that are not in it, those that are `still_wanted` are remembered.
    pub fn follow(&mut self, plan: &Plan, still_wanted: impl Fn(&StreamId) -> bool) {
        self.streams
            .retain(|id, _| plan.streams.contains_key(id) || still_wanted(id));
        for (id, stream) in &plan.streams {
            for (&tree, tree_plan) in &stream.trees {
                if let Some(upstream) = tree_plan.upstream {
                    self.streams
                        .entry(id.clone())
                        .or_default()
                        .follow(tree, upstream);
                }
            }
        }
    }

    pub fn unseen(&self, id: &StreamId, series: u64) -> u64 {
        self.streams
            .get(id)
            .map_or(0, |inflow| inflow.ledger.unseen(series))
    }

    /// Takes up what a learner had seen of a stream in an earlier run.
    pub fn recall(&mut self, id: StreamId, seen: &Ledger) {
        let ledger = &mut self.streams.entry(id).or_default().ledger;
        for (series, next) in seen.positions() {
            ledger.advance(series, next);
        }
    }

    /// Notes a message from a neighbour.
    pub fn enter(&mut self, port: Port, message: &StreamMessage) -> Arrival {
        let address = message.address();
        let inflow = self.streams.get_mut(&address.stream);
        let Some(inflow) = inflow.filter(|inflow| inflow.expects(address.tree, port)) else {
            return Arrival::Stray;
        };
        let mut duplicates = 0;
        if let StreamMessage::Batch(batch) = message {
            duplicates = inflow.ledger.enter(batch);
            self.needs_epoch |= inflow.finds_behind(batch, duplicates);
        } else if let StreamMessage::Parcel(parcel) = message {
            inflow.ledger.note_parcel(parcel);
        }
        Arrival::Expected { duplicates }
    }

    /// Keeps a stray for the next plan, and returns whether there was room.
    pub fn keep_early(&mut self, port: Port, message: StreamMessage) -> bool {
        let has_room = self.early_bytes + message.bytes() <= EARLY_BYTES;
        if has_room {
            self.early_bytes += message.bytes();
            self.early.push((port, message));
        }
        has_room
    }

    pub fn take_early(&mut self) -> Vec<(Port, StreamMessage)> {
        self.early_bytes = 0;
        std::mem::take(&mut self.early)
    }
}
