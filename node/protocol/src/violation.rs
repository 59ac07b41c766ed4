//! What a neighbour can get wrong.

use crate::name::NameError;

/// A message that no correct neighbour sends. It has been counted, and has not changed the plan in
/// force or any model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the neighbour sent {0}")]
pub struct Violation(pub(crate) &'static str);

impl From<NameError> for Violation {
    fn from(_: NameError) -> Self {
        Self("an invalid name")
    }
}

pub(crate) fn require(condition: bool, otherwise: &'static str) -> Result<(), Violation> {
    if condition {
        Ok(())
    } else {
        Err(Violation(otherwise))
    }
}
