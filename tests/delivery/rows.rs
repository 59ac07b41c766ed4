//! Seeded rows, and least squares that shares no code with the daemons'.

use dedn_model::keyed_rng;
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use serde_json::Value;

use crate::harness::result::{list, number};

/// The features `a` and `b`, and the label `y`, of the row with this number. The noise has a variance of 1.
pub fn row(number: u64) -> [f64; 3] {
    let rng = &mut keyed_rng(number, &["row"]);
    let [a, b, noise] = [500, 300, 173].map(|most| rng.random_range(-most..=most));
    [a, b, 2 * a - b + 500 + noise].map(|hundredths| f64::from(hundredths) / 100.0)
}

/// A line of JSON with these values, tagged with the `number`.
pub fn line_of(number: u64, [a, b, y]: [f64; 3]) -> String {
    format!("{{\"at\": \"t{number}\", \"a\": {a}, \"b\": {b}, \"y\": {y}}}\n")
}

pub fn line(number: u64) -> String {
    line_of(number, row(number))
}

pub fn lines(numbers: impl IntoIterator<Item = u64>) -> String {
    numbers.into_iter().map(line).collect()
}

/// The coefficients, the intercept last, of rows that each end with their label.
pub fn least_squares<R: AsRef<[f64]>>(rows: impl IntoIterator<Item = R>) -> Vec<f64> {
    let rows = Vec::from_iter(rows);
    let last = rows[0].as_ref().len() - 1;
    let term = |i: usize, j| if j == last { 1.0 } else { rows[i].as_ref()[j] };
    let factors = DMatrix::from_fn(rows.len(), last + 1, term).qr();
    let labels = DVector::from_fn(rows.len(), |i, _| rows[i].as_ref()[last]);
    let fit = factors
        .r()
        .solve_upper_triangular(&(factors.q().transpose() * labels));
    fit.unwrap().as_slice().into()
}

/// The fit of the rows with these numbers.
pub fn fit(numbers: impl IntoIterator<Item = u64>) -> Vec<f64> {
    least_squares(numbers.into_iter().map(row))
}

pub fn vector(value: &Value) -> Vec<f64> {
    list(value).iter().map(number).collect()
}

/// Checks that a vector of a result is the `expected` one, to 1e-8 of its length.
#[track_caller]
pub fn assert_exact(found: &Value, expected: &[f64]) {
    let (found, expected) = (
        DVector::from(vector(found)),
        DVector::from_row_slice(expected),
    );
    let error = (&found - &expected).norm() / expected.norm();
    println!("relative error {error:.1e}");
    assert!(
        error < 1e-8,
        "{:?} is not {:?}",
        found.as_slice(),
        expected.as_slice()
    );
}
