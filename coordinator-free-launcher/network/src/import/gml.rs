//! GML: nested lists of keys and values.

use dedn_input::text::quoted;

use super::{
    entities,
    error::{LineCounter, TopologyError},
    graph::{Attributes, Edge, Graph, Node},
};

enum Token<'a> {
    Open,
    Close,
    Word(&'a str),
    Text(&'a str),
}

struct Tokens<'a> {
    rest: &'a str,
    /// The length of the whole text.
    length: usize,
    lines: LineCounter<'a>,
}

impl<'a> Tokens<'a> {
    fn line(&mut self) -> Option<usize> {
        Some(self.lines.advance_to(self.length - self.rest.len()))
    }

    fn error(&mut self, cause: impl Into<String>) -> TopologyError {
        TopologyError::at(self.line(), cause.into())
    }

    fn next(&mut self) -> Result<Option<Token<'a>>, TopologyError> {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self
                .rest
                .split_once('\n')
                .map_or("", |(_, rest)| rest.trim_start());
        }
        let text = self.rest;
        let (token, length) = match text.bytes().next() {
            None => return Ok(None),
            Some(b'[') => (Token::Open, 1),
            Some(b']') => (Token::Close, 1),
            Some(b'"') => {
                let end = 1 + text[1..]
                    .find('"')
                    .ok_or_else(|| self.error("a quote is never closed"))?;
                (Token::Text(&text[1..end]), end + 1)
            }
            Some(_) => {
                let end = text
                    .find(|c: char| c.is_whitespace() || "[]\"".contains(c))
                    .unwrap_or(text.len());
                (Token::Word(&text[..end]), end)
            }
        };
        self.rest = &text[length..];
        Ok(Some(token))
    }
}

/// A list whose `]` is yet to come.
struct OpenList {
    /// In lower case.
    key: String,
    line: Option<usize>,
}

/// Whether `graph [` stands anywhere in the text, and a node or an edge too.
pub(super) fn recognises(text: &str) -> bool {
    let opens = |key: &str| {
        text.split('[').rev().skip(1).any(|before| {
            let before = before.trim_end();
            let last = before.get(before.len().saturating_sub(key.len())..);
            last.is_some_and(|last| last.eq_ignore_ascii_case(key))
        })
    };
    opens("graph") && (opens("node") || opens("edge"))
}

pub(super) fn parse(text: &str) -> Result<Graph, TopologyError> {
    let mut tokens = Tokens {
        rest: text,
        length: text.len(),
        lines: LineCounter::new(text),
    };
    let mut graph = Graph::default();
    let (mut directed, mut is_from_yed) = (false, false);
    // From the outside in: the graph, a node or an edge, and any lists within that.
    let mut open: Vec<OpenList> = Vec::new();
    // The attributes of the node or edge that is open.
    let mut attributes = Attributes::default();
    while let Some(token) = tokens.next()? {
        let key = match token {
            Token::Word(key) => key,
            Token::Close => {
                let list = open
                    .pop()
                    .ok_or_else(|| tokens.error("a ] closes no list"))?;
                if open.len() == 1 {
                    add(&mut graph, &list, attributes)?;
                    attributes = Attributes::default();
                }
                continue;
            }
            _ => return Err(tokens.error("a value stands where a key should")),
        };
        let value = match tokens.next()? {
            Some(Token::Word(word)) => word.to_owned(),
            Some(Token::Text(text)) => entities::decode(text),
            Some(Token::Open) => {
                open.push(OpenList {
                    key: key.to_lowercase(),
                    line: tokens.line(),
                });
                continue;
            }
            _ => return Err(tokens.error(format!("the key {} has no value", quoted(key)))),
        };
        match &open[..] {
            [] if key.eq_ignore_ascii_case("creator") => is_from_yed = value == "yFiles",
            [_graph] if key.eq_ignore_ascii_case("directed") => directed = value == "1",
            [_graph, _element] => attributes.add(key, value),
            [_graph, _element, inner] => match inner.key.as_str() {
                // On yEd's canvas y points down.
                "graphics" if is_from_yed && key == "y" => {
                    let upwards = value.parse().map(|y: f64| (-y).to_string());
                    attributes.add(key, upwards.unwrap_or(value));
                }
                "graphics" => attributes.add(key, value),
                "pos" if key == "x" || key == "y" => attributes.add(key, value),
                // yEd's.
                "labelgraphics" if key == "text" => attributes.add("edgelabel", value),
                _ => {}
            },
            _ => {}
        }
    }
    if let Some(OpenList { key, line }) = open.pop() {
        return Err(TopologyError::at(
            line,
            format!(
                "the list {} is never closed: is the file cut short?",
                quoted(&key)
            ),
        ));
    }
    for edge in &mut graph.edges {
        edge.directed = directed;
    }
    Ok(graph)
}

/// Adds a list that has just closed to the graph, if it is a node or an edge.
fn add(graph: &mut Graph, list: &OpenList, attributes: Attributes) -> Result<(), TopologyError> {
    let required = |name| match attributes.get(name) {
        Some(value) => Ok(value.to_owned()),
        None => Err(TopologyError::at(
            list.line,
            format!("this {} has no {name}", list.key),
        )),
    };
    match list.key.as_str() {
        "node" => graph.nodes.push(Node {
            id: required("id")?,
            attributes,
            line: list.line,
        }),
        "edge" => graph.edges.push(Edge {
            ends: [required("source")?, required("target")?],
            directed: false,
            speed: attributes.speed(),
        }),
        _ => {}
    }
    Ok(())
}
