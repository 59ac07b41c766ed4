//! Lines into cells.

use std::collections::HashSet;

use super::row::{Line, Row, is_number};
use crate::import::speed;

/// The lines that are compared under two delimiters.
const SAMPLE_LINES: usize = 1000;

/// Stands for a group in round brackets while a line is split. No text that is read contains it.
const GROUP: char = '\0';

/// The first of tab, semicolon, comma and bar outside quotes, round brackets and NetworkX's braces,
/// or else a space.
pub(super) fn delimiter(line: &str) -> u8 {
    let (line, _) = hide_groups(line.split('{').next().unwrap_or(line).trim());
    let bare: String = line.split('"').step_by(2).collect();
    b"\t;,|"
        .iter()
        .copied()
        .find(|&delimiter| bare.contains(char::from(delimiter)))
        .unwrap_or(b' ')
}

/// The delimiter of the first line, unless the nodes are separated by spaces. That is so if the
/// delimiter appears only within a name or a number, as in `Alby,NO Brim,NO 2`, or only before the
/// speed.
pub(super) fn likeliest_delimiter(lines: &[Line]) -> u8 {
    let first = lines.first().map_or(b' ', |(_, line)| delimiter(line));
    if ![b',', b'\t'].contains(&first) {
        return first;
    }
    let sample = &lines[..lines.len().min(SAMPLE_LINES)];
    let [by_first, by_spaces] = [first, b' '].map(|each| Splitter::new(each).rows(sample));
    let has_spaces = |row: &Row| row.cell(0).contains(' ') || row.cell(1).contains(' ');
    if !by_first.iter().any(has_spaces) || !by_spaces.iter().all(is_link) {
        return first;
    }
    let commas = |cell: &str| cell.matches(',').count();
    let is_regular = |row: &Row| match first {
        b',' => row.cells.len() == 3 && commas(row.cell(0)) == commas(row.cell(1)),
        _ => row.cells.iter().all(|cell| is_number(cell)),
    };
    // Names that are cut in the wrong place seldom turn up at both ends of links.
    if names_at_both_ends(&by_spaces) > names_at_both_ends(&by_first)
        || by_spaces.iter().all(is_regular)
    {
        return b' ';
    }
    first
}

fn is_link(row: &Row) -> bool {
    let is_name = |cell: &str| !cell.is_empty() && cell.trim_matches(',') == cell;
    let third = row.cell(2);
    is_name(row.cell(0))
        && is_name(row.cell(1))
        && (third.is_empty() || third.starts_with('{') || is_number(third))
}

fn names_at_both_ends(rows: &[Row]) -> usize {
    let names = |column| {
        rows.iter()
            .map(|row| row.cell(column))
            .collect::<HashSet<_>>()
    };
    names(0).intersection(&names(1)).count()
}

/// Splits one line at a time, so that a stray quote cannot swallow the links after it.
pub(super) struct Splitter {
    delimiter: u8,
    reader: csv_core::Reader,
}

impl Splitter {
    pub fn new(delimiter: u8) -> Self {
        Self {
            delimiter,
            reader: csv_core::ReaderBuilder::new().delimiter(delimiter).build(),
        }
    }

    pub fn rows(&mut self, lines: &[Line]) -> Vec<Row> {
        let rows = lines.iter().map(|&(line, text)| Row {
            line,
            cells: self.cells(text),
        });
        rows.collect()
    }

    pub fn cells(&mut self, line: &str) -> Vec<String> {
        let (line, attributes) = split_off_attributes(line);
        let (line, groups) = hide_groups(line);
        let mut groups = groups.into_iter();
        let splits_at_spaces = self.delimiter == b' ';
        // The reader knows one delimiter, and sees a quote only at the very start of a cell.
        let line = if splits_at_spaces {
            line.replace('\t', " ")
        } else {
            line.replace(", \"", ",\"")
        };
        let mut input = line.as_bytes();
        let mut output = vec![0; line.len() + 1];
        let mut cells: Vec<String> = Vec::new();
        self.reader.reset();
        while !input.is_empty() {
            let (_, read, written) = self.reader.read_field(input, &mut output);
            input = &input[read..];
            let cell = show_groups(
                String::from_utf8_lossy(&output[..written]).trim(),
                &mut groups,
            );
            match &mut cells[..] {
                // A run of spaces is one delimiter.
                _ if splits_at_spaces && cell.is_empty() => {}
                // `10 Gbps` is one speed.
                [_, _, .., last]
                    if splits_at_spaces && speed::is_unit(&cell) && is_number(last) =>
                {
                    last.push_str(&cell);
                }
                _ => cells.push(cell),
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
    let start = ["{'", "{\"", "{}"]
        .iter()
        .filter_map(|opening| line.find(opening))
        .min();
    let is_unquoted = |start| line[..start].matches('"').count().is_multiple_of(2);
    match start {
        Some(start) if line.trim_end().ends_with('}') && is_unquoted(start) => line.split_at(start),
        _ => (line, ""),
    }
}

/// `line` with [`GROUP`] for each outermost pair of round brackets outside quotes, and those groups.
/// This keeps a name such as NetworkX's `(0, 1)` whole.
fn hide_groups(line: &str) -> (String, Vec<&str>) {
    let mut hidden = String::new();
    let mut groups = Vec::new();
    let (mut copied, mut start, mut depth) = (0, 0, 0_usize);
    let mut in_quotes = false;
    for (place, byte) in line.bytes().enumerate() {
        match byte {
            b'"' if depth == 0 => in_quotes = !in_quotes,
            b'(' if !in_quotes => {
                if depth == 0 {
                    start = place;
                }
                depth += 1;
            }
            b')' if depth > 0 => {
                depth -= 1;
                if depth == 0 {
                    hidden.push_str(&line[copied..start]);
                    hidden.push(GROUP);
                    groups.push(&line[start..=place]);
                    copied = place + 1;
                }
            }
            _ => {}
        }
    }
    (hidden + &line[copied..], groups)
}

fn show_groups<'a>(cell: &str, groups: &mut impl Iterator<Item = &'a str>) -> String {
    let mut pieces = cell.split(GROUP);
    let mut shown = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        shown.extend([groups.next().unwrap_or_default(), piece]);
    }
    shown
}
