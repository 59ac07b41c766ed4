//! GraphML, with yEd's labels and coordinates.

use std::collections::HashMap;

use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};

use super::{
    entities,
    graph::{Attributes, Edge, Flaw, Graph, LineCounter, Node},
};

/// An element that is open.
struct Element {
    name: String,
    line: Option<usize>,
    /// Those in its tag.
    own: Attributes,
    /// Those that its descendants give it.
    data: Attributes,
    text: String,
}

impl Element {
    fn new(tag: &BytesStart, line: Option<usize>) -> Result<Self, Flaw> {
        let mut own = Attributes::default();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| Flaw(line, error.to_string()))?;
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

    fn needed(&self, key: &str) -> Result<String, Flaw> {
        self.own
            .exact(key)
            .map(str::to_owned)
            .ok_or_else(|| Flaw(self.line, format!("this <{}> has no {key}", self.name)))
    }
}

/// Groups of nodes nest a few deep. Each element looks through the ones around it.
const MAX_DEPTH: usize = 200;

#[derive(Default)]
struct Parser {
    graph: Graph,
    open: Vec<Element>,
    /// Attributes' names by their keys.
    keys: HashMap<String, String>,
    edge_defaults: Attributes,
}

pub(super) fn parse(text: &str) -> Result<Graph, Flaw> {
    let (mut reader, mut lines, mut parser) = (
        Reader::from_str(text),
        LineCounter::new(text),
        Parser::default(),
    );
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    loop {
        let line = lines.at(reader.buffer_position() as usize);
        let content = match reader
            .read_event()
            .map_err(|error| Flaw(line, error.to_string()))?
        {
            Event::Start(tag) => {
                parser.start(Element::new(&tag, line)?)?;
                continue;
            }
            Event::End(_) => {
                parser.end()?;
                continue;
            }
            Event::Text(text) => text.to_string(),
            Event::CData(text) => text.to_string(),
            Event::GeneralRef(name) => entities::decode(&format!("&{};", &*name)),
            Event::Eof => break,
            _ => continue,
        };
        parser
            .open
            .last_mut()
            .into_iter()
            .for_each(|element| element.text.push_str(&content));
    }
    match parser.open.pop() {
        Some(element) => Err(Flaw(
            element.line,
            format!("<{}> is never closed: is the file cut short?", element.name),
        )),
        None => Ok(parser.graph),
    }
}

impl Parser {
    fn start(&mut self, element: Element) -> Result<(), Flaw> {
        let cause = match element.name.as_str() {
            "hyperedge" => {
                "a <hyperedge> is not a link between two nodes: replace it by a node and edges"
                    .to_owned()
            }
            name if self.open.is_empty() && name != "graphml" => {
                format!("this is XML with <{name}>, not GraphML")
            }
            _ if self.open.len() == MAX_DEPTH => {
                format!("elements nest more than {MAX_DEPTH} deep")
            }
            _ => {
                self.open.push(element);
                return Ok(());
            }
        };
        Err(Flaw(element.line, cause))
    }

    fn end(&mut self) -> Result<(), Flaw> {
        let Some(mut element) = self.open.pop() else {
            return Ok(());
        };
        match element.name.as_str() {
            "key" => {
                let id = element.needed("id")?;
                let name = element.own.exact("attr.name").unwrap_or(&id).to_owned();
                if let (Some(default), Some("edge")) =
                    (element.data.exact("default"), element.own.exact("for"))
                {
                    self.edge_defaults.add(&name, default);
                }
                self.keys.insert(id, name);
            }
            "data" => {
                let key = element.needed("key")?;
                self.give(&self.keys.get(&key).unwrap_or(&key).clone(), element.text);
            }
            "default" | "NodeLabel" => self.give(&element.name, element.text),
            "Geometry" => {
                // On yEd's canvas y points down.
                let [x, y] = ["x", "y"].map(|axis| {
                    element
                        .own
                        .exact(axis)
                        .and_then(|value| value.parse::<f64>().ok())
                });
                for (axis, value) in x
                    .zip(y)
                    .into_iter()
                    .flat_map(|(x, y)| [("x", x), ("y", -y)])
                {
                    self.give(axis, value.to_string());
                }
            }
            "node" => self.graph.nodes.push(Node {
                id: element.needed("id")?,
                attributes: element.data,
                line: element.line,
            }),
            "edge" => {
                let default = self
                    .open
                    .iter()
                    .rev()
                    .find_map(|outer| outer.own.exact("edgedefault"));
                let directed = element
                    .own
                    .exact("directed")
                    .map_or(default == Some("directed"), |own| own == "true");
                element.data.0.extend_from_slice(&self.edge_defaults.0);
                let ends = [element.needed("source")?, element.needed("target")?];
                self.graph.edges.push(Edge {
                    ends,
                    directed,
                    speed: element.data.speed(),
                });
            }
            _ => {}
        }
        Ok(())
    }

    /// Gives an attribute to the nearest element that can have one.
    fn give(&mut self, name: &str, value: String) {
        let owner = self
            .open
            .iter_mut()
            .rfind(|outer| ["key", "node", "edge", "graph"].contains(&outer.name.as_str()));
        owner
            .into_iter()
            .for_each(|owner| owner.data.add(name, value.as_str()));
    }
}
