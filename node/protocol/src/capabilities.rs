//! What a daemon can do beyond releases d7b9d90 and 4a51fe1.
//!
//! Those send none of the fields that carry capabilities, and drop the ones that they get. So they count
//! as able to do nothing new, and so does any path or part that has one of them in it.

use std::ops::BitAnd;

/// A set of things that a daemon can do. Its bits are those of `Capability` in `peer.proto`.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Capabilities(u32);

impl Capabilities {
    /// Those of a released daemon.
    pub const NONE: Self = Self(0);

    /// It passes on what its whole part can do, in acknowledgements and stages.
    pub const NEGOTIATION: Self = Self(dedn_proto::current::Capability::Negotiation as u32);

    /// It sends, passes on and acknowledges parcels. Its driver must take part in that.
    pub const DELIVERY: Self = Self(dedn_proto::current::Capability::Delivery as u32);

    /// It takes samples in the session and gives receipts, stands in for leaves, and previews its plans.
    pub const THIN_LINKS: Self = Self(dedn_proto::current::Capability::ThinLinks as u32);
    /// Those of this build.
    pub const ALL: Self = Self(Self::NEGOTIATION.0 | Self::DELIVERY.0 | Self::THIN_LINKS.0);

    /// Those that every node on a path must have for them to be used there.
    pub(crate) const OF_PATHS: Self = Self::DELIVERY;

    /// A later release may send more bits. They mean nothing here, and are left out.
    pub(crate) fn from_bits(bits: u32) -> Self {
        Self(bits) & Self::ALL
    }

    pub(crate) fn bits(self) -> u32 {
        self.0
    }

    /// Whether all of `others` are among these.
    pub fn contains(self, others: Self) -> bool {
        self & others == others
    }
}

/// What both can do.
impl BitAnd for Capabilities {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}
