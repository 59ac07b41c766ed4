//! Where a column's curve bends.

/// The outer ones leave out the rare values at each end, where a curve stays flat.
const QUANTILES: [f64; 6] = [0.01, 0.15, 0.38, 0.62, 0.85, 0.99];

/// Knots are rounded to a power of ten under this share of their closest distance, so that people can read them.
const ROUNDING: f64 = 0.5;

/// Rising knots for a curve through `values`, which it sorts. There are fewer where many values are equal.
#[doc(hidden)]
pub fn knots(values: &mut [f64]) -> Vec<f64> {
    values.sort_by(f64::total_cmp);
    let Some(&lowest) = values.first() else {
        return Vec::new();
    };
    let quantiles =
        |values: &[f64]| QUANTILES.map(|share| values[(share * values.len() as f64) as usize]);
    let mut knots = quantiles(values).to_vec();
    // Such a column as rain is mostly at its lowest value, and has its shape in the rest.
    let rest = &values[values.partition_point(|&value| value == lowest)..];
    if (1..values.len() / 2).contains(&rest.len()) {
        let [.., middle, high, highest] = quantiles(rest);
        knots = vec![lowest, middle, high, highest];
    }
    knots.dedup();
    let rounded = |(place, knot): (usize, &f64)| {
        let neighbours = [place.wrapping_sub(1), place + 1]
            .into_iter()
            .filter_map(|place| knots.get(place));
        let distance = neighbours
            .map(|other| (other - knot).abs())
            .reduce(f64::min)?;
        let power = libm::log10(ROUNDING * distance).floor();
        format!("{:.0}e{power}", knot / libm::exp10(power))
            .parse::<f64>()
            .ok()
    };
    knots
        .iter()
        .enumerate()
        .filter_map(rounded)
        .map(|knot| knot + 0.0)
        .collect()
}
