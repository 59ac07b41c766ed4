//! Edge lists: two nodes on each line, and perhaps a speed.

use dedn_input::text::{folded, quoted};

use super::graph::{Attributes, Edge, Flaw, Graph, SPEED_KEYS, speed};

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

/// How far down a header may be.
const MAX_TITLE_LINES: usize = 20;

struct Columns {
    ends: [usize; 2],
    speed: Option<usize>,
}

pub(super) fn parse(text: &str) -> Result<Graph, Flaw> {
    let is_content = |line: &str| {
        !line.trim_start().starts_with(['#', '%'])
            && !line.trim_matches([' ', '\t', ',', ';']).is_empty()
    };
    let lines: Vec<(usize, &str)> = (1..)
        .zip(text.lines())
        .filter(|(_, line)| is_content(line))
        .collect();
    let mut graph = Graph {
        edges_only: true,
        ..Graph::default()
    };
    let header = lines
        .iter()
        .take(MAX_TITLE_LINES)
        .enumerate()
        .find_map(|(at, (_, line))| Some((at, named_columns(line)?)));
    let delimiter = lines
        .get(header.as_ref().map_or(0, |(at, _)| *at))
        .map_or(b' ', |(_, line)| delimiter(line));
    let mut splitter = Splitter::new(delimiter);
    let rows: Vec<_> = lines
        .iter()
        .map(|(number, line)| (*number, splitter.cells(line)))
        .collect();
    let skipped = match &header {
        Some((at, _)) => at + 1,
        // Matrix Market's first row gives the size.
        None => usize::from(text.starts_with("%%MatrixMarket") || starts_with_heading(&rows)),
    };
    if let (None, 1, Some((number, line))) = (&header, skipped, lines.first()) {
        graph.notes.push(format!(
            "line {number}, {}, was taken for a heading",
            quoted(line)
        ));
    }
    for (number, cells) in rows.into_iter().skip(skipped) {
        let cell = |index: usize| cells.get(index).filter(|cell| !cell.is_empty());
        let columns = header.as_ref().map_or(
            &Columns {
                ends: [0, 1],
                speed: Some(2),
            },
            |(_, columns)| columns,
        );
        let [Some(a), Some(b)] = columns.ends.map(cell) else {
            return Err(Flaw(
                Some(number),
                "expected two nodes on each line of an edge list".into(),
            ));
        };
        let third = columns.speed.and_then(cell);
        let speed = match third {
            Some(data) if data.starts_with('{') => python_attributes(data).speed(),
            Some(word)
                if delimiter == b' '
                    && header.is_none()
                    && plain_speed(word, delimiter).is_none()
                    && word.parse::<f64>().is_err() =>
            {
                let cause = format!(
                    "{} follows two nodes but is no speed; put names with spaces in quotes",
                    quoted(word)
                );
                return Err(Flaw(Some(number), cause));
            }
            Some(word) if !["na", "n/a", "nan", "-"].contains(&word.to_lowercase().as_str()) => {
                let speed = plain_speed(word, delimiter);
                if speed.is_none() && graph.bad_speed.is_none() {
                    let cause = format!(
                        "{} is no speed, such as 2500 or 2.5 Gbps, or is ambiguous",
                        quoted(word)
                    );
                    graph.bad_speed = Some(Flaw(Some(number), cause));
                }
                speed
            }
            _ => None,
        };
        graph.edges.push(Edge {
            ends: [a.clone(), b.clone()],
            directed: false,
            speed,
        });
    }
    Ok(graph)
}

/// Semicolons go with decimal commas, and there `1.500` may well be 1500. Elsewhere `1,500` may be.
fn plain_speed(word: &str, delimiter: u8) -> Option<f64> {
    let thousands = word
        .rsplit_once(if delimiter == b';' { '.' } else { ',' })
        .is_some_and(|(_, end)| end.len() == 3);
    speed(&word.replace(',', ".")).filter(|_| !thousands)
}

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
        speed: SPEED_KEYS
            .iter()
            .chain(&["weight"])
            .find_map(|key| find(key)),
    })
}

/// Whether the first row has words in a column where every other row has a number.
fn starts_with_heading(rows: &[(usize, Vec<String>)]) -> bool {
    let numeric = |cell: &String| cell.replace(',', ".").parse::<f64>().is_ok();
    let [(_, first), rest @ ..] = rows else {
        return false;
    };
    let numbers_below = |column: usize| {
        rest.iter()
            .all(|(_, cells)| cells.get(column).is_some_and(numeric))
    };
    // One named node among numbered ones is a link, so both ends must be words.
    !rest.is_empty()
        && !first
            .iter()
            .any(|cell| numeric(cell) || speed(cell).is_some())
        && first
            .iter()
            .enumerate()
            .any(|(column, cell)| !cell.is_empty() && numbers_below(column))
}

/// The first of tab, semicolon, comma and bar outside quotes and NetworkX's braces, or else a space.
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
        let data = line
            .find("{'")
            .or(line.find("{}"))
            .filter(|_| line.trim_end().ends_with('}') && !line.contains('"'));
        let (line, data) = line.split_at(data.unwrap_or(line.len()));
        let line = if self.delimiter == b' ' {
            line.replace('\t', " ")
        } else {
            line.replace(", \"", ",\"")
        };
        let (mut input, mut output, mut cells) =
            (line.as_bytes(), vec![0; line.len() + 1], Vec::new());
        self.reader.reset();
        while !input.is_empty() {
            let (_, read, written) = self.reader.read_field(input, &mut output);
            cells.push(
                String::from_utf8_lossy(&output[..written])
                    .trim()
                    .to_owned(),
            );
            input = &input[read..];
        }
        cells.retain(|cell| self.delimiter != b' ' || !cell.is_empty());
        cells.extend((!data.is_empty()).then(|| data.to_owned()));
        cells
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
