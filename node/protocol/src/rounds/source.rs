//! A stream's source in the rounds: it owns the rates on all of the stream's trees.

use std::collections::BTreeMap;
use std::ops::Range;

use super::index::TreeIndex;
use crate::algorithm::{Iterate, RouteState, SourceUpdate, StreamLimits, Turn};
use crate::name::{Name, TreeId};
use crate::plan::StreamPlan;
use crate::routing::{PlannedRoute, StreamTrees, Tree};
use crate::setup::Setup;

/// Proposals may overshoot while prices catch up. Beyond this multiple of the source's own limit
/// they do not come back.
const RUNAWAY: f64 = 1e4;

/// A step that ends beyond this multiple of the limit has found nothing.
const UNSETTLED: f64 = 10.0;

/// What is sent down a tree in one turn, with an entry for each path.
pub(super) struct TurnValues {
    pub values: Vec<f64>,
    /// This is empty except in the first round of a step, under an algorithm that has penalties.
    pub penalties: Vec<f64>,
}

impl TurnValues {
    fn part(&self, routes: Range<usize>) -> Self {
        Self {
            values: self.values[routes.clone()].to_vec(),
            penalties: self.penalties.get(routes).unwrap_or_default().to_vec(),
        }
    }
}

/// One of the stream's trees, as the subscriptions have built it.
pub(super) struct OwnTree<'a> {
    pub index: TreeIndex,
    pub id: TreeId,
    pub tree: &'a Tree,
}

/// Vectors of numbers here have an entry for each route.
pub(super) struct SourceRounds {
    pub kind: Name,
    /// In the order of `stream.trees`.
    pub trees: Vec<(TreeIndex, TreeId)>,
    stream: StreamLimits,
    /// The learner of each of `stream.paths`.
    learners: Vec<Name>,
    iterate: Iterate,
    /// The rates of the trim and the commit. They are kept apart from `iterate`, because a later
    /// generation goes on from the untrimmed rates.
    trimmed: Vec<f64>,
    update: Box<dyn SourceUpdate>,
    replies: Vec<f64>,
    /// The number of trees that have replied in this turn.
    replied: usize,
    /// A stream that has diverged proposes 0 in the remaining rounds, so that the others can finish
    /// and hear of it.
    diverged: bool,
}

impl SourceRounds {
    /// The routes start from their state in `previous`. With `keeps_totals`, a path keeps the rate
    /// of routes that it has lost, for the next step to start from.
    pub fn new(
        setup: &Setup,
        kind: Name,
        trees: &[OwnTree<'_>],
        previous: &StreamTrees,
        keeps_totals: bool,
    ) -> Self {
        let mut stream = StreamLimits {
            limit: setup.offer(&kind).map_or(0.0, |offer| offer.rate),
            horizon: setup.constants.horizon,
            routes: Vec::new(),
            trees: Vec::new(),
            paths: Vec::new(),
            starts: Vec::new(),
        };
        let mut paths: BTreeMap<Name, Vec<usize>> = BTreeMap::new();
        for own in trees {
            let first = stream.routes.len();
            let is_needless = is_repeat(own.tree, trees);
            for (learner, path) in &own.tree.paths {
                if !is_needless {
                    paths
                        .entry(learner.clone())
                        .or_default()
                        .push(stream.routes.len());
                }
                stream.routes.push(path.route);
                stream.starts.push(previous.start(own.id, learner));
            }
            stream.trees.push(first..stream.routes.len());
        }
        if keeps_totals {
            for (learner, routes) in &paths {
                keep_total(&mut stream.starts, routes, previous.total(learner));
            }
        }
        let learners;
        (learners, stream.paths) = paths.into_iter().unzip();

        let (constants, zeros) = (&setup.constants, vec![0.0; stream.routes.len()]);
        Self {
            kind,
            trees: trees.iter().map(|own| (own.index, own.id)).collect(),
            learners,
            iterate: Iterate {
                rates: stream.starts.iter().map(|start| start.rate).collect(),
                proposals: zeros.clone(),
            },
            trimmed: Vec::new(),
            update: constants
                .algorithm
                .planner()
                .source(&constants.tuning, &stream),
            replies: zeros,
            replied: 0,
            diverged: false,
            stream,
        }
    }

    /// Sets the rates of a preview. A path asks for what it had in the `former` plan, by the same routes as far as
    /// they are left. A new path asks for its bottleneck.
    pub fn ask_as_in(&mut self, former: Option<&StreamPlan>) {
        let mut had: BTreeMap<&Name, BTreeMap<TreeId, f64>> = BTreeMap::new();
        for (&id, tree) in former.into_iter().flat_map(|stream| &stream.trees) {
            for recipient in tree.recipients.values() {
                had.entry(&recipient.learner)
                    .or_default()
                    .insert(id, recipient.rate);
            }
        }
        self.iterate.rates.fill(0.0);
        for (learner, routes) in self.learners.iter().zip(&self.stream.paths) {
            let had = had.get(learner);
            let mut lacking = had.map_or(self.stream.limit, |rates| rates.values().sum());
            for (&place, is_newest) in routes
                .iter()
                .zip((0..routes.len()).rev().map(|later| later == 0))
            {
                let kept = had
                    .and_then(|rates| rates.get(&self.tree_of(place)))
                    .copied();
                let asked = if is_newest {
                    lacking
                } else {
                    kept.unwrap_or(0.0)
                };
                self.iterate.rates[place] = asked.min(self.stream.routes[place].bottleneck);
                lacking = (lacking - asked).max(0.0);
            }
        }
    }

    /// The tree that the route at `place` is on.
    fn tree_of(&self, place: usize) -> TreeId {
        self.trees[self
            .stream
            .trees
            .partition_point(|routes| routes.end <= place)]
        .1
    }

    pub fn has_diverged(&self) -> bool {
        self.diverged
    }

    /// What to send down each tree in `turn`.
    pub fn open(&mut self, turn: Turn) -> Vec<(TreeIndex, TurnValues)> {
        if turn == Turn::Trim {
            let rates = self.iterate.rates.iter();
            self.trimmed = rates
                .map(|rate| rate.clamp(0.0, self.stream.limit))
                .collect();
            self.update.fit_limit(&mut self.trimmed);
        }
        let values = match turn {
            Turn::Price { .. } => self.iterate.proposals.clone(),
            Turn::Gradient { .. } | Turn::Announce => self.iterate.rates.clone(),
            Turn::Trim | Turn::Commit => self.trimmed.clone(),
        };
        let penalties = if turn.is_first_round() {
            self.update.penalties()
        } else {
            Vec::new()
        };
        let whole = TurnValues { values, penalties };
        let trees = self.trees.iter().zip(&self.stream.trees);
        trees
            .map(|(&(index, _), routes)| (index, whole.part(routes.clone())))
            .collect()
    }

    /// Takes what came back up one tree in `turn`. Returns whether that has ended the turn.
    pub fn close(&mut self, tree: TreeIndex, turn: Turn, replies: &[f64]) -> bool {
        for (&(index, _), routes) in self.trees.iter().zip(&self.stream.trees) {
            if index == tree {
                self.replies[routes.clone()].copy_from_slice(replies);
            }
        }
        self.replied = (self.replied + 1) % self.trees.len();
        if self.replied == 0 && !self.diverged {
            self.end_turn(turn);
        }
        self.replied == 0
    }

    fn end_turn(&mut self, turn: Turn) {
        let replies = &self.replies;
        match turn {
            Turn::Gradient { step } => self.update.begin_step(step, replies, &mut self.iterate),
            Turn::Price { step, last, .. } => {
                self.update.round(replies, &mut self.iterate);
                if !self.is_within(if last { UNSETTLED } else { RUNAWAY }) {
                    self.diverged = true;
                    self.iterate.proposals.fill(0.0);
                    self.iterate.rates.fill(0.0);
                } else if last {
                    self.update.end_step(step, &mut self.iterate);
                }
            }
            Turn::Trim => {
                for (rate, share) in self.trimmed.iter_mut().zip(replies) {
                    *rate *= share;
                }
            }
            Turn::Announce | Turn::Commit => {}
        }
    }

    /// Whether all proposals are within `multiple` times the limit. A NaN counts as outside it.
    fn is_within(&self, multiple: f64) -> bool {
        let bound = self.stream.limit.max(1.0) * multiple;
        self.iterate
            .proposals
            .iter()
            .all(|proposal| proposal.abs() <= bound)
    }

    /// What a later generation can start from, once the last turn is over.
    pub fn stream_trees(&self) -> StreamTrees {
        let (states, mut stream_trees) =
            (self.update.states(&self.iterate), StreamTrees::default());
        for (learner, routes) in self.learners.iter().zip(&self.stream.paths) {
            for &place in routes {
                let Some(&state) = states.get(place) else {
                    continue;
                };
                let route = PlannedRoute {
                    state,
                    trimmed: self.trimmed[place],
                    measures: self.stream.routes[place],
                };
                stream_trees.insert(self.tree_of(place), learner.clone(), route);
            }
        }
        stream_trees
    }
}

/// Whether `tree` is new, and one of the kept `trees` already has all of its routes. The two would
/// split their rates between them, and so both would be kept for ever.
fn is_repeat(tree: &Tree, trees: &[OwnTree<'_>]) -> bool {
    let covers = |kept: &Tree| {
        tree.paths.iter().all(|(learner, path)| {
            kept.paths
                .get(learner)
                .is_some_and(|other| other.shape == path.shape)
        })
    };
    tree.is_new
        && trees
            .iter()
            .any(|other| !other.tree.is_new && covers(other.tree))
}

/// If a path's `routes` add up to less than `total`, adds the difference to the last of them.
fn keep_total(starts: &mut [RouteState], routes: &[usize], total: f64) {
    let kept: f64 = routes.iter().map(|&route| starts[route].rate).sum();
    if let Some(&last) = routes.last() {
        starts[last].rate += (total - kept).max(0.0);
    }
}
