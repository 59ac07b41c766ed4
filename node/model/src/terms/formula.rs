//! The `terms` of a network, each of which stands for one coefficient or several.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::expression::Expression;
use super::shape::Shape;
use super::{Levels, Shrinkage, ShrunkGroup};
use crate::{MAX_DIMENSION, MAX_MAGNITUDE};

const MAX_TERM_BYTES: usize = 2000;
const MAX_HARMONICS: f64 = 64.0;

/// One function of one expression.
#[derive(Clone, Debug)]
pub(super) struct Atom {
    /// Its place among the formula's expressions.
    input: usize,
    pub shape: Shape,
    /// That of the cycle which it belongs to.
    pub period: Option<f64>,
    name: String,
}

/// What one coefficient multiplies: the product of its atoms.
#[derive(Clone, Debug)]
pub(super) struct Product {
    /// Their places among the formula's.
    pub atoms: Vec<usize>,
    pub name: String,
    pub shrinkage: Option<Shrinkage>,
}

#[derive(Debug, Default)]
pub(super) struct Formula {
    inputs: Vec<Expression>,
    pub atoms: Vec<Atom>,
    pub products: Vec<Product>,
}

impl Formula {
    /// Appends the terms of a row with these `features`. One that has no value is not finite.
    pub fn evaluate(&self, features: &[f64], terms: &mut Vec<f64>) {
        let inputs = Vec::from_iter(self.inputs.iter().map(|input| input.value(features)));
        let atoms = Vec::from_iter(
            self.atoms
                .iter()
                .map(|atom| atom.shape.at(inputs[atom.input])),
        );
        let value = |product: &Product| {
            product
                .atoms
                .iter()
                .map(|&atom| atoms[atom])
                .product::<f64>()
        };
        terms.extend(self.products.iter().map(value));
    }

    /// The places of the features that these atoms read.
    pub fn features(&self, atoms: &[usize]) -> BTreeSet<usize> {
        atoms
            .iter()
            .flat_map(|&atom| self.input_of(atom).features())
            .collect()
    }

    pub fn input_of(&self, atom: usize) -> &Expression {
        &self.inputs[self.atoms[atom].input]
    }
}

pub(super) struct Parser<'a> {
    features: &'a [String],
    levels: &'a [Levels],
    has_intercept: bool,
    formula: Formula,
    /// What `products` multiplies, for each curve, cycle or category that is a term by itself.
    factors: Vec<Vec<usize>>,
}

impl<'a> Parser<'a> {
    /// An error has the place of a term, and continues a sentence that starts with it.
    pub fn parse(
        texts: &[String],
        features: &'a [String],
        levels: &'a [Levels],
        has_intercept: bool,
    ) -> Result<Formula, (usize, String)> {
        let mut parser = Self {
            features,
            levels,
            has_intercept,
            formula: Formula::default(),
            factors: Vec::new(),
        };
        for (place, text) in texts.iter().enumerate() {
            parser
                .add_term(text.trim())
                .map_err(|cause| (place, cause))?;
        }
        Ok(parser.formula)
    }

    fn add_term(&mut self, text: &str) -> Result<(), String> {
        if text.len() > MAX_TERM_BYTES {
            return Err(format!(
                "is longer than the limit of {MAX_TERM_BYTES} bytes"
            ));
        }
        let parts = split(text, '*');
        let is_block = |part: &&str| {
            ["curve", "cycle", "category"]
                .iter()
                .any(|name| arguments(part, name).is_some())
        };
        let is_feature = self.features.iter().any(|feature| feature == text);
        let products = match arguments(text, "products") {
            Some(columns) if !is_feature => self.pairs(&columns)?,
            _ if !is_feature && parts.iter().any(is_block) => self.multiply(&parts)?,
            _ => vec![self.arithmetic(text)?],
        };
        for atoms in products {
            self.add_product(atoms, parts.len() > 1)?;
        }
        Ok(())
    }

    fn add_product(&mut self, atoms: Vec<usize>, has_star: bool) -> Result<(), String> {
        let formula = &mut self.formula;
        let each = || atoms.iter().map(|&atom| &formula.atoms[atom]);
        let name = Vec::from_iter(each().map(|atom| atom.name.as_str())).join(" * ");
        let features = formula.features(&atoms).len();
        let is_bend = |atom: &Atom| {
            matches!(
                atom.shape,
                Shape::Hat(_) | Shape::Sine(_) | Shape::Cosine(_)
            )
        };
        let group = match atoms.len() > 1 || (has_star && features > 1) {
            true => Some(ShrunkGroup::Products),
            false => each().any(is_bend).then_some(ShrunkGroup::Curves),
        };
        let shrinkage = group.map(|group| Shrinkage {
            group,
            is_bounded: each().all(|atom| atom.shape.is_bounded()),
        });
        if features == 0 {
            return Err("names no feature. `intercept = true` gives a constant term".into());
        } else if formula.products.iter().any(|other| other.name == name) {
            return Err(format!("repeats {name:?}"));
        } else if formula.products.len() >= MAX_DIMENSION {
            return Err(too_many());
        }
        formula.products.push(Product {
            atoms,
            name,
            shrinkage,
        });
        Ok(())
    }

    fn add_input(&mut self, text: &str) -> Result<usize, String> {
        self.formula
            .inputs
            .push(Expression::parse(text, self.features)?);
        Ok(self.formula.inputs.len() - 1)
    }

    fn add_atom(&mut self, input: usize, shape: Shape, name: String) -> usize {
        self.formula.atoms.push(Atom {
            input,
            shape,
            period: None,
            name,
        });
        self.formula.atoms.len() - 1
    }

    fn arithmetic(&mut self, text: &str) -> Result<Vec<usize>, String> {
        let input = self.add_input(text)?;
        Ok(vec![self.add_atom(input, Shape::Identity, text.into())])
    }

    /// Each way to take one atom from each of the `parts`.
    fn multiply(&mut self, parts: &[&str]) -> Result<Vec<Vec<usize>>, String> {
        let mut products = vec![Vec::new()];
        for part in parts {
            let (atoms, factors) = if let Some(arguments) = arguments(part, "curve") {
                self.curve(&arguments)?
            } else if let Some(arguments) = arguments(part, "cycle") {
                self.cycle(&arguments)?
            } else if let Some(arguments) = arguments(part, "category") {
                self.category(&arguments)?
            } else if split(part, '+').len() > 1 || split(part, '-').len() > 1 {
                return Err(format!("multiplies by {part:?}, which needs brackets"));
            } else {
                (self.arithmetic(part)?, Vec::new())
            };
            self.factors.extend((parts.len() == 1).then_some(factors));
            if products.len() * atoms.len() > MAX_DIMENSION {
                return Err(too_many());
            }
            let extend = |product: &Vec<usize>| {
                Vec::from_iter(atoms.iter().map(|&atom| [&product[..], &[atom]].concat()))
            };
            products = products.iter().flat_map(extend).collect();
        }
        Ok(products)
    }

    /// This and the next two give a block's atoms, and those that `products` takes for it.
    fn curve(&mut self, arguments: &[&str]) -> Result<(Vec<usize>, Vec<usize>), String> {
        let (text, knots) = (arguments[0], numbers(&arguments[1..])?);
        if knots.len() < 2 || !knots.is_sorted_by(|a, b| a < b) {
            return Err("needs a column and then two or more rising knots".into());
        }
        let (input, ends) = (self.add_input(text)?, [knots[0], knots[knots.len() - 1]]);
        let mut atoms = vec![self.add_atom(input, Shape::Clamped(ends), format!("curve({text})"))];
        for &three in knots.array_windows() {
            atoms.push(self.add_atom(
                input,
                Shape::Hat(three),
                format!("curve({text}) at {}", three[1]),
            ));
        }
        Ok((
            atoms,
            vec![self.add_atom(input, Shape::Rank(knots.into()), format!("rank({text})"))],
        ))
    }

    fn cycle(&mut self, arguments: &[&str]) -> Result<(Vec<usize>, Vec<usize>), String> {
        let (period, harmonics) = match numbers(&arguments[1..])?[..] {
            [period] => (period, 1.0),
            [period, harmonics] => (period, harmonics),
            _ => (0.0, 0.0),
        };
        if period < 1.0 / MAX_MAGNITUDE
            || harmonics.fract() != 0.0
            || !(1.0..=MAX_HARMONICS).contains(&harmonics)
        {
            return Err(format!(
                "needs a column, a period over 0, and optionally 1 to {MAX_HARMONICS} harmonics"
            ));
        }
        let (text, input, mut atoms) = (arguments[0], self.add_input(arguments[0])?, Vec::new());
        for harmonic in 1..=harmonics as u32 {
            let own = period / f64::from(harmonic);
            for (wave, shape) in [("sin", Shape::Sine(own)), ("cos", Shape::Cosine(own))] {
                let atom = self.add_atom(
                    input,
                    shape,
                    format!("cycle({text}, {period}) {wave} {harmonic}"),
                );
                self.formula.atoms[atom].period = Some(period);
                atoms.push(atom);
            }
        }
        let first = atoms[..2].to_vec();
        Ok((atoms, first))
    }

    /// Beside an intercept, the first level is what the others are measured from.
    fn category(&mut self, arguments: &[&str]) -> Result<(Vec<usize>, Vec<usize>), String> {
        let (text, input) = (arguments[0], self.add_input(arguments[0])?);
        let levels = self.formula.inputs[input]
            .as_feature()
            .and_then(|place| self.levels.get(place));
        let Some(levels) = levels.filter(|levels| arguments.len() == 1 && !levels.is_empty())
        else {
            return Err("needs one column, whose `levels` are listed in [columns]".into());
        };
        let values: Arc<[f64]> = levels.iter().map(|&(_, value)| value).collect();
        let fitted = levels
            .iter()
            .enumerate()
            .skip(usize::from(self.has_intercept));
        let atoms = Vec::from_iter(fitted.map(|(place, (name, _))| {
            self.add_atom(
                input,
                Shape::Level(place, values.clone()),
                format!("category({text}) {name}"),
            )
        }));
        Ok((atoms.clone(), atoms))
    }

    /// The products of all pairs of `columns`, each through the curves, cycles or category of earlier terms.
    fn pairs(&mut self, columns: &[&str]) -> Result<Vec<Vec<usize>>, String> {
        let mut blocks = Vec::new();
        for column in columns {
            let feature = Expression::parse(column, self.features)?.as_feature();
            let is_of_column = |atom: &usize| {
                feature.is_some() && self.formula.input_of(*atom).as_feature() == feature
            };
            let before = blocks.len();
            blocks.extend(
                self.factors
                    .iter()
                    .filter(|atoms| atoms.first().is_some_and(is_of_column))
                    .cloned(),
            );
            if blocks.len() == before {
                blocks.push(self.arithmetic(column)?);
            }
        }
        let mut pairs = Vec::new();
        for (place, block) in blocks.iter().enumerate() {
            for &later in blocks[place + 1..].iter().flatten() {
                pairs.extend(block.iter().map(|&atom| vec![atom, later]));
            }
            if pairs.len() > MAX_DIMENSION {
                return Err(too_many());
            }
        }
        match pairs.is_empty() {
            true => Err("needs two columns or more".into()),
            false => Ok(pairs),
        }
    }
}

fn too_many() -> String {
    format!("makes more than the limit of {MAX_DIMENSION} coefficients")
}

/// `text` in parts, cut at each `mark` that is in no brackets or braces.
fn split(text: &str, mark: char) -> Vec<&str> {
    let (mut depth, mut is_in_braces) = (0, false);
    let parts = text.split(|c| {
        match c {
            '{' | '}' => is_in_braces = c == '{',
            '(' if !is_in_braces => depth += 1,
            ')' if !is_in_braces => depth -= 1,
            _ => {}
        }
        c == mark && depth == 0 && !is_in_braces
    });
    parts.map(str::trim).collect()
}

/// The arguments, if `text` is a call of `function`. There is at least one.
fn arguments<'a>(text: &'a str, function: &str) -> Option<Vec<&'a str>> {
    let inner = text
        .strip_prefix(function)?
        .trim_start()
        .strip_prefix('(')?
        .strip_suffix(')')?;
    Some(split(inner, ','))
}

fn numbers(texts: &[&str]) -> Result<Vec<f64>, String> {
    let number = |text: &&str| {
        let number = text
            .parse()
            .ok()
            .filter(|number: &f64| number.abs() <= MAX_MAGNITUDE);
        number.ok_or_else(|| format!("holds {text:?}, which is no number"))
    };
    texts.iter().map(number).collect()
}
