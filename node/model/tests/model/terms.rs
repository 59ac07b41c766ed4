//! Terms against the same arithmetic in Rust, and what shrinking them does.

use std::f64::consts::{PI, TAU};

use dedn_model::*;
use rand::RngExt;

use crate::rng;
use crate::sites::normal;

const FEATURES: [&str; 4] = ["a", "e", "wind speed", "mode"];
const ROW: [f64; 4] = [3.0, 0.5, -2.0, 2.0];

fn parse(texts: &[&str]) -> Result<Terms, String> {
    let modes = ["eco", "normal", "boost"]
        .into_iter()
        .zip(0..)
        .map(|(name, place)| (name.into(), f64::from(place)))
        .collect();
    let texts = Vec::from_iter(texts.iter().map(|&text| text.into()));
    Terms::named(&FEATURES.map(String::from), true)
        .with_formula(&texts, vec![vec![], vec![], vec![], modes])
        .map_err(|(_, cause)| cause)
}

#[test]
fn terms_have_the_values_that_their_arithmetic_gives() {
    let [a, e, wind, _] = ROW;
    let cases: &[(&str, &[f64])] = &[
        ("wind speed", &[wind]),
        ("a - e - {wind speed}", &[a - e - wind]),
        ("a / e / 4 * 3", &[a / e / 4.0 * 3.0]),
        ("a - e + 1", &[a - e + 1.0]),
        ("-a^2", &[-9.0]),
        ("2 - -a * e", &[2.0 + a * e]),
        ("a^-1 + 1e-3", &[1.0 / a + 1e-3]),
        ("log(a + 1) * sqrt(e)", &[4_f64.ln() * e.sqrt()]),
        ("sin(a)^2", &[a.sin().powi(2)]),
        ("1 + max(a, e * 10) * min({wind speed}, 0)", &[-9.0]),
        ("atan2(e, a) / pi", &[e.atan2(a) / PI]),
        ("curve(a, 0, 2, 6, 7)", &[3.0, 0.75, 0.25]),
        ("curve(a, 0, 1, 2)", &[2.0, 0.0]),
        (
            "cycle(a, 24, 2)",
            &[(TAU / 8.0).sin(), (TAU / 8.0).cos(), 1.0, 0.0],
        ),
        ("category(mode)", &[0.0, 1.0]),
        ("category(mode) * e", &[0.0, e]),
        ("products(a, e, {wind speed})", &[a * e, a * wind, e * wind]),
    ];
    for &(text, expected) in cases {
        let found = parse(&[text])
            .unwrap_or_else(|cause| panic!("{text} {cause}"))
            .of(&ROW)
            .unwrap();
        let expected = [expected, &[1.0]].concat();
        let agree = found
            .iter()
            .zip(&expected)
            .all(|(a, b)| (a - b).abs() < 1e-14);
        assert!(
            agree && found.len() == expected.len(),
            "{text} gives {found:?}"
        );
    }
}

#[test]
fn a_row_has_no_terms_if_one_has_no_value() {
    for text in [
        "log(a - 3)",
        "e / (a - 3)",
        "sqrt({wind speed})",
        "max(log(-a), 1)",
        "exp(1000 * a)",
        "curve(log(-a), 0, 1)",
    ] {
        assert_eq!(parse(&["a", text]).unwrap().of(&ROW), None, "{text}");
    }
    assert_eq!(
        parse(&["category(mode)"])
            .unwrap()
            .of(&[0.0, 0.0, 0.0, 1.5]),
        None
    );
}

#[test]
fn a_mistake_in_a_term_is_named() {
    for (text, words) in [
        ("b", "not in `features`"),
        ("a +", "not whole"),
        ("(a", "not whole"),
        ("a e", "not whole"),
        ("a^2^3", "needs brackets"),
        ("lg(a)", "has only abs"),
        ("max(a)", "too few or too many"),
        ("3", "names no feature"),
        ("curve(a, 2, 1)", "rising knots"),
        ("cycle(a, 0)", "a period over 0"),
        ("category(a)", "`levels`"),
        ("curve(a, 0, 1) * e + 1", "needs brackets"),
        ("cycle(a, 1, 64) * cycle(e, 1, 64)", "more than the limit"),
    ] {
        let cause = parse(&[text]).unwrap_err();
        assert!(cause.contains(words), "{text} {cause}");
    }
    assert!(parse(&["a", "a"]).unwrap_err().contains("repeats"));
}

/// The error on new rows of a model with these `texts`, fitted to so many `rows` of the `truth` with noise of 1.
fn error(texts: &[&str], shrinks: bool, rows: usize, truth: fn(f64, f64) -> f64) -> f64 {
    const TRIALS: usize = 20;
    let (terms, mut rng, mut squares) = (parse(texts).unwrap(), rng("shrinkage"), 0.0);
    let mut assumptions = Assumptions::new(terms.dimension(), true);
    assumptions.shrinkage = if shrinks {
        terms.shrinkage()
    } else {
        Vec::new()
    };
    let draw = |rng: &mut Rng| {
        let [a, e] = [(); 2].map(|()| rng.random_range(0.0..10.0));
        (
            terms.of(&[a, e, 0.0, 0.0]).unwrap(),
            truth(a, e) + normal(rng),
        )
    };
    for _ in 0..TRIALS {
        let (mut readings, mut regression) = (Readings::default(), Regression::default());
        for (row, label) in (0..rows).map(|_| draw(&mut rng)) {
            readings.add(&row, label, 0);
        }
        regression.insert("site", readings, 1.0);
        let line = regression.infer(&assumptions).line(None);
        squares += (0..100)
            .map(|_| draw(&mut rng))
            .map(|(row, label)| (label - line.height(&row)).powi(2))
            .sum::<f64>();
    }
    (squares / (100 * TRIALS) as f64).sqrt()
}

#[test]
fn few_rows_give_a_line_and_many_give_the_curve() {
    let curves = [
        "curve(a, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10)",
        "curve(e, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10)",
        "products(a, e)",
    ];
    let straight = |a, e| 2.0 * a - e;
    let of_line = error(&["a", "e"], true, 15, straight);
    assert!(error(&curves, true, 15, straight) < 1.1 * of_line);
    assert!(error(&curves, false, 15, straight) > 2.0 * of_line);
    assert!(error(&curves, true, 1000, |a, e| (a - 5.0).powi(2) + a * e) < 1.05);
}
