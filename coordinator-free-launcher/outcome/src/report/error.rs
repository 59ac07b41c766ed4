//! Why a report cannot be drawn.

/// A chart or a page could not be drawn.
#[derive(Clone, Debug, thiserror::Error)]
#[error("cannot draw the report: {0}")]
pub struct RenderError(String);

impl RenderError {
    /// An error whose message ends in `cause`.
    pub fn new(cause: impl std::fmt::Display) -> Self {
        Self(cause.to_string())
    }
}
