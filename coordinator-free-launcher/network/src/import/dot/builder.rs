//! What DOT's statements mean: which nodes and edges they make, and with which attributes.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use index_vec::{IndexVec, define_index_type};

use super::label;
use crate::import::budget::Budget;
use crate::import::error::TopologyError;
use crate::import::graph::{Attributes, EDGE_LABELS, Edge, Graph, Node};
use crate::import::{speed, wording::count};

define_index_type! {
    pub(super) struct NodeIndex = usize;
}

define_index_type! {
    struct SubgraphIndex = usize;
}

/// The graph itself, around all subgraphs.
const ROOT: SubgraphIndex = SubgraphIndex::from_raw_unchecked(0);

/// About what a node takes in a subgraph's set.
const MEMBER_BYTES: usize = 16;

/// The attributes of an edge that matter here, by name. There are few, so they are cheap to copy.
type EdgeSettings = BTreeMap<&'static str, String>;

#[derive(Default)]
struct Subgraph {
    nodes: BTreeSet<NodeIndex>,
    edge_defaults: EdgeSettings,
}

#[derive(Default)]
pub(super) struct Builder {
    pub directed: bool,
    /// The line of the statement that is being read.
    pub line: Option<usize>,
    /// Two nodes have at most one edge, however often it is written.
    strict: bool,
    nodes: IndexVec<NodeIndex, Node>,
    by_id: HashMap<String, NodeIndex>,
    edges: Vec<Edge>,
    /// The places in `edges` of those that can be written again, by their ends and `key`.
    repeatable: HashMap<([NodeIndex; 2], String), usize>,
    invisible_edges: usize,
    subgraphs: IndexVec<SubgraphIndex, Subgraph>,
    /// A subgraph can be opened again, by its name within its parent.
    by_name: HashMap<(SubgraphIndex, String), SubgraphIndex>,
    /// The subgraphs that are open, from the outermost to the innermost, without the root.
    open: Vec<SubgraphIndex>,
    budget: Budget,
}

impl Builder {
    pub fn new(strict: bool, directed: bool) -> Self {
        Self {
            strict,
            directed,
            subgraphs: IndexVec::from_vec(vec![Subgraph::default()]),
            ..Self::default()
        }
    }

    pub fn depth(&self) -> usize {
        self.open.len()
    }

    fn innermost(&self) -> SubgraphIndex {
        self.open.last().copied().unwrap_or(ROOT)
    }

    pub fn open_subgraph(&mut self, name: Option<String>) -> Result<(), TopologyError> {
        self.budget.spend(size_of::<Subgraph>(), self.line)?;
        let parent = self.innermost();
        let mut new = || self.subgraphs.push(Subgraph::default());
        let subgraph = match name {
            Some(name) => *self.by_name.entry((parent, name)).or_insert_with(new),
            None => new(),
        };
        self.open.push(subgraph);
        Ok(())
    }

    /// Gives the subgraph's nodes, with those from earlier times that it was open.
    pub fn close_subgraph(&mut self) -> Result<Vec<NodeIndex>, TopologyError> {
        let nodes = &self.subgraphs[self.innermost()].nodes;
        self.budget.spend(nodes.len() * MEMBER_BYTES, self.line)?;
        self.open.pop();
        Ok(nodes.iter().copied().collect())
    }

    /// Naming a node makes it, and puts it in every open subgraph.
    pub fn node(&mut self, id: String) -> Result<NodeIndex, TopologyError> {
        self.budget.spend(self.depth() * MEMBER_BYTES, self.line)?;
        let node = *self.by_id.entry(id).or_insert_with_key(|id| {
            self.nodes.push(Node {
                id: id.clone(),
                attributes: Attributes::default(),
                line: self.line,
            })
        });
        for &subgraph in &self.open {
            self.subgraphs[subgraph].nodes.insert(node);
        }
        Ok(node)
    }

    pub fn describe(
        &mut self,
        nodes: &[NodeIndex],
        attributes: &Attributes,
    ) -> Result<(), TopologyError> {
        for &node in nodes {
            for (name, value) in &attributes.0 {
                let bytes = size_of::<[String; 2]>() + name.len() + value.len();
                self.budget.spend(bytes, self.line)?;
                let value = match name.as_str() {
                    "label" => label::of_node(value),
                    _ => value.clone(),
                };
                self.nodes[node].attributes.add(name, value);
            }
        }
        Ok(())
    }

    /// They hold for the edges that follow, to the end of the subgraph.
    pub fn set_edge_defaults(&mut self, attributes: &Attributes) {
        let subgraph = self.innermost();
        self.subgraphs[subgraph]
            .edge_defaults
            .extend(edge_settings(attributes));
    }

    /// Joins every node of each group to every node of the next.
    pub fn add_edges(
        &mut self,
        groups: &[Vec<NodeIndex>],
        attributes: &Attributes,
    ) -> Result<(), TopologyError> {
        let own = edge_settings(attributes);
        let own_speed = speed_of(&own);
        let mut settings = EdgeSettings::new();
        for &subgraph in [ROOT].iter().chain(&self.open) {
            let defaults = &self.subgraphs[subgraph].edge_defaults;
            self.budget
                .spend(defaults.values().map(String::len).sum(), self.line)?;
            settings.extend(defaults.clone());
        }
        settings.extend(own);
        let setting = |name| settings.get(name).map_or("", String::as_str);
        let directed = self.directed && !["both", "none"].contains(&setting("dir"));
        let is_reversed = directed && setting("dir") == "back";
        let invisible = setting("style").contains("invis");
        let key = if self.strict { "" } else { setting("key") };
        // An edge's own label says more than a default `bandwidth`.
        let speed = own_speed.or_else(|| speed_of(&settings));
        for pair in groups.windows(2) {
            self.reserve(&pair[0], &pair[1], key)?;
            for (&from, &to) in pair[0]
                .iter()
                .flat_map(|from| pair[1].iter().map(move |to| (from, to)))
            {
                if let Some(earlier) = self.earlier_edge([from, to], key) {
                    earlier.speed = own_speed.or(earlier.speed);
                    continue;
                }
                self.invisible_edges += usize::from(invisible);
                let ends = if is_reversed { [to, from] } else { [from, to] };
                self.edges.push(Edge {
                    ends: ends.map(|node| self.nodes[node].id.clone()),
                    directed,
                    speed,
                });
            }
        }
        Ok(())
    }

    /// Pays for a whole product at once, so that one too large is refused before any of it is made.
    fn reserve(
        &mut self,
        from: &[NodeIndex],
        to: &[NodeIndex],
        key: &str,
    ) -> Result<(), TopologyError> {
        for (group, others) in [(from, to.len()), (to, from.len())] {
            let each =
                |&node: &NodeIndex| size_of::<Edge>() + key.len() + self.nodes[node].id.len();
            let bytes = group.iter().map(each).fold(0, usize::saturating_add);
            self.budget.spend(bytes.saturating_mul(others), self.line)?;
        }
        Ok(())
    }

    /// The edge that this one repeats. If there is none, the caller must add this one next.
    fn earlier_edge(&mut self, mut ends: [NodeIndex; 2], key: &str) -> Option<&mut Edge> {
        if !self.strict && key.is_empty() {
            return None;
        }
        if !self.directed {
            ends.sort();
        }
        let entry = self.repeatable.entry((ends, key.to_owned()));
        let place = *entry.or_insert(self.edges.len());
        self.edges.get_mut(place)
    }

    pub fn finish(mut self) -> Graph {
        // In DOT the last value of a name counts, and in `Attributes` the first.
        for node in &mut self.nodes {
            node.attributes.0.reverse();
        }
        let mut notes = Vec::new();
        if self.invisible_edges > 0 {
            let edges = count(self.invisible_edges, "invisible edge");
            notes.push(format!("kept {edges}, which may only guide the drawing"));
        }
        Graph {
            nodes: self.nodes.raw,
            edges: self.edges,
            notes,
            ..Graph::default()
        }
    }
}

fn edge_settings(attributes: &Attributes) -> EdgeSettings {
    let others = ["linkspeedunits", "dir", "key", "style"];
    let names = speed::KEYS.into_iter().chain(EDGE_LABELS).chain(others);
    names
        .filter_map(|name| Some((name, label::shown(attributes.all(name).last()?))))
        .collect()
}

fn speed_of(settings: &EdgeSettings) -> Option<f64> {
    let mut attributes = Attributes::default();
    for (name, value) in settings {
        attributes.add(name, value);
    }
    attributes.speed()
}
