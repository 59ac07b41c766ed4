//! What a learner keeps, a [`Trainer`], and what it infers from that, a [`Belief`].
//!
//! Drivers hand batches to the one and put questions to the other. They know nothing of the kind
//! of model.

mod belief;
mod trainer;

pub use belief::Belief;
pub use trainer::Trainer;
