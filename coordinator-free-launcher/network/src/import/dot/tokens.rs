//! DOT's words and marks.

use std::fmt;

use dedn_input::text::quoted;

use crate::import::error::{LineCounter, TopologyError};
use crate::import::python::string_length;

const MARKS: [&str; 11] = ["--", "->", "{", "}", "[", "]", ";", ",", ":", "=", "+"];

const KEYWORDS: [&str; 6] = ["strict", "graph", "digraph", "subgraph", "node", "edge"];

#[derive(PartialEq)]
pub(super) enum Token {
    /// A mark, or a keyword in lower case.
    Fixed(&'static str),
    /// A word, a number or a quoted string.
    Id(String),
    /// What stands between the outermost `<` and `>`.
    Html(String),
    End,
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(text) => f.write_str(&quoted(text)),
            Self::Id(text) | Self::Html(text) => f.write_str(&quoted(text)),
            Self::End => f.write_str("the end of the file"),
        }
    }
}

pub(super) struct Tokens<'a> {
    /// The token that [`Self::advance`] gives next.
    pub next: Token,
    /// The line that `next` is on.
    pub line: Option<usize>,
    rest: &'a str,
    /// The length of the whole text.
    length: usize,
    lines: LineCounter<'a>,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Result<Self, TopologyError> {
        let mut tokens = Self {
            next: Token::End,
            line: None,
            rest: text,
            length: text.len(),
            lines: LineCounter::new(text),
        };
        tokens.advance()?;
        Ok(tokens)
    }

    pub fn advance(&mut self) -> Result<Token, TopologyError> {
        self.rest = skip_comments(self.rest);
        self.line = Some(self.lines.advance_to(self.length - self.rest.len()));
        let (token, length) = first_token(self.rest).map_err(|cause| self.error(cause))?;
        self.rest = &self.rest[length..];
        Ok(std::mem::replace(&mut self.next, token))
    }

    pub fn is_at(&self, fixed: &'static str) -> bool {
        self.next == Token::Fixed(fixed)
    }

    /// Takes the next token if it is `fixed`.
    pub fn skip(&mut self, fixed: &'static str) -> Result<bool, TopologyError> {
        let found = self.is_at(fixed);
        if found {
            self.advance()?;
        }
        Ok(found)
    }

    pub fn expect(&mut self, fixed: &'static str) -> Result<(), TopologyError> {
        if self.skip(fixed)? {
            return Ok(());
        }
        Err(self.unexpected(&quoted(fixed)))
    }

    /// Takes an id of any kind, and those that `+` joins to it.
    pub fn id(&mut self, what: &str) -> Result<String, TopologyError> {
        let mut id = String::new();
        loop {
            match &self.next {
                Token::Id(text) | Token::Html(text) => id.push_str(text),
                _ => return Err(self.unexpected(what)),
            }
            self.advance()?;
            if !self.skip("+")? {
                return Ok(id);
            }
        }
    }

    pub fn unexpected(&self, what: &str) -> TopologyError {
        self.error(format!("DOT has {what} here, not {}", self.next))
    }

    pub fn error(&self, cause: impl Into<String>) -> TopologyError {
        TopologyError::at(self.line, cause)
    }
}

/// Stops at a comment that is never closed.
fn skip_comments(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        if text.starts_with('#') || text.starts_with("//") {
            text = text.split_once('\n').map_or("", |(_, rest)| rest);
        } else if let Some((_, rest)) = text.strip_prefix("/*").and_then(|t| t.split_once("*/")) {
            text = rest;
        } else {
            return text;
        }
    }
}

/// The token that `text` starts with, and its bytes.
fn first_token(text: &str) -> Result<(Token, usize), String> {
    if let Some(mark) = MARKS.iter().find(|mark| text.starts_with(**mark)) {
        return Ok((Token::Fixed(mark), mark.len()));
    }
    match text.chars().next() {
        None => Ok((Token::End, 0)),
        Some('"') => {
            let length = string_length(text).ok_or("a quote is never closed")?;
            let inner = text[1..length - 1].replace("\\\n", "");
            Ok((Token::Id(inner.replace("\\\"", "\"")), length))
        }
        Some('<') => {
            let length = html_length(text).ok_or("a < is never closed")?;
            Ok((Token::Html(text[1..length - 1].to_owned()), length))
        }
        Some('/') if text.starts_with("/*") => Err("a comment is never closed".into()),
        Some(_) => word(text),
    }
}

fn html_length(text: &str) -> Option<usize> {
    let mut depth = 0_usize;
    let end = text.bytes().position(|byte| {
        match byte {
            b'<' => depth += 1,
            b'>' => depth -= 1,
            _ => {}
        }
        depth == 0
    })?;
    Some(end + 1)
}

/// Graphviz cuts `10G` and `10.0.0.1` in two, with a warning. Here they are the one word that their
/// writer meant.
fn word(text: &str) -> Result<(Token, usize), String> {
    let in_word = |c: char| {
        c.is_ascii_alphanumeric() || c == '_' || c == '.' || !(c.is_ascii() || c.is_whitespace())
    };
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let rest = unsigned.trim_start_matches(in_word);
    let word = &text[..text.len() - rest.len()];
    let hyphenated = rest.starts_with('-') && !rest.starts_with("--") && !rest.starts_with("->");
    let stray_minus = word.starts_with('-') && word.parse::<f64>().is_err();
    if word.is_empty() || hyphenated || stray_minus {
        let whole = quoted(text.split_whitespace().next().unwrap_or_default());
        return Err(format!("{whole} is not DOT; put such a name in quotes"));
    }
    let token = match KEYWORDS.iter().find(|key| word.eq_ignore_ascii_case(key)) {
        Some(keyword) => Token::Fixed(keyword),
        None => Token::Id(word.to_owned()),
    };
    Ok((token, word.len()))
}
