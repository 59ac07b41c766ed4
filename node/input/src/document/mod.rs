//! TOML files whose errors name a line. Shared with `dedn-network`; not a stable interface.

mod invalid;
mod skim;
mod wording;

use std::{
    fmt, fs,
    path::{Path, PathBuf},
};

use serde::de::DeserializeOwned;
use toml::{
    Spanned,
    de::{DeTable, DeValue, Deserializer},
};

pub use self::invalid::InvalidValue;
pub use crate::check::{check_leaf, check_rate, check_vector};
use crate::{InputError, text};

/// Keys whose text is a path, which must keep the spelling that the file system has.
const PATH_KEYS: [&str; 5] = ["data", "state", "authority", "certificate", "key"];

/// A file of at least this size is parsed in parts, each of about this size. The parser's tree for
/// one part then takes a few megabytes.
const PART_BYTES: usize = 64 << 10;

/// The name of [`InvalidValue`] in release 0.1.0.
pub type Problem = InvalidValue;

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

    /// The file with 1 in place of each large covariance, which would take seconds to parse and to check.
    /// Gives `None` if it has none, or if only [`Self::read`] can decode it.
    pub fn skim(path: &Path) -> Option<Self> {
        let is_large_file = |file: fs::Metadata| {
            (skim::LARGE_BYTES as u64..=text::MAX_FILE_BYTES).contains(&file.len())
        };
        if !fs::metadata(path).is_ok_and(is_large_file) {
            return None;
        }
        Some(Self {
            path: path.into(),
            text: skim::without_matrices(&fs::read_to_string(path).ok()?)?,
        })
    }

    /// Parses a file whose `version` is at most `newest`. Names come out in composed form.
    pub fn parse<T: DeserializeOwned>(&self, newest: u32) -> Result<T, InputError> {
        self.parse_part(&self.text, Some(newest))
    }

    /// Parses a long file in parts that start at one of `headers`, since the parser's tree takes
    /// some forty times the memory of its text. `None` leaves it to [`Self::parse`] to read the
    /// file or to say what is wrong with it.
    pub fn parse_in_parts<T: DeserializeOwned>(
        &self,
        newest: u32,
        headers: &[&str],
    ) -> Option<Vec<T>> {
        let mut parts = Vec::new();
        let mut start = 0;
        for (line_end, _) in self.text.match_indices("\n[[") {
            let next_line = line_end + 1;
            if line_end > start + PART_BYTES
                && headers
                    .iter()
                    .any(|header| self.text[next_line..].starts_with(header))
            {
                parts.push(start..next_line);
                start = next_line;
            }
        }
        if parts.is_empty() {
            return None;
        }
        parts.push(start..self.text.len());
        let parsed = parts.into_iter().map(|part| {
            let newest = (part.start == 0).then_some(newest);
            self.parse_part(&self.text[part], newest).ok()
        });
        parsed.collect()
    }

    /// `newest` is given for the part that holds the version.
    fn parse_part<T: DeserializeOwned>(
        &self,
        text: &str,
        newest: Option<u32>,
    ) -> Result<T, InputError> {
        let mut root = DeTable::parse(text).map_err(|error| self.syntax_error(&error))?;
        // The version comes first, since a newer file is likely to have keys that are unknown here.
        if let Some(newest) = newest {
            self.check_version(root.get_ref(), newest)?;
        }
        // Without a backslash to write an escape with, ASCII text has no accents to compose.
        if !text.is_ascii() || text.contains('\\') {
            self.compose_table(root.get_mut())?;
        }
        T::deserialize(Deserializer::from(root)).map_err(|error| {
            let offset = error.span().map(|span| span.start);
            self.error(
                offset,
                wording::type_error(error.message(), self.line_at(offset)),
            )
        })
    }

    /// Turns `invalid` into an error that names its file and line.
    pub fn place(&self, invalid: InvalidValue) -> InputError {
        self.error(self.offset_of(&invalid.key_path), invalid)
    }

    /// Where the value at the end of `key_path` starts, or the last value on the way that the file
    /// has. The text is parsed again for this, so that the parsed types need not carry positions.
    fn offset_of(&self, key_path: &[String]) -> Option<usize> {
        if key_path.is_empty() {
            return None;
        }
        let root = DeValue::Table(DeTable::parse(&self.text).ok()?.into_inner());
        let mut value = &root;
        let mut offset = None;
        for step in key_path.iter().rev() {
            let Some(inner) = child(value, step) else {
                break;
            };
            value = inner.get_ref();
            offset = Some(inner.span().start);
        }
        offset
    }

    /// Makes absolute a path that is relative to this file.
    pub fn resolve(&self, path: &mut PathBuf) -> Result<(), InputError> {
        let file =
            std::path::absolute(&self.path).map_err(|error| text::unreadable(&self.path, error))?;
        let directory = file.parent().unwrap_or(&file);
        // An editor may have decomposed the accents in the text, and left the file's name as it
        // was.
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
        let cause = wording::syntax_error(error.message(), self.line_at(offset));
        self.error(offset, cause)
    }

    fn line_at(&self, offset: Option<usize>) -> &str {
        let line =
            offset.and_then(|offset| self.text.lines().nth(text::line_at(&self.text, offset) - 1));
        line.unwrap_or_default().trim()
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

    /// Puts every key, and all text but paths, in composed form.
    fn compose_table(&self, table: &mut DeTable) -> Result<(), InputError> {
        for (mut key, mut value) in std::mem::take(table) {
            let is_path = PATH_KEYS.contains(&key.get_ref().as_ref()) && value.get_ref().is_str();
            // A broker compares topics and passwords byte by byte.
            let is_broker = key.get_ref() == "mqtt" && value.get_ref().get("url").is_some();
            if !is_path && !is_broker {
                self.compose(value.get_mut())?;
            }
            *key.get_mut() = text::composed(key.get_ref()).into();
            let offset = key.span().start;
            let earlier = table.insert(key, value);
            if earlier.is_some() {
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
            DeValue::Array(items) => {
                for item in items.iter_mut() {
                    self.compose(item.get_mut())?;
                }
            }
            DeValue::Table(table) => self.compose_table(table)?,
            _ => {}
        }
        Ok(())
    }
}

/// The value under a key of a table, or under an index of a list.
fn child<'a, 'text>(value: &'a DeValue<'text>, step: &str) -> Option<&'a Spanned<DeValue<'text>>> {
    match value {
        DeValue::Array(items) => items.get(step.parse::<usize>().ok()?),
        DeValue::Table(table) => {
            let entry = table
                .iter()
                .find(|(key, _)| text::composed(key.get_ref()) == step);
            entry.map(|(_, inner)| inner)
        }
        _ => None,
    }
}
