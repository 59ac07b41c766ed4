//! What the report shows of the models.

use minijinja::{Value, context};

use crate::{Coefficient, Model, Outcome, figure_within};

/// Browsers are slow with more, and `result.json` has everything.
const MOST_MODELS: usize = 2000;
const MOST_TABLES: usize = 50;
const MOST_SOURCES: usize = 50;

/// The coefficients in a row of a table, which scrolls sideways.
const MOST_COEFFICIENTS: usize = 32;

/// The values for `models.html`.
pub(super) fn view(outcome: &Outcome) -> Value {
    let rows: Vec<Value> = outcome.models.iter().take(MOST_MODELS).map(row).collect();
    let described = outcome
        .models
        .iter()
        .filter(|model| !model.features.is_empty());
    let tables: Vec<Value> = described.take(MOST_TABLES).map(table).collect();
    context! { rows, tables }
}

fn row(model: &Model) -> Value {
    context! {
        learner => &model.learner,
        kind => &model.r#type,
        covered => model.covered.unwrap_or(model.learnt),
        learnt => model.learnt,
        lost => model.lost.unwrap_or(model.dropped),
        error => model.error,
        prediction_error => model.prediction_error,
        spread => model.variance.iter().sum::<f64>().sqrt(),
    }
}

/// The common model, then each source's own.
fn table(model: &Model) -> Value {
    let own_models = model.by_source.iter().take(MOST_SOURCES);
    let sources = own_models.map(|(source, own)| {
        context! {
            name => source,
            samples => model.samples.get(source).copied().unwrap_or(0),
            noise => own.noise_variance.sqrt(),
            cells => cells(model.coefficients_of(own)),
        }
    });
    context! {
        learner => &model.learner,
        kind => &model.r#type,
        features => Vec::from_iter(model.features.iter().take(MOST_COEFFICIENTS).cloned()),
        samples => model.learnt,
        noise => model.noise_variance.map(f64::sqrt),
        cells => cells(model.coefficients()),
        sources => sources.collect::<Vec<Value>>(),
        is_cut => model.features.len() > MOST_COEFFICIENTS || model.by_source.len() > MOST_SOURCES,
    }
}

fn cells<'a>(coefficients: impl Iterator<Item = Coefficient<'a>>) -> Vec<Value> {
    let cell = |coefficient: Coefficient| {
        let margin = coefficient.upper - coefficient.mean;
        context! { mean => figure_within(coefficient.mean, margin), margin }
    };
    coefficients.take(MOST_COEFFICIENTS).map(cell).collect()
}
