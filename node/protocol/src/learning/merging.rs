//! One warning for what several nodes have in common.

use std::collections::BTreeMap;

/// Fewer warnings than this are easier to read one by one.
const LEAST_MERGED: usize = 3;

/// The nodes that a merged warning names.
const NAMED: usize = 40;

/// One warning, and the nodes that it holds for.
#[doc(hidden)]
pub struct SharedWarning {
    /// The first is that whose figures `text` has.
    pub nodes: Vec<String>,
    pub text: String,
}

impl SharedWarning {
    /// A sentence to follow `text`, which names the other nodes. It is empty if there are none.
    pub fn others(&self) -> String {
        let others = &self.nodes[1..];
        let named =
            Vec::from_iter(others.iter().take(NAMED).map(|node| format!("{node:?}"))).join(", ");
        match others.len() {
            0 => String::new(),
            count if count <= NAMED => format!(". The same goes for {named}"),
            count => format!(". The same goes for {named} and {} more", count - NAMED),
        }
    }
}

/// Merges the `warnings`, each a node and a text, that differ only in their figures. They keep their order.
#[doc(hidden)]
pub fn merge_warnings(warnings: impl IntoIterator<Item = (String, String)>) -> Vec<SharedWarning> {
    let warnings = Vec::from_iter(
        warnings
            .into_iter()
            .map(|(node, text)| (without_figures(&text), node, text)),
    );
    let mut nodes: BTreeMap<&str, Vec<String>> = BTreeMap::new();
    for (wording, node, _) in &warnings {
        let alike = nodes.entry(wording).or_default();
        alike.extend((alike.last() != Some(node)).then(|| node.clone()));
    }
    let merge = |(wording, node, text): &(String, String, String)| {
        let alike = &nodes[wording.as_str()];
        let nodes = match alike.len() {
            ..LEAST_MERGED => vec![node.clone()],
            _ if alike[0] == *node => alike.clone(),
            _ => return None,
        };
        Some(SharedWarning {
            nodes,
            text: text.clone(),
        })
    };
    warnings.iter().filter_map(merge).collect()
}

/// The words of `text` that say what is wrong and with what: those in quotes, and the others but for numbers and the
/// words that count rows.
fn without_figures(text: &str) -> String {
    let is_figure = |word: &str| {
        word.contains(|c: char| c.is_ascii_digit())
            || ["and", "more", "more,", "to", "line", "lines"].contains(&word)
    };
    let part = |(place, part): (usize, &str)| match place % 2 {
        0 => Vec::from_iter(part.split(' ').filter(|word| !is_figure(word))).join(" "),
        _ => part.to_owned(),
    };
    text.split('"').enumerate().map(part).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn merged(warnings: &[(&str, &str)]) -> Vec<String> {
        let warnings = warnings
            .iter()
            .map(|&(node, text)| (node.into(), text.into()));
        let sentence = |warning: &SharedWarning| {
            format!("{}: {}{}", warning.nodes[0], warning.text, warning.others())
        };
        merge_warnings(warnings).iter().map(sentence).collect()
    }

    #[test]
    fn three_warnings_that_differ_in_their_figures_are_one() {
        let warnings = [
            ("a", r#""x1" holds 85 on line 9"#),
            ("b", r#""x2" holds 85 on line 9"#),
            ("c", r#""x1" holds -1.5 on lines 3 and 4"#),
            ("d", r#""x1" holds 7 on line 1"#),
        ];
        assert_eq!(
            merged(&warnings),
            [
                r#"a: "x1" holds 85 on line 9. The same goes for "c", "d""#,
                r#"b: "x2" holds 85 on line 9"#
            ]
        );
        assert_eq!(merged(&warnings[..3]).len(), 3);
    }
}
