//! Numbers for people to read.

/// `value` to about `digits` significant digits, with an exponent only where it is far from 1.
pub fn figure(value: f64, digits: usize) -> String {
    let decimals = digits.saturating_sub(1);
    match value.abs() {
        0.0 => "0".into(),
        size @ 1e-4..1e9 => {
            let decimals = (decimals as f64 - size.log10().floor()).max(0.0) as usize;
            format!("{value:.decimals$}")
        }
        _ => format!("{value:.decimals$e}"),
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
