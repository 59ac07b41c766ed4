//! `dedn apply` changes what a row is, while rows wait at the source.

use serde_json::Value;

use super::lab::{
    SUMMARIES, apply, await_warning, covered, intake, kept, narrowed, network, publish, settled,
    status_when, up,
};
use super::rows::{assert_exact, fit};
use crate::harness::Sandbox;
use crate::harness::result::model;

const ROWS: u64 = 800;

/// The rows wait behind a closed link while the network goes from `before` to `after`. Then the link opens.
fn edited(before: &str, after: &str) -> Sandbox {
    let sandbox = up(&narrowed(before, 0), "");
    publish(&sandbox, 0..ROWS);
    status_when(&sandbox, "rows that wait", |result| {
        intake(result, "waiting") == ROWS
    });
    apply(&sandbox, &narrowed(after, 0));
    apply(&sandbox, after);
    sandbox
}

/// The model, once all rows have come.
#[track_caller]
fn delivered(sandbox: &Sandbox, label: &str) -> Value {
    let result = settled(sandbox, ROWS);
    assert_eq!(kept(sandbox, "lab", label), Vec::from_iter(0..ROWS));
    assert_eq!(intake(&result, "sent"), ROWS);
    model(&result, "lab").clone()
}

#[test]
fn rows_outlast_a_new_order_of_the_features() {
    let before = network("", "");
    let sandbox = edited(&before, &before.replace("['a', 'b']", "['b', 'a']"));
    let mut expected = fit(0..ROWS);
    expected.swap(0, 1);
    assert_exact(&delivered(&sandbox, "y")["mean"], &expected);
}

#[test]
fn rows_outlast_a_new_intercept() {
    let after = network("", "");
    let before = after
        .replace("intercept = true", "")
        .replace("[8, 3, 1]", "[8, 3]");
    assert_exact(
        &delivered(&edited(&before, &after), "y")["mean"],
        &fit(0..ROWS),
    );
}

#[test]
fn rows_outlast_a_new_name_of_their_stream() {
    let before = network("", "");
    let after = before
        .replace("streams.y = {", "streams.z = { column = 'y',")
        .replace("type = 'y'", "type = 'z'");
    assert_exact(
        &delivered(&edited(&before, &after), "z")["mean"],
        &fit(0..ROWS),
    );
}

#[test]
fn rows_that_lack_a_new_feature_are_counted_and_reported() {
    let after = network("", "");
    let before = after
        .replace("['a', 'b']", "['a']")
        .replace("[8, 3, 1]", "[8, 1]");
    let sandbox = edited(&before, &after);
    await_warning(
        &sandbox,
        "800 rows of \"y\" were waiting, and cannot be sent",
    );
    publish(&sandbox, ROWS..ROWS + 100);
    let result = settled(&sandbox, 100);
    assert_eq!(
        ["unreached", "sent"].map(|field| intake(&result, field)),
        [ROWS, 100]
    );
    assert_exact(&model(&result, "lab")["mean"], &fit(ROWS..ROWS + 100));
}

/// The model begins again, and most of the rows were thinned, so only the source's log has them.
#[test]
fn a_summary_is_made_again_in_a_new_order_of_the_features() {
    let before = narrowed(&network("", SUMMARIES), 10);
    let sandbox = up(&before, "");
    publish(&sandbox, 0..ROWS);
    covered(&sandbox, ROWS);
    apply(&sandbox, &before.replace("['a', 'b']", "['b', 'a']"));
    let mut expected = fit(0..ROWS);
    expected.swap(0, 1);
    assert_exact(&model(&covered(&sandbox, ROWS), "lab")["mean"], &expected);
}
