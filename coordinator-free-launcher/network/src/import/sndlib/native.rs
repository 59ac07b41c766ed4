//! SNDlib's native format: sections such as `NODES ( ... )` and `LINKS ( ... )`.

use std::iter::Peekable;

use dedn_input::text::quoted;

use super::{Instance, Link, amount};
use crate::import::error::TopologyError;
use crate::import::graph::{Attributes, Graph, Node};
use crate::import::lines::content_lines;

const SIGNATURE: &str = "?SNDlib";

/// Copies that have lost the signature start with a section.
pub(in crate::import) fn recognises(text: &str) -> bool {
    content_lines(text).next().is_some_and(|(_, line)| {
        let start: Vec<_> = words(line).take(2).collect();
        line.starts_with(SIGNATURE) || (start == ["META", "("] || start == ["NODES", "("])
    })
}

pub(in crate::import) fn parse(text: &str) -> Result<Graph, TopologyError> {
    let mut lines = content_lines(text).peekable();
    if let Some((number, signature)) = lines.next_if(|(_, line)| line.starts_with(SIGNATURE))
        && signature.contains("type")
        && !signature.contains("network")
    {
        let cause = "this SNDlib file is not of the type \"network\"";
        return Err(TopologyError::unrecognised(Some(number), cause));
    }
    let tokens = lines.flat_map(|(number, line)| words(line).map(move |word| (number, word)));
    let mut parser = Parser {
        tokens: tokens.peekable(),
        line: None,
    };
    let mut instance = Instance::default();
    while parser.tokens.peek().is_some() {
        parser.section(&mut instance)?;
    }
    Ok(instance.into_graph())
}

/// The words before any comment. A bracket or an equals sign is a word of its own.
fn words(line: &str) -> impl Iterator<Item = &str> {
    const MARKS: [char; 3] = ['(', ')', '='];
    line.split_whitespace()
        .take_while(|word| !word.starts_with('#'))
        .flat_map(|word| word.split_inclusive(MARKS))
        .flat_map(|piece| {
            let word = piece.trim_end_matches(MARKS);
            [word, &piece[word.len()..]]
        })
        .filter(|word| !word.is_empty())
}

struct Parser<Tokens: Iterator> {
    /// Words, with their lines.
    tokens: Peekable<Tokens>,
    /// The line of the last word that was taken.
    line: Option<usize>,
}

impl<'a, Tokens: Iterator<Item = (usize, &'a str)>> Parser<Tokens> {
    fn section(&mut self, instance: &mut Instance) -> Result<(), TopologyError> {
        let name = self.name("a section")?;
        self.expect("(")?;
        match name {
            "NODES" => {
                while !self.skip(")") {
                    instance.nodes.push(self.node()?);
                }
            }
            "LINKS" => {
                while !self.skip(")") {
                    instance.links.push(self.link()?);
                }
            }
            _ => {
                let mut depth = 1_usize;
                while depth > 0 {
                    match self.take("\")\"", Some)? {
                        "(" => depth += 1,
                        ")" => depth -= 1,
                        "unit" if name == "META" && self.skip("=") => {
                            let unit = self.tokens.peek();
                            instance.unit = unit.map(|&(_, word)| word.to_owned());
                        }
                        _ => {}
                    }
                }
            }
        }
        Ok(())
    }

    /// `id [( longitude latitude )]`
    fn node(&mut self) -> Result<Node, TopologyError> {
        let id = self.name("a node")?.to_owned();
        let line = self.line;
        let mut attributes = Attributes::default();
        if self.skip("(") && !self.skip(")") {
            for axis in ["x", "y"] {
                attributes.add(axis, self.take("a coordinate", amount)?.to_string());
            }
            self.expect(")")?;
        }
        Ok(Node {
            id,
            attributes,
            line,
        })
    }

    /// `id ( source target ) capacity cost routing_cost setup_cost ( {capacity cost}* )`
    fn link(&mut self) -> Result<Link, TopologyError> {
        self.name("a link")?;
        self.expect("(")?;
        let ends = [self.name("a node")?, self.name("a node")?];
        self.expect(")")?;
        let installed = self.take("a capacity", amount)?;
        for _ in 0..3 {
            self.take("a cost", amount)?;
        }
        let mut modules = Vec::new();
        if self.skip("(") {
            while !self.skip(")") {
                modules.push(self.take("a module's capacity", amount)?);
                self.take("a module's cost", amount)?;
            }
        }
        Ok(Link {
            ends: ends.map(str::to_owned),
            installed,
            modules,
        })
    }

    /// Takes the next word if it is `word`.
    fn skip(&mut self, word: &str) -> bool {
        self.tokens.next_if(|&(_, next)| next == word).is_some()
    }

    fn expect(&mut self, word: &str) -> Result<(), TopologyError> {
        self.take(&quoted(word), |next| (next == word).then_some(()))
    }

    fn name(&mut self, what: &str) -> Result<&'a str, TopologyError> {
        self.take(what, |word| (word != "(" && word != ")").then_some(word))
    }

    /// Takes the next word, which `read` must accept as `what`.
    fn take<T>(
        &mut self,
        what: &str,
        read: impl FnOnce(&'a str) -> Option<T>,
    ) -> Result<T, TopologyError> {
        let Some((line, word)) = self.tokens.next() else {
            let cause = "an SNDlib section is never closed: is the file cut short?";
            return Err(TopologyError::at(self.line, cause));
        };
        self.line = Some(line);
        read(word).ok_or_else(|| {
            let cause = format!("SNDlib has {what} here, not {}", quoted(word));
            TopologyError::at(self.line, cause)
        })
    }
}
