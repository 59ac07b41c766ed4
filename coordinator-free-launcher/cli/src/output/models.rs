//! The table of a result's coefficients.

use dedn_outcome::{Coefficient, Outcome, figure};

use super::Extent;
use super::tables::short_table;

/// The models that stand side by side, so that a row fits on a line.
const COLUMNS: usize = 4;

/// In brief, a model with more coefficients shows none. Each means little by itself then.
const BRIEF_COEFFICIENTS: usize = 12;

/// The most that the details have. The JSON document has all.
const MOST_COEFFICIENTS: usize = 128;
const MOST_TABLES: usize = 8;

/// A row for each coefficient, and a column for each model. All models of a network have the same terms.
pub(super) fn coefficients(outcome: &Outcome, extent: Extent) -> String {
    let (mut columns, mut names): (Vec<(String, Vec<String>)>, &[String]) = (Vec::new(), &[]);
    // Drawn samples have a true model, and the error against it says more.
    for model in outcome.models.iter().filter(|model| {
        !model.mean.is_empty() && (extent == Extent::Whole || model.error.is_none())
    }) {
        let title = format!(">{} at {}", model.r#type, model.learner);
        if model.features.is_empty() {
            // The daemon of an earlier release gives no intervals.
            columns.push((
                title,
                model.mean.iter().map(|&mean| figure(mean, 3)).collect(),
            ));
        } else {
            names = &model.features;
            columns.push((
                title,
                model.coefficients().map(Coefficient::with_margin).collect(),
            ));
        }
        let own_models = model
            .by_source
            .iter()
            .filter(|_| extent == Extent::Whole || model.by_source.len() < COLUMNS);
        columns.extend(own_models.map(|(source, own)| {
            (
                format!(">for {source}"),
                model
                    .coefficients_of(own)
                    .map(Coefficient::with_margin)
                    .collect(),
            )
        }));
    }
    let count = columns
        .iter()
        .map(|(_, cells)| cells.len())
        .max()
        .unwrap_or(0);
    if extent == Extent::Brief && count > BRIEF_COEFFICIENTS {
        return String::new();
    }
    let table = |columns: &[(String, Vec<String>)]| {
        let headings = Vec::from_iter(
            ["COEFFICIENT (95%)"]
                .into_iter()
                .chain(columns.iter().map(|(title, _)| title.as_str())),
        );
        let row = |place: usize| {
            let cells = columns.iter().map(|(_, cells)| cells.get(place));
            [names.get(place)]
                .into_iter()
                .chain(cells)
                .map(|cell| cell.cloned().unwrap_or_default())
                .collect()
        };
        short_table(&headings, (0..count).map(row), MOST_COEFFICIENTS)
    };
    let tables = columns.chunks(COLUMNS).take(if extent == Extent::Whole {
        MOST_TABLES
    } else {
        1
    });
    Vec::from_iter(tables.map(table)).join("\n\n")
}
