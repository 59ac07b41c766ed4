//! The tables of a result's models.

use dedn_outcome::{Coefficient, Model, Outcome, figure, figure_within};

use super::tables::short_table;

/// The most coefficients of a model that are shown, so that a row fits on a line.
const COEFFICIENTS: usize = 6;

/// The place of a model's count of rows, after its names.
const ROWS_COLUMN: usize = 2;

/// One row for each model.
pub(super) fn summary(outcome: &Outcome) -> String {
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".into());
    // Without summaries a model's rows are its samples.
    let has_summaries = outcome
        .models
        .iter()
        .any(|model| model.covered.is_some_and(|rows| rows != model.learnt));
    let rows = outcome.models.iter().map(|model| {
        let mut cells = vec![
            model.learner.clone(),
            model.r#type.clone(),
            model.learnt.to_string(),
            model.lost.unwrap_or(model.dropped).to_string(),
            or_dash(model.error.map(|error| format!("{:.1}%", 100.0 * error))),
            or_dash(model.prediction_error.map(|error| figure(error, 3))),
            or_dash(model.noise_variance.map(|noise| figure(noise.sqrt(), 3))),
        ];
        if has_summaries {
            cells.insert(
                ROWS_COLUMN,
                model.covered.unwrap_or(model.learnt).to_string(),
            );
        }
        cells
    });
    let mut headings = vec![
        "MODEL",
        "TYPE",
        ">SAMPLES",
        ">LOST",
        ">ERROR",
        ">RMS ON NEW SAMPLES",
        ">NOISE",
    ];
    if has_summaries {
        headings.insert(ROWS_COLUMN, ">ROWS");
    }
    short_table(&headings, rows)
}

/// One row for each common model, and then for each source's own. All models of a network have the
/// same features.
pub(super) fn coefficients(outcome: &Outcome) -> String {
    let models = || outcome.models.iter();
    let count = models().map(|model| model.mean.len()).max().unwrap_or(0);
    let described = models().find(|model| !model.features.is_empty());
    let mut headings = vec!["COEFFICIENTS (95%)".to_owned(), "TYPE".to_owned()];
    for index in 0..count.min(COEFFICIENTS) {
        let name = described.and_then(|model| model.features.get(index));
        headings.push(format!(">{}", name.map_or("", String::as_str)));
    }
    if count > COEFFICIENTS {
        headings.push(format!("... and {} more", count - COEFFICIENTS));
    }

    let with_coefficients = models().filter(|model| !model.mean.is_empty());
    let mut rows: Vec<Vec<String>> = with_coefficients.map(common_row).collect();
    for model in models() {
        for (source, own) in &model.by_source {
            let name = format!("{} for {source}", model.learner);
            rows.push(row(name, model, model.coefficients_of(own).map(cell)));
        }
    }
    let headings: Vec<&str> = headings.iter().map(String::as_str).collect();
    short_table(&headings, rows.into_iter())
}

fn common_row(model: &Model) -> Vec<String> {
    let name = model.learner.clone();
    if model.features.is_empty() {
        // The daemon of an earlier release gives no intervals.
        return row(name, model, model.mean.iter().map(|&mean| figure(mean, 3)));
    }
    row(name, model, model.coefficients().map(cell))
}

fn row(name: String, model: &Model, cells: impl Iterator<Item = String>) -> Vec<String> {
    let front = [name, model.r#type.clone()];
    front.into_iter().chain(cells.take(COEFFICIENTS)).collect()
}

fn cell(coefficient: Coefficient) -> String {
    let margin = coefficient.upper - coefficient.mean;
    let mean = figure_within(coefficient.mean, margin);
    format!("{mean} ± {}", figure(margin, 2))
}
