//! GraphML, with yEd's labels and coordinates.

use std::collections::HashMap;

use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};

use super::{
    entities,
    error::{LineCounter, TopologyError},
    graph::{Attributes, Edge, Graph, Node},
};

/// An element that is open.
struct Element {
    name: String,
    line: Option<usize>,
    /// The attributes in its tag.
    own: Attributes,
    /// The attributes that elements inside it give it, such as `<data>`.
    data: Attributes,
    text: String,
}

impl Element {
    fn new(tag: &BytesStart, line: Option<usize>) -> Result<Self, TopologyError> {
        let mut own = Attributes::default();
        for attribute in tag.attributes() {
            let attribute =
                attribute.map_err(|error| TopologyError::at(line, error.to_string()))?;
            own.add(attribute.key.0, entities::decode(&attribute.value));
        }
        let name = tag
            .name()
            .0
            .rsplit(':')
            .next()
            .unwrap_or_default()
            .to_owned();
        Ok(Self {
            name,
            line,
            own,
            data: Attributes::default(),
            text: String::new(),
        })
    }

    fn required(&self, key: &str) -> Result<String, TopologyError> {
        self.own.get(key).map(str::to_owned).ok_or_else(|| {
            TopologyError::at(self.line, format!("this <{}> has no {key}", self.name))
        })
    }
}

/// Real files nest far less deep. Closing an element searches all that are open, so without a limit
/// the time could grow as the square of the size.
const MAX_DEPTH: usize = 200;

#[derive(Default)]
struct Parser {
    graph: Graph,
    open: Vec<Element>,
    /// Attributes' names by their keys.
    keys: HashMap<String, String>,
    edge_defaults: Attributes,
}

pub(super) fn parse(text: &str) -> Result<Graph, TopologyError> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    let mut lines = LineCounter::new(text);
    let mut parser = Parser::default();
    loop {
        let line = Some(lines.advance_to(reader.buffer_position() as usize));
        let event = reader
            .read_event()
            .map_err(|error| TopologyError::at(line, error.to_string()))?;
        match event {
            Event::Start(tag) => parser.start(Element::new(&tag, line)?)?,
            Event::End(_) => parser.end()?,
            Event::Text(text) => parser.add_text(&text),
            Event::CData(text) => parser.add_text(&text),
            Event::GeneralRef(name) => parser.add_text(&entities::decode(&format!("&{};", &*name))),
            Event::Eof => return parser.finish(),
            _ => {}
        }
    }
}

impl Parser {
    fn start(&mut self, element: Element) -> Result<(), TopologyError> {
        let refuse = |cause: String| Err(TopologyError::at(element.line, cause));
        if element.name == "hyperedge" {
            return refuse(
                "a <hyperedge> is not a link between two nodes: replace it by a node and edges"
                    .into(),
            );
        }
        if self.open.is_empty() && element.name != "graphml" {
            return refuse(format!("this is XML with <{}>, not GraphML", element.name));
        }
        if self.open.len() == MAX_DEPTH {
            return refuse(format!("elements nest more than {MAX_DEPTH} deep"));
        }
        self.open.push(element);
        Ok(())
    }

    fn add_text(&mut self, text: &str) {
        if let Some(element) = self.open.last_mut() {
            element.text.push_str(text);
        }
    }

    fn end(&mut self) -> Result<(), TopologyError> {
        let Some(element) = self.open.pop() else {
            return Ok(());
        };
        match element.name.as_str() {
            "key" => self.add_key(&element)?,
            "data" => {
                let key = element.required("key")?;
                let name = self.keys.get(&key).cloned().unwrap_or(key);
                self.add_attribute(&name, element.text);
            }
            "default" | "NodeLabel" => self.add_attribute(&element.name, element.text),
            "Geometry" => self.add_position(&element),
            "node" => self.graph.nodes.push(Node {
                id: element.required("id")?,
                attributes: element.data,
                line: element.line,
            }),
            "edge" => self.add_edge(element)?,
            _ => {}
        }
        Ok(())
    }

    fn finish(self) -> Result<Graph, TopologyError> {
        if let Some(element) = self.open.last() {
            let cause = format!("<{}> is never closed: is the file cut short?", element.name);
            return Err(TopologyError::at(element.line, cause));
        }
        Ok(self.graph)
    }

    /// A `<key>` declares an attribute, which `<data>` then refers to by the key's id.
    fn add_key(&mut self, key: &Element) -> Result<(), TopologyError> {
        let id = key.required("id")?;
        let name = key.own.get("attr.name").unwrap_or(&id).to_owned();
        if key.own.get("for") == Some("edge")
            && let Some(default) = key.data.get("default")
        {
            self.edge_defaults.add(&name, default);
        }
        self.keys.insert(id, name);
        Ok(())
    }

    fn add_position(&mut self, geometry: &Element) {
        let coordinate = |axis| geometry.own.get(axis)?.parse::<f64>().ok();
        if let [Some(x), Some(y)] = ["x", "y"].map(coordinate) {
            self.add_attribute("x", x.to_string());
            // On yEd's canvas y points down.
            self.add_attribute("y", (-y).to_string());
        }
    }

    fn add_edge(&mut self, mut edge: Element) -> Result<(), TopologyError> {
        let directed = match edge.own.get("directed") {
            Some(directed) => directed == "true",
            None => {
                let mut outwards = self.open.iter().rev();
                outwards.find_map(|outer| outer.own.get("edgedefault")) == Some("directed")
            }
        };
        // The first value of a name counts, so the defaults go last.
        edge.data.0.extend_from_slice(&self.edge_defaults.0);
        self.graph.edges.push(Edge {
            ends: [edge.required("source")?, edge.required("target")?],
            directed,
            speed: edge.data.speed(),
        });
        Ok(())
    }

    /// Gives an attribute to the innermost open element that can have one.
    fn add_attribute(&mut self, name: &str, value: String) {
        let can_own =
            |outer: &&mut Element| ["key", "node", "edge", "graph"].contains(&outer.name.as_str());
        if let Some(owner) = self.open.iter_mut().rfind(can_own) {
            owner.data.add(name, value);
        }
    }
}
