//! Edge lists: two nodes on each line, and perhaps a speed.

use dedn_input::text::{folded, quoted};

use super::error::TopologyError;
use super::graph::{Attributes, Edge, Graph};
use super::speed;

/// What a header may call a link's two ends.
const END_NAMES: [[&str; 2]; 9] = [
    ["source", "target"],
    ["source", "destination"],
    ["from", "to"],
    ["src", "dst"],
    ["src", "dest"],
    ["node1", "node2"],
    ["node_1", "node_2"],
    ["node_a", "node_b"],
    ["fromnodeid", "tonodeid"],
];

/// Ways to write that an edge's speed is not known, in any letter case.
const NO_SPEED: [&str; 4] = ["na", "n/a", "nan", "-"];

/// How far down a header may be. Further down, such words are more likely the names of nodes.
const MAX_TITLE_LINES: usize = 20;

/// Which cells of a row hold what.
#[derive(Clone, Copy)]
struct Columns {
    ends: [usize; 2],
    speed: Option<usize>,
}

/// The columns of a list with no header.
const UNNAMED_COLUMNS: Columns = Columns {
    ends: [0, 1],
    speed: Some(2),
};

/// A line that is neither empty nor a comment.
struct Row {
    line: usize,
    cells: Vec<String>,
}

/// How one file writes its rows.
struct Dialect {
    delimiter: u8,
    /// The columns that its header names, if it has one.
    header: Option<Columns>,
}

pub(super) fn parse(text: &str) -> Result<Graph, TopologyError> {
    let lines: Vec<(usize, &str)> = (1..)
        .zip(text.lines())
        .filter(|(_, line)| has_content(line))
        .collect();
    let mut titles = lines.iter().take(MAX_TITLE_LINES).enumerate();
    let header = titles.find_map(|(place, (_, line))| Some((place, named_columns(line)?)));
    let (header_place, header) = header.unzip();
    let first_line = lines.get(header_place.unwrap_or(0));
    let dialect = Dialect {
        delimiter: first_line.map_or(b' ', |(_, line)| delimiter(line)),
        header,
    };
    let mut splitter = Splitter::new(dialect.delimiter);
    let rows: Vec<Row> = lines
        .iter()
        .map(|&(line, text)| Row {
            line,
            cells: splitter.cells(text),
        })
        .collect();

    let mut graph = Graph {
        edges_only: true,
        ..Graph::default()
    };
    let mut first_edge = 0;
    if let Some(place) = header_place {
        first_edge = place + 1;
    } else if let Some((number, line)) = first_line
        // Matrix Market's first row gives the size of the matrix.
        && (text.starts_with("%%MatrixMarket") || starts_with_heading(&rows))
    {
        first_edge = 1;
        graph.notes.push(format!(
            "line {number}, {}, was taken for a heading",
            quoted(line)
        ));
    }
    for row in &rows[first_edge..] {
        dialect.add_edge(row, &mut graph)?;
    }
    Ok(graph)
}

fn has_content(line: &str) -> bool {
    !line.trim_start().starts_with(['#', '%'])
        && !line.trim_matches([' ', '\t', ',', ';']).is_empty()
}

impl Dialect {
    fn add_edge(&self, row: &Row, graph: &mut Graph) -> Result<(), TopologyError> {
        let columns = self.header.unwrap_or(UNNAMED_COLUMNS);
        let cell = |column: usize| row.cells.get(column).filter(|cell| !cell.is_empty());
        let error = |cause: String| TopologyError::at(Some(row.line), cause);
        let [Some(from), Some(to)] = columns.ends.map(cell) else {
            return Err(error(
                "expected two nodes on each line of an edge list".into(),
            ));
        };
        let speed = match columns.speed.and_then(cell) {
            None => None,
            Some(data) if data.starts_with('{') => python_attributes(data).speed(),
            Some(word) if self.may_be_part_of_a_name(word) => {
                let word = quoted(word);
                return Err(error(format!(
                    "{word} follows two nodes but is no speed; put names with spaces in quotes"
                )));
            }
            Some(word) if NO_SPEED.contains(&word.to_lowercase().as_str()) => None,
            Some(word) => {
                let speed = self.speed(word);
                if speed.is_none() && graph.bad_speed.is_none() {
                    let word = quoted(word);
                    let cause =
                        format!("{word} is no speed, such as 2500 or 2.5 Gbps, or is ambiguous");
                    graph.bad_speed = Some(error(cause));
                }
                speed
            }
        };
        graph.edges.push(Edge {
            ends: [from.clone(), to.clone()],
            directed: false,
            speed,
        });
        Ok(())
    }

    /// Whether a row's third `word` suggests that a name with a space in it was split, as in
    /// `New York Boston`.
    fn may_be_part_of_a_name(&self, word: &str) -> bool {
        self.delimiter == b' '
            && self.header.is_none()
            && self.speed(word).is_none()
            && word.parse::<f64>().is_err()
    }

    /// Refuses a number whose mark may separate thousands. That is `1.500` in a file with
    /// semicolons, which go with decimal commas, and `1,500` in any other.
    fn speed(&self, word: &str) -> Option<f64> {
        let thousands_mark = if self.delimiter == b';' { '.' } else { ',' };
        if let Some((_, digits)) = word.rsplit_once(thousands_mark)
            && digits.len() == 3
        {
            return None;
        }
        speed::parse(&word.replace(',', "."))
    }
}

/// The columns, if `line` is a header that names both ends.
fn named_columns(line: &str) -> Option<Columns> {
    let names: Vec<_> = Splitter::new(delimiter(line))
        .cells(line)
        .iter()
        .map(|cell| folded(cell))
        .collect();
    let find = |name: &str| names.iter().position(|cell| cell == name);
    let ends = END_NAMES
        .iter()
        .find_map(|[a, b]| Some([find(a)?, find(b)?]))?;
    Some(Columns {
        ends,
        speed: speed::KEYS
            .iter()
            .chain(&["weight"])
            .find_map(|key| find(key)),
    })
}

/// Whether the first row has words in a column where every other row has a number.
fn starts_with_heading(rows: &[Row]) -> bool {
    let numeric = |cell: &String| cell.replace(',', ".").parse::<f64>().is_ok();
    let [Row { cells: first, .. }, rest @ ..] = rows else {
        return false;
    };
    let numbers_below = |column: usize| {
        rest.iter()
            .all(|row| row.cells.get(column).is_some_and(numeric))
    };
    // One named node among numbered ones is a link, so both ends must be words.
    !rest.is_empty()
        && !first
            .iter()
            .any(|cell| numeric(cell) || speed::parse(cell).is_some())
        && first
            .iter()
            .enumerate()
            .any(|(column, cell)| !cell.is_empty() && numbers_below(column))
}

/// The first of tab, semicolon, comma and bar outside quotes and NetworkX's braces, or else a
/// space.
fn delimiter(line: &str) -> u8 {
    let bare: String = line
        .split('{')
        .next()
        .unwrap_or(line)
        .trim()
        .split('"')
        .step_by(2)
        .collect();
    b"\t;,|"
        .iter()
        .copied()
        .find(|&delimiter| bare.contains(char::from(delimiter)))
        .unwrap_or(b' ')
}

/// Splits one line at a time, so that a stray quote cannot swallow the links after it.
struct Splitter {
    delimiter: u8,
    reader: csv_core::Reader,
}

impl Splitter {
    fn new(delimiter: u8) -> Self {
        Self {
            delimiter,
            reader: csv_core::ReaderBuilder::new().delimiter(delimiter).build(),
        }
    }

    fn cells(&mut self, line: &str) -> Vec<String> {
        let (line, attributes) = split_off_attributes(line);
        let splits_at_spaces = self.delimiter == b' ';
        // The reader knows one delimiter, and sees a quote only at the very start of a cell.
        let line = if splits_at_spaces {
            line.replace('\t', " ")
        } else {
            line.replace(", \"", ",\"")
        };
        let mut input = line.as_bytes();
        let mut output = vec![0; line.len() + 1];
        let mut cells = Vec::new();
        self.reader.reset();
        while !input.is_empty() {
            let (_, read, written) = self.reader.read_field(input, &mut output);
            input = &input[read..];
            let cell = String::from_utf8_lossy(&output[..written])
                .trim()
                .to_owned();
            // A run of spaces is one delimiter.
            if !(splits_at_spaces && cell.is_empty()) {
                cells.push(cell);
            }
        }
        if !attributes.is_empty() {
            cells.push(attributes.to_owned());
        }
        cells
    }
}

/// Parts a line from the NetworkX attributes at its end, if any. They are one cell, whatever they
/// hold.
fn split_off_attributes(line: &str) -> (&str, &str) {
    match line.find("{'").or(line.find("{}")) {
        Some(start) if line.trim_end().ends_with('}') && !line.contains('"') => {
            line.split_at(start)
        }
        _ => (line, ""),
    }
}

/// NetworkX writes an edge's attributes as `{'capacity': 10}`.
fn python_attributes(data: &str) -> Attributes {
    let bare = |text: &str| text.trim_matches([' ', '\'', '{', '}']).to_owned();
    Attributes(
        data.split(',')
            .filter_map(|pair| pair.split_once(':'))
            .map(|(key, value)| (bare(key), bare(value)))
            .collect(),
    )
}
