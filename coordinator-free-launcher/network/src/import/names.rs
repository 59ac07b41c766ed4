//! From labels as published to names that are distinct and still recognisable.

use std::collections::{HashMap, HashSet};

use dedn_input::text::{composed, folded};
use dedn_protocol::Name;

use super::{graph::Node, wording::count};

/// The most bytes of a label, and of an id, that go into a name. Together they leave room for a
/// suffix.
const LABEL_BYTES: usize = 180;
const ID_BYTES: usize = 60;

/// `text` composed, with one space between its words, and cut to at most `bytes`.
fn tidy(text: &str, bytes: usize) -> String {
    let words: Vec<_> = text
        .split(|c: char| c.is_whitespace() || c.is_control())
        .filter(|word| !word.is_empty())
        .collect();
    let text = composed(&words.join(" "));
    text[..text.floor_char_boundary(bytes)]
        .trim_end()
        .to_owned()
}

/// A name for each node: its label, or its id if it has none, or both if the label is shared.
pub(super) fn assign(nodes: &[&Node], notes: &mut Vec<String>) -> Vec<Name> {
    let labels: Vec<_> = nodes
        .iter()
        .map(|node| tidy(node.attributes.label().unwrap_or_default(), LABEL_BYTES))
        .collect();
    let any_labelled = labels.iter().any(|label| !label.is_empty());
    let mut uses = HashMap::<String, usize>::new();
    for label in &labels {
        *uses.entry(folded(label)).or_default() += 1;
    }
    let mut unlabelled = 0;
    let mut shared = 0;
    let mut taken = HashSet::new();
    // One counter serves all names, so that many equal names take no longer than a few.
    let mut suffix = 1;
    let mut names = Vec::with_capacity(nodes.len());
    for (node, label) in nodes.iter().zip(labels) {
        let stem = if label.is_empty() {
            unlabelled += 1;
            match tidy(&node.id, LABEL_BYTES) {
                id if id.is_empty() || (any_labelled && id.parse::<i64>().is_ok()) => {
                    format!("node-{id}")
                }
                id => id,
            }
        } else if uses[&folded(&label)] > 1 {
            shared += 1;
            format!("{label}-{}", tidy(&node.id, ID_BYTES))
        } else {
            label
        };
        let mut name = composed(&stem);
        while taken.contains(&name) {
            suffix += 1;
            name = format!("{stem}-{suffix}");
        }
        names.push(Name::new(&name).expect("tidy text is short, and has no control character"));
        taken.insert(name);
    }
    if any_labelled && unlabelled > 0 {
        notes.push(format!(
            "named {} with no label by id",
            count(unlabelled, "node")
        ));
    }
    if shared > 0 {
        notes.push(format!(
            "added the id to the names of {} whose labels repeat",
            count(shared, "node")
        ));
    }
    names
}
