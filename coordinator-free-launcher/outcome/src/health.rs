//! Whether what the nodes report is one steady plan of the network that should be there.

use std::collections::{BTreeMap, HashMap, HashSet};

use dedn_network::Network;
use dedn_proto::{LinkState, LinkStatus, Phase, Status};
use dedn_protocol::Name;
use petgraph::unionfind::UnionFind;

use super::{Epoch, Part, State, Wait};

/// What the launcher knows and no daemon does: who should answer, and the true models.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Expected {
    /// Every node.
    pub nodes: Vec<Name>,
    /// Every pair of neighbours, once.
    pub links: Vec<(Name, Name)>,
    /// The true model of each type that has one.
    pub truths: BTreeMap<Name, Vec<f64>>,
}

impl Expected {
    /// For `network`, run with `seed`.
    pub fn new(network: &Network, seed: u64) -> Self {
        Self {
            nodes: network.nodes(),
            links: network
                .links
                .iter()
                .map(|link| link.between.clone().into())
                .collect(),
            truths: network.truths(seed),
        }
    }
}

/// The nodes that answered, and their links.
pub(super) struct Live<'a> {
    statuses: &'a [&'a Status],
    places: HashMap<&'a str, usize>,
    links: HashMap<(&'a str, &'a str), &'a LinkStatus>,
}

impl<'a> Live<'a> {
    pub fn new(statuses: &'a [&'a Status]) -> Self {
        let links = statuses.iter().flat_map(|status| {
            status
                .links
                .iter()
                .map(|link| ((status.name.as_str(), link.neighbour.as_str()), link))
        });
        Self {
            statuses,
            places: statuses
                .iter()
                .enumerate()
                .map(|(place, status)| (status.name.as_str(), place))
                .collect(),
            links: links.collect(),
        }
    }

    pub fn answered(&self, node: &str) -> bool {
        self.places.contains_key(node)
    }

    fn state(&self, from: &str, to: &str) -> Option<LinkState> {
        self.links.get(&(from, to)).map(|link| link.state())
    }

    /// What a link can be relied on to carry: nothing unless both ends have it up.
    pub fn capacity(&self, from: &str, to: &str) -> f64 {
        match self.links.get(&(from, to)) {
            Some(link)
                if link.state() == LinkState::Up && self.state(to, from) == Some(LinkState::Up) =>
            {
                link.capacity
            }
            _ => 0.0,
        }
    }

    /// What is amiss with the link from `status`, which only a view of both ends can show.
    fn fault(&self, status: &Status, link: &LinkStatus, expected: bool) -> Option<String> {
        let other = self
            .places
            .get(link.neighbour.as_str())
            .map(|&place| self.statuses[place]);
        let back = self.state(&link.neighbour, &status.name);
        match (link.state(), other) {
            (LinkState::Up, None) => Some("the link is up, but that node does not answer".into()),
            (LinkState::Up, _) if !expected => {
                Some("a link that is not in the network to close".into())
            }
            (LinkState::Up, _) if back != Some(LinkState::Up) => {
                Some("the link is up at this end only".into())
            }
            (LinkState::Up, Some(other)) => {
                (other.epoch > status.epoch).then(|| "its newer epoch".into())
            }
            (LinkState::Disabled, _) | (_, None) => None,
            _ if !expected || back == Some(LinkState::Disabled) => None,
            (LinkState::Held, _) => Some("the hold on a flapping link to end".into()),
            _ if link.error.is_empty() => Some("a connection".into()),
            _ => Some(format!("a connection ({})", link.error)),
        }
    }

    /// What keeps each node's part from being steady, although the node itself may not know.
    pub fn faults(&self, expected: &Expected) -> Vec<Wait> {
        let pairs = || {
            expected
                .links
                .iter()
                .flat_map(|(a, b)| [(a.as_str(), b.as_str()), (b.as_str(), a.as_str())])
        };
        let wait = |node: &str, neighbour: &str, what: String| Wait {
            node: node.into(),
            neighbour: Some(neighbour.into()),
            what,
        };
        let mut faults: Vec<Wait> = pairs()
            .filter(|&(a, b)| self.answered(a) && self.answered(b) && self.state(a, b).is_none())
            .map(|(a, b)| wait(a, b, "a configuration that has this link".into()))
            .collect();
        let pairs: HashSet<(&str, &str)> = pairs().collect();
        for status in self.statuses {
            for link in &status.links {
                let expected = pairs.contains(&(status.name.as_str(), link.neighbour.as_str()));
                faults.extend(
                    self.fault(status, link, expected)
                        .map(|what| wait(&status.name, &link.neighbour, what)),
                );
            }
        }
        faults
    }

    /// The connected parts, the largest first.
    pub fn parts(&self, faults: &[Wait]) -> Vec<Part> {
        let mut sets = UnionFind::<usize>::new(self.statuses.len());
        for (&(from, to), link) in &self.links {
            if link.state() == LinkState::Up && self.state(to, from) == Some(LinkState::Up) {
                sets.union(self.places[from], self.places[to]);
            }
        }
        let mut members: HashMap<usize, Vec<&Status>> = HashMap::new();
        for (place, status) in self.statuses.iter().enumerate() {
            members
                .entry(sets.find_mut(place))
                .or_default()
                .push(status);
        }
        let troubled: HashSet<&str> = faults.iter().map(|fault| fault.node.as_str()).collect();
        let node_state = |status: &Status| match status.phase() {
            _ if troubled.contains(status.name.as_str()) => State::Planning,
            Phase::Steady => State::Steady,
            Phase::Diverged => State::Diverged,
            _ => State::Planning,
        };
        let part = |members: Vec<&Status>| Part {
            nodes: members.iter().map(|status| status.name.clone()).collect(),
            state: overall(members.iter().map(|status| node_state(status))),
            epoch: (members
                .iter()
                .filter_map(|status| status.epoch.as_ref())
                .max())
            .map(|epoch| Epoch {
                counter: epoch.counter,
                origin: epoch.origin.clone(),
            }),
        };
        let mut parts: Vec<Part> = members.into_values().map(part).collect();
        parts.sort_by(|a, b| {
            b.nodes
                .len()
                .cmp(&a.nodes.len())
                .then_with(|| a.nodes.cmp(&b.nodes))
        });
        parts
    }
}

/// The state of a whole. Planning comes before divergence, since a new epoch may yet mend it.
pub(super) fn overall(states: impl Iterator<Item = State> + Clone) -> State {
    [State::Planning, State::Diverged, State::Steady]
        .into_iter()
        .find(|&wanted| states.clone().any(|state| state == wanted))
        .unwrap_or(State::Down)
}
