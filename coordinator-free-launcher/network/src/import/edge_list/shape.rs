//! Graphs in other layouts, whose first two columns are not their links.

use std::collections::{BTreeSet, HashMap, HashSet};

use dedn_input::text::quoted;

use super::row::{Row, doubt, is_value, number};
use crate::import::error::TopologyError;

/// Fewer rows than this fit every layout.
const TELLING_ROWS: usize = 3;

pub(super) fn check(text: &str, rows: &[Row]) -> Result<(), TopologyError> {
    let Some(first) = rows.first() else {
        return Ok(());
    };
    if is_matrix(rows, 0) || is_matrix(rows, 1) || is_binary(rows) {
        return Err(doubt(first, "this looks like a matrix"));
    }
    if is_tgf(text, rows) {
        return Err(doubt(first, "this looks like the nodes of a TGF file"));
    }
    if let Some(row) = list_of_neighbours(rows) {
        return Err(doubt(row, "this looks like an adjacency list"));
    }
    if let Some(row) = third_node(rows) {
        let cause = format!(
            "{} follows two nodes but is a node too",
            quoted(row.cell(2))
        );
        return Err(doubt(row, &cause));
    }
    Ok(())
}

/// Whether the rows are square after `labels` columns, and symmetric or blank on the diagonal.
fn is_matrix(rows: &[Row], labels: usize) -> bool {
    let size = rows.len();
    if size < TELLING_ROWS || rows.iter().any(|row| row.cells.len() != size + labels) {
        return false;
    }
    let entry = |row: usize, column: usize| rows[row].cell(column + labels);
    let is_blank = |cell: &str| {
        ["", "-"].contains(&cell) || number(cell).is_some_and(|value| !value.is_normal())
    };
    (0..size).all(|i| is_blank(entry(i, i)))
        || (0..size).all(|i| (0..i).all(|j| entry(i, j) == entry(j, i)))
}

/// Whether wide rows hold only zeros and ones, as those of an incidence matrix do.
fn is_binary(rows: &[Row]) -> bool {
    let is_bit = |cell: &String| matches!(number(cell), Some(-1.0 | 0.0 | 1.0));
    let is_bits = |row: &Row| row.cells.len() > 2 && row.cells.iter().all(is_bit);
    rows.len() >= TELLING_ROWS && rows.iter().all(is_bits)
}

/// The Trivial Graph Format has rows `id label`, a line with only `#`, and links between the ids.
fn is_tgf(text: &str, rows: &[Row]) -> bool {
    let mut lines = (1..).zip(text.lines()).skip(rows[0].line);
    let Some((divider, _)) = lines.find(|(_, line)| line.trim() == "#") else {
        return false;
    };
    let (nodes, links) = rows.split_at(rows.partition_point(|row| row.line < divider));
    let ids: HashSet<_> = nodes.iter().map(|row| row.cell(0)).collect();
    let joins_ids = |row: &Row| ids.contains(row.cell(0)) && ids.contains(row.cell(1));
    !links.is_empty()
        && ids.len() == nodes.len()
        && links.iter().all(joins_ids)
        && !nodes
            .iter()
            .any(|row| row.cell(0) != row.cell(1) && joins_ids(row))
}

/// The widest row, if each row is a different node followed by its different neighbours.
fn list_of_neighbours(rows: &[Row]) -> Option<&Row> {
    let widest = rows.iter().rev().max_by_key(|row| row.cells.len())?;
    if widest.cells.len() <= 2 {
        return None;
    }
    let mut lists: HashMap<&str, HashSet<&str>> = HashMap::new();
    for row in rows {
        let cells: Vec<&str> = row
            .cells
            .iter()
            .map(String::as_str)
            .filter(|cell| !cell.is_empty())
            .collect();
        let list: HashSet<_> = cells.iter().copied().collect();
        if list.len() < cells.len() || lists.insert(row.cell(0), list).is_some() {
            return None;
        }
    }
    let mutual = lists.iter().all(|(node, list)| {
        list.iter()
            .all(|other| lists.get(other).is_some_and(|back| back.contains(node)))
    });
    let ragged = lists
        .values()
        .any(|list| list.len() != lists[widest.cell(0)].len());
    let extras = || rows.iter().flat_map(|row| row.cells.iter().skip(2));
    let nodes = ends(rows);
    let all_are_nodes = extras().all(|cell| nodes.contains(cell.as_str()));
    // A tree lists each node once as a child, though its rows may be equally long.
    let children: Vec<_> = rows
        .iter()
        .flat_map(|row| row.cells.iter().skip(1))
        .collect();
    let is_tree = rows.len() >= TELLING_ROWS
        && children.iter().collect::<HashSet<_>>().len() == children.len()
        && is_numbering(rows);
    (mutual || is_tree || (ragged && (all_are_nodes || is_numbering(rows)))).then_some(widest)
}

/// Whether the cells are whole numbers with no gap between them, as ids are and weights seldom are.
fn is_numbering(rows: &[Row]) -> bool {
    let cells = rows.iter().flat_map(|row| &row.cells);
    let ids: Option<BTreeSet<u64>> = cells.map(|cell| cell.parse().ok()).collect();
    ids.is_some_and(|ids| {
        ids.iter()
            .zip(ids.iter().skip(1))
            .all(|(id, next)| next - id == 1)
    })
}

/// A row whose third cell names a node, if many do. The first column is then an id or a keyword,
/// or the rows are paths. Numbers prove nothing, since a weight may equal an id.
fn third_node(rows: &[Row]) -> Option<&Row> {
    let worded: Vec<&Row> = rows
        .iter()
        .filter(|row| !row.cell(2).is_empty() && !is_value(row.cell(2)))
        .collect();
    if worded.is_empty() {
        return None;
    }
    let nodes = ends(rows);
    let mut naming = worded.iter().filter(|row| nodes.contains(row.cell(2)));
    let many = 3 * naming.clone().count() >= worded.len();
    naming.next().copied().filter(|_| many)
}

fn ends(rows: &[Row]) -> HashSet<&str> {
    rows.iter()
        .flat_map(|row| [row.cell(0), row.cell(1)])
        .collect()
}
