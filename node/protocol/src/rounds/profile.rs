//! A source's covariance and noise on their way down its tree, in pieces that fit a frame.

use std::sync::Arc;

use dedn_model::{Factor, MAX_MAGNITUDE, MIN_NOISE_VARIANCE};
use dedn_proto::Profile;

use crate::Violation;
use crate::violation::require;

const PIECE_VALUES: usize = 16 << 10;

/// The pieces of a profile, with their `stream` left to fill in.
pub(super) fn pieces(factor: &Factor, noise_variance: f64) -> Vec<Profile> {
    let head = Profile {
        noise_variance,
        diagonal: factor.is_diagonal(),
        rank: factor.rank() as u32,
        ..Profile::default()
    };
    let values = factor.values();
    match values.is_empty() {
        true => vec![head],
        false => values
            .chunks(PIECE_VALUES)
            .map(|piece| Profile {
                values: piece.to_vec(),
                ..head.clone()
            })
            .collect(),
    }
}

/// Checks the pieces as they pass. Only a learner keeps them.
#[derive(Default)]
pub(super) struct Assembly {
    head: Option<(f64, Option<usize>)>,
    count: usize,
    values: Vec<f64>,
    pub whole: bool,
}

impl Assembly {
    /// With `keep`, the last piece gives the factor and the noise variance.
    pub fn add(
        &mut self,
        dimension: usize,
        piece: &Profile,
        keep: bool,
    ) -> Result<Option<(Arc<Factor>, f64)>, Violation> {
        let (noise, rank) = (
            piece.noise_variance,
            (!piece.diagonal).then_some(piece.rank as usize),
        );
        require(
            (MIN_NOISE_VARIANCE..=MAX_MAGNITUDE).contains(&noise),
            "an impossible noise variance",
        )?;
        require(
            piece
                .values
                .iter()
                .all(|value| value.abs() <= MAX_MAGNITUDE),
            "an impossible covariance",
        )?;
        let consistent =
            *self.head.get_or_insert((noise, rank)) == (noise, rank) && rank <= Some(dimension);
        self.count += piece.values.len();
        let size = rank.unwrap_or(1).saturating_mul(dimension);
        require(
            consistent && !self.whole && self.count <= size,
            "a covariance of the wrong shape",
        )?;
        self.whole = self.count == size;
        if keep {
            self.values.extend(&piece.values);
        }
        let factor = (keep && self.whole)
            .then(|| Factor::from_values(dimension, rank, std::mem::take(&mut self.values)));
        Ok(factor.flatten().map(|factor| (Arc::new(factor), noise)))
    }
}
