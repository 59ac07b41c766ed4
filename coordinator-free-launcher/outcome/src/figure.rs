//! Numbers for people to read.

use std::ops::Range;

/// The sizes that are written with no exponent. Beyond them the zeros are hard to count.
const PLAIN_SIZES: Range<f64> = 1e-4..1e9;

/// `value` to about `digits` significant digits, with an exponent only where it is far from 1.
pub fn figure(value: f64, digits: usize) -> String {
    let decimals = digits.saturating_sub(1);
    let size = value.abs();
    if size == 0.0 {
        "0".into()
    } else if PLAIN_SIZES.contains(&size) {
        let decimals = (decimals as f64 - size.log10().floor()).max(0.0) as usize;
        format!("{value:.decimals$}")
    } else {
        format!("{value:.decimals$e}")
    }
}

#[cfg(test)]
mod tests {
    use super::figure;

    #[test]
    fn keeps_the_digits_that_matter() {
        let shown =
            [-0.0, 0.005, -1.23456, 203.39, 123_456.7, 3e-9, 2e12].map(|value| figure(value, 3));
        assert_eq!(
            shown,
            [
                "0", "0.00500", "-1.23", "203", "123457", "3.00e-9", "2.00e12"
            ]
        );
    }
}
