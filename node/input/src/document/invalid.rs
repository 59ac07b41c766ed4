//! What checking a parsed file finds, before it is known on which line.

use std::fmt;

/// A value that is well-formed but wrong.
#[derive(Debug)]
pub struct InvalidValue {
    /// The keys and list indices that lead to it, innermost first.
    pub(super) key_path: Vec<String>,
    cause: String,
}

impl InvalidValue {
    /// Something wrong with the table that is being checked, as a whole.
    pub fn new(cause: impl fmt::Display) -> Self {
        Self {
            key_path: Vec::new(),
            cause: cause.to_string(),
        }
    }

    /// Something wrong with the value of `key`. `cause` continues a sentence that starts with the
    /// key.
    pub fn with(key: &str, cause: impl fmt::Display) -> Self {
        Self::new(format!("`{key}` {cause}")).under(key)
    }

    /// Notes that what was checked lies under this key or list index. Each enclosing check adds its
    /// own.
    pub fn under(mut self, step: impl fmt::Display) -> Self {
        self.key_path.push(step.to_string());
        self
    }
}

impl fmt::Display for InvalidValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)
    }
}
