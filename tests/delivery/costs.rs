//! The memory that a backlog takes, and the bytes that a row makes a daemon write.

use std::fs;

use dedn_model::keyed_rng;
use rand::RngExt;

use super::lab::{SUMMARIES, faults, intake, network, publish, restart, settled, status_when, up};
use super::sensor::Sensor;
use crate::harness::result::pid;
use crate::harness::{Sandbox, feed};

/// A number from a file of `/proc/PID`.
fn kernel_count(pid: u32, file: &str, key: &str) -> u64 {
    let text = fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap();
    let rest = text
        .lines()
        .find_map(|line| line.strip_prefix(key))
        .unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn the_memory_of_a_restarted_source_does_not_grow_with_its_backlog() {
    let sandbox = up(&network("", ""), "");
    faults(&sandbox, &["kill lab"]);
    let [small, large] = [0..20_000, 20_000..120_000].map(|numbers| {
        publish(&sandbox, numbers.clone());
        restart(&sandbox, "site");
        let result = status_when(&sandbox, "the backlog", |result| {
            intake(result, "waiting") == numbers.end
        });
        // The program's own pages are most of the peak, and their number varies by megabytes with the page cache.
        let [program, peak] =
            ["RssFile:", "VmHWM:"].map(|key| kernel_count(pid(&result, "site"), "status", key));
        peak - program
    });
    println!("peaks of {small} and {large} kB, beside the program");
    // The further rows alone are some 3,000 kB.
    assert!(large < small + 2000);
}

const FEATURES: usize = 100;

fn wide_line(number: u64) -> String {
    let rng = &mut keyed_rng(number, &["wide"]);
    let mut value = || rng.random_range(-1.7..1.7);
    let features =
        String::from_iter((0..FEATURES).map(|place| format!("\"x{place}\": {}, ", value())));
    format!("{{{features}\"y\": {}, \"at\": \"t{number}\"}}\n", value())
}

/// A day's budget is 400 MB at one row a second, with a save after every second row. Rows and saves both
/// come `speed` times faster here. The kernel's count includes what the daemon writes to its sockets.
fn assert_few_bytes_a_row(speed: u32) {
    const ROWS: u64 = 120;
    let names = Vec::from_iter((0..FEATURES).map(|place| format!("x{place}")));
    let network = feed::line("", SUMMARIES)
        .replace("['x']", &format!("{names:?}"))
        .replace("[30, 1]", "1")
        .replace("1e5", "1000");
    let (sandbox, interval) = (Sandbox::with(&network), 2.0 / f64::from(speed));
    let result = sandbox.json(&format!(
        "up net.toml --name t --steps 1 --save-interval {interval}"
    ));
    let written = || ["site", "lab"].map(|node| kernel_count(pid(&result, node), "io", "wchar:"));
    let before = written();
    Sensor::start(&sandbox, 0..ROWS, speed, wide_line).finish();
    // A status of this model is large, so the counts are read before any is asked for.
    let after = written();
    assert_eq!(settled(&sandbox, ROWS)["models"][0]["learnt"], ROWS);
    for (before, after) in before.into_iter().zip(after) {
        let bytes = (after - before) / ROWS;
        println!("{bytes} bytes a row");
        assert!((8 * FEATURES as u64 / 2..400_000_000 / 86_400).contains(&bytes));
    }
}

#[test]
fn a_row_of_a_hundred_features_costs_a_source_or_a_learner_few_bytes() {
    assert_few_bytes_a_row(20);
}

#[test]
#[ignore = "streams for two minutes"]
fn long_at_one_row_a_second_a_source_or_a_learner_writes_under_400_mb_a_day() {
    assert_few_bytes_a_row(1);
}
