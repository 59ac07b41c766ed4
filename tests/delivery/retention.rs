//! More rows wait than the source's log may hold.

use std::{fs, ops::Range};

use super::lab::{
    SUMMARIES, count, covered, faults, intake, kept, network, publish, restart, settled,
    state_directory, status_when, up,
};
use super::rows::{assert_exact, fit};
use crate::harness::Sandbox;
use crate::harness::result::model;

const RETAIN: &str = "retain = '20 kB'";

/// Publishes the rows while the learner is down, and gives how many of them the log has dropped.
fn overflow(sandbox: &Sandbox, numbers: Range<u64>) -> u64 {
    faults(sandbox, &["kill lab"]);
    for start in numbers.clone().step_by(100) {
        publish(sandbox, start..start + 100);
    }
    let rows = numbers.end - numbers.start;
    let result = status_when(sandbox, "every row to be counted", |result| {
        intake(result, "unreached") + intake(result, "waiting") == rows
    });
    let files = fs::read_dir(state_directory(sandbox, "site"))
        .unwrap()
        .flatten();
    let logs = files.filter(|file| file.path().extension().is_some_and(|end| end == "rows"));
    let bytes: u64 = logs.map(|file| file.metadata().unwrap().len()).sum();
    assert!((10_000..=25_000).contains(&bytes), "{bytes} bytes");
    intake(&result, "unreached")
}

#[test]
fn the_oldest_rows_go_and_both_ends_count_them() {
    let sandbox = up(&network(RETAIN, ""), "");
    publish(&sandbox, 0..100);
    settled(&sandbox, 100);
    let dropped = overflow(&sandbox, 100..2000);
    assert!((1..1900).contains(&dropped));
    restart(&sandbox, "site");
    faults(&sandbox, &["start lab"]);

    let left = Vec::from_iter((0..100).chain(100 + dropped..2000));
    settled(&sandbox, left.len() as u64);
    for node in ["lab", "site"] {
        let result = status_when(&sandbox, "the account to close", |result| {
            count(&model(result, "lab")["accounts"]["site"]["due"]) >= 2000
                && intake(result, "waiting") == 0
        });
        let model = model(&result, "lab");
        let account = &model["accounts"]["site"];
        assert_eq!(
            [&account["due"], &account["lost"]["expired"], &model["lost"]],
            [2000, dropped, dropped]
        );
        assert_eq!(
            ["unreached", "sent"].map(|field| intake(&result, field)),
            [dropped, 2000 - dropped]
        );
        assert_eq!(kept(&sandbox, "lab", "y"), left);
        assert_exact(&model["mean"], &fit(left.clone()));
        restart(&sandbox, node);
    }
}

#[test]
fn a_summary_holds_the_rows_that_the_log_has_dropped() {
    let sandbox = up(&network(RETAIN, SUMMARIES), "");
    assert!(overflow(&sandbox, 0..2000) > 0);
    restart(&sandbox, "site");
    faults(&sandbox, &["start lab"]);
    assert_exact(
        &model(&covered(&sandbox, 2000), "lab")["mean"],
        &fit(0..2000),
    );
}
