//! How good the models are, and what they lack.

use super::{Table, unless_zero};
use crate::{Model, Outcome, figure};

/// A row for each model. Where it learns real readings from several sites, a row for each of those follows all the
/// models.
pub(super) fn errors(outcome: &Outcome) -> Table {
    let shown = |value: Option<f64>| value.map(|value| figure(value, 3)).unwrap_or_default();
    let has_sites = |model: &&Model| {
        (model.error.is_none() || !model.by_source.is_empty())
            && model.samples.len().max(model.covered_by_source.len()) > 1
    };
    // Without summaries a model's rows are its samples.
    let has_summaries = outcome
        .models
        .iter()
        .any(|model| model.covered.is_some_and(|rows| rows != model.learnt));
    let samples = |count: u64| {
        if has_summaries {
            count.to_string()
        } else {
            String::new()
        }
    };
    let whole = |model: &Model| {
        [
            model.learner.clone(),
            model.r#type.clone(),
            if has_sites(&model) {
                "all".into()
            } else {
                String::new()
            },
            model.covered.unwrap_or(model.learnt).to_string(),
            samples(model.learnt),
            unless_zero(model.lost.unwrap_or(model.dropped)),
            shown(model.prediction_error),
            shown(model.noise_variance.map(f64::sqrt)),
            model
                .error
                .map(|error| format!("{:.1}%", 100.0 * error))
                .unwrap_or_default(),
        ]
    };
    let by_site = outcome.models.iter().filter(has_sites).flat_map(|model| {
        // A released daemon counts only samples.
        let rows = if model.covered_by_source.is_empty() {
            &model.samples
        } else {
            &model.covered_by_source
        };
        rows.iter().map(move |(site, rows)| {
            [
                model.learner.clone(),
                model.r#type.clone(),
                site.clone(),
                rows.to_string(),
                samples(model.samples.get(site).copied().unwrap_or(0)),
                unless_zero(
                    model
                        .accounts
                        .get(site)
                        .map_or(0, |account| account.lost.total()),
                ),
                shown(model.prediction_errors.get(site).copied()),
                shown(
                    model
                        .by_source
                        .get(site)
                        .map(|own| own.noise_variance.sqrt()),
                ),
                String::new(),
            ]
        })
    });
    let headings = [
        "model",
        "type",
        "site",
        ">rows",
        ">samples",
        ">lost",
        ">error on new rows",
        ">noise",
        ">off the true model",
    ];
    Table::new(
        headings,
        outcome
            .models
            .iter()
            .map(whole)
            .chain(by_site)
            .map(|cells| (cells, false)),
    )
}

/// A row for each source of which a model has lost samples.
pub(super) fn losses(outcome: &Outcome) -> Table {
    let rows = outcome.models.iter().flat_map(|model| {
        let lossy = model
            .accounts
            .iter()
            .filter(|(_, account)| account.lost.total() > 0);
        lossy.map(|(source, account)| {
            let causes = Vec::from_iter(
                account
                    .lost
                    .causes()
                    .map(|(count, why)| format!("{count} {why}")),
            );
            (
                [
                    format!("{source} > {}", model.learner),
                    model.r#type.clone(),
                    account.due.to_string(),
                    account.learnt.to_string(),
                    causes.join(", "),
                ],
                true,
            )
        })
    });
    Table::new(["losses", "type", ">due", ">learnt", "lost"], rows)
}
