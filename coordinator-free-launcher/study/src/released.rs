//! Items that release 0.1.0 had in this crate, at the paths that it gave them.

pub use dedn_outcome::{Expected, Outcome, RenderError, State, figure, report};

/// The result document, which [`dedn_outcome`] defines.
pub mod outcome {
    pub use dedn_outcome::{
        Checkpoint, Counters, Epoch, Expected, Link, Model, Node, Outcome, Part, Rate, State,
        Stream, Untrimmed, Wait,
    };
}

/// The simulator, which [`dedn_simulator`] defines.
pub mod sim {
    pub use dedn_simulator::{Broken, Stalled, Survived, chaos};
}
