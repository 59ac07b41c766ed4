//! What the Inet generator writes: the counts of nodes and links, a row `id x y` for each node, and
//! a row `id id weight` for each link.

use super::error::TopologyError;
use super::graph::{Attributes, Edge, Graph, Node};
use super::lines::content_lines;

/// A table with the wrong counts is still taken for Inet's if this many rows of nodes follow them.
const TELLING_ROWS: usize = 3;

/// Whether two counts are followed by rows of three numbers, of which the first counts up.
pub(super) fn recognises(text: &str) -> bool {
    let Some([nodes, links]) = counts(text) else {
        return false;
    };
    let rows = || content_lines(text).skip(1).map(|(_, line)| line);
    let table: Option<Vec<[f64; 3]>> = rows().take(nodes).map(numbers).collect();
    let Some(table @ [[first_id @ (0.0 | 1.0), ..], _, ..]) = table.as_deref() else {
        return false;
    };
    let counts_up = (0..)
        .zip(table)
        .all(|(place, [id, ..])| *id == first_id + f64::from(place));
    let below = rows().count();
    // Counts also stand above a plain list of weighted links, whose ends may happen to count up.
    let only_links = below == links && table.iter().all(|[_, end, _]| *end <= nodes as f64);
    let complete = nodes.checked_add(links) == Some(below);
    counts_up && !only_links && (complete || table.len() >= TELLING_ROWS)
}

pub(super) fn parse(text: &str) -> Result<Graph, TopologyError> {
    let [nodes, links] = counts(text).unwrap_or_default();
    let mut graph = Graph::default();
    let mut rows = content_lines(text).skip(1);
    for (line, row) in rows.by_ref().take(nodes) {
        let [id, x, y]: [f64; 3] = numbers(row).unwrap_or_default();
        let mut attributes = Attributes::default();
        attributes.add("x", x.to_string());
        attributes.add("y", y.to_string());
        graph.nodes.push(Node {
            id: id.to_string(),
            attributes,
            line: Some(line),
        });
    }
    let first_id = usize::from(graph.nodes.first().is_some_and(|node| node.id == "1"));
    for (line, row) in rows {
        let mut ends = row.split_whitespace().map(|word| {
            let place = word.parse::<usize>().ok()?.checked_sub(first_id)?;
            Some(graph.nodes.get(place)?.id.clone())
        });
        let (Some(Some(from)), Some(Some(to))) = (ends.next(), ends.next()) else {
            let cause = "expected two ids from the table of nodes on each line of Inet's links";
            return Err(TopologyError::at(Some(line), cause));
        };
        graph.edges.push(Edge {
            ends: [from, to],
            directed: false,
            speed: None,
        });
    }
    let (found_nodes, found_links) = (graph.nodes.len(), graph.edges.len());
    if (found_nodes, found_links) != (nodes, links) {
        return Err(TopologyError::unrecognised(
            content_lines(text).next().map(|(line, _)| line),
            format!(
                "read as Inet, this line counts {nodes} nodes and {links} links, \
                but {found_nodes} and {found_links} follow"
            ),
        ));
    }
    graph
        .notes
        .push("did not use Inet's weights, which are not speeds".into());
    Ok(graph)
}

fn counts(text: &str) -> Option<[usize; 2]> {
    numbers(content_lines(text).next()?.1)
}

/// The numbers on `line`, if it holds exactly `N` and nothing else.
fn numbers<T: std::str::FromStr, const N: usize>(line: &str) -> Option<[T; N]> {
    let words = line.split_whitespace().take(N + 1);
    let numbers: Option<Vec<T>> = words.map(|word| word.parse().ok()).collect();
    numbers?.try_into().ok()
}
