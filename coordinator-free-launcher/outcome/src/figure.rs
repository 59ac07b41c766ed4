//! Numbers for people to read.

use std::ops::Range;

/// The sizes that are written with no exponent. Beyond them the zeros are hard to count.
const PLAIN_SIZES: Range<f64> = 1e-4..1e9;

/// `value` to about `digits` significant digits, with an exponent only where it is far from 1.
pub fn figure(value: f64, digits: usize) -> String {
    let decimals = digits.saturating_sub(1);
    let scientific = format!("{value:.decimals$e}");
    // Take the size of the rounded value, since 9.9999 may round to one more digit before the
    // point.
    let size = scientific.parse().map_or(value.abs(), f64::abs);
    if size == 0.0 {
        "0".into()
    } else if PLAIN_SIZES.contains(&size) {
        let decimals = (decimals as f64 - size.log10().floor()).max(0.0) as usize;
        format!("{value:.decimals$}")
    } else {
        scientific
    }
}

/// `value` down to the second digit of its `margin` of error, and to at least two digits of its own.
pub fn figure_within(value: f64, margin: f64) -> String {
    let magnitude = |number: f64| number.abs().log10().floor();
    let digits = 2.0 + magnitude(value) - magnitude(margin);
    figure(value, digits.max(2.0).min(f64::DIGITS.into()) as usize)
}

#[cfg(test)]
mod tests {
    use super::{figure, figure_within};

    #[test]
    fn a_value_has_the_digits_that_its_margin_allows() {
        assert_eq!(figure_within(1013.25678, 0.034), "1013.257");
        assert_eq!(figure_within(0.01234, 5.0), "0.012");
        assert_eq!(figure_within(0.0, 0.0), "0");
    }

    #[test]
    fn rounding_up_adds_no_digit() {
        assert_eq!(
            [9.999_99, 0.999_99, 40.0].map(|value| figure(value, 4)),
            ["10.00", "1.000", "40.00"]
        );
    }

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
