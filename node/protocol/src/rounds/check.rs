//! What a neighbour's messages in the rounds must look like, before any number in them is used.

use std::ops::RangeInclusive;

use dedn_proto::current as proto;

use super::tree::MAX_REPLY;
use crate::algorithm::Turn;
use crate::limits::MAX_RATE;
use crate::violation::{Violation, require};

/// Before the trim, a rate may be negative or far over any limit, though a source gives up on it
/// long before this.
const MAX_PROPOSAL: f64 = 1e8 * MAX_RATE;

/// A penalty is a slope over a capacity. This holds that ratio for all that either can be, and
/// keeps a link's sums and quotients finite.
const PENALTIES: RangeInclusive<f64> = 1e-100..=1e120;

/// Checks rates on their way down to `paths` paths.
pub(super) fn rates(
    message: &proto::Turn,
    turn: Turn,
    paths: usize,
    has_penalties: bool,
) -> Result<(), Violation> {
    let penalties = if has_penalties && turn.is_first_round() {
        paths
    } else {
        0
    };
    require(
        message.values.len() == paths && message.penalties.len() == penalties,
        "rates for other paths than the link's",
    )?;
    let range = match turn {
        Turn::Trim | Turn::Commit => 0.0..=MAX_RATE,
        _ => -MAX_PROPOSAL..=MAX_PROPOSAL,
    };
    require(all_within(&message.values, range), "an impossible rate")?;
    require(
        all_within(&message.penalties, PENALTIES),
        "an impossible penalty",
    )
}

/// Checks a reply on its way up from `paths` paths.
pub(super) fn reply(message: &proto::Turn, turn: Turn, paths: usize) -> Result<(), Violation> {
    require(
        message.values.len() == paths,
        "prices for other paths than the link's",
    )?;
    let range = match turn {
        Turn::Trim => 0.0..=1.0,
        Turn::Gradient { .. } => 0.0..=MAX_REPLY,
        _ => -MAX_REPLY..=MAX_REPLY,
    };
    require(all_within(&message.values, range), "an impossible price")
}

fn all_within(values: &[f64], range: RangeInclusive<f64>) -> bool {
    values.iter().all(|value| range.contains(value))
}
