//! A first row that counts the nodes and the links, and must not become a link itself.

use std::collections::HashSet;

use super::row::{Row, doubt, is_number};
use crate::import::error::TopologyError;

/// Whether the first row is `nodes links`, or a sparse matrix's `rows columns entries`.
pub(super) fn head_the_list(text: &str, rows: &[Row]) -> Result<bool, TopologyError> {
    let Some((first, rest)) = rows.split_first() else {
        return Ok(false);
    };
    let counts: Option<Vec<usize>> = first.cells.iter().map(|cell| cell.parse().ok()).collect();
    let counts = counts.unwrap_or_default();
    let miscounted = |links: usize| {
        let cause = format!("this line counts {links} links, but {} follow", rest.len());
        Err(TopologyError::unrecognised(Some(first.line), cause))
    };
    if text.trim_start_matches('%').starts_with("MatrixMarket") {
        return match counts[..] {
            [rows, columns, _] if rows != columns => Err(TopologyError::unrecognised(
                Some(first.line),
                "this matrix is not square, so its rows and columns are not the same nodes",
            )),
            [_, _, links] if links != rest.len() => miscounted(links),
            _ => Ok(true),
        };
    }
    let ends_fit = |nodes: usize| {
        let mut ends = rest.iter().flat_map(|row| [row.cell(0), row.cell(1)]);
        ends.all(|end| end.parse::<usize>().is_ok_and(|id| id <= nodes))
    };
    let all_wider = rest.iter().all(|row| row.cells.len() > 2);
    match counts[..] {
        _ if rest.len() < 2 => Ok(false),
        [rows, columns, links] => Ok(rows == columns && links == rest.len() && ends_fit(rows)),
        [nodes, links] if links == rest.len() && ends_fit(nodes) => {
            if all_wider || links > nodes {
                return Ok(true);
            }
            Err(doubt(
                first,
                "this line may count the nodes and links, and should then be deleted",
            ))
        }
        [nodes, links] if links == rest.len() && has_names(rest, nodes) => Ok(true),
        [nodes, links] if is_metis(rest, nodes, links) => Err(doubt(
            first,
            "this looks like the counts above an adjacency list",
        )),
        [nodes, links] if all_wider && links > rest.len() && ends_fit(nodes) => miscounted(links),
        _ => Ok(false),
    }
}

/// Whether the rows link exactly this many nodes, none of them by a number.
fn has_names(rows: &[Row], nodes: usize) -> bool {
    let names: HashSet<_> = rows
        .iter()
        .flat_map(|row| [row.cell(0), row.cell(1)])
        .collect();
    names.len() == nodes && !names.iter().any(|name| is_number(name))
}

/// METIS has a row of neighbours for each node, so each link is there twice.
fn is_metis(rows: &[Row], nodes: usize, links: usize) -> bool {
    let cells: usize = rows.iter().map(|row| row.cells.len()).sum();
    rows.len() == nodes && links.checked_mul(2) == Some(cells) && links > nodes
}
