//! A regression and its readings, as state files hold them.
//!
//! The names and the order of these fields are the file format. They stay as they are, whatever becomes
//! of the types that they are converted from.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::forgetting::Setback;
use super::summary::{decode_doubt, encode_doubt};
use super::{extremes, moments, pool, readings, score, stuck};

#[derive(Serialize, Deserialize)]
pub(super) struct Regression {
    sources: BTreeMap<String, Source>,
    pool: Pool,
    pool_time: f64,
    #[serde(default)]
    pool_setback: Option<f64>,
    score: Score,
}

impl From<super::Regression> for Regression {
    fn from(regression: super::Regression) -> Self {
        let sources = regression.sources.into_iter();
        Self {
            sources: sources
                .map(|(name, source)| (name, source.into()))
                .collect(),
            pool: regression.pool.into(),
            pool_time: regression.pool_time,
            pool_setback: regression.pool_setback.0,
            score: regression.score.into(),
        }
    }
}

impl From<Regression> for super::Regression {
    fn from(stored: Regression) -> Self {
        let sources = stored.sources.into_iter();
        Self {
            sources: sources
                .map(|(name, source)| (name, source.into()))
                .collect(),
            pool: stored.pool.into(),
            pool_time: stored.pool_time,
            pool_setback: Setback(stored.pool_setback),
            score: stored.score.into(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Source {
    readings: Readings,
    noise_variance: f64,
    time: f64,
    #[serde(default)]
    setback: Option<f64>,
    // Version 3 has added the rest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    part: Option<u64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    former: Vec<(Option<u64>, Moments)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    reported: Option<(Vec<Vec<f64>>, f64)>,
}

impl From<super::Source> for Source {
    fn from(source: super::Source) -> Self {
        let former = source.former.into_iter();
        Self {
            part: source.part,
            former: former.map(|(part, sums)| (part, sums.into())).collect(),
            reported: source
                .reported
                .map(|(doubts, weight)| (doubts.iter().filter_map(encode_doubt).collect(), weight)),
            readings: source.readings.into(),
            noise_variance: source.noise_variance,
            time: source.time,
            setback: source.setback.0,
        }
    }
}

impl From<Source> for super::Source {
    fn from(stored: Source) -> Self {
        let former = stored.former.into_iter();
        Self {
            part: stored.part,
            former: former.map(|(part, sums)| (part, sums.into())).collect(),
            reported: stored.reported.map(|(doubts, weight)| {
                let doubts = doubts.iter().filter_map(|numbers| decode_doubt(numbers));
                (doubts.collect(), weight)
            }),
            readings: stored.readings.into(),
            noise_variance: stored.noise_variance,
            time: stored.time,
            setback: Setback(stored.setback),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Pool {
    moments: Moments,
    samples: f64,
    noise_sum: f64,
}

impl From<pool::Pool> for Pool {
    fn from(pool: pool::Pool) -> Self {
        Self {
            moments: pool.moments.into(),
            samples: pool.samples,
            noise_sum: pool.noise_sum,
        }
    }
}

impl From<Pool> for pool::Pool {
    fn from(stored: Pool) -> Self {
        Self {
            moments: stored.moments.into(),
            samples: stored.samples,
            noise_sum: stored.noise_sum,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Score {
    scored: u64,
    mean_square: f64,
    /// Version 3 has added the same two for each source.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    by_source: BTreeMap<String, (u64, f64)>,
}

impl From<score::Score> for Score {
    fn from(score: score::Score) -> Self {
        let by_source = score.by_source.into_iter();
        Self {
            scored: score.all.count,
            mean_square: score.all.mean,
            by_source: by_source
                .map(|(source, own)| (source, (own.count, own.mean)))
                .collect(),
        }
    }
}

impl From<Score> for score::Score {
    fn from(stored: Score) -> Self {
        let squares = |(count, mean)| score::MeanSquare { count, mean };
        let by_source = stored.by_source.into_iter();
        Self {
            all: squares((stored.scored, stored.mean_square)),
            by_source: by_source
                .map(|(source, own)| (source, squares(own)))
                .collect(),
            ..Self::default()
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Readings {
    closed: Vec<Moments>,
    current: Moments,
    run: Plateau,
    opening: Option<Plateau>,
    longest_run: u64,
    discarded: Option<(f64, f64)>,
    columns: Vec<Extremes>,
}

impl From<readings::Readings> for Readings {
    fn from(readings: readings::Readings) -> Self {
        Self {
            closed: readings.closed.into_iter().map(Into::into).collect(),
            current: readings.current.into(),
            run: readings.plateau.into(),
            opening: readings.opening.map(Into::into),
            longest_run: readings.longest_plateau,
            discarded: readings.discarded,
            columns: readings.columns.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<Readings> for readings::Readings {
    fn from(stored: Readings) -> Self {
        Self {
            closed: stored.closed.into_iter().map(Into::into).collect(),
            current: stored.current.into(),
            plateau: stored.run.into(),
            opening: stored.opening.map(Into::into),
            longest_plateau: stored.longest_run,
            discarded: stored.discarded,
            columns: stored.columns.into_iter().map(Into::into).collect(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Moments {
    weight: f64,
    origin: Vec<f64>,
    offset: Vec<f64>,
    scatter: Vec<f64>,
}

impl From<moments::Moments> for Moments {
    fn from(moments: moments::Moments) -> Self {
        Self {
            weight: moments.weight,
            origin: moments.origin,
            offset: moments.offset,
            scatter: moments.scatter,
        }
    }
}

impl From<Moments> for moments::Moments {
    fn from(stored: Moments) -> Self {
        Self {
            weight: stored.weight,
            origin: stored.origin,
            offset: stored.offset,
            scatter: stored.scatter,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Plateau {
    length: u64,
    first: Vec<f64>,
    first_weight: f64,
    rest: Moments,
    #[serde(default)]
    is_convicted: bool,
}

impl From<stuck::Plateau> for Plateau {
    fn from(plateau: stuck::Plateau) -> Self {
        Self {
            length: plateau.length,
            first: plateau.first,
            first_weight: plateau.first_weight,
            rest: plateau.rest.into(),
            is_convicted: plateau.has_contradicted,
        }
    }
}

impl From<Plateau> for stuck::Plateau {
    fn from(stored: Plateau) -> Self {
        Self {
            length: stored.length,
            first: stored.first,
            first_weight: stored.first_weight,
            rest: stored.rest.into(),
            has_contradicted: stored.is_convicted,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Extremes {
    ends: Vec<Extreme>,
    middle: Bulk,
}

impl From<extremes::Extremes> for Extremes {
    fn from(extremes: extremes::Extremes) -> Self {
        Self {
            ends: extremes.ends.into_iter().map(Into::into).collect(),
            middle: extremes.middle.into(),
        }
    }
}

impl From<Extremes> for extremes::Extremes {
    fn from(stored: Extremes) -> Self {
        Self {
            ends: stored.ends.into_iter().map(Into::into).collect(),
            middle: stored.middle.into(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Extreme {
    value: f64,
    weight: f64,
    first_row: u64,
}

impl From<extremes::Extreme> for Extreme {
    fn from(extreme: extremes::Extreme) -> Self {
        Self {
            value: extreme.value,
            weight: extreme.weight,
            first_row: extreme.first_row,
        }
    }
}

impl From<Extreme> for extremes::Extreme {
    fn from(stored: Extreme) -> Self {
        Self {
            value: stored.value,
            weight: stored.weight,
            first_row: stored.first_row,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Bulk {
    weight: f64,
    mean: f64,
    scatter: f64,
}

impl From<extremes::Bulk> for Bulk {
    fn from(bulk: extremes::Bulk) -> Self {
        Self {
            weight: bulk.weight,
            mean: bulk.mean,
            scatter: bulk.scatter,
        }
    }
}

impl From<Bulk> for extremes::Bulk {
    fn from(stored: Bulk) -> Self {
        Self {
            weight: stored.weight,
            mean: stored.mean,
            scatter: stored.scatter,
        }
    }
}
