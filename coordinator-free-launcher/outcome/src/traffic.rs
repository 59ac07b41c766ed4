//! Adding up what a list of rates asks of links and sources.

use std::collections::HashMap;

use super::Rate;

/// The rounding that a feasible plan may be over a limit by, as a share of the limit.
const ROUNDING: f64 = 1e-10;

/// `load / limit`. A closed link is never part of a route, so it has no share to report.
pub fn share(load: f64, limit: f64) -> f64 {
    if limit > 0.0 { load / limit } else { 0.0 }
}

/// The paper's infeasibility: the mean excess of each `(value, limit)`.
pub fn mean_violation(constraints: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (sum, count) = constraints.fold((0.0, 0.0), |(sum, count), (value, limit): (f64, f64)| {
        (sum + (value - limit).max(0.0), count + 1.0)
    });
    sum / f64::max(count, 1.0)
}

fn hops(rate: &Rate) -> impl Iterator<Item = (&str, &str)> {
    rate.path
        .windows(2)
        .map(|pair| (pair[0].as_str(), pair[1].as_str()))
}

/// Scales down the paths that exceed a link's `capacity` or a stream's `limit`, and leaves the bits
/// of the others alone. `rates` must have each stream's paths together.
pub(super) fn make_feasible(
    rates: &mut [Rate],
    capacity: impl Fn(&str, &str) -> f64,
    limit: impl Fn(&str, &str) -> f64,
) {
    for rate in rates.iter_mut() {
        rate.rate = rate.rate.min(limit(&rate.source, &rate.r#type));
    }
    let mut loads: HashMap<(&str, &str), f64> = HashMap::new();
    for stream in rates.chunk_by(|a, b| a.source == b.source && a.r#type == b.r#type) {
        let mut levels: HashMap<(&str, &str), f64> = HashMap::new();
        for rate in stream {
            for hop in hops(rate) {
                let level = levels.entry(hop).or_default();
                *level = level.max(rate.rate);
            }
        }
        levels
            .into_iter()
            .for_each(|(hop, level)| *loads.entry(hop).or_default() += level);
    }
    let room = |hop: (&str, &str)| {
        let (load, capacity) = (loads[&hop], capacity(hop.0, hop.1));
        if load > capacity * (1.0 + ROUNDING) {
            capacity / load
        } else {
            1.0
        }
    };
    let scales: Vec<f64> = rates
        .iter()
        .map(|rate| hops(rate).map(room).fold(1.0, f64::min))
        .collect();
    rates
        .iter_mut()
        .zip(scales)
        .for_each(|(rate, scale)| rate.rate *= scale);
}
