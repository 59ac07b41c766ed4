//! One status from each daemon, and what they show together.

use std::collections::BTreeMap;

use dedn_outcome::State;
use dedn_proto::current::{Description, LearnerStatus, LinkState, LinkStatus, Status, StreamState};
use dedn_protocol::Name;

/// The daemons' answers to one round of calls. They are not all of the same instant.
#[derive(Default)]
pub(crate) struct Snapshot {
    pub statuses: Vec<Status>,
    /// The daemons that gave no answer, and why.
    pub silent: BTreeMap<Name, String>,
    /// The daemons that gave none, and whose status is a neighbour's word: that neighbour.
    pub reported: BTreeMap<String, String>,
    /// The models of each learner's node, if they were asked for.
    pub descriptions: Vec<(Name, Description)>,
}

/// A link that both ends answer for and have switched on, and that is down at one end or both.
pub(super) struct DownLink<'a> {
    /// The smaller name first.
    pub ends: (&'a str, &'a str),
    pub at_both_ends: bool,
}

impl Snapshot {
    /// The node to ask how the plan is going: the furthest on among those still planning. A source is
    /// preferred, because it takes part in every round.
    pub(super) fn leading_planner(&self) -> Option<&Status> {
        self.statuses
            .iter()
            .filter(|status| !State::of_node(status).has_ended())
            .filter(|status| !self.reported.contains_key(&status.name))
            .max_by_key(|status| (status.round, status.streams.len()))
    }

    /// Whether some that have answered have a link to `node`, and all such links are down.
    pub(super) fn has_lost(&self, node: &str) -> bool {
        let mut links = self
            .statuses
            .iter()
            .flat_map(|status| &status.links)
            .filter(|link| link.neighbour == node)
            .peekable();
        links.peek().is_some() && links.all(|link| link.state() == LinkState::Down)
    }

    /// The nodes that have a link up to a silent one, each with those silent neighbours.
    pub(super) fn witnesses(&self) -> impl Iterator<Item = (Name, Vec<String>)> {
        self.statuses.iter().filter_map(|status| {
            let up = status
                .links
                .iter()
                .filter(|link| link.state() == LinkState::Up);
            let silent = up
                .map(|link| link.neighbour.clone())
                .filter(|name| self.silent.contains_key(name.as_str()));
            Some((Name::new(&status.name).ok()?, Vec::from_iter(silent)))
                .filter(|(_, names)| !names.is_empty())
        })
    }

    /// Takes the word of a `witness` for a silent node. That node's other links are taken to be as their far ends say.
    pub(super) fn take_report(&mut self, witness: &Name, mut report: Status) {
        if self.silent.remove(report.name.as_str()).is_none() {
            if let Some(known) = self
                .statuses
                .iter_mut()
                .find(|known| known.name == report.name && self.reported.contains_key(&known.name))
            {
                known
                    .links
                    .retain(|link| link.neighbour != witness.as_str());
                known.links.append(&mut report.links);
            }
            return;
        }
        for other in self
            .statuses
            .iter()
            .filter(|other| other.name != witness.as_str())
        {
            let far_end = other
                .links
                .iter()
                .find(|link| link.neighbour == report.name);
            let mirrored = far_end.map(|link| LinkStatus {
                neighbour: other.name.clone(),
                state: link.state,
                ..LinkStatus::default()
            });
            report.links.extend(mirrored);
        }
        self.reported
            .insert(report.name.clone(), witness.to_string());
        self.statuses.push(report);
    }

    /// The links that are down, in order of their ends' names.
    pub(super) fn down_links(&self) -> Vec<DownLink<'_>> {
        let links = self.links();
        let mut down = Vec::new();
        for (&(a, b), link) in &links {
            let Some(reverse) = links.get(&(b, a)) else {
                continue;
            };
            let states = [link.state(), reverse.state()];
            if a < b && states.contains(&LinkState::Down) && !states.contains(&LinkState::Disabled)
            {
                down.push(DownLink {
                    ends: (a, b),
                    at_both_ends: states == [LinkState::Down; 2],
                });
            }
        }
        down
    }

    pub(super) fn is_streaming(&self) -> bool {
        self.statuses
            .iter()
            .flat_map(|status| &status.streams)
            .any(|stream| stream.state() == StreamState::Flowing)
    }

    /// Every counter that changes when a sample moves.
    pub(super) fn sample_counters(&self) -> Vec<u64> {
        let links = self.statuses.iter().flat_map(|status| &status.links);
        let carried = links.flat_map(|link| [link.sent, link.received]);
        let learnt = self
            .learners()
            .flat_map(|learner| [learner.samples, learner.covered]);
        carried.chain(learnt).collect()
    }

    /// Whether a learner is still to get a summary.
    pub(super) fn is_summarising(&self) -> bool {
        let mut streams = self.statuses.iter().flat_map(|status| &status.streams);
        streams.any(|stream| stream.summarising)
    }

    /// The samples in a queue or on a wire, or else those that a learner has yet to acknowledge.
    pub(super) fn samples_in_transit(&self) -> u64 {
        let links = self.links();
        let mut total: u64 = self.learners().map(|learner| learner.queued).sum();
        for (&(from, to), link) in &links {
            let received = links.get(&(to, from)).map_or(0, |far| far.received);
            total += link.queued + link.sent.saturating_sub(received);
        }
        let streams = self.statuses.iter().flat_map(|status| &status.streams);
        total.max(streams.map(|stream| stream.unacknowledged).sum())
    }

    /// Each end's view of each link, by the names of that end and of its neighbour.
    fn links(&self) -> BTreeMap<(&str, &str), &LinkStatus> {
        let mut links = BTreeMap::new();
        for status in &self.statuses {
            for link in &status.links {
                links.insert((status.name.as_str(), link.neighbour.as_str()), link);
            }
        }
        links
    }

    fn learners(&self) -> impl Iterator<Item = &LearnerStatus> {
        self.statuses.iter().flat_map(|status| &status.learners)
    }
}
