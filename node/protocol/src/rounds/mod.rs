//! The rounds of a plan at one node. Every algorithm runs on the same turns: values go down each
//! tree, and a reply is gathered on the way back.
//!
//! Nothing on its way down ever waits, so a turn reaches every link and learner even where trees
//! cross in a cycle. Only replies wait, and only for values of the same turn.

mod carry_over;
mod check;
mod index;
mod layout;
mod learner;
mod link;
pub(crate) mod profile;
mod result;
mod source;
mod tree;
mod turns;

use std::collections::{BTreeMap, VecDeque};

use dedn_proto::current::{self as proto, Commit, Profile, message::Body};

use crate::algorithm::Schedule;
use crate::capabilities::Capabilities;
use crate::links::{Links, Port};
use crate::name::Name;
use crate::plan::{LinkPlan, Plan};
use crate::routing::{Routes, StreamTrees};
use crate::setup::{Constants, Setup};
use crate::utility::{Job, JobResult, SourceProfile};
use crate::violation::{Violation, require};
pub(crate) use carry_over::{CarryOver, LinkIterates};
use index::{SourceIndex, TreeIndex};
use layout::Layout;
pub(crate) use layout::Start;
use source::TurnValues;
use tree::Part;

/// The number of turns that a node opens before it returns control to its driver. A source next to
/// its learners needs no message for a round, and would otherwise go through a whole step without
/// sending a heartbeat.
const ALLOWANCE: u32 = 1 << 14;

const UNKNOWN_STREAM: Violation = Violation("an unknown stream");

/// Work that is queued, so that one turn's end does not call the next turn's start without limit.
enum Task {
    /// The stream starts here, and its next turn is due.
    Open(SourceIndex),
    /// All parts of the tree's reply have come.
    Reply(TreeIndex),
}

pub(crate) struct Rounds {
    node: Name,
    constants: Constants,
    schedule: Schedule,
    /// It only finds rates that fit, and no learner judges them.
    is_preview: bool,
    /// The reply to a trim says whether a tree shares a full link.
    tells_of_contention: bool,
    layout: Layout,
    tasks: VecDeque<Task>,
    jobs: Vec<Job>,
    allowance: u32,
    /// The number of trees whose commit turn has yet to pass this node.
    unfinished: usize,
    diverged: bool,
    /// The latest round that any tree has reached here.
    round: u32,
    /// Messages of rates and prices that have been sent.
    messages: u64,
}

impl Rounds {
    /// Lays out the tables, and starts the streams whose source is this node.
    pub fn start(setup: &Setup, links: &mut Links, schedule: Schedule, start: Start<'_>) -> Self {
        let is_preview = start.preview.is_some();
        let layout = Layout::new(setup, links, start);
        let mut rounds = Self {
            node: setup.name.clone(),
            constants: setup.constants.clone(),
            round: schedule.earlier_rounds(),
            schedule,
            is_preview,
            tells_of_contention: setup.capabilities.contains(Capabilities::THIN_LINKS),
            unfinished: layout.trees.len(),
            tasks: layout.sources.indices().map(Task::Open).collect(),
            layout,
            jobs: Vec::new(),
            allowance: ALLOWANCE,
            diverged: false,
            messages: 0,
        };
        for index in rounds.layout.trees.indices() {
            let tree = &rounds.layout.trees[index];
            if tree.upstream_port().is_none()
                && !tree.profile.is_whole()
                && let Some(profile) = SourceProfile::of(setup, &tree.key.stream.kind)
            {
                for piece in profile::pieces(&profile) {
                    rounds.pass_profile(links, index, &piece);
                }
                rounds.keep_profile(index, profile);
            }
        }
        rounds
    }

    /// Whether the last turn has passed, and the learners here have judged its plan.
    pub fn is_finished(&self) -> bool {
        self.unfinished == 0 && !self.layout.learners.iter().any(|learner| learner.computing)
    }

    /// The utility of the finished plan to the learners here.
    pub fn plan_utility(&self) -> f64 {
        self.layout
            .learners
            .iter()
            .map(|learner| learner.plan_utility)
            .sum()
    }

    /// Notes that the finished plan goes in force, for later ones to be judged against.
    pub fn note_commit(&mut self) {
        let turn = self.schedule.rounds() + self.schedule.gradients();
        for learner in &mut self.layout.learners {
            learner.commits.push(Commit {
                turn,
                utility: learner.plan_utility,
            });
        }
    }

    /// This node's part of the finished plan.
    pub fn plan(&self, routes: &Routes) -> Plan {
        self.layout.plan(&self.node, routes)
    }

    /// What the finished plan puts on this node's links.
    pub fn link_plans(&self) -> BTreeMap<Port, LinkPlan> {
        self.layout.link_plans()
    }

    /// The trees of the streams that start here, by type, as the finished rounds leave them.
    pub fn stream_trees(&self) -> BTreeMap<Name, StreamTrees> {
        let sources = self.layout.sources.iter();
        sources
            .map(|source| (source.kind.clone(), source.stream_trees()))
            .collect()
    }

    pub fn into_carry_over(self) -> CarryOver {
        self.layout.into_carry_over()
    }

    pub fn diverged(&self) -> bool {
        self.diverged
    }

    pub fn round(&self) -> u32 {
        self.round
    }

    pub fn messages(&self) -> u64 {
        self.messages
    }

    pub fn has_work(&self) -> bool {
        !self.tasks.is_empty()
    }

    pub fn renew_allowance(&mut self) {
        self.allowance = ALLOWANCE;
    }

    pub fn receive_profile(
        &mut self,
        links: &mut Links,
        port: Port,
        piece: &Profile,
    ) -> Result<(), Violation> {
        let index = self
            .layout
            .incoming(port, piece.stream)
            .ok_or(UNKNOWN_STREAM)?;
        let tree = &mut self.layout.trees[index];
        tree.profile.check(self.constants.dimension, piece)?;
        if tree.local.is_some()
            && let Some(profile) = tree.profile.keep(self.constants.dimension, piece)
        {
            self.keep_profile(index, profile);
        }
        self.pass_profile(links, index, piece);
        Ok(())
    }

    pub fn receive_rates(
        &mut self,
        links: &mut Links,
        port: Port,
        message: proto::Turn,
    ) -> Result<(), Violation> {
        const OUT_OF_TURN: &str = "rates out of turn";
        let index = self
            .layout
            .incoming(port, message.stream)
            .ok_or(UNKNOWN_STREAM)?;
        let tree = &self.layout.trees[index];
        let is_ready = tree.profile.is_whole() && tree.open.is_none();
        require(is_ready && message.turn == tree.next_turn, OUT_OF_TURN)?;
        let scheduled = self
            .schedule
            .turn(message.turn)
            .ok_or(Violation(OUT_OF_TURN))?;
        let has_penalties = self.constants.algorithm.planner().has_penalties();
        check::rates(&message, scheduled.turn, tree.paths.len(), has_penalties)?;

        let proto::Turn {
            values, penalties, ..
        } = message;
        self.descend(links, index, scheduled, TurnValues { values, penalties });
        Ok(())
    }

    pub fn receive_prices(&mut self, port: Port, message: &proto::Turn) -> Result<(), Violation> {
        let member = self
            .layout
            .outgoing(port, message.stream)
            .ok_or(UNKNOWN_STREAM)?;
        let tree = &mut self.layout.trees[member.tree];
        let branch = &mut tree.branches[member.branch];
        let open = tree
            .open
            .filter(|open| open.number == message.turn && branch.awaited);
        let open = open.ok_or(Violation("prices out of turn"))?;
        check::reply(message, open.turn, member.paths)?;

        branch.awaited = false;
        tree.is_contended |= message.contended;
        tree.gather(Part::Branch(member.branch), &message.values);
        self.reply_if_whole(member.tree);
        Ok(())
    }

    /// Takes the result of a job, unless it is of an earlier epoch.
    pub fn finish(&mut self, result: &JobResult) {
        for learner in self.layout.learners.indices() {
            if let Some(slopes) = self.layout.learners[learner].accept(result) {
                self.share_slopes(learner, &slopes, None);
            }
        }
    }

    /// Does the queued work, as far as the allowance goes, and hands over the jobs that it gives.
    pub fn advance(&mut self, links: &mut Links, jobs: &mut VecDeque<Job>) {
        while self.allowance > 0
            && let Some(task) = self.tasks.pop_front()
        {
            match task {
                Task::Open(source) => self.open(links, source),
                Task::Reply(tree) => self.reply(links, tree),
            }
        }
        jobs.extend(self.jobs.drain(..));
    }

    /// Whom each learner and unfinished tree waits for, and for what.
    pub fn waiting(&self) -> impl Iterator<Item = (Option<Port>, String)> {
        let sought = if self.unfinished == 0 {
            "utility"
        } else {
            "gradient"
        };
        let computing = self
            .layout
            .learners
            .iter()
            .filter(|learner| learner.computing);
        let learners = computing
            .map(move |learner| (None, format!("the {sought} of its {} model", learner.kind)));
        let trees = self.layout.trees.iter().filter_map(|tree| {
            let (port, what, turn) = match tree.open {
                Some(open) => {
                    let branch = tree.branches.iter().find(|branch| branch.awaited)?;
                    (self.layout.links[branch.link].port, "prices", open)
                }
                None => (
                    tree.upstream_port()?,
                    "rates",
                    self.schedule.turn(tree.next_turn)?,
                ),
            };
            let (kind, source, round) =
                (&tree.key.stream.kind, &tree.key.stream.source, turn.round);
            Some((
                Some(port),
                format!("the {what} of {kind} from {source} in round {round}"),
            ))
        });
        learners.chain(trees)
    }

    /// Gives a whole profile to the tree's learner here, if it has one.
    fn keep_profile(&mut self, index: TreeIndex, profile: SourceProfile) {
        let tree = &self.layout.trees[index];
        if let Some(local) = tree.local {
            let source = tree.key.stream.source.clone();
            self.layout.learners[local.learner].set_profile(source, profile);
        }
    }

    fn pass_profile(&self, links: &mut Links, index: TreeIndex, piece: &Profile) {
        for branch in &self.layout.trees[index].branches {
            let piece = Profile {
                stream: branch.slot.raw(),
                ..piece.clone()
            };
            links.send(self.layout.links[branch.link].port, Body::Profile(piece));
        }
    }
}
