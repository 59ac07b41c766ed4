//! A leaf's offer, and the factor that goes with it.

use std::collections::BTreeMap;
use std::sync::Arc;

use dedn_model::{Factor, MAX_MAGNITUDE, MIN_NOISE_VARIANCE, fingerprint};
use dedn_proto::current::{LeafOffer, LeafStream, Profile};

use crate::limits::{MAX_RATE, MIN_RATE};
use crate::name::Name;
use crate::rounds::profile;
use crate::setup::{Offer, Source};
use crate::utility::SourceProfile;
use crate::violation::{Violation, require};

pub(super) fn factor_id(factor: &Factor) -> u64 {
    let values = factor.values().into_iter().flat_map(f64::to_le_bytes);
    fingerprint(&[vec![u8::from(factor.is_diagonal())], values.collect()])
}

/// The pieces of `factor` after its first entries, of which the neighbour already `has` so many.
pub(super) fn factor_pieces(factor: &Arc<Factor>, has: u64) -> impl Iterator<Item = Profile> {
    // Each stream's noise is in the offer.
    let pieces = profile::pieces(&SourceProfile {
        factor: factor.clone(),
        noise_variance: 1.0,
    });
    let mut before = 0;
    pieces.into_iter().filter(move |piece| {
        before += piece.values.len() as u64;
        before > has || piece.values.is_empty()
    })
}

/// With no serial.
pub(super) fn encode(source: &Source, capacity: f64) -> LeafOffer {
    let stream = |(kind, offer): (&Name, &Offer)| LeafStream {
        r#type: kind.to_string(),
        rate: offer.rate,
        noise_variance: offer.noise_variance,
        series: offer.series,
    };
    LeafOffer {
        serial: 0,
        capacity,
        factor: factor_id(&source.factor),
        streams: source.streams.iter().map(stream).collect(),
    }
}

/// An offer that has been checked.
#[derive(Clone)]
pub(super) struct Offered {
    pub serial: u32,
    pub capacity: f64,
    pub factor: u64,
    pub streams: BTreeMap<Name, Offer>,
}

pub(super) fn decode(message: LeafOffer) -> Result<Offered, Violation> {
    const UNSOUND: &str = "an impossible offer";
    let is_rate = |rate: f64| rate == 0.0 || (MIN_RATE..=MAX_RATE).contains(&rate);
    require(is_rate(message.capacity), UNSOUND)?;
    let mut streams = BTreeMap::new();
    for LeafStream {
        r#type,
        rate,
        noise_variance,
        series,
    } in message.streams
    {
        require(
            is_rate(rate) && (MIN_NOISE_VARIANCE..=MAX_MAGNITUDE).contains(&noise_variance),
            UNSOUND,
        )?;
        streams.insert(
            Name::new(&r#type)?,
            Offer {
                rate,
                noise_variance,
                series,
            },
        );
    }
    Ok(Offered {
        serial: message.serial,
        capacity: message.capacity,
        factor: message.factor,
        streams,
    })
}
