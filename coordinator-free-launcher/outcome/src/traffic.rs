//! Adding up what a list of rates asks of links and sources.

use std::collections::{BTreeMap, HashMap};

use crate::Rate;

/// How far rounding may put a feasible plan over a limit, as a share of the limit. It is well above
/// the error of summing a link's streams.
const ROUNDING: f64 = 1e-10;

/// `load / capacity`. No route uses a closed link, so its utilisation is 0.
pub fn utilisation(load: f64, capacity: f64) -> f64 {
    if capacity > 0.0 { load / capacity } else { 0.0 }
}

/// The paper's infeasibility: the mean, over pairs of a value and its limit, of the value's excess.
pub fn mean_violation(constraints: impl Iterator<Item = (f64, f64)>) -> f64 {
    let mut sum = 0.0;
    let mut count = 0_usize;
    for (value, limit) in constraints {
        sum += (value - limit).max(0.0);
        count += 1;
    }
    sum / count.max(1) as f64
}

/// The load that the `paths` of one stream put on each link that they cross, by sender and
/// receiver. Under multicast, that is the largest of their rates.
pub(crate) fn stream_loads(paths: &[Rate]) -> BTreeMap<(&str, &str), f64> {
    let mut loads = BTreeMap::new();
    for path in paths {
        for hop in path.hops() {
            let load = loads.entry(hop).or_insert(0.0);
            *load = f64::max(*load, path.rate);
        }
    }
    loads
}

/// Scales down the paths that exceed a link's `capacity` or a stream's `limit`, and leaves the bits
/// of the others alone. `rates` must have each stream's paths together.
pub(crate) fn make_feasible(
    rates: &mut [Rate],
    capacity: impl Fn(&str, &str) -> f64,
    limit: impl Fn(&str, &str) -> f64,
) {
    for rate in rates.iter_mut() {
        rate.rate = rate.rate.min(limit(&rate.source, &rate.r#type));
    }
    let mut loads: HashMap<(&str, &str), f64> = HashMap::new();
    for paths in rates.chunk_by(Rate::is_of_same_stream) {
        for (hop, load) in stream_loads(paths) {
            *loads.entry(hop).or_default() += load;
        }
    }
    let link_scale = |(from, to): (&str, &str)| {
        let load = loads[&(from, to)];
        let capacity = capacity(from, to);
        if load > capacity * (1.0 + ROUNDING) {
            capacity / load
        } else {
            1.0
        }
    };
    let path_scale = |rate: &Rate| rate.hops().map(link_scale).fold(1.0, f64::min);
    let scales: Vec<f64> = rates.iter().map(path_scale).collect();
    for (rate, scale) in rates.iter_mut().zip(scales) {
        rate.rate *= scale;
    }
}
