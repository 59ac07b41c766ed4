//! The tables of what has become of messages, rows and samples.

use dedn_outcome::Outcome;

use super::tables::short_table;

pub(super) fn brokers(outcome: &Outcome) -> String {
    let rows = outcome.brokers.iter().map(|broker| {
        let state = if broker.subscribed {
            "subscribed"
        } else {
            "down"
        };
        let words = [broker.url.clone(), broker.source.clone(), state.into()];
        let counts = [broker.taken, broker.bad, broker.repeated].map(|count| count.to_string());
        [words, counts].concat()
    });
    short_table(
        &["BROKER", "SOURCE", "STATE", ">TAKEN", ">BAD", ">REPEATED"],
        rows,
    )
}

/// The live streams that have had a row.
pub(super) fn intakes(outcome: &Outcome) -> String {
    let rows = outcome.streams.iter().filter_map(|stream| {
        let intake = stream
            .intake
            .filter(|intake| *intake != Default::default())?;
        let counts = [
            intake.sent,
            intake.waiting,
            intake.skipped,
            intake.thinned,
            intake.unreached,
        ];
        let names = [stream.source.clone(), stream.r#type.clone()];
        Some([&names[..], &counts.map(|count| count.to_string())].concat())
    });
    let headings = [
        "LIVE STREAM",
        "TYPE",
        ">SENT",
        ">WAITING",
        ">SKIPPED",
        ">TOO FAST",
        ">NO LEARNER",
    ];
    short_table(&headings, Vec::from_iter(rows).into_iter())
}

/// One row for each source of which a model has lost samples.
pub(super) fn losses(outcome: &Outcome) -> String {
    let mut rows = Vec::new();
    for model in &outcome.models {
        for (source, account) in &model.accounts {
            let causes = account.lost.causes();
            let causes: Vec<String> = causes
                .map(|(count, why)| format!("{count} {why}"))
                .collect();
            if !causes.is_empty() {
                rows.push(vec![
                    format!("{source} > {}", model.learner),
                    model.r#type.clone(),
                    account.due.to_string(),
                    account.learnt.to_string(),
                    causes.join(", "),
                ]);
            }
        }
    }
    short_table(
        &["LOSSES", "TYPE", ">DUE", ">LEARNT", "LOST"],
        rows.into_iter(),
    )
}
