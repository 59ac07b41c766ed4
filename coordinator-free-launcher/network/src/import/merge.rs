//! From edges as published to one link for each pair of nodes.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use dedn_input::text::quoted;
use dedn_protocol::Name;
use index_vec::{IndexVec, define_index_type};

use super::capacities::{self, Capacities, LinkEdge};
use super::error::TopologyError;
use super::graph::{Attributes, Edge, Graph, Node};
use super::{names, wording::count};
use crate::current::Network;
use crate::{MAX_LINKS, MAX_NODES, Roles};

/// An imported topology.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Imported {
    /// The result.
    pub network: Network,
    /// What was changed or assumed, one sentence each.
    pub notes: Vec<String>,
}

define_index_type! {
    /// A node's place in the order in which the file first names them.
    struct NodeId = usize;
}

/// The edges that make up each link. The link's ends are in order, and are different nodes.
type Links<'a> = BTreeMap<[NodeId; 2], Vec<LinkEdge<'a>>>;

/// The links and positions, with no roles yet.
pub(super) fn merge(
    graph: Graph,
    roles: &Roles,
    capacities: Capacities,
) -> Result<Imported, TopologyError> {
    let Graph {
        nodes,
        edges,
        edges_only,
        bad_speed,
        mut notes,
    } = graph;
    if capacities != Capacities::Drawn
        && let Some(error) = bad_speed
    {
        return Err(error);
    }
    let listed = nodes.len();
    let mut nodes = IndexVec::from_vec(nodes);
    let links = group_edges(&mut nodes, &edges)?;
    let linked: BTreeSet<NodeId> = links.keys().flatten().copied().collect();
    if links.is_empty() {
        return Err(TopologyError::new(
            "there is no link between two different nodes",
        ));
    }
    if linked.len() > MAX_NODES || links.len() > MAX_LINKS {
        let cause =
            format!("the graph is over the limit of {MAX_NODES} nodes and {MAX_LINKS} links");
        return Err(TopologyError::new(cause));
    }

    let linked_nodes: Vec<&Node> = linked.iter().map(|&node| &nodes[node]).collect();
    let names = names::assign(&linked_nodes, &mut notes);
    let positions: BTreeMap<_, _> = linked_nodes
        .iter()
        .zip(&names)
        .filter_map(|(node, name)| Some((name.clone(), node.attributes.position()?)))
        .collect();
    let names: HashMap<NodeId, Name> = linked.iter().copied().zip(names).collect();

    let mut note = |verb: &str, number: usize, noun: &str, rest: &str| {
        if number > 0 {
            notes.push(format!("{verb} {}{rest}", count(number, noun)));
        }
    };
    let kept_edges: usize = links.values().map(Vec::len).sum();
    if !edges_only {
        note(
            "added",
            nodes.len() - listed,
            "node",
            " that only edges name",
        );
    }
    note("dropped", edges.len() - kept_edges, "self-loop", "");
    note(
        "merged",
        kept_edges - links.len(),
        "edge",
        " with others between the same nodes",
    );
    note(
        "left out",
        nodes.len() - linked.len(),
        "node",
        " with no link",
    );
    if !positions.is_empty() {
        note(
            "found no coordinates for",
            linked.len() - positions.len(),
            "node",
            "",
        );
    }
    let directed = edges.iter().filter(|edge| edge.directed).count();
    note("made two-way links of", directed, "directed edge", "");

    let pairs = links
        .keys()
        .map(|ends| ends.map(|node| names[&node].clone()));
    let mut network = Network::bare(roles.links(pairs), positions);
    let link_edges: Vec<_> = links.into_values().collect();
    if let Some(by_speed) = capacities::from_speeds(&link_edges, roles, capacities, &mut notes)? {
        for (link, capacity) in network.links.iter_mut().zip(by_speed) {
            link.capacity = capacity;
        }
    } else {
        let [least, most] = roles.capacity;
        notes.push(format!(
            "drew capacities from {least} to {most} samples a second"
        ));
    }
    Ok(Imported { network, notes })
}

/// Leaves out self-loops. A node that only an edge names is added to `nodes`, so that no link is
/// lost.
fn group_edges<'a>(
    nodes: &mut IndexVec<NodeId, Node>,
    edges: &'a [Edge],
) -> Result<Links<'a>, TopologyError> {
    let mut by_id = HashMap::new();
    for (place, node) in nodes.iter_enumerated() {
        let earlier = by_id.insert(node.id.clone(), place);
        if earlier.is_some() {
            let cause = format!("two nodes have the id {}", quoted(&node.id));
            return Err(TopologyError::at(node.line, cause));
        }
    }
    let mut find_or_add = |id: &String| {
        let unlisted = || Node {
            id: id.clone(),
            attributes: Attributes::default(),
            line: None,
        };
        *by_id
            .entry(id.clone())
            .or_insert_with(|| nodes.push(unlisted()))
    };
    let mut links = Links::new();
    for edge in edges {
        let from = find_or_add(&edge.ends[0]);
        let to = find_or_add(&edge.ends[1]);
        if from != to {
            let ends = [from.min(to), from.max(to)];
            links.entry(ends).or_default().push(LinkEdge {
                edge,
                reversed: from > to,
            });
        }
    }
    Ok(links)
}
