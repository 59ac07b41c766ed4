//! Values as Python prints them.

/// The number within NumPy's `np.float64(2.5)`, or else `text` as it is. In GML, NetworkX writes
/// the wrapper in capitals.
pub(super) fn number(text: &str) -> &str {
    let is_numpy = |module: &str| {
        ["np", "numpy"]
            .iter()
            .any(|n| module.eq_ignore_ascii_case(n))
    };
    if let Some((wrapper, rest)) = text.split_once('(')
        && let Some((module, _)) = wrapper.split_once('.')
        && is_numpy(module)
    {
        return rest.trim_matches([')', '\'']);
    }
    text
}

/// The names and values in `{'capacity': 10}`, which is how NetworkX writes an edge's attributes.
pub(super) fn attributes(dictionary: &str) -> Vec<(String, String)> {
    let bare = |text: &str| text.trim_matches([' ', '\'', '"', '{', '}']).to_owned();
    dictionary
        .split(',')
        .filter_map(|pair| pair.split_once(':'))
        .map(|(key, value)| (bare(key), bare(value)))
        .collect()
}

/// `text` with `null` for the `NaN` and `Infinity` that Python writes and JSON does not allow.
pub(super) fn strict_json(text: &str) -> String {
    let mut strict = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(start) = rest.find(['"', 'N', 'I', '-']) {
        strict.push_str(&rest[..start]);
        rest = &rest[start..];
        let words = ["NaN", "Infinity", "-Infinity"];
        if let Some(after) = words.iter().find_map(|word| rest.strip_prefix(word)) {
            strict.push_str("null");
            rest = after;
        } else {
            let length = if rest.starts_with('"') {
                string_length(rest).unwrap_or(rest.len())
            } else {
                1
            };
            strict.push_str(&rest[..length]);
            rest = &rest[length..];
        }
    }
    strict + rest
}

/// The bytes of the string that `text` starts with, quotes included, if it is closed.
pub(super) fn string_length(text: &str) -> Option<usize> {
    let mut bytes = text.bytes().enumerate().skip(1);
    loop {
        match bytes.next()? {
            (place, b'"') => return Some(place + 1),
            (_, b'\\') => {
                bytes.next();
            }
            _ => {}
        }
    }
}
