//! The ranges that keep every sum and product in the protocol finite.

/// The largest rate or capacity, in samples a second.
pub const MAX_RATE: f64 = 1e12;

/// The smallest rate or capacity other than 0.
pub const MIN_RATE: f64 = 1e-9;

/// The longest tag of a sample, in bytes of UTF-8. The tags of a full batch then fit a frame.
pub const MAX_TAG_BYTES: usize = 256;

/// The most trees that a stream can be split over.
pub const MAX_ROUTES: u32 = 8;

/// The trees that `joint-admm` splits a stream over, unless it is told otherwise.
pub const DEFAULT_ROUTES: u32 = 4;

/// A stream's trees count their samples in this many lanes: enough for those of two plans.
pub(crate) const LANES: u64 = 2 * MAX_ROUTES as u64;

/// The trees of a stream that a node remembers: those of the last few plans.
pub(crate) const REMEMBERED_TREES: usize = 2 * LANES as usize;

/// While nodes hold different plans, their paths can form a circle. What no ledger stops is dropped after
/// this many links.
pub(crate) const MAX_HOPS: u32 = 1024;

/// Counters and sequence numbers stay under this, so that adding to them cannot overflow.
pub(crate) const MAX_COUNTER: u64 = 1_000_000_000_000_000_000;

/// No sample is overtaken by this many others, so a node whose count is further ahead of one was misled.
pub(crate) const FAR_AHEAD: u64 = 1 << 28;
