//! What a source's examination has found, in words.

use dedn_model::{Examination, Misfit, Terms, operand};

use super::advice::{Columns, Origin, advise, exact, rounded};

/// A sentence for each finding about the rows whose label is in the column `label`.
#[doc(hidden)]
pub fn findings(
    examination: &Examination,
    terms: &Terms,
    label: &str,
    origin: Origin,
) -> Vec<String> {
    let columns = Columns::new(terms.feature_names(), label);
    let outliers = examination
        .outliers
        .iter()
        .map(|doubt| advise(doubt, &columns, origin));
    let misfits = examination
        .misfits
        .iter()
        .map(|misfit| describe(misfit, columns.features(), label, origin));
    outliers.chain(misfits).collect()
}

fn describe(misfit: &Misfit, features: &[String], label: &str, origin: Origin) -> String {
    let list = |numbers: &[f64]| Vec::from_iter(numbers.iter().copied().map(exact)).join(", ");
    let follows = |shape: &str, feature: usize, share: f64| {
        format!(
            "the errors of {label:?} follow {shape} {:?}, which would explain {:.0}% of them",
            features[feature],
            100.0 * share
        )
    };
    match *misfit {
        Misfit::Faulty {
            feature,
            values: [lowest, highest],
            range,
            count,
            ref rows,
        } => {
            let column = feature.map_or(label, |feature| &features[feature]);
            let values = if lowest == highest {
                exact(lowest)
            } else {
                format!("{} to {}", exact(lowest), exact(highest))
            };
            let ([low, high], place) = (range.map(exact), place(rows, count, origin));
            let also = if origin == Origin::File {
                ""
            } else {
                ", and the learner a new `model`"
            };
            format!(
                "{column:?} holds {values} {place}, far from its other values, {low} to {high}, and that decides the fit. If it is a fault, give the column its `valid` range in [columns]{also}"
            )
        }
        Misfit::Curve {
            feature,
            ref knots,
            share,
        } => {
            format!(
                "{}. Put curve({}, {}) in `terms`",
                follows("a curve in", feature, share),
                operand(&features[feature]),
                list(knots)
            )
        }
        Misfit::Cycle {
            feature,
            period,
            share,
        } => {
            format!(
                "{}. It seems to be a cycle, so put cycle({}, {period}) in `terms`",
                follows("a curve in", feature, share),
                operand(&features[feature])
            )
        }
        Misfit::Category {
            feature,
            ref levels,
            share,
        } => {
            format!(
                "{}. If it is a category, give it `levels = [{}]` in [columns]",
                follows("the values of", feature, share),
                list(levels)
            )
        }
        Misfit::UnevenNoise { ratio } => format!(
            "the noise of {label:?} {} with the prediction: at the high end it is {} times that at the low end, so intervals are too tight at one and too wide at the other. Give the stream a `column` with even noise, such as its logarithm",
            if ratio > 1.0 { "grows" } else { "falls" },
            rounded(ratio)
        ),
    }
}

/// Where `count` rows are, the first of which are on these `lines`.
fn place(lines: &[u64], count: u64, origin: Origin) -> String {
    let mut items = Vec::from_iter(lines.iter().map(u64::to_string));
    items.extend(
        (count > lines.len() as u64).then(|| format!("{} more", count - lines.len() as u64)),
    );
    match (origin, &items[..]) {
        (Origin::File, [only]) => format!("on line {only}"),
        (Origin::File, [first @ .., last]) => format!("on lines {} and {last}", first.join(", ")),
        _ => format!("in {count} of its rows"),
    }
}
