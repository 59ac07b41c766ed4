//! Builds the tables that the rounds work on from the subscriptions.

use std::collections::BTreeMap;

use index_vec::IndexVec;

use super::CarryOver;
use super::index::{BranchIndex, LearnerIndex, LinkIndex, PathIndex, Slot, SourceIndex, TreeIndex};
use super::learner::LearnerRounds;
use super::link::{LinkRounds, Member};
use super::profile::Assembly;
use super::source::{OwnTree, SourceRounds};
use super::tree::{Branch, LocalPath, TreeRounds, Upstream};
use crate::algorithm::TreeChoice;
use crate::links::{Links, Port};
use crate::name::{Name, TreeKey};
use crate::plan::Plan;
use crate::routing::{SourceTrees, StreamTrees, Tree, Trees};
use crate::setup::Setup;

/// This node's trees, streams, links and learners in the rounds.
///
/// Both ends of a link list its trees and their paths in the order of their names, so places in
/// those lists can stand for the names on the wire.
#[derive(Default)]
pub(super) struct Layout {
    pub trees: IndexVec<TreeIndex, TreeRounds>,
    pub sources: IndexVec<SourceIndex, SourceRounds>,
    pub links: IndexVec<LinkIndex, LinkRounds>,
    pub learners: IndexVec<LearnerIndex, LearnerRounds>,
    /// The link to each neighbour that a tree goes on to.
    outgoing: BTreeMap<Port, LinkIndex>,
    /// The trees that come from each neighbour.
    incoming: BTreeMap<Port, IndexVec<Slot, TreeIndex>>,
}

/// What the rounds of a generation start from.
pub(crate) struct Start<'a> {
    pub trees: &'a Trees,
    pub choice: TreeChoice,
    pub source_trees: &'a SourceTrees,
    pub carry_over: CarryOver,
    /// Whether this is the epoch's first generation, whose new trees bring the sources' profiles.
    pub is_first: bool,
    /// Set for a preview: the last real plan, whose rates the paths ask for again.
    pub preview: Option<&'a Plan>,
}

/// The members of each link, while trees are still being added.
type Memberships = IndexVec<LinkIndex, (Port, IndexVec<Slot, Member>)>;

/// The type and the trees of each stream that starts here, while trees are still being added.
type OwnStreams<'a> = IndexVec<SourceIndex, (Name, Vec<OwnTree<'a>>)>;

impl Layout {
    pub fn new(setup: &Setup, links: &Links, start: Start<'_>) -> Self {
        let CarryOver {
            learners,
            link_iterates,
        } = start.carry_over;
        let mut layout = Self {
            learners,
            ..Self::default()
        };
        layout
            .learners
            .iter_mut()
            .for_each(LearnerRounds::begin_generation);

        let (mut memberships, mut own_streams) = (Memberships::new(), OwnStreams::new());
        for (key, tree) in start.trees.iter() {
            let profile = Assembly::new(start.is_first && tree.is_new);
            let upstream = layout.add_upstream(key, tree, &mut own_streams);
            let branches = layout.add_branches(links, tree, &mut memberships);
            let local = layout.add_local_path(key, tree);
            let rounds = TreeRounds::new(key.clone(), tree, profile, upstream, branches, local);
            layout.trees.push(rounds);
        }
        for (port, members) in memberships {
            let link = LinkRounds::new(&setup.constants, port, links.capacity(port), members);
            layout.links.push(link);
        }
        // At the start of an epoch, a route that is missing is broken, and its rate is lost. Later,
        // a route is missing only because its tree was dropped for a new one, so its path keeps
        // that rate.
        let keeps_totals = start.choice != TreeChoice::InForce;
        for (kind, trees) in own_streams {
            let empty = StreamTrees::default();
            let previous = start.source_trees.latest(&kind).unwrap_or(&empty);
            let mut source = SourceRounds::new(setup, kind, &trees, previous, keeps_totals);
            if let Some(plan) = start.preview {
                source.ask_as_in(plan.streams.get(&setup.stream(&source.kind)));
            }
            layout.sources.push(source);
        }
        layout.resume_links(&link_iterates);
        layout
    }

    fn add_upstream<'a>(
        &mut self,
        key: &TreeKey,
        tree: &'a Tree,
        own_streams: &mut OwnStreams<'a>,
    ) -> Upstream {
        let index = self.trees.next_idx();
        if let Some(port) = tree.upstream {
            let slot = self.incoming.entry(port).or_default().push(index);
            return Upstream::Neighbour { port, slot };
        }
        let kind = &key.stream.kind;
        let known = own_streams.position(|(each, _)| each == kind);
        let source = known.unwrap_or_else(|| own_streams.push((kind.clone(), Vec::new())));
        own_streams[source].1.push(OwnTree {
            index,
            id: key.tree,
            tree,
        });
        Upstream::Source(source)
    }

    fn add_branches(
        &mut self,
        links: &Links,
        tree: &Tree,
        memberships: &mut Memberships,
    ) -> IndexVec<BranchIndex, Branch> {
        let mut by_port: BTreeMap<Port, Vec<(PathIndex, &Name)>> = BTreeMap::new();
        for (place, (learner, path)) in tree.paths.iter().enumerate() {
            if let Some(port) = path.next {
                by_port
                    .entry(port)
                    .or_default()
                    .push((PathIndex::new(place), learner));
            }
        }
        let mut branches = IndexVec::new();
        for (port, paths) in by_port {
            let link = *self
                .outgoing
                .entry(port)
                .or_insert_with(|| memberships.push((port, IndexVec::new())));
            let (_, members) = &mut memberships[link];
            let slot = members.push(Member {
                tree: self.trees.next_idx(),
                branch: branches.next_idx(),
                paths: paths.len(),
            });
            branches.push(Branch {
                link,
                slot,
                ends_at_neighbour: matches!(paths[..], [(_, learner)] if *learner == links[port].name),
                paths: paths.into_iter().map(|(path, _)| path).collect(),
                awaited: false,
            });
        }
        branches
    }

    fn add_local_path(&mut self, key: &TreeKey, tree: &Tree) -> Option<LocalPath> {
        let path = tree.paths.values().position(|path| path.next.is_none())?;
        let learner = self
            .learners
            .position(|learner| learner.kind == key.stream.kind)?;
        let source = key.stream.source.clone();
        Some(LocalPath {
            path: PathIndex::new(path),
            learner,
            incoming: self.learners[learner].add_incoming(self.trees.next_idx(), source),
        })
    }

    /// The tree that comes from a neighbour in the slot that its message names.
    pub fn incoming(&self, port: Port, slot: u32) -> Option<TreeIndex> {
        self.incoming.get(&port)?.get(Slot::from_raw(slot)).copied()
    }

    /// The tree that goes to a neighbour in the slot that its message names.
    pub fn outgoing(&self, port: Port, slot: u32) -> Option<Member> {
        let link = &self.links[*self.outgoing.get(&port)?];
        link.members.get(Slot::from_raw(slot)).copied()
    }
}
