//! What a learner keeps of one source.
//!
//! A summary replaces the rows that it covers, and no others. So the rows are kept in **parts**, each
//! of which a summary covers whole or not at all. The caller names each part by a number.

use std::borrow::Cow;
use std::mem::discriminant;

use super::doubt::Doubt;
use super::forgetting::Setback;
use super::moments::Moments;
use super::readings::Readings;
use super::stuck::Plateau;
use super::summary::Summary;
use crate::{Assumptions, MAX_MAGNITUDE, MIN_NOISE_VARIANCE};

/// The earlier parts that are kept apart. Older ones become one, which no summary can replace.
const FORMER_PARTS: usize = 32;

/// A summary's doubts are dropped once its rows count for this little, after ten half-lives.
const FORGOTTEN: f64 = 1e-3;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Source {
    /// The rows of the part that was last added to.
    pub readings: Readings,
    /// That part, if it has been named.
    pub part: Option<u64>,
    /// The trusted rows of the other parts, the oldest first.
    pub former: Vec<(Option<u64>, Moments)>,
    /// The doubts of the last summary, and the share of their weight that its rows still have.
    pub reported: Option<(Vec<Doubt>, f64)>,
    /// The latest that it has declared or estimated, which holds for all its samples.
    pub noise_variance: f64,
    /// The time to which the weights have been brought.
    pub time: f64,
    pub setback: Setback,
}

impl Source {
    pub fn new(readings: Readings, noise_variance: f64, time: f64) -> Self {
        Self {
            readings,
            part: None,
            former: Vec::new(),
            reported: None,
            noise_variance,
            time,
            setback: Setback::default(),
        }
    }

    pub fn age(&mut self, assumptions: &Assumptions, now: f64) {
        if let Some(factor) = self.setback.retention(assumptions, self.time, now) {
            self.readings.scale(factor);
            for (_, moments) in &mut self.former {
                moments.scale(factor);
            }
            if let Some((_, weight)) = &mut self.reported {
                *weight *= factor;
            }
            self.reported.take_if(|(_, weight)| *weight < FORGOTTEN);
        }
        self.time = now;
    }

    /// Makes `part` the one that [`Self::readings`] holds. Rows that were in no named part join it.
    pub fn turn_to(&mut self, part: u64) {
        let Some(current) = self.part.replace(part).filter(|&current| current != part) else {
            return;
        };
        let place = self.former.iter().position(|(id, _)| *id == Some(part));
        let resumed = place.map(|place| self.former.remove(place).1);
        self.former.push((Some(current), self.readings.trusted()));
        if self.former.len() > FORMER_PARTS {
            let (_, oldest) = self.former.remove(0);
            self.former[0].0 = None;
            self.former[0].1.merge(&oldest, 1.0);
        }
        let readings = &mut self.readings;
        readings.closed = Vec::from_iter(resumed.filter(|moments| !moments.is_empty()));
        readings.longest_plateau = readings.longest_plateau.max(1);
        (readings.current, readings.opening) = (Moments::default(), None);
        readings.plateau = Plateau {
            first: std::mem::take(&mut readings.plateau.first),
            ..Plateau::default()
        };
    }

    /// Replaces the rows of the current part.
    pub fn replace_by(&mut self, summary: Summary) {
        self.reported = Some((summary.known_doubts(), 1.0));
        self.readings.replace_by(summary);
    }

    /// The rows of all parts. Those of the earlier parts are the oldest block.
    pub fn all_readings(&self) -> Cow<'_, Readings> {
        let earlier = Moments::of(self.former.iter().map(|(_, moments)| moments));
        let mut readings = Cow::Borrowed(&self.readings);
        if !earlier.is_empty() {
            readings.to_mut().closed.insert(0, earlier);
        }
        readings
    }

    /// The rows so far, less what has been forgotten.
    pub fn rows(&self) -> f64 {
        let former = self.former.iter().map(|(_, moments)| moments.weight());
        former.fold(self.readings.rows(), |sum, weight| sum + weight)
    }

    /// The source has seen every row in order, so its word on a matter comes before what is found here.
    pub fn doubts(&self) -> Vec<Doubt> {
        let reported = self.reported.iter().flat_map(|(doubts, _)| doubts);
        let mut doubts = self.all_readings().doubts(self.noise_variance);
        doubts.retain(|own| !reported.clone().any(|other| is_same_matter(own, other)));
        doubts.extend(reported.cloned());
        doubts
    }

    pub fn is_sound(&self, dimension: usize) -> bool {
        let mut former = self.former.iter();
        self.readings.is_sound(dimension)
            && self.former.len() <= FORMER_PARTS
            && former.all(|(_, moments)| moments.is_sound(1 + dimension))
            && (self.former.is_empty() || self.readings != Readings::default())
            && (MIN_NOISE_VARIANCE..=MAX_MAGNITUDE).contains(&self.noise_variance)
            && self.time.is_finite()
    }
}

fn is_same_matter(a: &Doubt, b: &Doubt) -> bool {
    let subject = |doubt: &Doubt| match *doubt {
        Doubt::Outlier { feature, value, .. } => (feature, Some(value)),
        Doubt::StuckFeature { feature, .. } => (Some(feature), None),
        _ => (None, None),
    };
    discriminant(a) == discriminant(b) && subject(a) == subject(b)
}
