//! GraphML, with yEd's labels and coordinates.

use std::collections::HashMap;

use super::{
    budget::Budget,
    error::TopologyError,
    graph::{Attributes, Edge, Graph, Node},
    xml::{self, Element},
};

#[derive(Default)]
struct Parser {
    graph: Graph,
    /// Attributes' names by their keys.
    keys: HashMap<String, String>,
    edge_defaults: Attributes,
    budget: Budget,
}

pub(super) fn parse(text: &str) -> Result<Graph, TopologyError> {
    let mut parser = Parser::default();
    xml::walk(text, |element, open| parser.add(element, open))?;
    Ok(parser.graph)
}

impl Parser {
    fn add(&mut self, element: Element, open: &mut [Element]) -> Result<(), TopologyError> {
        match element.name.as_str() {
            "key" => self.add_key(&element)?,
            "data" => {
                let key = element.required("key")?;
                let name = self.keys.get(&key).unwrap_or(&key);
                self.budget.spend(name.len(), element.line)?;
                add_attribute(open, name, element.text);
            }
            "default" | "NodeLabel" | "EdgeLabel" => {
                add_attribute(open, &element.name, element.text);
            }
            "Geometry" => add_position(open, &element),
            "node" => self.graph.nodes.push(Node {
                id: element.required("id")?,
                attributes: element.data,
                line: element.line,
            }),
            "edge" => self.add_edge(element, open)?,
            "hyperedge" => {
                return Err(TopologyError::at(
                    element.line,
                    "a <hyperedge> is not a link between two nodes: replace it by a node and edges",
                ));
            }
            _ => {}
        }
        Ok(())
    }

    /// A `<key>` declares an attribute, which `<data>` then refers to by the key's id.
    fn add_key(&mut self, key: &Element) -> Result<(), TopologyError> {
        let id = key.required("id")?;
        let name = key.own.get("attr.name").unwrap_or(&id).to_owned();
        if matches!(key.own.get("for"), Some("edge" | "all") | None)
            && let Some(default) = key.data.get("default")
        {
            self.edge_defaults.add(&name, default);
        }
        self.keys.insert(id, name);
        Ok(())
    }

    fn add_edge(&mut self, mut edge: Element, open: &[Element]) -> Result<(), TopologyError> {
        let directed = match edge.own.get("directed") {
            Some(directed) => directed == "true",
            None => {
                let mut outwards = open.iter().rev();
                outwards.find_map(|outer| outer.own.get("edgedefault")) == Some("directed")
            }
        };
        for (name, value) in &self.edge_defaults.0 {
            self.budget.spend(name.len() + value.len(), edge.line)?;
            if edge.data.get(name).is_none() {
                edge.data.add(name, value);
            }
        }
        self.graph.edges.push(Edge {
            ends: [edge.required("source")?, edge.required("target")?],
            directed,
            speed: edge.data.speed(),
        });
        Ok(())
    }
}

fn add_position(open: &mut [Element], geometry: &Element) {
    let coordinate = |axis| geometry.own.get(axis)?.parse::<f64>().ok();
    if let [Some(x), Some(y)] = ["x", "y"].map(coordinate) {
        add_attribute(open, "x", x.to_string());
        // On yEd's canvas y points down.
        add_attribute(open, "y", (-y).to_string());
    }
}

/// Gives an attribute to the innermost open element that can have one.
fn add_attribute(open: &mut [Element], name: &str, value: String) {
    let can_own =
        |outer: &&mut Element| ["key", "node", "edge", "graph"].contains(&outer.name.as_str());
    if let Some(owner) = open.iter_mut().rfind(can_own) {
        owner.data.add(name, value);
    }
}
