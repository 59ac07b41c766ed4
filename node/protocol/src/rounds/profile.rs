//! A source's covariance and noise on their way down its tree, in pieces that fit a frame.

use std::sync::Arc;

use dedn_model::{Factor, MAX_MAGNITUDE, MIN_NOISE_VARIANCE};
use dedn_proto::current::Profile;

use crate::utility::SourceProfile;
use crate::violation::{Violation, require};

/// A profile has about this many pieces, each of between so many numbers. Samples can pass between small pieces on a
/// thin link, and the largest is 128 KiB, the size at which a frame is closed.
const PIECES: usize = 64;
const PIECE_VALUES: (usize, usize) = (128, 16 << 10);

/// The pieces of a profile, with their `stream` left to fill in.
pub(crate) fn pieces(profile: &SourceProfile) -> Vec<Profile> {
    let empty = Profile {
        noise_variance: profile.noise_variance,
        diagonal: profile.factor.is_diagonal(),
        rank: profile.factor.rank() as u32,
        ..Profile::default()
    };
    let values = profile.factor.values();
    if values.is_empty() {
        return vec![empty];
    }
    let piece = |values: &[f64]| Profile {
        values: values.to_vec(),
        ..empty.clone()
    };
    let size = (values.len() / PIECES).clamp(PIECE_VALUES.0, PIECE_VALUES.1);
    values.chunks(size).map(piece).collect()
}

/// What every piece of one profile repeats.
#[derive(Clone, Copy, PartialEq)]
struct Header {
    noise_variance: f64,
    /// `None` for a diagonal factor.
    rank: Option<usize>,
}

/// Checks the pieces as they pass. Only a learner keeps them.
#[derive(Default)]
pub(crate) struct Assembly {
    header: Option<Header>,
    /// How many numbers have passed.
    pub count: usize,
    kept: Vec<f64>,
    whole: bool,
}

impl Assembly {
    /// If no profile is `expected` on the tree, the assembly is whole from the start.
    pub fn new(expected: bool) -> Self {
        Self {
            whole: !expected,
            ..Self::default()
        }
    }

    pub fn is_whole(&self) -> bool {
        self.whole
    }

    /// Checks the next piece, and counts it.
    pub fn check(&mut self, dimension: usize, piece: &Profile) -> Result<(), Violation> {
        let header = Header {
            noise_variance: piece.noise_variance,
            rank: (!piece.diagonal).then_some(piece.rank as usize),
        };
        require(
            (MIN_NOISE_VARIANCE..=MAX_MAGNITUDE).contains(&header.noise_variance),
            "an impossible noise variance",
        )?;
        require(
            piece
                .values
                .iter()
                .all(|value| value.abs() <= MAX_MAGNITUDE),
            "an impossible covariance",
        )?;

        let first = *self.header.get_or_insert(header);
        self.count += piece.values.len();
        let size = header.rank.unwrap_or(1).saturating_mul(dimension);
        let fits = header.rank <= Some(dimension) && !self.whole && self.count <= size;
        require(header == first && fits, "a covariance of the wrong shape")?;
        self.whole = self.count == size;
        Ok(())
    }

    /// Keeps a piece that has been checked. The last one gives the profile.
    pub fn keep(&mut self, dimension: usize, piece: &Profile) -> Option<SourceProfile> {
        self.kept.extend(&piece.values);
        if !self.whole {
            return None;
        }
        let Header {
            noise_variance,
            rank,
        } = self.header?;
        let factor = Factor::from_values(dimension, rank, std::mem::take(&mut self.kept))?;
        Some(SourceProfile {
            factor: Arc::new(factor),
            noise_variance,
        })
    }
}
