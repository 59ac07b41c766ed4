//! Rocketfuel's `weights.intra` and `latencies.intra`: one line for each direction of a link, as in
//! `Alby,+Norland101 Brim,+Norland202 2.5`.

use super::error::TopologyError;
use super::graph::{Edge, Graph};
use super::lines::content_lines;

/// A router's name is a place, with `+` for each space, and then a number. Not every place has a
/// comma in it.
pub(super) fn recognises(text: &str) -> bool {
    let numbered = |name: &&str| name.ends_with(|c: char| c.is_ascii_digit());
    text.contains(",+")
        && content_lines(text)
            .filter_map(|(_, line)| ends(line))
            .any(|ends| ends.iter().all(numbered) && ends.iter().any(|name| name.contains(",+")))
}

pub(super) fn parse(text: &str) -> Result<Graph, TopologyError> {
    let edges = content_lines(text).map(|(number, line)| match ends(line) {
        Some(ends) => Ok(Edge {
            ends: ends.map(str::to_owned),
            directed: true,
            speed: None,
        }),
        None => Err(TopologyError::at(
            Some(number),
            "expected two routers and a number on each line of Rocketfuel's weights",
        )),
    });
    Ok(Graph {
        edges: edges.collect::<Result<_, _>>()?,
        edges_only: true,
        notes: vec!["did not use Rocketfuel's weights or latencies, which are not speeds".into()],
        ..Graph::default()
    })
}

fn ends(line: &str) -> Option<[&str; 2]> {
    match line.split_whitespace().take(4).collect::<Vec<_>>()[..] {
        [from, to, weight] if weight.parse::<f64>().is_ok() => Some([from, to]),
        _ => None,
    }
}
