//! The functions of one number that curves, cycles and categories are made of.

use std::f64::consts::TAU;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(super) enum Shape {
    Identity,
    /// The number itself between two ends, and flat beyond them.
    Clamped([f64; 2]),
    /// 1 at the middle one of three knots, falling in straight lines to 0 at the others.
    Hat([f64; 3]),
    /// From −1 at the first knot to 1 at the last, by equal steps from knot to knot.
    Rank(Arc<[f64]>),
    /// Of this period.
    Sine(f64),
    Cosine(f64),
    /// 1 at the level in this place, and 0 at the others. It has no value at any other number.
    Level(usize, Arc<[f64]>),
}

impl Shape {
    pub fn at(&self, x: f64) -> f64 {
        // The remainder is exact, so a time of many periods loses no digit.
        let angle = |period: f64| TAU * (x % period) / period;
        match *self {
            _ if !x.is_finite() => f64::NAN,
            Self::Identity => x,
            Self::Clamped([low, high]) => x.clamp(low, high),
            Self::Hat([low, peak, high]) => ((x - low) / (peak - low))
                .min((high - x) / (high - peak))
                .max(0.0),
            Self::Rank(ref knots) => {
                let steps = knots
                    .windows(2)
                    .map(|pair| ((x - pair[0]) / (pair[1] - pair[0])).clamp(0.0, 1.0));
                2.0 * steps.sum::<f64>() / (knots.len() - 1) as f64 - 1.0
            }
            Self::Sine(period) => libm::sin(angle(period)),
            Self::Cosine(period) => libm::cos(angle(period)),
            Self::Level(place, ref levels) if levels.contains(&x) => f64::from(levels[place] == x),
            Self::Level(..) => f64::NAN,
        }
    }

    /// Whether its values lie within ±1, in whatever unit the number is.
    pub fn is_bounded(&self) -> bool {
        !matches!(self, Self::Identity | Self::Clamped(_))
    }
}
