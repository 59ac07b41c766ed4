//! Phrases for notes and errors.

/// A number and its noun, such as `1 node` or `2 nodes`.
pub(super) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
