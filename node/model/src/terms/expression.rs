//! Arithmetic on a row's features.
//!
//! `exmex` parses and evaluates it. Names and numbers are first replaced by its variables, because a column may be
//! called `e` or `cost`. The functions are `libm`'s, which give the same bits on every machine.

use exmex::{BinOp, Express, FlatEx, MakeOperators, Operator};

type Unary = fn(f64) -> f64;
type Binary = fn(f64, f64) -> f64;

const FUNCTIONS: [(&str, Unary); 16] = [
    ("abs", libm::fabs),
    ("acos", libm::acos),
    ("asin", libm::asin),
    ("atan", libm::atan),
    ("ceil", libm::ceil),
    ("cos", libm::cos),
    ("exp", libm::exp),
    ("floor", libm::floor),
    ("ln", libm::log),
    ("log", libm::log),
    ("log10", libm::log10),
    ("log2", libm::log2),
    ("sin", libm::sin),
    ("sqrt", libm::sqrt),
    ("tan", libm::tan),
    ("tanh", libm::tanh),
];

/// Of two arguments. Each has no value if an argument has none.
const BINARY_FUNCTIONS: [(&str, Binary); 3] = [
    ("atan2", libm::atan2),
    ("max", |a, b| if a > b || a.is_nan() { a } else { b }),
    ("min", |a, b| if a < b || a.is_nan() { a } else { b }),
];

#[derive(Clone, Debug)]
struct Operators;

impl MakeOperators<f64> for Operators {
    fn make<'a>() -> Vec<Operator<'a, f64>> {
        let binary = |prio, apply| BinOp {
            apply,
            prio,
            is_commutative: false,
        };
        let mut operators = vec![
            Operator::make_bin("+", binary(1, |a, b| a + b)),
            Operator::make_bin("-", binary(1, |a, b| a - b)),
            Operator::make_bin("*", binary(2, |a, b| a * b)),
            Operator::make_bin("/", binary(2, |a, b| a / b)),
            Operator::make_bin("^", binary(3, libm::pow)),
        ];
        operators.extend(
            BINARY_FUNCTIONS.map(|(name, apply)| Operator::make_bin(name, binary(0, apply))),
        );
        operators.extend(FUNCTIONS.map(|(name, apply)| Operator::make_unary(name, apply)));
        operators
    }
}

#[derive(Clone, Copy, Debug)]
enum Operand {
    Feature(usize),
    Number(f64),
}

#[derive(Clone, Debug)]
pub(super) struct Expression {
    /// `None` for an operand by itself.
    tree: Option<FlatEx<f64, Operators>>,
    operands: Vec<Operand>,
}

impl Expression {
    /// An error continues a sentence that starts with the term.
    pub fn parse(text: &str, features: &[String]) -> Result<Self, String> {
        let mut rewriter = Rewriter {
            features,
            ..Rewriter::default()
        };
        if let Some(place) = features.iter().position(|name| name == text.trim()) {
            rewriter.operands.push(Operand::Feature(place));
        } else {
            rewriter.take_all(text)?;
        }
        let Rewriter {
            text,
            operands,
            has_operator,
            ..
        } = rewriter;
        let tree = has_operator.then(|| FlatEx::parse(&text)).transpose();
        Ok(Self {
            tree: tree.map_err(|_| NO_ARITHMETIC)?,
            operands,
        })
    }

    /// The places of the features that it reads. One may come twice.
    pub fn features(&self) -> impl Iterator<Item = usize> {
        self.operands.iter().filter_map(|operand| match operand {
            Operand::Feature(place) => Some(*place),
            Operand::Number(_) => None,
        })
    }

    /// The feature that it is, if it is no more.
    pub fn as_feature(&self) -> Option<usize> {
        self.features().next().filter(|_| self.tree.is_none())
    }

    pub fn value(&self, features: &[f64]) -> f64 {
        let mut values = self.operands.iter().map(|operand| match *operand {
            Operand::Feature(place) => features[place],
            Operand::Number(number) => number,
        });
        let value = match &self.tree {
            Some(tree) => tree.eval_iter(values).ok(),
            None => values.next(),
        };
        value.unwrap_or(f64::NAN)
    }
}

const NO_ARITHMETIC: &str =
    "is not whole: look for an operator, an operand or a bracket too few or too many";

/// An open bracket, or the whole expression.
#[derive(Default)]
struct Bracket {
    /// The function of two arguments whose comma is still to come.
    function: Option<&'static str>,
    /// It is the second argument of such a function.
    is_second: bool,
}

/// Writes an expression as `exmex` is to read it.
#[derive(Default)]
struct Rewriter<'a> {
    features: &'a [String],
    text: String,
    operands: Vec<Operand>,
    has_operator: bool,
    brackets: Vec<Bracket>,
    /// The last operator, where an operand is due after it. At the start of a bracket there is none.
    operator: Option<char>,
    has_operand: bool,
}

impl Rewriter<'_> {
    fn take_all(&mut self, mut rest: &str) -> Result<(), String> {
        while let Some(first) = rest.trim_start().chars().next() {
            rest = rest.trim_start();
            let length = match first {
                '+' | '-' | '*' | '/' | '^' if self.has_operand => self.take_operator(first)?,
                ')' | ',' if self.has_operand => self.take_end(first)?,
                _ if self.has_operand => return Err(NO_ARITHMETIC.into()),
                '-' => self.take_sign(rest)?,
                '(' => self.open(None),
                '0'..='9' | '.' => self.take_number(rest)?,
                _ => self.take_name(rest)?,
            };
            rest = &rest[length..];
        }
        match self.has_operand && self.brackets.is_empty() {
            true => Ok(()),
            false => Err(NO_ARITHMETIC.into()),
        }
    }

    /// Each of these methods gives the bytes that it has taken.
    fn take_operator(&mut self, operator: char) -> Result<usize, String> {
        if operator == '^' && self.operator == Some('^') {
            return Err("has a power of a power, which needs brackets".into());
        }
        self.text.push(operator);
        (self.operator, self.has_operand, self.has_operator) = (Some(operator), false, true);
        Ok(1)
    }

    /// In `exmex` a sign would bind more tightly than a power.
    fn take_sign(&mut self, rest: &str) -> Result<usize, String> {
        if !matches!(self.operator, Some('/' | '^')) {
            self.push(Operand::Number(-1.0));
            return self.take_operator('*');
        }
        match self.take_number(rest) {
            Ok(length) if !rest[length..].trim_start().starts_with('^') => Ok(length),
            _ => Err("has a minus sign after `/` or `^`, which needs brackets".into()),
        }
    }

    fn open(&mut self, function: Option<&'static str>) -> usize {
        self.text += if function.is_some() { "((" } else { "(" };
        self.brackets.push(Bracket {
            function,
            is_second: false,
        });
        self.operator = None;
        1
    }

    fn take_end(&mut self, mark: char) -> Result<usize, String> {
        let bracket = self.brackets.pop().ok_or(NO_ARITHMETIC)?;
        match (mark, bracket.function) {
            (',', Some(function)) => {
                self.text += &format!(") {function} (");
                self.brackets.push(Bracket {
                    function: None,
                    is_second: true,
                });
                (self.operator, self.has_operand) = (None, false);
            }
            (')', None) => self.text += if bracket.is_second { "))" } else { ")" },
            _ => return Err("gives a function too few or too many arguments".into()),
        }
        Ok(1)
    }

    fn push(&mut self, operand: Operand) {
        // `exmex` sorts its variables by name.
        self.text += &format!("{{v{:04}}}", self.operands.len());
        self.operands.push(operand);
        self.has_operand = true;
    }

    fn take_number(&mut self, rest: &str) -> Result<usize, String> {
        let is_numeric = |(at, c): &(usize, char)| {
            c.is_ascii_digit()
                || ".eE".contains(*c)
                || ("+-".contains(*c) && (*at == 0 || rest[..*at].ends_with(['e', 'E'])))
        };
        let length = rest.char_indices().take_while(is_numeric).count();
        let number = rest[..length]
            .parse()
            .map_err(|_| format!("holds {:?}, which is no number", &rest[..length]))?;
        self.push(Operand::Number(number));
        Ok(length)
    }

    fn take_name(&mut self, rest: &str) -> Result<usize, String> {
        let (name, length) = match rest
            .strip_prefix('{')
            .and_then(|inner| inner.split_once('}'))
        {
            Some((name, _)) => (name, name.len() + 2),
            None => {
                let end = rest.find(|c: char| !(c.is_alphanumeric() || "_.".contains(c)));
                (
                    &rest[..end.unwrap_or(rest.len())],
                    end.unwrap_or(rest.len()),
                )
            }
        };
        if length == 0 {
            return Err(NO_ARITHMETIC.into());
        }
        if let Some(arguments) = rest[length..].trim_start().strip_prefix('(') {
            self.take_function(name)?;
            return Ok(rest.len() - arguments.len());
        }
        match self.features.iter().position(|feature| feature == name) {
            Some(place) => self.push(Operand::Feature(place)),
            None if name == "pi" => self.push(Operand::Number(std::f64::consts::PI)),
            None => {
                return Err(format!(
                    "names {name:?}, which is not in `features`. A name with a space or a sign in it goes in braces"
                ));
            }
        }
        Ok(length)
    }

    fn take_function(&mut self, name: &str) -> Result<(), String> {
        let binary = BINARY_FUNCTIONS.iter().map(|(name, _)| *name);
        let unary = FUNCTIONS.iter().map(|(name, _)| *name);
        if unary.clone().any(|known| known == name) {
            self.text += name;
        } else if !binary.clone().any(|known| known == name) {
            let known = Vec::from_iter(unary.chain(binary)).join(", ");
            return Err(format!(
                "calls {name:?} within arithmetic, which has only {known}"
            ));
        }
        self.has_operator = true;
        self.open({ binary }.find(|known| *known == name));
        Ok(())
    }
}
