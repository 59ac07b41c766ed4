//! The tables of a plan: its paths with their routes, and the links that hold it back.

use dedn_outcome::{Outcome, Rate, figure};

use super::tables::{ROWS, short_table};

/// The most bottlenecks and relays of a path that are shown, so that a row fits
/// on a line and the tables on a screen.
const BOTTLENECKS: usize = 5;
const RELAYS: usize = 4;

/// A row for each path or, where the plan has routes, for each of those.
pub(super) fn paths(outcome: &Outcome) -> String {
    let mut rates: Vec<&Rate> = outcome.rates.iter().collect();
    if rates
        .iter()
        .map(|rate| rate.routes.len().max(1))
        .sum::<usize>()
        > ROWS
    {
        rates.sort_by(|a, b| b.rate.total_cmp(&a.rate));
    }
    let cells = |rate: &Rate| {
        vec![
            rate.source.clone(),
            rate.learner.clone(),
            rate.r#type.clone(),
            figure(rate.rate, 4),
        ]
    };
    if !outcome.has_routes() {
        let rows = rates
            .into_iter()
            .map(|rate| [cells(rate), vec![via(&rate.path)]].concat());
        return short_table(&["SOURCE", "LEARNER", "TYPE", ">RATE", "VIA"], rows, ROWS);
    }
    let mut rows = Vec::new();
    for rate in rates {
        // A path's own cells stand beside its first route only.
        let mut row = cells(rate);
        for route in rate.all_routes().iter() {
            let mut next = vec![String::new(); row.len()];
            row.extend([
                route.tree.to_string(),
                figure(route.rate, 4),
                via(&route.path),
            ]);
            std::mem::swap(&mut row, &mut next);
            rows.push(next);
        }
    }
    let headings = [
        "SOURCE", "LEARNER", "TYPE", ">RATE", ">TREE", ">ON IT", "VIA",
    ];
    short_table(&headings, rows.into_iter(), ROWS)
}

/// The relays among a path's `nodes`.
fn via(nodes: &[String]) -> String {
    match nodes
        .get(1..nodes.len().saturating_sub(1))
        .unwrap_or_default()
    {
        via @ [first, .., last] if via.len() > RELAYS => {
            format!("{first} > ({} more) > {last}", via.len() - 2)
        }
        via => via.join(" > "),
    }
}

pub(super) fn bottlenecks(outcome: &Outcome) -> String {
    let rows = outcome
        .bottlenecks()
        .into_iter()
        .take(BOTTLENECKS)
        .map(|link| {
            let name = format!("{} > {}", link.from, link.to);
            vec![
                name,
                figure(link.load, 4),
                figure(link.capacity, 4),
                figure(link.price, 3),
            ]
        });
    short_table(
        &["BOTTLENECK", ">PLANNED LOAD", ">CAPACITY", ">PRICE"],
        rows,
        ROWS,
    )
}
