//! One turn's way through a node: down each tree to its links and its learner, and back up.

use dedn_proto::current::{self as proto, message::Body};

use super::index::{LearnerIndex, SourceIndex, TreeIndex};
use super::layout::Layout;
use super::learner::Answer;
use super::link::Member;
use super::source::TurnValues;
use super::tree::{Part, Upstream};
use super::{Rounds, Task};
use crate::algorithm::{ScheduledTurn, Turn};
use crate::links::Links;

impl Rounds {
    /// Begins the next turn of a stream whose source is this node, on all of its trees.
    pub(super) fn open(&mut self, links: &mut Links, index: SourceIndex) {
        let source = &mut self.layout.sources[index];
        let (first_tree, _) = source.trees[0];
        let Some(scheduled) = self.schedule.turn(self.layout.trees[first_tree].next_turn) else {
            return;
        };
        self.allowance -= 1;
        for (tree, turn_values) in source.open(scheduled.turn) {
            self.descend(links, tree, scheduled, turn_values);
        }
        if scheduled.turn == Turn::Announce {
            // It has no reply to wait for.
            self.tasks.push_back(Task::Open(index));
        }
    }

    /// Takes a turn of one tree through this node, on its way down.
    pub(super) fn descend(
        &mut self,
        links: &mut Links,
        index: TreeIndex,
        scheduled: ScheduledTurn,
        turn_values: TurnValues,
    ) {
        self.round = self.round.max(scheduled.round);
        self.layout.trees[index].enter(scheduled);
        self.send_down(links, index, scheduled, &turn_values);
        match scheduled.turn {
            Turn::Gradient { step } => self.ask_learner(index, step, &turn_values),
            Turn::Price { .. } | Turn::Trim => self.ask_links(index, scheduled.turn, &turn_values),
            Turn::Announce => self.layout.trees[index].untrimmed = turn_values.values,
            Turn::Commit => {
                self.layout.trees[index].rates = turn_values.values;
                self.unfinished -= 1;
                if self.unfinished == 0 && self.constants.algorithm.has_routes() && !self.is_preview
                {
                    self.appraise();
                }
            }
        }
        self.reply_if_whole(index);
    }

    /// Has each learner that a tree reaches estimate its utility at the committed rates.
    fn appraise(&mut self) {
        let Layout {
            trees, learners, ..
        } = &mut self.layout;
        for learner in learners
            .iter_mut()
            .filter(|learner| !learner.incoming_trees.is_empty())
        {
            self.jobs
                .push(learner.appraise(&self.node, &self.constants, |incoming| {
                    trees[incoming.tree].local_entry(&trees[incoming.tree].rates)
                }));
        }
    }

    /// Passes a turn on to the neighbours below.
    fn send_down(
        &mut self,
        links: &mut Links,
        index: TreeIndex,
        scheduled: ScheduledTurn,
        turn_values: &TurnValues,
    ) {
        let branches = self.layout.trees[index].branches.iter();
        for branch in branches.filter(|branch| branch.carries(scheduled.turn)) {
            let TurnValues { values, penalties } = branch.part_of(turn_values);
            let message = proto::Turn {
                stream: branch.slot.raw(),
                turn: scheduled.number,
                values,
                penalties,
                contended: false,
            };
            links.send(self.layout.links[branch.link].port, Body::Rates(message));
            self.messages += 1;
        }
    }

    /// Hands a turn to each link that the tree leaves by. A link answers all of its trees once the
    /// last of them has delivered the turn.
    fn ask_links(&mut self, descending: TreeIndex, turn: Turn, turn_values: &TurnValues) {
        let Layout { trees, links, .. } = &mut self.layout;
        for branch in trees[descending].branches.indices() {
            let branch = &trees[descending].branches[branch];
            let link = &mut links[branch.link];
            link.deliver(branch.slot, &branch.part_of(turn_values));
            if !link.all_delivered() {
                continue;
            }
            link.answer(turn);
            let is_rival =
                |member: &Member| trees[member.tree].key.stream != trees[descending].key.stream;
            let is_contended = turn == Turn::Trim
                && self.tells_of_contention
                && link.is_full()
                && link.members.iter().any(is_rival);
            for (slot, member) in link.members.iter_enumerated() {
                let tree = &mut trees[member.tree];
                tree.is_contended |= is_contended;
                tree.gather(Part::Branch(member.branch), link.replies(slot));
                if member.tree != descending && tree.reply_is_whole() {
                    self.tasks.push_back(Task::Reply(member.tree));
                }
            }
        }
    }

    /// Hands a gradient turn to the tree's learner here, if it has one. The last tree to reach
    /// a learner makes it answer.
    fn ask_learner(&mut self, descending: TreeIndex, step: u32, turn_values: &TurnValues) {
        let Some(local) = self.layout.trees[descending].local else {
            return;
        };
        let learner = &mut self.layout.learners[local.learner];
        learner.deliver(local.incoming, turn_values.values[local.path.index()]);
        if learner.all_delivered() {
            match learner.answer(&self.node, &self.constants, step) {
                Answer::Now(slopes) => self.share_slopes(local.learner, &slopes, Some(descending)),
                Answer::Later(job) => self.jobs.push(job),
            }
        }
    }

    /// Gives each of a learner's trees its slope, and queues the replies that are then whole. The
    /// tree that is still `descending` is left out, since [`Self::descend`] queues its reply.
    pub(super) fn share_slopes(
        &mut self,
        learner: LearnerIndex,
        slopes: &[f64],
        descending: Option<TreeIndex>,
    ) {
        for (incoming, &slope) in self.layout.learners[learner]
            .incoming_trees
            .iter()
            .zip(slopes)
        {
            let index = incoming.tree;
            let tree = &mut self.layout.trees[index];
            tree.gather(Part::Local, &[slope]);
            if Some(index) != descending && tree.reply_is_whole() {
                self.tasks.push_back(Task::Reply(index));
            }
        }
    }

    pub(super) fn reply_if_whole(&mut self, index: TreeIndex) {
        if self.layout.trees[index].reply_is_whole() {
            self.tasks.push_back(Task::Reply(index));
        }
    }

    /// Sends a whole reply up the tree or, at the source, ends the turn with it.
    pub(super) fn reply(&mut self, links: &mut Links, index: TreeIndex) {
        let tree = &mut self.layout.trees[index];
        let Some(open) = tree.open.take() else {
            return;
        };
        match tree.upstream {
            Upstream::Neighbour { port, slot } => {
                let message = proto::Turn {
                    stream: slot.raw(),
                    turn: open.number,
                    values: tree.reply.clone(),
                    penalties: Vec::new(),
                    contended: tree.is_contended,
                };
                links.send(port, Body::Prices(message));
                self.messages += 1;
            }
            Upstream::Source(place) => {
                let source = &mut self.layout.sources[place];
                if source.close(index, open.turn, &tree.reply) {
                    self.diverged |= source.has_diverged();
                    self.tasks.push_back(Task::Open(place));
                }
            }
        }
    }
}
