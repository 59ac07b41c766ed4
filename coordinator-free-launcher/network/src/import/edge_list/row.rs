//! One row of an edge list, and the values in its cells.

use crate::import::error::TopologyError;
use crate::import::{python, speed};

/// A line that is neither empty nor a comment, with its number.
pub(super) type Line<'a> = (usize, &'a str);

pub(super) struct Row {
    pub line: usize,
    pub cells: Vec<String>,
}

impl Row {
    /// Empty if the row is too short.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

/// The value of a cell, which may have a decimal comma.
pub(super) fn number(cell: &str) -> Option<f64> {
    python::number(cell).replace(',', ".").parse().ok()
}

pub(super) fn is_number(cell: &str) -> bool {
    number(cell).is_some()
}

/// Whether a cell is a number, a speed or NetworkX's attributes, and so no word.
pub(super) fn is_value(cell: &str) -> bool {
    is_number(cell) || speed::parse(cell).is_some() || cell.starts_with('{')
}

/// Refuses a file that only might be an edge list, and says how to remove the doubt.
pub(super) fn doubt(row: &Row, cause: &str) -> TopologyError {
    TopologyError::unrecognised(
        Some(row.line),
        format!(
            "{cause}; if these are links, name their ends \"source\" and \"target\" in a header"
        ),
    )
}
