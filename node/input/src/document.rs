//! TOML files whose errors name a line. Shared with `dedn-network`; not a stable interface.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use serde::de::DeserializeOwned;
use toml::{
    Spanned,
    de::{DeTable, DeValue, Deserializer},
};

pub use crate::check::{check_rate, check_vector};
use crate::{InputError, text};

/// Keys whose text is a path, which must keep the spelling that the file system has.
const PATH_KEYS: [&str; 5] = ["data", "state", "authority", "certificate", "key"];

/// The size from which a file is parsed in parts.
const PART_BYTES: usize = 64 << 10;

/// A value that is well-formed but wrong.
#[derive(Debug)]
pub struct Problem {
    /// The keys and list indices that lead to it, innermost first.
    trail: Vec<String>,
    cause: String,
}

impl Problem {
    /// A problem with the table at hand.
    pub fn new(cause: impl fmt::Display) -> Self {
        Self {
            trail: Vec::new(),
            cause: cause.to_string(),
        }
    }

    /// A problem with the value of `key`. `cause` continues a sentence that starts with the key.
    pub fn with(key: &str, cause: impl fmt::Display) -> Self {
        Self::new(format!("`{key}` {cause}")).under(key)
    }

    /// Says that the table at hand lies under this key or list index.
    pub fn under(mut self, step: impl fmt::Display) -> Self {
        self.trail.push(step.to_string());
        self
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)
    }
}

/// The text of a TOML file.
pub struct Document {
    path: PathBuf,
    text: String,
}

impl Document {
    /// Reads and decodes the file.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        Ok(Self {
            path: path.into(),
            text: text::read(path)?,
        })
    }

    /// Parses a file whose `version` is at most `newest`. Names come out in composed form.
    pub fn parse<T: DeserializeOwned>(&self, newest: u32) -> Result<T, InputError> {
        self.parse_part(&self.text, Some(newest))
    }

    /// Parses a long file in parts that start at one of `headers`, since the parser's tree takes some
    /// forty times the memory of its text. `None` leaves it to [`Self::parse`] to read the file or to
    /// say what is wrong with it.
    pub fn parse_in_parts<T: DeserializeOwned>(
        &self,
        newest: u32,
        headers: &[&str],
    ) -> Option<Vec<T>> {
        let mut cuts = vec![0];
        for (at, _) in self.text.match_indices("\n[[") {
            if at > cuts.last()? + PART_BYTES
                && headers
                    .iter()
                    .any(|header| self.text[at + 1..].starts_with(header))
            {
                cuts.push(at + 1);
            }
        }
        cuts.push(self.text.len());
        let part = |cut: &[usize]| {
            self.parse_part(&self.text[cut[0]..cut[1]], (cut[0] == 0).then_some(newest))
                .ok()
        };
        (cuts.len() > 2).then(|| cuts.windows(2).map(part).collect())?
    }

    fn parse_part<T: DeserializeOwned>(
        &self,
        text: &str,
        newest: Option<u32>,
    ) -> Result<T, InputError> {
        let mut root = DeTable::parse(text).map_err(|error| self.syntax_error(&error))?;
        // Before all else, since a newer file is likely to have keys that are unknown here.
        newest.map_or(Ok(()), |newest| self.check_version(root.get_ref(), newest))?;
        if !text.is_ascii() || text.contains('\\') {
            self.compose_table(root.get_mut())?;
        }
        T::deserialize(Deserializer::from(root)).map_err(|error| {
            self.error(
                error.span().map(|span| span.start),
                plain_words(error.message()),
            )
        })
    }

    /// Gives `problem` its file and line. Parsing again keeps positions out of the parsed types.
    pub fn place(&self, problem: Problem) -> InputError {
        if problem.trail.is_empty() {
            return self.error(None, problem);
        }
        let root = DeValue::Table(
            DeTable::parse(&self.text)
                .map(Spanned::into_inner)
                .unwrap_or_default(),
        );
        let (mut value, mut offset) = (&root, None);
        for step in problem.trail.iter().rev() {
            let inner = match value {
                DeValue::Array(items) => {
                    step.parse().ok().and_then(|index: usize| items.get(index))
                }
                DeValue::Table(table) => table
                    .iter()
                    .find(|(key, _)| text::composed(key.get_ref()) == *step)
                    .map(|(_, inner)| inner),
                _ => None,
            };
            let Some(inner) = inner else { break };
            (value, offset) = (inner.get_ref(), Some(inner.span().start));
        }
        self.error(offset, problem.cause)
    }

    /// Makes absolute a path that is relative to this file.
    pub fn resolve(&self, path: &mut PathBuf) -> Result<(), InputError> {
        let file =
            std::path::absolute(&self.path).map_err(|error| text::unreadable(&self.path, error))?;
        let directory = file.parent().unwrap_or(&file);
        // An editor may have decomposed the accents in the text, and left the file's name as it was.
        let respelt = path
            .to_str()
            .filter(|name| !name.is_ascii())
            .map(|name| directory.join(text::composed(name)));
        let written = directory.join(&*path);
        *path = respelt
            .filter(|respelt| !written.exists() && respelt.exists())
            .unwrap_or(written);
        Ok(())
    }

    fn error(&self, offset: Option<usize>, cause: impl fmt::Display) -> InputError {
        let error = InputError::new(&self.path, cause);
        match offset {
            Some(offset) => error.at_line(text::line_at(&self.text, offset)),
            None => error,
        }
    }

    fn syntax_error(&self, error: &toml::de::Error) -> InputError {
        let offset = error.span().map(|span| span.start);
        let line =
            offset.and_then(|offset| self.text.lines().nth(text::line_at(&self.text, offset) - 1));
        let line = line.unwrap_or_default().trim();
        let decimal_comma =
            |w: &[u8]| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit();
        let hint = if line.contains(['“', '”', '‘', '’', '„']) {
            "; use straight quotes"
        } else if line.contains(['\u{a0}', '\u{202f}', '\u{200b}', '\u{3000}']) {
            "; the line holds a no-break or invisible space"
        } else if line.contains('\\') {
            "; write a path with / or in 'single quotes'"
        } else if !line.contains('[') && line.as_bytes().windows(3).any(decimal_comma) {
            "; write numbers with a decimal point"
        } else if error.message().contains("key") && !line.is_ascii() {
            "; a key with accents or spaces needs quotes"
        } else {
            ""
        };
        self.error(
            offset,
            format!("{}, in {}{hint}", error.message(), text::quoted(line)),
        )
    }

    fn check_version(&self, root: &DeTable, newest: u32) -> Result<(), InputError> {
        let Some(value) = root.get("version") else {
            return Err(self.error(
                Some(0),
                format!("`version` is missing: start the file with `version = {newest}`"),
            ));
        };
        let number = value
            .get_ref()
            .as_integer()
            .and_then(|n| u64::from_str_radix(n.as_str(), n.radix()).ok());
        let cause = match number {
            Some(version) if version > newest.into() => {
                format!(
                    "the file has version {version}, but this dedn reads up to version {newest}: upgrade dedn"
                )
            }
            Some(1..) => return Ok(()),
            _ => format!("`version` must be a whole number, such as {newest}"),
        };
        Err(self.error(Some(value.span().start), cause))
    }

    fn compose_table(&self, table: &mut DeTable) -> Result<(), InputError> {
        for (mut key, mut value) in std::mem::take(table) {
            if !PATH_KEYS.contains(&key.get_ref().as_ref()) || !value.get_ref().is_str() {
                self.compose(value.get_mut())?;
            }
            *key.get_mut() = text::composed(key.get_ref()).into();
            let offset = key.span().start;
            if table.insert(key, value).is_some() {
                return Err(self.error(
                    Some(offset),
                    "duplicate key, with its accents encoded in another way",
                ));
            }
        }
        Ok(())
    }

    fn compose(&self, value: &mut DeValue) -> Result<(), InputError> {
        match value {
            DeValue::String(string) => *string = text::composed(string).into(),
            DeValue::Array(items) => items
                .iter_mut()
                .try_for_each(|item| self.compose(item.get_mut()))?,
            DeValue::Table(table) => self.compose_table(table)?,
            _ => {}
        }
        Ok(())
    }
}

/// Rewords a message of serde's for someone who is editing a file, and suggests the nearest key.
fn plain_words(message: &str) -> String {
    for (prefix, kind) in [("unknown field `", "key"), ("unknown variant `", "value")] {
        if let Some((word, expected)) = message
            .strip_prefix(prefix)
            .and_then(|rest| rest.rsplit_once("`, expected "))
        {
            let hint = text::suggestion(word, expected.split('`').skip(1).step_by(2));
            let hint = if hint.is_empty() {
                format!("; expected {expected}")
            } else {
                hint
            };
            return format!("unknown {kind} {}{hint}", text::quoted(word));
        }
    }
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
    let found = found
        .replace("invalid type:", "found")
        .replace("invalid value:", "found");
    format!(
        "{}, but expected {expected}",
        found
            .replace("found map", "found a table")
            .replace("found sequence", "found a list")
    )
}
