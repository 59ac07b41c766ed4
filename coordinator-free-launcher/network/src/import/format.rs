//! Which format a text is in. The content tells, as well as the extension, since files are often
//! published as `.txt`.

use super::error::TopologyError;
use super::graph::Graph;
use super::lines::content_lines;
use super::{containerlab, dot, edge_list, gml, graphml, inet, json, rocketfuel, sndlib, xml};

/// Formats with a signature come first. An edge list has none, so it is what remains.
pub(super) fn parse(text: &str, extension: &str) -> Result<Graph, TopologyError> {
    if is_xml(text) {
        parse_xml(text)
    } else if is_json(text) {
        json::parse(text)
    } else if sndlib::native::recognises(text) {
        sndlib::native::parse(text)
    } else if dot::recognises(text) {
        dot::parse(text)
    } else if containerlab::recognises(text) {
        containerlab::parse(text)
    } else if gml::recognises(text) {
        gml::parse(text)
    } else {
        match extension {
            "graphml" | "xml" => parse_xml(text),
            "json" => json::parse(text),
            "gml" => gml::parse(text),
            "dot" | "gv" => dot::parse(text),
            "yml" | "yaml" => containerlab::parse(text),
            "intra" => rocketfuel::parse(text),
            _ => parse_rows(text),
        }
    }
}

/// The formats that are only rows of words and numbers.
fn parse_rows(text: &str) -> Result<Graph, TopologyError> {
    if let Some((line, name)) = unread_format(text) {
        let cause = format!("this is {name}, which is not read");
        Err(TopologyError::unrecognised(Some(line), cause))
    } else if rocketfuel::recognises(text) {
        rocketfuel::parse(text)
    } else if inet::recognises(text) {
        inet::parse(text)
    } else {
        edge_list::parse(text)
    }
}

fn is_xml(text: &str) -> bool {
    let text = text.trim();
    let openings = ["<?xml", "<graphml", "<!"];
    openings.iter().any(|tag| text.starts_with(tag))
        || (text.starts_with('<') && text.ends_with('>') && text.contains("</"))
}

fn parse_xml(text: &str) -> Result<Graph, TopologyError> {
    let root = xml::root(text)?;
    match root.name.as_str() {
        "graphml" => graphml::parse(text),
        "network" if text.contains("networkStructure") => sndlib::xml::parse(text),
        name => Err(TopologyError::unrecognised(
            root.line,
            format!("this is XML with <{name}>, not GraphML or an SNDlib network"),
        )),
    }
}

fn is_json(text: &str) -> bool {
    let text = text.trim_start();
    let list = text.strip_prefix('[').map(str::trim_start);
    text.starts_with('{') || list.is_some_and(|items| items.starts_with(['{', '[', '"']))
}

/// How far down a format's signature is looked for.
const SIGNATURE_LINES: usize = 200;

/// The line and the name of a known format whose rows could pass for links.
fn unread_format(text: &str) -> Option<(usize, &'static str)> {
    let mut lines = content_lines(text).take(SIGNATURE_LINES);
    lines.find_map(|(number, line)| {
        let line = line.to_ascii_lowercase();
        let words: Vec<_> = line.split_whitespace().take(16).collect();
        let name = match words[..] {
            ["topology:", "(", ..] => "BRITE",
            ["*vertices" | "*network" | "*edges" | "*arcs", ..] => "Pajek",
            [
                "p",
                "edge" | "col" | "sp" | "max" | "min" | "asn" | "tw",
                _,
                _,
                ..,
            ] => "DIMACS",
            ["dl", size, ..] if size.starts_with("n=") => "UCINET's DL",
            ["%", "bip", ..] => "a two-mode KONECT network",
            ["%%matrixmarket", _, "array", ..] => "a dense Matrix Market matrix",
            [first, ..] if first.starts_with("nodedef>") => "GDF",
            [_, place, ..] if place.starts_with('@') && words.contains(&"->") => {
                "a Rocketfuel .cch map"
            }
            _ => return None,
        };
        Some((number, name))
    })
}
