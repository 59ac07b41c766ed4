//! Text that is no graph at all: readings, settings, code and prose.
//!
//! Links share their nodes, so they hang together, and most nodes turn up at both ends. A star or a
//! network in several parts lacks one of these signs, so a list is refused only with further cause.

use std::collections::{HashMap, HashSet};

use dedn_input::text::quoted;
use petgraph::unionfind::UnionFind;

use super::header::has_word;
use super::row::{Row, doubt, is_number, number};
use crate::import::error::TopologyError;

/// Words in the heading of a column that holds no nodes.
const MEASURES: &str = "time timestamp ts date datetime epoch year month day hour minute second \
    seconds step sample index no row seq value reading count temp temperature humidity pressure \
    voltage lat latitude lon longitude";

/// Rows that fall into this many parts, with no name in both columns, are a table.
const SCATTERED_PARTS: usize = 3;

/// The seconds since 1970, in the years 2001 to 2096.
const UNIX_TIMES: std::ops::Range<f64> = 1e9..4e9;

/// What the two columns of ends look like as a graph.
struct EndColumns<'a> {
    /// The different names in each.
    columns: [HashSet<&'a str>; 2],
    parts: usize,
}

impl<'a> EndColumns<'a> {
    fn new(rows: &'a [Row], ends: [usize; 2]) -> Self {
        let mut places = HashMap::new();
        let mut sets = UnionFind::new(2 * rows.len());
        let mut joins = 0;
        for row in rows {
            let [from, to] = ends.map(|column| {
                let next = places.len();
                *places.entry(row.cell(column)).or_insert(next)
            });
            joins += usize::from(sets.union(from, to));
        }
        Self {
            columns: ends.map(|column| rows.iter().map(|row| row.cell(column)).collect()),
            parts: places.len() - joins,
        }
    }
}

pub(super) fn check(
    rows: &[Row],
    ends: [usize; 2],
    heading: Option<&Row>,
) -> Result<(), TopologyError> {
    let Some(first) = rows.first() else {
        return Ok(());
    };
    if let Some(heading) = heading {
        check_heading(heading, ends)?;
    }
    let refuse_any = |is_suspect: fn(&str) -> bool, what: &str| {
        let mut names = rows
            .iter()
            .flat_map(|row| ends.map(|end| (row, row.cell(end))));
        match names.find(|(_, name)| is_suspect(name)) {
            Some((row, name)) => Err(doubt(
                row,
                &format!("{} looks like {what}, not a node", quoted(name)),
            )),
            None => Ok(()),
        }
    };
    refuse_any(is_syntax, "part of another format")?;

    let EndColumns { columns, parts } = EndColumns::new(rows, ends);
    let disjoint = columns[0].is_disjoint(&columns[1]);
    let numeric = columns
        .each_ref()
        .map(|column| column.iter().all(|name| is_number(name)));
    if disjoint || parts > 1 {
        refuse_any(is_measurement, "a measurement")?;
    }
    if numeric == [true; 2] && has_many_loops(rows, ends) {
        return Err(doubt(
            first,
            "the two columns are often equal, as readings are",
        ));
    }
    if !disjoint {
        return Ok(());
    }
    refuse_any(is_time, "a time")?;
    if parts == rows.len() {
        refuse_any(is_prose, "prose or code")?;
    }
    let is_key = |column: &HashSet<&str>| column.len() == rows.len();
    let is_clock = is_key(&columns[0]) && columns[0].iter().all(|name| is_unix_time(name));
    let is_table = match parts {
        _ if heading.is_some() && numeric[0] != numeric[1] => true,
        1 => is_clock && !columns[1].iter().any(|name| is_unix_time(name)),
        _ if heading.is_some() || numeric[0] != numeric[1] || is_clock => true,
        _ => parts >= SCATTERED_PARTS && columns.iter().any(is_key),
    };
    if is_table {
        return Err(doubt(
            first,
            "no name is in both columns, so this looks like a table of values",
        ));
    }
    Ok(())
}

/// Whether over a quarter of the rows, and more than a few, would link a node to itself.
fn has_many_loops(rows: &[Row], [from, to]: [usize; 2]) -> bool {
    let loops = rows
        .iter()
        .filter(|row| row.cell(from) == row.cell(to))
        .count();
    loops > 3 && 4 * loops > rows.len()
}

fn check_heading(heading: &Row, ends: [usize; 2]) -> Result<(), TopologyError> {
    let names: Vec<_> = heading
        .cells
        .iter()
        .map(|cell| cell.to_lowercase())
        .collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let stray = match names[..] {
        _ if ends != [0, 1] => None,
        // The numbers of the rows, as pandas writes them.
        ["" | "t", ..] => Some(0),
        [_, "x", "y", ..] => Some(1),
        ["id", second, _, ..] if !has_word(second, "parent neighbor neighbour peer") => Some(0),
        _ => ends
            .into_iter()
            .find(|&end| has_word(heading.cell(end), MEASURES)),
    };
    match stray {
        Some(column) => {
            let name = quoted(heading.cell(column));
            Err(doubt(
                heading,
                &format!("the column {name} seems to hold no nodes"),
            ))
        }
        None => Ok(()),
    }
}

/// Such as `=`, `->`, `name:`, `f(x`, `b;` or NetworkX's attributes.
fn is_syntax(name: &str) -> bool {
    let count = |bracket| name.matches(bracket).count();
    name.chars().all(|c| c.is_ascii_punctuation())
        || (name.ends_with([':', ';']) && !name.ends_with("::"))
        || name.starts_with("//")
        || name.starts_with("{'")
        || [('(', ')'), ('[', ']'), ('{', '}')]
            .iter()
            .any(|&(open, close)| count(open) != count(close))
}

/// A number that counts nothing. NumPy writes whole ids as `1.0e+00`.
fn is_measurement(name: &str) -> bool {
    number(name).is_some_and(|value| value.is_finite() && (value < 0.0 || value.fract() != 0.0))
}

/// Whether `name` starts like `2024-03-01`, `1/3/2024` or `12:30`.
fn is_time(name: &str) -> bool {
    let start = name.split([' ', 'T']).next().unwrap_or_default();
    let digits = |marks: &[char]| -> Option<Vec<usize>> {
        let all_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
        start
            .split(marks)
            .map(|group| all_digits(group).then_some(group.len()))
            .collect()
    };
    let is_date = matches!(
        digits(&['-', '/', '.']).as_deref(),
        Some([4, 1 | 2, 1 | 2] | [1 | 2, 1 | 2, 4] | [2, 2, 2])
    );
    let is_clock = matches!(
        digits(&[':', '.']).as_deref(),
        Some([1 | 2, 2] | [1 | 2, 2, 2] | [1 | 2, 2, 2, _])
    );
    is_date || (is_clock && start.contains(':'))
}

/// In seconds, or in thousandths, millionths or billionths of one.
fn is_unix_time(name: &str) -> bool {
    let units = [1.0, 1e3, 1e6, 1e9];
    number(name).is_some_and(|value| {
        units
            .iter()
            .any(|unit| UNIX_TIMES.contains(&(value / unit)))
    })
}

fn is_prose(name: &str) -> bool {
    let small_words = name
        .split(' ')
        .filter(|word| word.starts_with(char::is_lowercase));
    let last_word = name.rsplit(' ').next().unwrap_or_default();
    small_words.count() > 2
        || name.contains(['=', '!', '?'])
        || (last_word.ends_with('.') && last_word.starts_with(char::is_lowercase))
}
