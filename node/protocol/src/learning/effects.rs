//! What each feature adds to a model, as points to draw.

use dedn_model::{Inference, MainEffect, Terms};
use dedn_proto::current::Effect;

/// More than these would not be looked at, and would swell every description.
const MOST_EFFECTS: usize = 24;

/// The straight pieces that an effect is drawn in.
const STEPS: u32 = 24;

/// The effects of the first features, over their `ranges`. A margin is so many `deviations`.
pub(super) fn effects(
    inference: &Inference,
    terms: &Terms,
    ranges: &[Option<[f64; 2]>],
    deviations: f64,
) -> Vec<Effect> {
    let names = terms.given_names().unwrap_or_default();
    let draw = |main: &MainEffect| {
        let (name, range) = (names.get(main.feature)?, ranges[main.feature]?);
        let [low, high] = main.period.map_or(range, |period| [0.0, period]);
        let (levels, mut values): (Vec<String>, Vec<f64>) =
            terms.levels(main.feature).iter().cloned().unzip();
        if levels.is_empty() {
            values.extend(
                (0..=STEPS).map(|step| low + (high - low) * f64::from(step) / f64::from(STEPS)),
            );
        }
        let mut effect = Effect {
            feature: name.clone(),
            period: main.period,
            levels,
            ..Effect::default()
        };
        for value in values {
            let point = inference.effect(terms, main, value);
            if (point.mean + point.variance).is_finite() {
                effect.values.push(value);
                effect.mean.push(point.mean);
                effect.margin.push(deviations * point.variance.sqrt());
            }
        }
        (low < high).then_some(effect)
    };
    terms
        .main_effects()
        .iter()
        .filter_map(draw)
        .take(MOST_EFFECTS)
        .collect()
}
