//! What a learner keeps, a [`Model`], and what it infers from that, a [`Belief`].
//!
//! Drivers hand batches to the one and put questions to the other. They know nothing of the
//! mathematics.

mod advice;
mod belief;
mod model;
mod parcels;
mod receipts;
mod series;
mod stored;

pub use advice::{Columns, Origin, advise, model_doubts};
pub use belief::Belief;
pub use model::{Model, Taken};
pub use parcels::Holdings;
pub(crate) use receipts::Receipts;
