//! What the report shows of each model.

use minijinja::{Value, context};

use super::effects::drawings;
use crate::{Model, Outcome};

/// Browsers are slow with more, and `result.json` has everything.
const MOST_MODELS: usize = 24;
const MOST_COEFFICIENTS: usize = 256;

/// The sources whose own models fit beside the common one.
const MOST_SOURCES: usize = 6;

/// The values for `models.html`.
pub(super) fn view(outcome: &Outcome) -> Vec<Value> {
    let described = outcome
        .models
        .iter()
        .filter(|model| !model.features.is_empty() && model.covered.unwrap_or(model.learnt) > 0);
    described.take(MOST_MODELS).map(details).collect()
}

/// Its drawings, and a row for each coefficient: that of the common model, and then each source's own.
fn details(model: &Model) -> Value {
    let own_models = || model.by_source.iter().take(MOST_SOURCES);
    let mut rows = Vec::from_iter(
        model
            .coefficients()
            .take(MOST_COEFFICIENTS)
            .map(|each| vec![each.feature.to_owned(), each.with_margin()]),
    );
    for (_, own) in own_models() {
        rows.iter_mut()
            .zip(model.coefficients_of(own))
            .for_each(|(row, each)| row.push(each.with_margin()));
    }
    context! {
        learner => &model.learner,
        kind => &model.r#type,
        drawings => drawings(model),
        sources => Vec::from_iter(own_models().map(|(source, _)| source.clone())),
        rows,
        dependent => model.dependent.len(),
        is_cut => model.features.len() > MOST_COEFFICIENTS || model.by_source.len() > MOST_SOURCES,
    }
}
