//! Text as editors and spreadsheets save it. Shared with `dedn-network`; not a stable interface.

mod lines;

use std::{fs::File, io, path::Path};

use unicode_normalization::UnicodeNormalization;

use self::lines::invalid;
pub(crate) use self::lines::{Awaited, Lines, not_text};
use crate::InputError;

/// The largest file that is read whole: a configuration, a network or a topology.
pub const MAX_FILE_BYTES: u64 = 256 << 20;

/// The most characters of a user's text that a message quotes. This leaves room on a line for the
/// rest of the message.
const QUOTED_CHARACTERS: usize = 60;

/// The most characters of each word that are compared. A comparison costs the product of the two
/// lengths.
const COMPARED_CHARACTERS: usize = 64;

/// The Jaro-Winkler similarity above which one word is likely to be a misspelling of another.
const LIKELY_SIMILARITY: f64 = 0.8;

pub(crate) fn unreadable(path: &Path, error: io::Error) -> InputError {
    InputError::new(path, format!("cannot be read: {error}"))
}

/// A whole file, decoded, with `\n` after every line.
pub fn read(path: &Path) -> Result<String, InputError> {
    read_lines(path).map_err(|error| unreadable(path, error))
}

fn read_lines(path: &Path) -> io::Result<String> {
    let too_large = || {
        invalid(format!(
            "it is larger than the limit of {} MiB",
            MAX_FILE_BYTES >> 20
        ))
    };
    let file = File::open(path)?;
    if file.metadata()?.len() > MAX_FILE_BYTES {
        return Err(too_large());
    }
    let mut lines = Lines::new(file, MAX_FILE_BYTES as usize)?;
    let mut text = String::new();
    while let Some(line) = lines.next()? {
        if line.contains('\0') {
            return Err(invalid(not_text(&line)));
        }
        text.extend([&line, "\n"]);
        // A pipe has no length to ask for beforehand.
        if text.len() as u64 > MAX_FILE_BYTES {
            return Err(too_large());
        }
        if lines.saw_unknown_encoding {
            let line = lines.number;
            return Err(invalid(format!(
                "line {line} is in an unknown encoding: save the file as UTF-8"
            )));
        }
    }
    Ok(text)
}

/// The line, counted from 1, that holds byte `offset` of `text`.
pub(crate) fn line_at(text: &str, offset: usize) -> usize {
    1 + text
        .bytes()
        .take(offset.min(text.len().saturating_sub(1)))
        .filter(|&byte| byte == b'\n')
        .count()
}

/// `text` in Unicode's composed form (NFC), in which an accented letter has one spelling.
pub fn composed(text: &str) -> String {
    text.nfc().collect()
}

/// What is left of a name when letter case, spacing and Unicode's look-alike forms are set aside.
pub fn folded(text: &str) -> String {
    let visible =
        |c: &char| !c.is_whitespace() && !matches!(c, '\u{200b}'..='\u{200f}' | '\u{feff}');
    text.nfkc()
        .filter(visible)
        .flat_map(char::to_lowercase)
        .collect()
}

/// `text` in quotes, cut to a length that suits a message.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARACTERS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// `; did you mean "x"?` where one of `known` is close to `word`, and otherwise nothing.
pub fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let short = |text: &str| {
        folded(text)
            .chars()
            .take(COMPARED_CHARACTERS)
            .collect::<String>()
    };
    let word = short(word);
    let scored = known
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(&word, &short(candidate)), candidate));
    let best = scored
        .filter(|(score, _)| *score > LIKELY_SIMILARITY)
        .min_by(|a, b| b.0.total_cmp(&a.0));
    best.map_or_else(String::new, |(_, candidate)| {
        format!("; did you mean {}?", quoted(candidate))
    })
}

/// Text from a device or a file, as a cell that is safe to print and to open.
///
/// A spreadsheet would run one that starts like a formula, so that gets an apostrophe in front, unless it is a number.
/// A terminal would obey a control character, so each but a tab or a line feed is written as its escape.
pub fn csv_text(text: &str) -> String {
    let is_number = text.trim().replace(',', ".").parse::<f64>().is_ok();
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) && !is_number;
    let mut cell = String::from(if is_formula { "'" } else { "" });
    for c in text.chars() {
        match c.is_control() && !"\t\n".contains(c) {
            true => cell.extend(c.escape_default()),
            false => cell.push(c),
        }
    }
    cell
}
