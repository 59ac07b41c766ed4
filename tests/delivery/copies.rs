//! A node's state is put back from an older copy.

use std::fs;

use super::lab::{
    SUMMARIES, assert_each_row_once, await_warning, covered, faults, narrowed, network, publish,
    settled, state_directory, up,
};
use super::rows::{assert_exact, fit};
use crate::harness::result::model;
use crate::harness::{Sandbox, tool};

/// Copies the state of a node, which is down meanwhile.
fn back_up(sandbox: &Sandbox, node: &str) {
    sandbox.ok(&format!("fault t kill {node}"));
    let (state, copy) = (state_directory(sandbox, node), sandbox.path("copy"));
    tool(&format!("cp -a {} {}", state.display(), copy.display()));
    faults(sandbox, &[&format!("start {node}")]);
}

fn put_back(sandbox: &Sandbox, node: &str) {
    sandbox.ok(&format!("fault t kill {node}"));
    let state = state_directory(sandbox, node);
    fs::remove_dir_all(&state).unwrap();
    fs::rename(sandbox.path("copy"), state).unwrap();
    faults(sandbox, &[&format!("start {node}")]);
}

#[test]
fn a_source_from_a_copy_repeats_no_row_and_its_new_rows_are_new() {
    for learner in ["", SUMMARIES] {
        let sandbox = up(&network("", learner), "");
        faults(&sandbox, &["kill lab"]);
        publish(&sandbox, 0..1800);
        back_up(&sandbox, "site");
        faults(&sandbox, &["start lab"]);
        publish(&sandbox, 1800..1900);
        settled(&sandbox, 1900);

        put_back(&sandbox, "site");
        publish(&sandbox, 1900..2100);
        assert_each_row_once(&sandbox, 2100);
    }
}

#[test]
fn a_learner_from_a_copy_gets_the_rows_since_again() {
    let sandbox = up(&network("", ""), "--save-interval 0.1");
    publish(&sandbox, 0..500);
    settled(&sandbox, 500);
    back_up(&sandbox, "lab");
    publish(&sandbox, 500..1000);
    settled(&sandbox, 1000);

    put_back(&sandbox, "lab");
    assert_each_row_once(&sandbox, 1000);
}

#[test]
fn a_learner_from_a_copy_gets_a_summary_again() {
    let sandbox = up(
        &narrowed(&network("", SUMMARIES), 10),
        "--save-interval 0.1",
    );
    publish(&sandbox, 0..500);
    covered(&sandbox, 500);
    back_up(&sandbox, "lab");
    publish(&sandbox, 500..1000);
    covered(&sandbox, 1000);

    put_back(&sandbox, "lab");
    assert_exact(
        &model(&covered(&sandbox, 1000), "lab")["mean"],
        &fit(0..1000),
    );
}

#[test]
fn a_source_that_has_lost_its_state_takes_no_row_from_the_model() {
    let sandbox = up(&narrowed(&network("", SUMMARIES), 10), "");
    publish(&sandbox, 0..500);
    covered(&sandbox, 500);
    fs::create_dir(sandbox.path("copy")).unwrap();
    put_back(&sandbox, "site");
    publish(&sandbox, 500..1500);
    assert_exact(
        &model(&covered(&sandbox, 1500), "lab")["mean"],
        &fit(0..1500),
    );
}

/// The copy's sums lack the second 500 rows, of which the learner has only a summary. That is replaced.
#[test]
fn a_summary_from_a_copy_gives_the_model_of_the_sources_rows_and_a_warning() {
    let sandbox = up(&narrowed(&network("", SUMMARIES), 10), "");
    publish(&sandbox, 0..500);
    covered(&sandbox, 500);
    back_up(&sandbox, "site");
    publish(&sandbox, 500..1000);
    covered(&sandbox, 1000);

    put_back(&sandbox, "site");
    publish(&sandbox, 1000..2000);
    await_warning(&sandbox, "has gone back to an earlier state");
    let expected = fit((0..500).chain(1000..2000));
    assert_exact(&model(&covered(&sandbox, 1500), "lab")["mean"], &expected);
}
