//! The small drawings of a model: each feature's effect with its band, and predicted against actual.

use minijinja::{Value, context};

use super::text::shortened;
use crate::{Effect, Model, figure};

/// The plot of a drawing, within its margins.
const WIDTH: f64 = 200.0;
const HEIGHT: f64 = 110.0;

const TITLE_CHARACTERS: usize = 34;
const END_CHARACTERS: usize = 14;

/// Maps a range of values onto a length.
#[derive(Clone, Copy)]
struct Span {
    low: f64,
    high: f64,
}

impl Span {
    fn of(values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
            (low.min(value), high.max(value))
        });
        if low < high {
            Self { low, high }
        } else {
            Self {
                low: low - 1.0,
                high: low + 1.0,
            }
        }
    }

    fn share(self, value: f64) -> f64 {
        (value - self.low) / (self.high - self.low)
    }

    fn ends(self) -> [String; 2] {
        [self.low, self.high].map(|value| figure(value, 3))
    }
}

fn point(x: f64, y: f64) -> String {
    format!("{:.1},{:.1}", WIDTH * x, HEIGHT * (1.0 - y))
}

/// The values for `effects.html`. All effects of a model share their vertical scale, so that they can be compared.
pub(super) fn drawings(model: &Model) -> Vec<Value> {
    if model.covered.unwrap_or(model.learnt) == 0 {
        return Vec::new();
    }
    let bands = model
        .effects
        .iter()
        .flat_map(|effect| effect.mean.iter().zip(&effect.margin));
    let heights = Span::of(bands.flat_map(|(mean, margin)| [mean - margin, mean + margin]));
    let effects = model
        .effects
        .iter()
        .filter(|effect| !effect.values.is_empty())
        .map(|each| effect(each, heights));
    scatter(model).into_iter().chain(effects).collect()
}

fn effect(effect: &Effect, heights: Span) -> Value {
    let (along, count) = (
        Span::of(effect.values.iter().copied()),
        effect.levels.len() as f64,
    );
    // Each level of a category is a step of its own.
    let places = |(place, &value): (usize, &f64)| match effect.levels.is_empty() {
        true => vec![along.share(value)],
        false => vec![place as f64 / count, (place + 1) as f64 / count],
    };
    let line = |sign: f64| -> Vec<String> {
        let levels = effect
            .mean
            .iter()
            .zip(&effect.margin)
            .map(|(mean, margin)| heights.share(mean + sign * margin));
        let points = effect.values.iter().enumerate().map(places).zip(levels);
        points
            .flat_map(|(xs, y)| xs.into_iter().map(move |x| point(x, y)))
            .collect()
    };
    let (title, ends) = match (effect.period, &effect.levels[..]) {
        (Some(period), _) if let Some(name) = name_of(period) => (
            format!("{}, over {name}", effect.feature),
            ["start", "end"].map(String::from),
        ),
        (None, [first, .., last]) => (
            effect.feature.clone(),
            [first, last].map(|level| shortened(level, END_CHARACTERS)),
        ),
        _ => (effect.feature.clone(), along.ends()),
    };
    context! {
        title => shortened(&title, TITLE_CHARACTERS),
        hint => if effect.levels.is_empty() { title } else { effect.levels.join(", ") },
        x => ends,
        y => heights.ends(),
        line => line(0.0).join(" "),
        band => Vec::from_iter(line(1.0).into_iter().chain(line(-1.0).into_iter().rev())).join(" "),
    }
}

/// A day and a year in seconds are named.
fn name_of(period: f64) -> Option<&'static str> {
    match period {
        86_400.0 => Some("a day"),
        31_536_000.0..=31_622_400.0 => Some("a year"),
        _ => None,
    }
}

fn scatter(model: &Model) -> Option<Value> {
    let pairs = Some(&model.predicted_and_actual).filter(|pairs| !pairs.is_empty())?;
    let span = Span::of(pairs.iter().flatten().copied());
    let dots = pairs.iter().map(|&[predicted, actual]| {
        format!("M{}h0", point(span.share(predicted), span.share(actual)))
    });
    Some(context! {
        title => "actual against predicted",
        hint => "The latest samples, each predicted before it was learnt",
        x => span.ends(),
        y => span.ends(),
        line => format!("{} {}", point(0.0, 0.0), point(1.0, 1.0)),
        dots => String::from_iter(dots),
    })
}
