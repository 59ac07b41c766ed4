//! What a learner keeps, a [`Model`], and what it infers from that, a [`Belief`].
//!
//! Drivers hand batches to the one and put questions to the other. They know nothing of the
//! mathematics.

mod advice;
mod belief;
mod effects;
mod merging;
mod misfits;
mod model;
mod parcels;
mod receipts;
mod series;
mod stored;

pub use advice::{Columns, Origin, advise, model_doubts};
pub use belief::Belief;
pub use merging::{SharedWarning, merge_warnings};
pub use misfits::findings;
pub use model::{Model, Taken};
pub use parcels::Holdings;
pub(crate) use receipts::Receipts;
