//! The map from a row's features to a model's terms.

mod expression;
mod formula;
mod knots;
mod shape;

use std::sync::Arc;

use crate::{MAX_MAGNITUDE, fingerprint};
use formula::{Formula, Parser};
pub use knots::knots;
use shape::Shape;

/// How a term names a feature, whatever its name holds.
#[doc(hidden)]
pub fn operand(feature: &str) -> String {
    let is_word = feature.starts_with(char::is_alphabetic)
        && feature
            .chars()
            .all(|c| c.is_alphanumeric() || "_.".contains(c));
    if is_word {
        feature.into()
    } else {
        format!("{{{feature}}}")
    }
}

/// The levels of a category: each one's name, and the number that stands for it in a row.
#[doc(hidden)]
pub type Levels = Vec<(String, f64)>;

/// The terms that are shrunk by one scale.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ShrunkGroup {
    /// The bends of curves, and cycles.
    Curves,
    Products,
}

/// How the default prior holds a term back, until the rows show that it matters.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shrinkage {
    pub group: ShrunkGroup,
    /// Its values lie within ±1. Any other is measured by its spread.
    pub is_bounded: bool,
}

/// The terms that read one feature and no other, in one cycle or in none.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
pub struct MainEffect {
    pub feature: usize,
    pub period: Option<f64>,
    pub terms: Vec<usize>,
}

/// Turns the features of a row, which are what is read, stored and sent, into the terms that a model
/// fits. Every node of a network has the same.
///
/// The terms are those of a formula, or else the features, and then a 1 if there is an intercept.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Terms {
    width: usize,
    /// Empty where the features have no names.
    names: Arc<[String]>,
    intercept: bool,
    formula: Option<Arc<Formula>>,
    /// The formula as it was written, with its levels. Empty where there is none.
    description: Arc<str>,
    /// For each feature, where there is a formula.
    levels: Arc<[Levels]>,
}

impl PartialEq for Terms {
    fn eq(&self, other: &Self) -> bool {
        (self.width, &self.names, self.intercept, &self.description)
            == (
                other.width,
                &other.names,
                other.intercept,
                &other.description,
            )
    }
}

impl Eq for Terms {}

impl Terms {
    /// For features that have no names, and are each a term.
    pub fn unnamed(width: usize) -> Self {
        Self {
            width,
            ..Self::named(&[], false)
        }
    }

    /// For the features with these names.
    pub fn named(features: &[String], intercept: bool) -> Self {
        Self {
            width: features.len(),
            names: features.into(),
            intercept,
            formula: None,
            description: "".into(),
            levels: Arc::new([]),
        }
    }

    /// The same features, each with its `levels`, under the terms that are written in `texts`. An error has the place
    /// of a text, and continues a sentence that starts with it.
    pub fn with_formula(
        &self,
        texts: &[String],
        levels: Vec<Levels>,
    ) -> Result<Self, (usize, String)> {
        let formula = Parser::parse(texts, &self.names, &levels, self.intercept)?;
        let mut description = Vec::from_iter(texts.iter().map(|text| text.trim())).join("; ");
        for (name, levels) in self
            .names
            .iter()
            .zip(&levels)
            .filter(|(_, levels)| !levels.is_empty())
        {
            let names = Vec::from_iter(levels.iter().map(|(name, _)| name.as_str()));
            description += &format!("; {name} in {}", names.join(", "));
        }
        Ok(Self {
            formula: Some(formula.into()),
            description: description.into(),
            levels: levels.into(),
            ..self.clone()
        })
    }

    /// The same features, each as a term.
    pub fn without_formula(&self) -> Self {
        Self {
            width: self.width,
            ..Self::named(&self.names, self.intercept)
        }
    }

    /// Its formula in words, if it has one. Stored files rely on this never changing.
    pub fn formula(&self) -> Option<&str> {
        self.formula.as_ref().map(|_| &*self.description)
    }

    /// A fingerprint of its formula, or 0 if it has none.
    pub fn formula_fingerprint(&self) -> u64 {
        self.formula().map_or(0, |formula| fingerprint(&[formula]))
    }

    /// Empty unless the feature is a category.
    pub fn levels(&self, feature: usize) -> &[(String, f64)] {
        self.levels.get(feature).map_or(&[], Vec::as_slice)
    }

    /// The features in a row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The terms in a model.
    pub fn dimension(&self) -> usize {
        let terms = self
            .formula
            .as_ref()
            .map_or(self.width, |formula| formula.products.len());
        terms + usize::from(self.intercept)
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
        let mut names = match &self.formula {
            Some(formula) => formula
                .products
                .iter()
                .map(|product| product.name.clone())
                .collect(),
            None => self.feature_names(),
        };
        names.extend(self.intercept.then(|| "intercept".into()));
        names
    }

    /// Appends to `terms` those of a row with these `features`, and returns whether all have a value. If one has
    /// none, as the log of 0 has none, it appends nothing.
    pub fn expand(&self, features: &[f64], terms: &mut Vec<f64>) -> bool {
        let start = terms.len();
        self.evaluate(features, terms);
        let has_values = self.formula.is_none()
            || terms[start..]
                .iter()
                .all(|term| term.abs() <= MAX_MAGNITUDE);
        if !has_values {
            terms.truncate(start);
        }
        has_values
    }

    /// The same, where a term with no value is appended as one that is not finite.
    pub(crate) fn evaluate(&self, features: &[f64], terms: &mut Vec<f64>) {
        match &self.formula {
            Some(formula) => formula.evaluate(features, terms),
            None => terms.extend_from_slice(features),
        }
        terms.extend(self.intercept.then_some(1.0));
    }

    /// The terms of a row with these `features`, if all have a value.
    pub fn of(&self, features: &[f64]) -> Option<Vec<f64>> {
        let mut terms = Vec::with_capacity(self.dimension());
        self.expand(features, &mut terms).then_some(terms)
    }

    /// Whether all terms of a row with these `features` have a value.
    pub fn accepts(&self, features: &[f64]) -> bool {
        self.formula.is_none() || self.of(features).is_some()
    }

    /// The features of the row that has these `terms`, where there is no formula.
    pub fn features_of<'a>(&self, terms: &'a [f64]) -> &'a [f64] {
        &terms[..self.width]
    }

    /// For each term but the intercept, how it is shrunk. Empty where none is.
    pub fn shrinkage(&self) -> Vec<Option<Shrinkage>> {
        let products = self.formula.iter().flat_map(|formula| &formula.products);
        let each = Vec::from_iter(products.map(|product| product.shrinkage));
        if each.iter().any(Option::is_some) {
            each
        } else {
            Vec::new()
        }
    }

    /// The feature that a term is, if it is one as it stands.
    pub fn feature_at(&self, term: usize) -> Option<usize> {
        let Some(formula) = &self.formula else {
            return Some(term).filter(|&term| term < self.width);
        };
        match formula.products.get(term)?.atoms[..] {
            [atom] if matches!(formula.atoms[atom].shape, Shape::Identity) => {
                formula.input_of(atom).as_feature()
            }
            _ => None,
        }
    }

    /// Whether the model can bend along a feature by a curve, a cycle or a category.
    pub fn bends_along(&self, feature: usize) -> bool {
        self.reads(feature, |shape| !matches!(shape, Shape::Identity))
    }

    /// Whether a prediction rests on the feature's being like those that have been seen. A cycle's or a level's
    /// does not.
    pub fn extrapolates_along(&self, feature: usize) -> bool {
        self.formula.is_none()
            || self.reads(feature, |shape| {
                matches!(shape, Shape::Identity | Shape::Clamped(_))
            })
    }

    fn reads(&self, feature: usize, has_shape: impl Fn(&Shape) -> bool) -> bool {
        self.formula.iter().any(|formula| {
            let mut atoms = formula.atoms.iter().enumerate();
            atoms.any(|(place, atom)| {
                has_shape(&atom.shape) && formula.features(&[place]).contains(&feature)
            })
        })
    }

    /// In the order of their first terms.
    pub fn main_effects(&self) -> Vec<MainEffect> {
        let mut effects: Vec<MainEffect> = Vec::new();
        for term in 0..self.dimension() - usize::from(self.intercept) {
            let Some((feature, period)) = self.sole_feature(term) else {
                continue;
            };
            match effects
                .iter_mut()
                .rfind(|effect| (effect.feature, effect.period) == (feature, period))
            {
                Some(effect) => effect.terms.push(term),
                None => effects.push(MainEffect {
                    feature,
                    period,
                    terms: vec![term],
                }),
            }
        }
        effects
    }

    /// The one feature that a term reads, with the period of its cycle.
    fn sole_feature(&self, term: usize) -> Option<(usize, Option<f64>)> {
        let Some(formula) = &self.formula else {
            return Some((term, None));
        };
        let [atom] = formula.products[term].atoms[..] else {
            return None;
        };
        let period = formula.atoms[atom]
            .period
            .filter(|_| formula.input_of(atom).as_feature().is_some());
        let features = formula.features(&[atom]);
        Some((*features.first().filter(|_| features.len() == 1)?, period))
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
        let formula = self.formula().map(String::from);
        fingerprint(&[&shape[..], &self.names, formula.as_slice()].concat())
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
        assert_eq!(terms.of(&[4.0, 5.0]).unwrap(), [4.0, 5.0, 1.0]);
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
