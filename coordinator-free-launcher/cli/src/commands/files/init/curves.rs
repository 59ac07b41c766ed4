//! Choosing the curves, cycles and products of `init --curves`.

use anyhow::Result;
use dedn_model::{Pooling, knots, operand};
use rayon::prelude::*;

use super::columns::Choice;
use super::sites::Site;
use super::trial::Trial;

/// A summary grows with the square of the terms. This many take 66 kB.
const MOST_TERMS: usize = 128;

/// The rows that the choice is made on, and those that plain `init` looks at for its hint.
const MOST_ROWS: usize = 200_000;
const HINT_ROWS: usize = 6_000;

/// Fewer rows than this cannot tell one model from another.
const LEAST_ROWS: usize = 50;

/// A larger model is chosen if it leaves less than this share of a smaller one's error, and is hinted at from the next.
const GAIN: f64 = 0.995;
const NOTABLE_GAIN: f64 = 0.97;

const DAY: f64 = 86_400.0;
const YEAR: f64 = 365.25 * DAY;
const HARMONICS: usize = 2;

/// Columns that hold a part of the time, each with its period.
const CALENDAR: [(&str, f64); 2] = [("hour", 24.0), ("month", 12.0)];

/// A column with one of these in its name holds degrees, if its values fit.
const ANGLES: [&str; 7] = ["dir", "wd", "angle", "azimuth", "bearing", "heading", "deg"];

/// The terms of one feature by itself, and the factors that it gives to `products`.
struct Form {
    feature: String,
    terms: Vec<String>,
    factors: usize,
}

/// What has been chosen, and how it fares.
pub struct Curves {
    pub choice: Choice,
    /// For each label, the held-out error of lines and of the choice.
    pub errors: Vec<[f64; 2]>,
}

/// Gives `None` where the rows are too few. With `takes_more`, columns of words may become features, as times always may.
pub fn choose(sites: &[Site], lines: &Choice, takes_more: bool) -> Result<Option<Curves>> {
    compare(sites, (lines, takes_more), MOST_ROWS)
}

/// The share of the error of `lines` that curves would take off, by a quick look, if that is notable.
pub fn likely_gain(sites: &[Site], lines: &Choice, takes_more: bool) -> Option<f64> {
    let curves = compare(sites, (lines, takes_more), HINT_ROWS).ok()??;
    let left = curves
        .errors
        .iter()
        .map(|[line, chosen]| chosen / line)
        .sum::<f64>()
        / curves.errors.len() as f64;
    (left < NOTABLE_GAIN).then_some(1.0 - left)
}

fn compare(
    sites: &[Site],
    (lines, takes_more): (&Choice, bool),
    most_rows: usize,
) -> Result<Option<Curves>> {
    let pooling = if sites.len() > 1 {
        Pooling::Partial
    } else {
        Pooling::Complete
    };
    let wide = with_more_features(sites, lines, takes_more);
    // A word that the first lines of a file lack would be refused.
    let (wide, trial) = match Trial::read(sites, &wide, most_rows) {
        Ok(trial) => (wide, trial),
        Err(_) => {
            let narrow = with_more_features(sites, lines, false);
            let trial = Trial::read(sites, &narrow, most_rows)?;
            (narrow, trial)
        }
    };
    if trial.rows().count() < LEAST_ROWS || lines.constants().dimension() > MOST_TERMS {
        return Ok(None);
    }
    let with = |terms: Vec<String>| Choice {
        terms,
        ..wide.clone()
    };
    let mut candidates = vec![with(
        lines
            .features
            .iter()
            .map(|feature| plain_term(lines, feature))
            .collect(),
    )];
    let forms = forms(&wide, lines.features.len(), &trial);
    let single = Vec::from_iter(forms.iter().flat_map(|form| form.terms.clone()));
    let room = MOST_TERMS.saturating_sub(with(single.clone()).constants().dimension());
    candidates.push(with(single.clone()));
    candidates
        .extend(products(&forms, room).map(|products| with([single, vec![products]].concat())));

    let errors: Vec<Vec<f64>> = candidates
        .par_iter()
        .map(|each| trial.errors(&each.constants().terms(), pooling))
        .collect();
    let left = |place: usize| {
        errors[place]
            .iter()
            .zip(&errors[0])
            .map(|(own, line)| own / line)
            .sum::<f64>()
    };
    let best = (1..errors.len()).fold(0, |best, place| {
        if left(place) < GAIN * left(best) {
            place
        } else {
            best
        }
    });
    let mut choice = if best == 0 {
        lines.clone()
    } else {
        candidates.swap_remove(best)
    };
    let is_unused = |feature: &String| {
        !lines.uses(feature) && !forms.iter().any(|form| form.feature == *feature)
    };
    choice.features.retain(|feature| !is_unused(feature));
    choice.columns.retain(|feature, _| !is_unused(feature));
    Ok(Some(Curves {
        choice,
        errors: errors[0]
            .iter()
            .zip(&errors[best])
            .map(|(&line, &own)| [line, own])
            .collect(),
    }))
}

/// Adds the first column of times, or else those of the hour and the month, and with `takes_more` the categories.
fn with_more_features(sites: &[Site], lines: &Choice, takes_more: bool) -> Choice {
    let mut wide = lines.clone();
    if sites.iter().any(|site| site.survey.pivot.is_some()) {
        return wide;
    }
    let unused = || {
        sites[0]
            .survey
            .columns
            .iter()
            .filter(|column| !lines.uses(&column.name))
    };
    let has_time = |choice: &Choice| {
        choice
            .columns
            .values()
            .any(|column| column.levels.is_empty())
    };
    for column in unused() {
        let selects = sites[0]
            .selection
            .as_ref()
            .is_some_and(|(name, _)| sites[0].column(name) == Some(column));
        if (column.time.is_some() && !has_time(&wide))
            || (takes_more && !column.levels.is_empty() && !selects)
        {
            wide.add_described(sites, &column.name);
        }
    }
    let is_everywhere = |name: &str| {
        sites
            .iter()
            .all(|site| site.column(name).is_some_and(|column| column.is_numeric))
    };
    if !has_time(&wide) {
        let parts = unused().filter(|column| {
            calendar_period(&column.name).is_some() && is_everywhere(&column.name)
        });
        wide.features
            .extend(parts.map(|column| column.name.clone()));
    }
    wide
}

fn calendar_period(name: &str) -> Option<f64> {
    CALENDAR
        .iter()
        .find(|(part, _)| part.eq_ignore_ascii_case(name))
        .map(|&(_, period)| period)
}

fn plain_term(choice: &Choice, feature: &str) -> String {
    match choice
        .columns
        .get(feature)
        .is_some_and(|column| !column.levels.is_empty())
    {
        true => format!("category({})", operand(feature)),
        false => feature.into(),
    }
}

/// The forms of the features, in their order. The first `given` are the user's, and stay as lines if no more fits.
fn forms(wide: &Choice, given: usize, trial: &Trial) -> Vec<Form> {
    let shaped = |place: usize| {
        form(
            wide,
            &wide.features[place],
            trial.rows().map(|(features, _)| features[place]).collect(),
        )
    };
    let shaped: Vec<Form> = (0..wide.features.len())
        .into_par_iter()
        .map(shaped)
        .collect();
    let size = |terms: &[String]| {
        Choice {
            terms: terms.into(),
            ..wide.clone()
        }
        .constants()
        .dimension()
            - 1
    };
    let plain = |feature: &String| vec![plain_term(wide, feature)];
    let mut room = MOST_TERMS
        - 1
        - wide.features[..given]
            .iter()
            .map(|feature| size(&plain(feature)))
            .sum::<usize>();
    let mut forms = Vec::new();
    for (place, form) in shaped.into_iter().enumerate() {
        let least = if place < given {
            size(&plain(&form.feature))
        } else {
            0
        };
        if !form.terms.is_empty()
            && let Some(left) = (room + least).checked_sub(size(&form.terms))
        {
            room = left;
            forms.push(form);
        } else if place < given {
            forms.push(Form {
                terms: plain(&form.feature),
                factors: 0,
                ..form
            });
        }
    }
    forms
}

/// The form that suits a `feature` with these `values`. It has no terms if none does.
fn form(choice: &Choice, feature: &str, mut values: Vec<f64>) -> Form {
    let (name, config) = (operand(feature), choice.columns.get(feature));
    let knots = knots(&mut values);
    values.dedup();
    let (low, high) = (values[0], values[values.len() - 1]);
    let cycles = |periods: &[f64]| {
        (
            periods
                .iter()
                .map(|period| format!("cycle({name}, {period}, {HARMONICS})"))
                .collect(),
            2 * periods.len(),
        )
    };
    let (terms, factors): (Vec<String>, usize) = match config {
        Some(config) if !config.levels.is_empty() => (vec![plain_term(choice, feature)], 0),
        Some(_) => {
            // A cycle needs rows in all of its phases.
            let is_covered = |period: &f64| {
                let mut phases = [false; 8];
                values.iter().for_each(|time| {
                    phases[(time.rem_euclid(*period) / period * 8.0) as usize % 8] = true
                });
                high - low > 0.9 * period && phases.iter().filter(|&&has_rows| has_rows).count() > 6
            };
            cycles(&Vec::from_iter([DAY, YEAR].into_iter().filter(is_covered)))
        }
        None if let Some(period) = calendar_period(feature) => {
            cycles(&[period][..usize::from(high - low > 0.8 * period)])
        }
        None if low >= 0.0
            && (270.0..=360.0).contains(&high)
            && ANGLES
                .iter()
                .any(|word| feature.to_lowercase().contains(word)) =>
        {
            cycles(&[360.0])
        }
        None if knots.len() > 2 => {
            let knots = Vec::from_iter(with_tails(knots, [low, high]).iter().map(f64::to_string));
            (vec![format!("curve({name}, {})", knots.join(", "))], 1)
        }
        None => (vec![feature.into()], usize::from(low < high)),
    };
    Form {
        feature: feature.into(),
        terms,
        factors,
    }
}

/// A curve is flat beyond its outer knots. Where a column has a long tail, as floods give, the largest errors would be
/// there, so the tail gets a knot at its end.
fn with_tails(mut knots: Vec<f64>, [low, high]: [f64; 2]) -> Vec<f64> {
    let (first, last) = (knots[0], knots[knots.len() - 1]);
    let rounded = |value: f64| format!("{value:.2e}").parse().ok();
    knots.extend(rounded(high).filter(|high| high - last > last - first));
    knots.splice(..0, rounded(low).filter(|low| first - low > last - first));
    knots
}

/// The products of as many of the features as make no more than `room` terms.
fn products(forms: &[Form], mut room: usize) -> Option<String> {
    let (mut names, mut factors) = (Vec::new(), 0);
    for form in forms.iter().filter(|form| form.factors > 0) {
        // The two cycles of a time are multiplied with each other too.
        let within = if form.factors > 2 { form.factors } else { 0 };
        if let Some(left) = room.checked_sub(factors * form.factors + within) {
            (room, factors) = (left, factors + form.factors);
            names.push(operand(&form.feature));
        }
    }
    (names.len() > 1).then(|| format!("products({})", names.join(", ")))
}
