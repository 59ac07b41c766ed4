//! A learner's answer to its source, and its protobuf form.

use std::ops::Range;

use dedn_proto::current::{self as proto, SummaryWish};

use crate::batch::{Address, codec};
use crate::limits::{MAX_COUNTER, MAX_RATE};
use crate::name::AccountId;
use crate::numbers::Numbers;
use crate::violation::{Violation, require};

/// The most ranges in each list of an acknowledgement, which then takes some 20 kB.
pub(crate) const MAX_RANGES: usize = 1024;

/// What a learner has of a stream. It is complete in itself, so losing one does no harm.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Acknowledgement {
    /// That of the parcel which asked for it.
    pub(crate) address: Address,
    pub(crate) series: u64,
    pub(crate) account: AccountId,
    /// That of the question. What left before it by the same tree has arrived, or never will.
    pub(crate) serial: u64,
    /// The numbers that are settled for the learner, within `bounds`.
    pub(crate) received: Numbers,
    /// Those of them that a crash of the learner would lose.
    pub(crate) unsaved: Numbers,
    /// It says nothing of other numbers than these.
    pub(crate) bounds: Range<u64>,
    pub(crate) wish: Option<SummaryWish>,
    /// The fingerprint of the source's traits that the learner has, or 0.
    pub(crate) traits: u64,
    pub(crate) room: Room,
    /// The links that it has crossed.
    pub(crate) hops: u32,
}

/// One path's part of its links, in samples a second. Each link is divided equally among its paths.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Room {
    /// Of the capacity that the plan leaves.
    pub spare: f64,
    /// Of the whole capacity.
    pub capacity: f64,
}

impl Room {
    /// That of a path with no link.
    pub const UNLIMITED: Self = Self {
        spare: MAX_RATE,
        capacity: MAX_RATE,
    };

    pub fn min(self, other: Self) -> Self {
        Self {
            spare: self.spare.min(other.spare),
            capacity: self.capacity.min(other.capacity),
        }
    }
}

impl Acknowledgement {
    pub(crate) fn encode(self) -> proto::Acknowledgement {
        proto::Acknowledgement {
            source: self.address.stream.source.to_string(),
            r#type: self.address.stream.kind.to_string(),
            series: self.series,
            tree: self.address.tree,
            account: self.account,
            serial: self.serial,
            received: self.received.encode(),
            unsaved: self.unsaved.encode(),
            floor: self.bounds.start,
            until: (self.bounds.end < MAX_COUNTER).then_some(self.bounds.end),
            wish: self.wish,
            traits: self.traits,
            spare: self.room.spare as f32,
            capacity: self.room.capacity as f32,
            hops: self.hops,
            slot: 0,
        }
    }

    pub(crate) fn decode(message: proto::Acknowledgement) -> Result<Self, Violation> {
        let half_life = message.wish.and_then(|wish| wish.half_life);
        require(
            message.received.len().max(message.unsaved.len()) <= MAX_RANGES
                && message.spare >= 0.0
                && message.capacity >= 0.0
                && half_life.is_none_or(|seconds| seconds > 0.0 && seconds.is_finite()),
            "an impossible acknowledgement",
        )?;
        let room = Room {
            spare: message.spare.into(),
            capacity: message.capacity.into(),
        };
        Ok(Self {
            address: codec::decode_address(&message.source, &message.r#type, message.tree)?,
            series: message.series,
            account: message.account,
            serial: message.serial,
            received: Numbers::decode(&message.received)?,
            unsaved: Numbers::decode(&message.unsaved)?,
            bounds: message.floor..message.until.unwrap_or(MAX_COUNTER).min(MAX_COUNTER),
            wish: message.wish,
            traits: message.traits,
            room: room.min(Room::UNLIMITED),
            hops: message.hops,
        })
    }
}
