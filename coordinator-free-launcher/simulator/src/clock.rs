//! Virtual time.

use std::time::Duration;

/// A moment or a span of virtual time, in steps of [`TICK`].
pub(crate) type Tick = u64;

/// The shortest delay that a packet can have, which is about that of a local network.
const TICK: Duration = Duration::from_micros(250);

/// `duration`, rounded up to whole ticks.
pub(crate) fn ticks(duration: Duration) -> Tick {
    duration.as_nanos().div_ceil(TICK.as_nanos()) as Tick
}

pub(crate) fn duration(ticks: Tick) -> Duration {
    Duration::from_nanos(ticks.saturating_mul(TICK.as_nanos() as u64))
}
