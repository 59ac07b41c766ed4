//! Which row names the columns, and what they hold.

use dedn_input::text::folded;

use super::row::{Line, Row, is_number, is_value};
use super::split::{self, Splitter};
use crate::import::speed;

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

/// How a first row may tell two ends apart, as in `from_node,to_node` or `Site A,Site B`.
const SIDES: [[&str; 2]; 11] = [
    ["source", "target"],
    ["source", "destination"],
    ["src", "dst"],
    ["src", "dest"],
    ["from", "to"],
    ["origin", "destination"],
    ["start", "end"],
    ["u", "v"],
    ["a", "b"],
    ["a", "z"],
    ["1", "2"],
];

/// What goes with a side in such a row.
const NOUNS: &str =
    "node nodeid id name site router switch host device city end endpoint side vertex";

/// Words in the heading of a column that holds something other than a speed.
const NOT_SPEEDS: &str =
    "delay latency rtt ms distance dist length km miles cost metric time timestamp";

/// Words that show a line with `from` and `to` in it to be a sentence.
const SENTENCE_WORDS: &str = "the of is are and we it this that";

/// How far down a header may be. Further down, such words are more likely the names of nodes.
const MAX_TITLE_LINES: usize = 20;

/// Which cells of a row hold what.
#[derive(Clone, Copy)]
pub(super) struct Columns {
    pub ends: [usize; 2],
    pub speed: Option<usize>,
    /// Labels such as `10 Gbps`, which then stand in for `speed`.
    pub label: Option<usize>,
}

impl Columns {
    /// The columns of a list that has no header.
    pub const UNNAMED: Self = Self {
        ends: [0, 1],
        speed: Some(2),
        label: None,
    };

    /// Gephi writes a `Weight` for every edge, so a `Label` that states speeds says more.
    pub fn preferring_labels(self, header: &Row, rows: &[Row]) -> Self {
        let names = folded_cells(&header.cells);
        if names
            .iter()
            .any(|name| speed::KEYS.contains(&name.as_str()))
        {
            return self;
        }
        let has_speeds = |&column: &usize| {
            rows.iter()
                .any(|row| speed::in_label(row.cell(column)).is_some())
        };
        let label = names.iter().position(|name| name == "label");
        Self {
            label: label.filter(has_speeds),
            ..self
        }
    }
}

/// The place among `lines` of a header that names both ends, and its columns.
pub(super) fn find(lines: &[Line]) -> Option<(usize, Columns)> {
    (0..lines.len().min(MAX_TITLE_LINES)).find_map(|place| {
        let line = lines[place].1;
        let delimiter = split::delimiter(line);
        let mut splitter = Splitter::new(delimiter);
        let cells = splitter.cells(line);
        let names = folded_cells(&cells);
        let column = |name: &str| names.iter().position(|cell| cell == name);
        let ends = END_NAMES
            .iter()
            .find_map(|[a, b]| Some([column(a)?, column(b)?]))?;
        if delimiter == b' ' && names.iter().any(|name| is_among(name, SENTENCE_WORDS)) {
            return None;
        }
        // Nodes may have these names too. Then other lines link them, and this one has no other word.
        let recurs = ends.map(|end| {
            let mut others = lines
                .iter()
                .filter(|(_, other)| *other != line && other.contains(&cells[end]));
            others.any(|(_, other)| {
                splitter
                    .cells(other)
                    .iter()
                    .take(2)
                    .any(|cell| *cell == cells[end])
            })
        });
        let has_other_words = cells.iter().filter(|cell| !is_value(cell)).count() > 2;
        let is_link = if names[ends[0]].starts_with("node") {
            recurs.contains(&true) || lines.len() == 1
        } else {
            recurs == [true; 2] && (place > 0 || cells.len() > 2)
        };
        let columns = Columns {
            ends,
            speed: speed_column(&names),
            label: None,
        };
        (has_other_words || !is_link).then_some((place, columns))
    })
}

/// The columns, if the first row is a heading in words that [`find`] does not know.
pub(super) fn guess(rows: &[Row]) -> Option<Columns> {
    let (first, rest) = rows.split_first()?;
    // One named node among numbered ones is a link, so every cell must be a word.
    if rest.is_empty()
        || first
            .cells
            .iter()
            .any(|cell| is_value(cell) && !cell.starts_with('{'))
    {
        return None;
    }
    let names = folded_cells(&first.cells);
    let numbers_below = |column: usize| {
        !first.cell(column).is_empty() && rest.iter().all(|row| is_number(row.cell(column)))
    };
    let ends = match sided_ends(&names, rest) {
        Some(ends) => ends,
        None if first.cell(2).starts_with('{') => return None,
        None if (0..names.len()).any(numbers_below) => Columns::UNNAMED.ends,
        None => return None,
    };
    let third_is_speed = ends == Columns::UNNAMED.ends && !has_word(first.cell(2), NOT_SPEEDS);
    Some(Columns {
        ends,
        speed: speed_column(&names)
            .filter(|column| !ends.contains(column))
            .or(third_is_speed.then_some(2)),
        label: None,
    })
}

/// Two columns that are named for the sides of one noun, unless nodes `below` are named like them.
fn sided_ends(names: &[String], below: &[Row]) -> Option<[usize; 2]> {
    let names: Vec<_> = names
        .iter()
        .map(|name| name.replace(['_', '-', '.'], ""))
        .collect();
    let column = |side: &str, noun: &str| {
        let spellings = [format!("{side}{noun}"), format!("{noun}{side}")];
        names.iter().position(|name| spellings.contains(name))
    };
    for noun in NOUNS.split(' ').chain([""]) {
        for [a, b] in SIDES {
            let (Some(from), Some(to)) = (column(a, noun), column(b, noun)) else {
                continue;
            };
            let is_alike = |name: String| match noun {
                // Alone, `a` and `b` are the commonest names of nodes.
                "" => a == "a" || name == a || name == b,
                _ => name.contains(noun),
            };
            let mut nodes = below.iter().flat_map(|row| [row.cell(from), row.cell(to)]);
            if !nodes.any(|node| is_alike(node.to_lowercase())) {
                return Some([from, to]);
            }
        }
    }
    None
}

fn speed_column(names: &[String]) -> Option<usize> {
    let mut keys = speed::KEYS.iter().chain(&["weight"]);
    keys.find_map(|key| names.iter().position(|name| name == key))
}

fn folded_cells(cells: &[String]) -> Vec<String> {
    cells.iter().map(|cell| folded(cell)).collect()
}

/// Whether any word of `heading` is among `words`, which are separated by spaces. A word of the
/// heading ends at any character that is not a letter.
pub(super) fn has_word(heading: &str, words: &str) -> bool {
    let mut parts = heading.split(|c: char| !c.is_alphabetic());
    parts.any(|part| is_among(part, words))
}

fn is_among(word: &str, words: &str) -> bool {
    words.split(' ').any(|each| each.eq_ignore_ascii_case(word))
}
