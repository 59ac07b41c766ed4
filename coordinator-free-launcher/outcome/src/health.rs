//! Whether what the nodes report is one steady plan of the network that should be there.

use std::collections::{HashMap, HashSet};

use dedn_proto::current::{LinkState, LinkStatus, Status};
use petgraph::unionfind::UnionFind;

use crate::answers::Answers;
use crate::{Epoch, Expected, Part, State, Wait};

/// What keeps links from being as the network file has them. It takes a view of both ends to see
/// these, so the node that waits may not know that it does.
pub(crate) fn link_waits(answers: &Answers, expected: &Expected) -> Vec<Wait> {
    let expected_links: Vec<(&str, &str)> = expected
        .links
        .iter()
        .flat_map(|(a, b)| [(a.as_str(), b.as_str()), (b.as_str(), a.as_str())])
        .collect();
    let wait = |node: &str, neighbour: &str, what: String| Wait {
        node: node.into(),
        neighbour: Some(neighbour.into()),
        what,
    };
    let mut waits = Vec::new();
    for &(from, to) in &expected_links {
        if answers.has(from) && answers.has(to) && answers.link_state(from, to).is_none() {
            waits.push(wait(from, to, "a configuration that has this link".into()));
        }
    }
    let expected_links: HashSet<(&str, &str)> = expected_links.into_iter().collect();
    for status in answers.statuses() {
        for link in &status.links {
            let is_expected =
                expected_links.contains(&(status.name.as_str(), link.neighbour.as_str()));
            if let Some(what) = link_wait(answers, status, link, is_expected) {
                waits.push(wait(&status.name, &link.neighbour, what));
            }
        }
    }
    waits
}

/// What the node of `status` waits for on one of its links, if anything.
fn link_wait(
    answers: &Answers,
    status: &Status,
    link: &LinkStatus,
    is_expected: bool,
) -> Option<String> {
    let Some(neighbour) = answers.status(&link.neighbour) else {
        let is_up = link.state() == LinkState::Up;
        return is_up.then(|| "the link is up, but that node does not answer".into());
    };
    let far_end = answers.link_state(&link.neighbour, &status.name);
    match link.state() {
        LinkState::Up if !is_expected => Some("a link that is not in the network to close".into()),
        LinkState::Up if far_end != Some(LinkState::Up) => {
            Some("the link is up at this end only".into())
        }
        LinkState::Up if neighbour.epoch > status.epoch && !link.leaf => {
            Some("its newer epoch".into())
        }
        LinkState::Up | LinkState::Disabled => None,
        // The link is not up, and is not meant to be.
        _ if !is_expected || far_end == Some(LinkState::Disabled) => None,
        LinkState::Held => Some("the hold on a flapping link to end".into()),
        _ if link.error.is_empty() => Some("a connection".into()),
        _ => Some(format!("a connection ({})", link.error)),
    }
}

/// The connected parts, the largest first. A node in `link_waits` counts as planning.
pub(crate) fn parts(answers: &Answers, link_waits: &[Wait]) -> Vec<Part> {
    let waiting: HashSet<&str> = link_waits.iter().map(|wait| wait.node.as_str()).collect();
    let state = |status: &&Status| {
        if waiting.contains(status.name.as_str()) {
            State::Planning
        } else {
            State::of_node(status)
        }
    };
    let part = |members: Vec<&Status>| {
        let highest_epoch = members
            .iter()
            .filter_map(|status| status.epoch.as_ref())
            .max();
        Part {
            nodes: members.iter().map(|status| status.name.clone()).collect(),
            state: overall_state(members.iter().map(state)),
            epoch: highest_epoch.map(|epoch| Epoch {
                counter: epoch.counter,
                origin: epoch.origin.clone(),
            }),
        }
    };
    let mut parts: Vec<Part> = components(answers).map(part).collect();
    parts.sort_by(|a, b| {
        b.nodes
            .len()
            .cmp(&a.nodes.len())
            .then_with(|| a.nodes.cmp(&b.nodes))
    });
    parts
}

/// The groups of nodes that links join which are up at both ends. Each is sorted by name.
fn components<'a>(answers: &Answers<'a>) -> impl Iterator<Item = Vec<&'a Status>> {
    let numbers: HashMap<&str, usize> = answers
        .statuses()
        .map(|status| status.name.as_str())
        .zip(0..)
        .collect();
    let mut sets = UnionFind::new(numbers.len());
    for (node, link) in answers.links() {
        if answers.is_up_at_both_ends(node, &link.neighbour) {
            sets.union(numbers[node], numbers[link.neighbour.as_str()]);
        }
    }
    let mut components: HashMap<usize, Vec<&Status>> = HashMap::new();
    for (status, label) in answers.statuses().zip(sets.into_labeling()) {
        components.entry(label).or_default().push(status);
    }
    components.into_values()
}

/// The state of a whole, from those of its members. Planning comes before divergence, since a new
/// epoch may yet end in a plan.
pub(crate) fn overall_state(states: impl Iterator<Item = State> + Clone) -> State {
    [State::Planning, State::Diverged, State::Steady]
        .into_iter()
        .find(|&wanted| states.clone().any(|state| state == wanted))
        .unwrap_or(State::Down)
}
