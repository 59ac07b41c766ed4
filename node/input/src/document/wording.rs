//! The parser's messages, reworded for someone who is editing a file.
//!
//! `toml` and `serde` give their errors only as text, so these functions have to match on it. A
//! message that they do not know is passed on as it is.

use crate::text::{quoted, suggestion};

/// What a word processor puts in place of straight quotes.
const CURLY_QUOTES: [char; 5] = ['“', '”', '‘', '’', '„'];

/// No-break, narrow, zero-width and ideographic spaces.
const ODD_SPACES: [char; 4] = ['\u{a0}', '\u{202f}', '\u{200b}', '\u{3000}'];

/// Whether `line` may hold a password, so that no message may repeat it or a value in it.
fn is_secret(line: &str) -> bool {
    line.to_lowercase().contains("password") || line.contains("://")
}

/// Quotes the `line` of a syntax error, and adds its likely cause if that is a common one.
pub(super) fn syntax_error(message: &str, line: &str) -> String {
    let hint = if line.contains(CURLY_QUOTES) {
        "; use straight quotes"
    } else if line.contains(ODD_SPACES) {
        "; the line holds a no-break or invisible space"
    } else if line.contains('\\') {
        "; write a path with / or in 'single quotes'"
    } else if !line.contains('[') && has_comma_between_digits(line) {
        "; write numbers with a decimal point"
    } else if message.contains("key") && !line.is_ascii() {
        "; a key with accents or spaces needs quotes"
    } else {
        ""
    };
    if is_secret(line) {
        return format!("{message}{hint}");
    }
    format!("{message}, in {}{hint}", quoted(line))
}

fn has_comma_between_digits(line: &str) -> bool {
    line.as_bytes()
        .windows(3)
        .any(|bytes| matches!(bytes, [b'0'..=b'9', b',', b'0'..=b'9']))
}

/// Rewords the message for a value in `line` that does not fit its type.
pub(super) fn type_error(message: &str, line: &str) -> String {
    if let Some(reworded) = unknown_word(message, line) {
        return reworded;
    }
    if let Some(name) = dotted_name(line, "").filter(|_| message.contains("invalid type: map")) {
        return format!(
            "found a table; a name with a dot in it needs quotes, as in {}",
            quoted(name)
        );
    }
    // An untagged enum's message is only what it says that it expects.
    if message.starts_with("a number") {
        return format!("expected {message}");
    }
    let (found, expected) = message.rsplit_once(", expected ").unwrap_or((message, ""));
    let expected = match expected {
        "" => return message.replace("missing field", "missing key"),
        "f64" => "a number",
        "usize" | "u32" | "u64" => "a whole number that is not negative",
        "a sequence" if found.ends_with("map") => {
            "a list; repeated tables have [[double brackets]]"
        }
        "a sequence" => "a list",
        "path string" => "a path in quotes",
        "a string" => "text in quotes",
        other if other == "a map" || other.starts_with("struct ") => "a table",
        other => other,
    };
    if is_secret(line) {
        return format!("a value on this line is of the wrong kind: expected {expected}");
    }
    let found = found
        .replace("invalid type:", "found")
        .replace("invalid value:", "found")
        .replace("found map", "found a table")
        .replace("found sequence", "found a list");
    format!("{found}, but expected {expected}")
}

/// For an unknown key or value, suggests the nearest known one, or else lists them all.
fn unknown_word(message: &str, line: &str) -> Option<String> {
    let (kind, rest) = match message.strip_prefix("unknown field `") {
        Some(rest) => ("key", rest),
        None => ("value", message.strip_prefix("unknown variant `")?),
    };
    let (word, expected) = rest.rsplit_once("`, expected ")?;
    let mut known: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
    if known.contains(&"noise_variance") {
        // A stream has this key only in a node's configuration, where the launcher writes it.
        known.retain(|&key| key != "truth");
    }
    let mut hint = suggestion(word, known.iter().copied());
    if hint.is_empty() {
        hint = match dotted_name(line, word) {
            Some(name) => format!(
                "; a name with a dot in it needs quotes, as in {}",
                quoted(name)
            ),
            None => format!("; expected one of `{}`", known.join("`, `")),
        };
    }
    Some(format!("unknown {kind} {}{hint}", quoted(word)))
}

/// Finds a name on `line` that TOML has split at a dot, where `part` comes after that dot. For
/// example, it finds `PM2.5` in `streams.PM2.5 = ...`, in `[source.streams.PM2.5]` or, under
/// `[truth]`, in `PM2.5 = ...`.
fn dotted_name<'a>(line: &'a str, part: &str) -> Option<&'a str> {
    let keys = line.split(['=', '[', ']', '{', ',']).map(str::trim);
    let names = keys.map(|key| key.split_once("streams.").map_or(key, |(_, name)| name));
    let is_bare =
        |name: &&str| name.starts_with(char::is_alphabetic) && !name.contains(['"', '\'', ' ']);
    let is_it = |name: &&str| {
        name.split('.')
            .skip(1)
            .any(|each| each.starts_with(part) && each.starts_with(|c: char| c.is_ascii_digit()))
    };
    let name = names
        .filter(is_bare)
        .find(is_it)
        .filter(|_| !is_secret(line))?;
    Some(
        [".rate", ".noise_variance", ".column"]
            .iter()
            .find_map(|key| name.strip_suffix(key))
            .unwrap_or(name),
    )
}
