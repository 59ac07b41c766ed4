//! Passing over the covariances in a file, for a command that has no use for them.

/// The least size of a matrix that is passed over. It is more than any name that could look like one.
pub(super) const LARGE_BYTES: usize = 16 << 10;

const KEY: &str = "covariance";

/// `text` with 1 in place of each large matrix, or `None` if it has none.
pub(super) fn without_matrices(text: &str) -> Option<String> {
    let (mut kept, mut rest) = (String::new(), text);
    while let Some(place) = rest.find(KEY) {
        let (before, after) = rest.split_at(place + KEY.len());
        kept += before;
        rest = after;
        if let Some(beyond) =
            beyond_matrix(after).filter(|beyond| after.len() - beyond.len() >= LARGE_BYTES)
        {
            kept += " = 1";
            rest = beyond;
        }
    }
    kept += rest;
    (kept.len() < text.len()).then_some(kept)
}

/// The text that follows a matrix, `= [[...], [...]]`, at the start of `text`. A matrix with
/// comments between its rows is not recognised.
fn beyond_matrix(text: &str) -> Option<&str> {
    let value = text.trim_start().strip_prefix('=')?.trim_start();
    let mut rest = value.strip_prefix('[')?.trim_start();
    while let Some(row) = rest.strip_prefix('[') {
        let (_, after) = row.split_once(']')?;
        rest = after.trim_start_matches([',', ' ', '\t', '\r', '\n']);
    }
    rest.strip_prefix(']')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_large_matrices_go() {
        let row = format!("[{}],\n", "0.5, ".repeat(100));
        let large = format!("[\n{}]", row.repeat(100));
        let small = "name = 'covariance = [[2]]'\ncovariance = [1, 2]\n";
        assert_eq!(
            without_matrices(&format!("{small}a = {{ prior_covariance={large}, b = 3 }}")),
            Some(format!("{small}a = {{ prior_covariance = 1, b = 3 }}"))
        );
        assert_eq!(without_matrices(small), None);
        assert_eq!(
            without_matrices(&format!("covariance = {}", large.replace('\n', " # ]\n"))),
            None
        );
    }
}
