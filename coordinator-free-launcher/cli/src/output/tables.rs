//! Tables of text.

use comfy_table::{CellAlignment, Table, presets};

/// The most rows of a table of the plan. The JSON document has them all.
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

/// A [`table`] of the first rows, which says how many more there are.
pub(super) fn short_table(
    headings: &[&str],
    rows: impl ExactSizeIterator<Item = Vec<String>>,
    most: usize,
) -> String {
    match rows.len() {
        0 => String::new(),
        // One more row takes no more room than the line that would count it.
        count if count <= most + 1 => table(headings, rows),
        count => format!(
            "{}\n... and {} more",
            table(headings, rows.take(most)),
            count - most
        ),
    }
}

/// The same for a table of an overview.
pub(super) fn of_overview(table: dedn_outcome::Table, most: usize) -> String {
    let heading = |&(text, has_numbers): &(&str, bool)| {
        format!(
            "{}{}",
            if has_numbers { ">" } else { "" },
            text.to_uppercase()
        )
    };
    let headings = Vec::from_iter(table.headings.iter().map(heading));
    short_table(
        &Vec::from_iter(headings.iter().map(String::as_str)),
        table.rows.into_iter().map(|(cells, _)| cells),
        most,
    )
}
