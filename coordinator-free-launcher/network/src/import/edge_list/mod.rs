//! Edge lists: two nodes on each line, and perhaps a speed.
//!
//! Almost any text splits into two words a line. So a list with no header that names its ends must
//! also pass the checks in [`shape`] and [`table`].

mod counts;
mod header;
mod row;
mod shape;
mod split;
mod table;

use dedn_input::text::quoted;

use self::header::Columns;
use self::row::{Line, Row, is_number};
use self::split::Splitter;
use super::error::TopologyError;
use super::graph::{Attributes, Edge, Graph};
use super::{python, speed};

/// Ways to write that an edge's speed is not known, in any letter case.
const NO_SPEED: [&str; 4] = ["na", "n/a", "nan", "-"];

/// How one file writes its rows.
struct Dialect {
    delimiter: u8,
    columns: Columns,
    /// The number of cells in its header, if that names both ends.
    header_width: Option<usize>,
}

pub(super) fn parse(text: &str) -> Result<Graph, TopologyError> {
    let lines: Vec<Line> = (1..)
        .zip(text.lines())
        .filter(|(_, line)| has_content(line))
        .collect();
    if lines.is_empty() {
        let cause = "there is no link between two different nodes";
        return Err(TopologyError::unrecognised(None, cause));
    }
    match header::find(&lines) {
        Some((place, columns)) => {
            let (titles, table) = lines.split_at(place);
            let mut graph = parse_named(table, columns)?;
            pass_over_titles(titles, split::delimiter(table[0].1), &mut graph)?;
            Ok(graph)
        }
        None => parse_unnamed(text, &lines),
    }
}

fn has_content(line: &str) -> bool {
    !line.trim_start().starts_with(['#', '%'])
        && !line.trim_matches([' ', '\t', ',', ';']).is_empty()
}

/// The first of `lines` is a header that names both ends.
fn parse_named(lines: &[Line], columns: Columns) -> Result<Graph, TopologyError> {
    let delimiter = split::delimiter(lines[0].1);
    let mut rows = Splitter::new(delimiter).rows(lines);
    let header = rows.remove(0);
    // Files that were joined end to end repeat their header.
    rows.retain(|row| row.cells != header.cells);
    let dialect = Dialect {
        delimiter,
        columns: columns.preferring_labels(&header, &rows),
        header_width: Some(header.cells.len()),
    };
    let graph = dialect.read(&rows)?;
    // A sentence may have "from" and "to" in it, but hardly side by side.
    if delimiter == b' ' && columns.ends[0].abs_diff(columns.ends[1]) > 1 {
        table::check(&rows, columns.ends, Some(&header))?;
    }
    Ok(graph)
}

/// Notes the lines above the header. One that begins like a link of `graph` may be a link itself.
fn pass_over_titles(
    titles: &[Line],
    delimiter: u8,
    graph: &mut Graph,
) -> Result<(), TopologyError> {
    let is_node = |cell: &String| graph.edges.iter().any(|edge| edge.ends.contains(cell));
    let rows = Splitter::new(delimiter).rows(titles);
    let like_a_link = |row: &&Row| row.cells.len() > 1 && row.cells[..2].iter().any(is_node);
    if let Some(row) = rows.iter().find(like_a_link) {
        let cause =
            "this looks like a link, but stands above the header; move it down, or start it with #";
        return Err(TopologyError::at(Some(row.line), cause));
    }
    for (number, line) in titles {
        let note = format!("line {number}, {}, was taken for a title", quoted(line));
        graph.notes.push(note);
    }
    Ok(())
}

fn parse_unnamed(text: &str, lines: &[Line]) -> Result<Graph, TopologyError> {
    let delimiter = split::likeliest_delimiter(lines);
    let mut all_rows = Splitter::new(delimiter).rows(lines);
    if delimiter == b' ' {
        for row in &mut all_rows {
            let comment = row
                .cells
                .iter()
                .skip(2)
                .position(|cell| cell.starts_with('#'));
            row.cells
                .truncate(comment.map_or(usize::MAX, |place| place + 2));
        }
    }
    let counted = counts::head_the_list(text, &all_rows)?;
    let guessed = if counted {
        None
    } else {
        header::guess(&all_rows)
    };
    let heading = guessed.map(|_| &all_rows[0]);
    let skips_first = counted || heading.is_some();
    let rows = &all_rows[usize::from(skips_first)..];
    let dialect = Dialect {
        delimiter,
        columns: guessed.unwrap_or(Columns::UNNAMED),
        header_width: None,
    };
    let mut graph = dialect.read(rows)?;
    if !counted {
        if dialect.columns.ends == Columns::UNNAMED.ends {
            shape::check(text, rows)?;
        }
        table::check(rows, dialect.columns.ends, heading)?;
    }
    if skips_first {
        let (number, line) = lines[0];
        let note = format!("line {number}, {}, was taken for a heading", quoted(line));
        graph.notes.push(note);
    }
    Ok(graph)
}

impl Dialect {
    fn read(&self, rows: &[Row]) -> Result<Graph, TopologyError> {
        let mut graph = Graph {
            edges_only: true,
            ..Graph::default()
        };
        for row in rows {
            let refuse = |cause: String| TopologyError::unrecognised(Some(row.line), cause);
            let ends = self.columns.ends.map(|column| row.cell(column));
            if ends.contains(&"") {
                return Err(refuse(
                    "expected two nodes on each line of an edge list".into(),
                ));
            }
            if let Some(word) = self.stray_word(row) {
                let word = quoted(word);
                return Err(refuse(format!(
                    "{word} follows two nodes but is no speed; put names with spaces in quotes"
                )));
            }
            let speed = self.speed_of(row).unwrap_or_else(|error| {
                graph.bad_speed.get_or_insert(error);
                None
            });
            graph.edges.push(Edge {
                ends: ends.map(str::to_owned),
                directed: false,
                speed,
            });
        }
        Ok(graph)
    }

    /// A word which suggests that a name with a space in it was split, as in `New York Boston`.
    fn stray_word<'a>(&self, row: &'a Row) -> Option<&'a str> {
        let after_ends = self.columns.ends[0].max(self.columns.ends[1]) + 1;
        let word = row.cell(after_ends);
        // A header may give that column another meaning.
        let unexplained = self.header_width.is_none_or(|width| width == after_ends);
        let is_data = word.is_empty()
            || word.starts_with(['{', '#'])
            || is_number(word)
            || self.speed(word).is_some();
        (self.delimiter == b' ' && unexplained && !is_data).then_some(word)
    }

    fn speed_of(&self, row: &Row) -> Result<Option<f64>, TopologyError> {
        if let Some(column) = self.columns.label {
            return Ok(speed::in_label(row.cell(column)));
        }
        let word = self.columns.speed.map_or("", |column| row.cell(column));
        if word.starts_with('{') {
            return Ok(Attributes(python::attributes(word)).speed());
        }
        if word.is_empty() || NO_SPEED.contains(&word.to_lowercase().as_str()) {
            return Ok(None);
        }
        self.speed(word).map(Some).ok_or_else(|| {
            let word = quoted(word);
            let cause = format!("{word} is no speed, such as 2500 or 2.5 Gbps, or is ambiguous");
            TopologyError::at(Some(row.line), cause)
        })
    }

    /// Refuses a number whose mark may separate thousands. That is `1.500` in a file with
    /// semicolons, which go with decimal commas, and `1,500` in any other.
    fn speed(&self, word: &str) -> Option<f64> {
        let thousands_mark = if self.delimiter == b';' { '.' } else { ',' };
        if let Some((_, rest)) = word.rsplit_once(thousands_mark)
            && rest.bytes().take_while(u8::is_ascii_digit).count() == 3
        {
            return None;
        }
        speed::parse(&word.replace(',', "."))
    }
}
