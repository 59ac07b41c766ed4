//! Cells into numbers, whichever the decimal mark.

/// Ways to write that there is no value, in any letter case.
const MISSING: [&str; 13] = [
    "", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "none", "-", "--", "?",
];

/// What programs write, after any sign, for a result that is not finite.
const NOT_FINITE: [&str; 9] = [
    "nan", "inf", "infinity", "∞", "nan(ind)", "1.#inf", "1.#ind", "1.#qnan", "1.#snan",
];

/// What may stand between groups of three digits, besides the mark that is not the decimal one:
/// ordinary, no-break, narrow and thin spaces, and the Swiss apostrophe.
const GROUP_SEPARATORS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// What stands between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    pub fn name(self) -> &'static str {
        match self {
            Self::Point => "point",
            Self::Comma => "comma",
        }
    }

    fn char(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }

    pub fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }
}

/// What a cell says of its file's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MarkEvidence {
    /// The cell is not a number.
    Text,
    /// It is missing, or the same number under both marks.
    Neutral,
    /// It is a number under this mark alone.
    Only(DecimalMark),
    /// The cell is like `1,234`. It is a fraction if this is the decimal mark, and otherwise a
    /// thousand times as much.
    Either(DecimalMark),
}

pub(super) fn is_missing(cell: &str) -> bool {
    // Such as a spreadsheet's `#DIV/0!` and `#NAME?`.
    let formula_error = cell.starts_with('#') && cell.ends_with(['!', '?']);
    let unsigned = cell.strip_prefix(['+', '-', '−']).unwrap_or(cell);
    let is_among = |words: &[&str], text| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    formula_error || is_among(&MISSING, cell) || is_among(&NOT_FINITE, unsigned)
}

/// 1 or 0 for the state of a switch, in any letter case.
pub(crate) fn switch(cell: &str) -> Option<f64> {
    let mut states = [("true", 1.0), ("false", 0.0), ("on", 1.0), ("off", 0.0)].into_iter();
    states.find_map(|(word, value)| word.eq_ignore_ascii_case(cell).then_some(value))
}

pub(super) fn mark_evidence(cell: &str) -> MarkEvidence {
    match (
        parse(cell, DecimalMark::Point),
        parse(cell, DecimalMark::Comma),
    ) {
        (None, None) if is_missing(cell) => MarkEvidence::Neutral,
        (None, None) => MarkEvidence::Text,
        (Some(_), None) => MarkEvidence::Only(DecimalMark::Point),
        (None, Some(_)) => MarkEvidence::Only(DecimalMark::Comma),
        (Some(point), Some(comma)) if point == comma => MarkEvidence::Neutral,
        _ => MarkEvidence::Either(if cell.contains(',') {
            DecimalMark::Comma
        } else {
            DecimalMark::Point
        }),
    }
}

pub(super) fn is_number(cell: &str) -> bool {
    !is_missing(cell) && mark_evidence(cell) != MarkEvidence::Text
}

/// The number in `cell`, where `mark` is the decimal mark. It is never NaN, and is infinite only
/// if its digits are beyond a double.
pub(super) fn parse(cell: &str, mark: DecimalMark) -> Option<f64> {
    let plain = if mark == DecimalMark::Point || !cell.contains('.') {
        cell.parse().ok()
    } else {
        None
    };
    // Adding 0 turns -0 into 0, which spreadsheets do too.
    plain
        .or_else(|| parse_formatted(cell, mark))
        .filter(|value| value.is_finite() || !is_missing(cell) && !value.is_nan())
        .map(|value| value + 0.0)
}

/// Reads a decimal comma, a typographic minus, and digits in groups of three.
fn parse_formatted(cell: &str, mark: DecimalMark) -> Option<f64> {
    let (sign, unsigned) = match cell.strip_prefix(['-', '−', '–']) {
        Some(rest) => ("-", rest),
        None => ("", cell.strip_prefix('+').unwrap_or(cell)),
    };
    let (whole, fraction) = unsigned.split_once(mark.char()).unwrap_or((unsigned, ""));
    let is_separator = |c: char| c == mark.other().char() || GROUP_SEPARATORS.contains(&c);
    let is_grouped = whole.contains(is_separator);
    let mut text = sign.to_owned();
    for (index, group) in whole.split(is_separator).enumerate() {
        if group.starts_with(['-', '+']) || (is_grouped && !is_digit_group(group, index == 0)) {
            return None;
        }
        text.push_str(group);
    }
    if whole.len() < unsigned.len() {
        text.extend([".", fraction]);
    }
    text.parse().ok()
}

/// A group has three digits. The first may have fewer, and does not start with 0.
fn is_digit_group(group: &str, is_first: bool) -> bool {
    let fits = if is_first {
        (1..=3).contains(&group.len()) && !group.starts_with('0')
    } else {
        group.len() == 3
    };
    fits && group.bytes().all(|byte| byte.is_ascii_digit())
}
