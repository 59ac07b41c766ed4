//! What an experiment compares: the algorithms, and other programs' results.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use crate::Method;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Entrant {
    Method(Method),
    /// With its result for each network, in order.
    Program(Arc<(String, Vec<PathBuf>)>),
}

impl Entrant {
    pub fn name(&self) -> &str {
        match self {
            Self::Method(method) => method.name(),
            Self::Program(program) => &program.0,
        }
    }

    /// Whether it is to be judged by the bound on any routes.
    pub fn has_routes(&self) -> bool {
        match self {
            Self::Method(method) => method.has_routes(),
            Self::Program(_) => true,
        }
    }
}

impl fmt::Display for Entrant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
