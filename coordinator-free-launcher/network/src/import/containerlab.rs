//! containerlab's topology files: `topology.nodes` and `topology.links`, in YAML.

use std::collections::HashSet;

use dedn_input::text::quoted;

use super::error::TopologyError;
use super::graph::{Attributes, Edge, Graph, Node};
use super::yaml::{self, Value};
use super::{lines::content_lines, wording::count};

/// What an endpoint may name in place of a node: the machine that runs the lab, and its networks.
const OUTSIDE: [&str; 3] = ["host", "mgmt-net", "macvlan"];

/// Whether a line opens the mapping `topology`.
pub(super) fn recognises(text: &str) -> bool {
    content_lines(text).any(|(_, line)| {
        line.strip_prefix("topology:")
            .is_some_and(|rest| rest.is_empty() || rest.trim_start().starts_with(['#', '{', '&']))
    })
}

pub(super) fn parse(text: &str) -> Result<Graph, TopologyError> {
    let documents = yaml::parse(text)?;
    let mut topologies = documents.iter().filter_map(|root| root.get("topology"));
    let topology = topologies.next();
    if let Some(second) = topologies.next() {
        let cause = "a second topology starts here: give each a file of its own";
        return Err(TopologyError::at(second.line, cause));
    }
    let nodes = topology.and_then(|topology| topology.get("nodes"));
    let nodes = nodes.map(Value::entries).unwrap_or_default();
    if nodes.is_empty() {
        return Err(TopologyError::unrecognised(
            topology.and_then(|topology| topology.line),
            "this is not a containerlab topology: it has no mapping \"topology.nodes\"",
        ));
    }
    let names: HashSet<&str> = nodes.iter().map(|&(name, _)| name).collect();
    let mut graph = Graph::default();
    graph.nodes.extend(nodes.iter().map(|&(name, node)| Node {
        id: name.to_owned(),
        attributes: Attributes::default(),
        line: node.line,
    }));
    let links = topology.and_then(|topology| topology.get("links")?.list());
    let links = links.unwrap_or_default();
    for link in links {
        graph.edges.extend(edge(link, &names)?);
    }
    if graph.edges.len() < links.len() {
        let links = count(links.len() - graph.edges.len(), "link");
        graph
            .notes
            .push(format!("left out {links} with only one end in the lab"));
    }
    Ok(graph)
}

/// `None` is a link that leaves the lab, or leads nowhere.
fn edge(link: &Value, nodes: &HashSet<&str>) -> Result<Option<Edge>, TopologyError> {
    let endpoints = link.get("endpoints");
    // The types host, macvlan, mgmt-net, vxlan and dummy.
    if endpoints.is_none() && link.get("endpoint").is_some() {
        return Ok(None);
    }
    let Some([from, to]) = endpoints.and_then(Value::list) else {
        let cause = "expected a list of two \"endpoints\" in this link";
        return Err(TopologyError::at(link.line, cause));
    };
    let (Some(from), Some(to)) = (node_of(from, nodes)?, node_of(to, nodes)?) else {
        return Ok(None);
    };
    let mut attributes = Attributes::default();
    for custom in ["vars", "labels"].iter().filter_map(|key| link.get(key)) {
        for (name, value) in custom.entries() {
            attributes.add(name, value.text().unwrap_or_default());
        }
    }
    Ok(Some(Edge {
        ends: [from.to_owned(), to.to_owned()],
        directed: false,
        speed: attributes.speed(),
    }))
}

/// An endpoint is `node:interface` in the brief form, and a mapping in the extended one. `None` is
/// outside the lab.
fn node_of<'a>(
    endpoint: &'a Value,
    nodes: &HashSet<&str>,
) -> Result<Option<&'a str>, TopologyError> {
    let name = match endpoint.text() {
        Some(brief) => brief.split(':').next(),
        None => endpoint.get("node").and_then(Value::text),
    };
    let cause = match name {
        Some(name) if nodes.contains(name) => return Ok(Some(name)),
        Some(name) if OUTSIDE.contains(&name) => return Ok(None),
        Some(name) => format!("{} is not one of the topology's nodes", quoted(name)),
        None => "expected \"node:interface\", or a mapping with a \"node\"".to_owned(),
    };
    Err(TopologyError::at(endpoint.line, cause))
}
