//! How fast rows leave that have waited for their learner.

use std::time::Instant;

use super::lab::{
    apply, assert_each_row_once, count, faults, intake, kept, narrowed, network, publish,
    status_when, up,
};
use super::rows::line;
use super::sensor::Sensor;
use crate::harness::result::{link, model, number};

/// At the planned rate, this backlog would outlast the test even if the sensor stopped.
#[test]
fn a_backlog_drains_though_the_sensor_takes_all_of_its_rate() {
    const BACKLOG: u64 = 3000;
    let network = narrowed(&network("", ""), 1000).replace("rate = 1e5", "rate = 10");
    let sandbox = up(&network, "");
    faults(&sandbox, &["kill lab"]);
    publish(&sandbox, 0..BACKLOG);
    let sensor = Sensor::start(&sandbox, BACKLOG..u64::MAX, 10, line);
    faults(&sandbox, &["start lab"]);
    status_when(&sandbox, "the backlog to drain", |result| {
        count(&model(result, "lab")["learnt"]) > BACKLOG && intake(result, "waiting") < 10
    });
    let rows = sensor.stop();
    status_when(&sandbox, "every row to be counted", |result| {
        count(&model(result, "lab")["learnt"]) + intake(result, "thinned") == rows
    });
    assert!(kept(&sandbox, "lab", "y").starts_with(&Vec::from_iter(0..BACKLOG)));
}

/// A slow machine only loosens this bound.
#[test]
fn a_backlog_leaves_no_faster_than_its_link_carries_however_long_the_horizon() {
    let fast = format!("horizon = 100\n{}", network("", ""));
    let sandbox = up(&narrowed(&fast, 5), "");
    faults(&sandbox, &["kill lab"]);
    publish(&sandbox, 0..500);
    let began = Instant::now();
    faults(&sandbox, &["start lab"]);
    status_when(&sandbox, "some rows", |result| {
        let sent = number(&link(result, "site", "hub")["sent"]);
        let seconds = began.elapsed().as_secs_f64();
        assert!(sent <= 5.0 * (seconds + 2.0), "{sent} rows in {seconds} s");
        count(&model(result, "lab")["learnt"]) >= 20
    });
    apply(&sandbox, &fast);
    assert_each_row_once(&sandbox, 500);
}
