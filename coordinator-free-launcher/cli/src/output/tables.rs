//! Tables of text.

use comfy_table::{CellAlignment, Table, presets};

/// The most rows of a short table. The JSON document has them all.
pub(super) const ROWS: usize = 20;

/// A table without borders. Columns whose heading starts with `>` are set to the right.
pub fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(
        headings
            .iter()
            .map(|heading| heading.strip_prefix('>').unwrap_or(heading)),
    );
    table.add_rows(rows);
    for (column, heading) in table.column_iter_mut().zip(headings) {
        column.set_padding((0, 2));
        if heading.starts_with('>') {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

/// A [`table`] of at most [`ROWS`] rows, which says how many more there are.
pub(super) fn short_table(
    headings: &[&str],
    rows: impl ExactSizeIterator<Item = Vec<String>>,
) -> String {
    match rows.len() {
        0 => String::new(),
        1..=ROWS => table(headings, rows),
        count => format!(
            "{}\n... and {} more; --json has all",
            table(headings, rows.take(ROWS)),
            count - ROWS
        ),
    }
}
