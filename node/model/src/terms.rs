//! The map from a row's features to a model's terms.

use std::sync::Arc;

use crate::fingerprint;

/// Turns the features of a row, which are what is read, stored and sent, into the terms that a model
/// fits. Every node of a network has the same.
///
/// The terms are the features, and then a 1 if there is an intercept.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms {
    width: usize,
    /// Empty where the features have no names.
    names: Arc<[String]>,
    intercept: bool,
}

impl Terms {
    /// For features that have no names, and are each a term.
    pub fn unnamed(width: usize) -> Self {
        Self {
            width,
            names: Arc::new([]),
            intercept: false,
        }
    }

    /// For the features with these names.
    pub fn named(features: &[String], intercept: bool) -> Self {
        Self {
            width: features.len(),
            names: features.into(),
            intercept,
        }
    }

    /// The features in a row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The terms in a model.
    pub fn dimension(&self) -> usize {
        self.width + usize::from(self.intercept)
    }

    /// Whether the last term is always 1.
    pub fn has_intercept(&self) -> bool {
        self.intercept
    }

    /// The features' names, if they were given any.
    pub fn given_names(&self) -> Option<&[String]> {
        (!self.names.is_empty()).then_some(&self.names)
    }

    /// A name for each feature. Those without one are `x1`, `x2` and so on.
    pub fn feature_names(&self) -> Vec<String> {
        match self.given_names() {
            Some(names) => names.to_vec(),
            None => (1..=self.width).map(|place| format!("x{place}")).collect(),
        }
    }

    /// A name for each term.
    pub fn names(&self) -> Vec<String> {
        let mut names = self.feature_names();
        names.extend(self.intercept.then(|| "intercept".into()));
        names
    }

    /// Appends to `terms` those of a row with these `features`.
    pub fn expand(&self, features: &[f64], terms: &mut Vec<f64>) {
        terms.extend_from_slice(features);
        terms.extend(self.intercept.then_some(1.0));
    }

    /// The terms of a row with these `features`.
    pub fn of(&self, features: &[f64]) -> Vec<f64> {
        let mut terms = Vec::with_capacity(self.dimension());
        self.expand(features, &mut terms);
        terms
    }

    /// The features of the row that has these `terms`.
    pub fn features_of<'a>(&self, terms: &'a [f64]) -> &'a [f64] {
        &terms[..self.width]
    }

    /// For each of its features, the place of the same one in a row of `other`, if all are there.
    pub fn places_in(&self, other: &Self) -> Option<Vec<usize>> {
        match (self.given_names(), other.given_names()) {
            (Some(names), Some(others)) => {
                let place = |name| others.iter().position(|other| other == name);
                names.iter().map(place).collect()
            }
            _ => (self.width == other.width).then(|| (0..self.width).collect()),
        }
    }

    /// Tells this map from any other. Stored files rely on it never changing.
    pub fn fingerprint(&self) -> u64 {
        let shape = [self.width.to_string(), self.dimension().to_string()];
        fingerprint(&[&shape[..], &self.names].concat())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(features: &[&str], intercept: bool) -> Terms {
        Terms::named(
            &Vec::from_iter(features.iter().map(|&name| name.into())),
            intercept,
        )
    }

    #[test]
    fn an_intercept_is_a_term_and_no_feature() {
        let terms = named(&["wind", "rain"], true);
        assert_eq!((terms.width(), terms.dimension()), (2, 3));
        assert_eq!(terms.of(&[4.0, 5.0]), [4.0, 5.0, 1.0]);
        assert_eq!(terms.features_of(&[4.0, 5.0, 1.0]), [4.0, 5.0]);
        assert_eq!(terms.names(), ["wind", "rain", "intercept"]);
        assert_eq!(Terms::unnamed(2).names(), ["x1", "x2"]);
    }

    #[test]
    fn maps_that_differ_in_any_way_have_different_fingerprints() {
        let maps = [
            named(&["a", "b"], false),
            named(&["a", "b"], true),
            named(&["b", "a"], false),
            named(&["a, b"], false),
            named(&["a", "b", "intercept"], false),
            Terms::unnamed(2),
            Terms::unnamed(3),
        ];
        let distinct = std::collections::BTreeSet::from_iter(maps.iter().map(Terms::fingerprint));
        assert_eq!(distinct.len(), maps.len());
    }
}
