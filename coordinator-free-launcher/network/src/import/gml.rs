//! GML: nested lists of keys and values.

use dedn_input::text::quoted;

use super::{
    entities,
    graph::{Attributes, Edge, Flaw, Graph, LineCounter, Node},
};

enum Token<'a> {
    Open,
    Close,
    Word(&'a str),
    Text(&'a str),
}

struct Tokens<'a> {
    rest: &'a str,
    length: usize,
    lines: LineCounter<'a>,
}

impl<'a> Tokens<'a> {
    fn line(&mut self) -> Option<usize> {
        self.lines.at(self.length - self.rest.len())
    }

    fn flaw(&mut self, cause: impl Into<String>) -> Flaw {
        Flaw(self.line(), cause.into())
    }

    fn next(&mut self) -> Result<Option<Token<'a>>, Flaw> {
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
                    .ok_or_else(|| self.flaw("a quote is never closed"))?;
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

pub(super) fn parse(text: &str) -> Result<Graph, Flaw> {
    let mut tokens = Tokens {
        rest: text,
        length: text.len(),
        lines: LineCounter::new(text),
    };
    let (mut graph, mut directed) = (Graph::default(), false);
    // The lists that are open. Those inside a node or an edge, such as `graphics`, count as its own attributes.
    let mut open: Vec<(String, Option<usize>)> = Vec::new();
    let mut attributes = Attributes::default();
    while let Some(token) = tokens.next()? {
        let key = match token {
            Token::Word(key) => key,
            Token::Close => {
                let (kind, line) = open
                    .pop()
                    .ok_or_else(|| tokens.flaw("a ] closes no list"))?;
                if open.len() == 1 {
                    add(&mut graph, &kind, std::mem::take(&mut attributes), line)?;
                }
                continue;
            }
            _ => return Err(tokens.flaw("a value stands where a key should")),
        };
        let value = match tokens.next()? {
            Some(Token::Word(word)) => word.to_owned(),
            Some(Token::Text(text)) => entities::decode(text),
            Some(Token::Open) => {
                open.push((key.to_lowercase(), tokens.line()));
                continue;
            }
            _ => return Err(tokens.flaw(format!("the key {} has no value", quoted(key)))),
        };
        match open.len() {
            1 if key.eq_ignore_ascii_case("directed") => directed = value == "1",
            2 => attributes.add(key, value),
            3 if open[2].0 == "graphics" => attributes.add(key, value),
            _ => {}
        }
    }
    if let Some((kind, line)) = open.pop() {
        return Err(Flaw(
            line,
            format!(
                "the list {} is never closed: is the file cut short?",
                quoted(&kind)
            ),
        ));
    }
    graph
        .edges
        .iter_mut()
        .for_each(|edge| edge.directed = directed);
    Ok(graph)
}

fn add(
    graph: &mut Graph,
    kind: &str,
    attributes: Attributes,
    line: Option<usize>,
) -> Result<(), Flaw> {
    let needed = |key| {
        attributes
            .exact(key)
            .map(str::to_owned)
            .ok_or(Flaw(line, format!("this {kind} has no {key}")))
    };
    match kind {
        "node" => graph.nodes.push(Node {
            id: needed("id")?,
            attributes,
            line,
        }),
        "edge" => {
            let ends = [needed("source")?, needed("target")?];
            graph.edges.push(Edge {
                ends,
                directed: false,
                speed: attributes.speed(),
            });
        }
        _ => {}
    }
    Ok(())
}
