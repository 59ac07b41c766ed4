//! What each learner was meant to get in batches, and what has become of it. Batches are sent where a
//! released daemon is on one of a stream's paths, and no one acknowledges them.
//!
//! A sample is **due** to a learner if its mark is under that learner's rate in the plan at the
//! source. The source keeps [`DueCounts`] of these, and gives each batch a **claim** for each
//! learner: the count before the batch and with it. A node that drops samples notes why in their
//! claims, and sends those on alone, as a **statement**. So the learner's [`Account`] hears of every
//! sample that was due: it arrives, or its claim says why not, or the next claim shows a gap. A quiet
//! source repeats its counts, so that a gap at the very end shows too.

pub(crate) mod account;
mod due;

pub(crate) use account::Account;
pub(crate) use due::{DueCounts, run_of};
