//! The protobuf form of a stream's traits.

use dedn_model::{Terms, Traits};
use dedn_proto::current::StreamTraits;
use prost::Message;

use crate::violation::{Violation, require};

pub(crate) fn encode_traits(traits: &Traits) -> Vec<u8> {
    let scores = Vec::from_iter(traits.scores.iter().flatten().map(|&score| score as f32));
    let message = StreamTraits {
        rows: traits.rows,
        ranges: traits.ranges.concat(),
        scores: if scores.iter().all(|score| score.is_finite()) {
            scores
        } else {
            Vec::new()
        },
        explains_drift: traits.explains_drift,
        has_drifted: traits.has_drifted,
    };
    message.encode_to_vec()
}

pub(crate) fn decode_traits(bytes: &[u8], terms: &Terms) -> Result<Traits, Violation> {
    const UNSOUND: &str = "impossible traits of a stream";
    let message = StreamTraits::decode(bytes).or(Err(Violation(UNSOUND)))?;
    let scores = message.scores.chunks(1 + terms.dimension());
    let traits = Traits {
        rows: message.rows,
        ranges: message.ranges.as_chunks().0.to_vec(),
        scores: scores
            .map(|row| row.iter().copied().map(f64::from).collect())
            .collect(),
        explains_drift: message.explains_drift,
        has_drifted: message.has_drifted,
    };
    require(
        traits.ranges.len() == terms.width() && traits.is_sound(terms.dimension()),
        UNSOUND,
    )?;
    Ok(traits)
}
