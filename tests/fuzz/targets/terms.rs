//! A network's `terms`, one a line.

use dedn_model::{MAX_MAGNITUDE, Terms};

pub fn seeds() -> Vec<Vec<u8>> {
    let texts = [
        "a\nlog(a + 1) * -b^2 / 3e-1\nmax(a, min(b, pi)) - atan2({c d}, a)",
        "curve(a, 0, 1.5, 4)\ncycle(b, 360, 2)\ncategory(c d)\nproducts(a, b, {c d})",
        "curve(sqrt(a), -1, 1) * category({c d}) * (b + 1)",
    ];
    texts.map(Vec::from).into()
}

pub fn run(bytes: &[u8]) {
    let texts = Vec::from_iter(String::from_utf8_lossy(bytes).lines().map(String::from));
    let levels = vec![vec![], vec![], vec![("p".into(), 0.0), ("q".into(), 1.0)]];
    let Ok(terms) =
        Terms::named(&["a", "b", "c d"].map(String::from), true).with_formula(&texts, levels)
    else {
        return;
    };
    assert_eq!(terms.names().len(), terms.dimension());
    terms.main_effects();
    for values in [
        [0.0; 3],
        [2.0, -3.0, 1.0],
        [MAX_MAGNITUDE, -MAX_MAGNITUDE, 1.0],
    ]
    .iter()
    .filter_map(|row| terms.of(row))
    {
        assert!(
            values.len() == terms.dimension()
                && values.iter().all(|value| value.abs() <= MAX_MAGNITUDE)
        );
    }
}
