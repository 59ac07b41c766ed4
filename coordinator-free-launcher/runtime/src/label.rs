//! A node's name as a directory, container, unit and DNS name.

use dedn_protocol::Name;
use sha2::{Digest, Sha256};

/// Leaves room for a prefix and a suffix within the 63 bytes of a DNS label.
const MAX_LABEL: usize = 30;

/// Forty bits, so that a collision among the names of one network is very unlikely.
pub(crate) const DIGEST_BYTES: usize = 5;

/// What is left for the readable part of a label that ends in `--` and a digest.
const MAX_STEM: usize = MAX_LABEL - "--".len() - 2 * DIGEST_BYTES;

/// Labels that no node gets, because they mean something else to a resolver or in an export.
const RESERVED: [&str; 2] = ["localhost", "observer"];

/// A DNS label of at most 30 bytes that starts with a letter, and differs for different names.
///
/// A name that is already such a label, and has no `--` in it, stays as it is. Any other name is
/// shortened and gets `--` and a digest, so labels of the two kinds never collide. A label depends on
/// the name alone, so a node keeps its directory whatever other nodes come and go.
pub fn label(name: &Name) -> String {
    if is_label(name) && name.len() <= MAX_LABEL && !RESERVED.contains(&name.as_str()) {
        return name.to_string();
    }
    let words: Vec<&str> = name
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    let mut stem = words.join("-").to_ascii_lowercase();
    if !stem.starts_with(|c: char| c.is_ascii_lowercase()) {
        stem.insert(0, 'n');
    }
    stem.truncate(MAX_STEM);
    format!(
        "{}--{}",
        stem.trim_end_matches('-'),
        digest(name.as_bytes())
    )
}

/// Whether `text` is lower-case words joined by single hyphens, and starts with a letter.
pub fn is_label(text: &str) -> bool {
    let word = |word: &str| {
        !word.is_empty()
            && word
                .bytes()
                .all(|b| b.is_ascii_lowercase() || b.is_ascii_digit())
    };
    text.starts_with(|c: char| c.is_ascii_lowercase()) && text.split('-').all(word)
}

/// The first ten hexadecimal digits of the SHA-256.
pub fn digest(bytes: &[u8]) -> String {
    Sha256::digest(bytes)[..DIGEST_BYTES]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn of(name: &str) -> String {
        label(&Name::new(name).unwrap())
    }

    #[test]
    fn labels_are_valid_and_distinct() {
        let (long, hashed) = ("x".repeat(255), of("New York"));
        let names = [
            "new-york", "New York", "new york", "new_york", &hashed, "0", "-", "..", "北京", "a/b",
            &long, "observer",
        ];
        let labels: BTreeSet<String> = names.into_iter().map(of).collect();
        assert_eq!(labels.len(), names.len());
        for label in &labels {
            assert!(
                label.len() <= 30 && is_label(&label.replace("--", "-")),
                "{label}"
            );
        }
        assert!(labels.contains("new-york") && !labels.contains("observer"));
    }

    /// Stored labs find their state by these. The digest is the start of FIPS 180's first example.
    #[test]
    fn labels_do_not_change() {
        assert_eq!(digest(b"abc"), "ba7816bf8f");
        assert_eq!(of("New York"), format!("new-york--{}", digest(b"New York")));
    }
}
