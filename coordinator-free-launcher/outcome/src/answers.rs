//! The statuses of the nodes that answered, ready to be searched and added up.

use std::collections::HashMap;

use dedn_proto::current::{LearnerStatus, LinkState, LinkStatus, Status, StreamStatus};

/// One status for each node that answered.
pub(crate) struct Answers<'a> {
    /// Sorted by name, so that no sum depends on the order in which the nodes answered.
    sorted: Vec<&'a Status>,
    by_name: HashMap<&'a str, &'a Status>,
    /// Each direction of each link as its sender reports it, by sender and receiver.
    links: HashMap<(&'a str, &'a str), &'a LinkStatus>,
}

impl<'a> Answers<'a> {
    /// If two statuses have the same name, the first is kept.
    pub fn new(statuses: &'a [Status]) -> Self {
        let mut sorted: Vec<&Status> = statuses.iter().collect();
        sorted.sort_by_key(|status| &status.name);
        sorted.dedup_by_key(|status| &status.name);
        let mut by_name = HashMap::new();
        let mut links = HashMap::new();
        for &status in &sorted {
            by_name.insert(status.name.as_str(), status);
            for link in &status.links {
                links.insert((status.name.as_str(), link.neighbour.as_str()), link);
            }
        }
        Self {
            sorted,
            by_name,
            links,
        }
    }

    /// The nodes' statuses, in the order of their names.
    pub fn statuses(&self) -> impl Iterator<Item = &'a Status> {
        self.sorted.iter().copied()
    }

    pub fn status(&self, node: &str) -> Option<&'a Status> {
        self.by_name.get(node).copied()
    }

    pub fn has(&self, node: &str) -> bool {
        self.by_name.contains_key(node)
    }

    /// Each direction of each link, with the name of its sender.
    pub fn links(&self) -> impl Iterator<Item = (&'a str, &'a LinkStatus)> {
        self.each(|status| &status.links)
    }

    /// Each stream, with the name of its source.
    pub fn streams(&self) -> impl Iterator<Item = (&'a str, &'a StreamStatus)> {
        self.each(|status| &status.streams)
    }

    /// Each learner, with the name of its node.
    pub fn learners(&self) -> impl Iterator<Item = (&'a str, &'a LearnerStatus)> {
        self.each(|status| &status.learners)
    }

    fn each<T: 'a>(&self, list: fn(&Status) -> &[T]) -> impl Iterator<Item = (&'a str, &'a T)> {
        self.statuses()
            .flat_map(move |status| list(status).iter().map(|item| (status.name.as_str(), item)))
    }

    /// What `from` says of its link to `to`, if it answered and has such a link.
    pub fn link_state(&self, from: &str, to: &str) -> Option<LinkState> {
        self.links.get(&(from, to)).map(|link| link.state())
    }

    pub fn is_up_at_both_ends(&self, a: &str, b: &str) -> bool {
        self.link_state(a, b) == Some(LinkState::Up) && self.link_state(b, a) == Some(LinkState::Up)
    }

    /// What a link can be relied on to carry: nothing, unless both ends have it up.
    pub fn usable_capacity(&self, from: &str, to: &str) -> f64 {
        match self.links.get(&(from, to)) {
            Some(link) if self.is_up_at_both_ends(from, to) => link.capacity,
            _ => 0.0,
        }
    }
}
