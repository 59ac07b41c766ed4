//! The error that blames the request.

/// A mistake in what the user asked for, as opposed to something that went wrong in doing it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
#[non_exhaustive]
pub struct Usage(String);

impl Usage {
    /// `message` says what is wrong, and if possible what to ask for instead.
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}
