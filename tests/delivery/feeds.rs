//! Sensors whose rows do not come as the plan expects.

use super::lab::{
    assert_each_row_once, count, intake, kept, narrowed, network, restart, status_when, up,
    with_annex,
};
use super::rows::line;
use super::sensor::Sensor;
use crate::harness::result::model;

/// The sensor declares 1,000 rows a second, and its learners' links carry 1,000 and 50.
fn assert_both_learners_get_a_slow_sensor(rows: u64, rate: u32) {
    let network = narrowed(&network("", ""), 1000).replace("rate = 1e5", "rate = 1000");
    let sandbox = up(&with_annex(&network, 50, ""), "");
    let sensor = Sensor::start(&sandbox, 0..rows, rate, line);
    for part in [rows / 10, rows / 4] {
        status_when(&sandbox, "rows", |result| {
            count(&model(result, "lab")["learnt"]) >= part
        });
        restart(&sandbox, "site");
    }
    sensor.finish();
    assert_each_row_once(&sandbox, rows);
}

#[test]
fn a_sensor_that_is_slower_than_it_declares_reaches_both_learners_across_restarts() {
    assert_both_learners_get_a_slow_sensor(100, 25);
}

#[test]
#[ignore = "streams for a minute, in which the source measures the feed's rate"]
fn long_a_sensor_that_is_slower_than_it_declares_is_never_thinned() {
    assert_both_learners_get_a_slow_sensor(600, 10);
}

/// Checks that about as many even rows as odd ones are left out. By chance, that fails once in a million runs.
#[track_caller]
fn assert_thinned_alike(kept: &[u64], rows: u64) {
    let odd = kept.iter().filter(|&number| number % 2 == 1).count() as f64;
    let (all, thinned) = (kept.len() as f64, rows as f64 - kept.len() as f64);
    println!("{odd} of {all} samples are odd, of {rows} rows");
    let deviation = (all * thinned / rows as f64).sqrt() / 2.0;
    assert!(all.min(thinned) > 100.0 && (odd - all / 2.0).abs() < 5.0 * deviation);
}

#[test]
fn two_probes_that_take_turns_are_thinned_alike() {
    let sandbox = up(&narrowed(&network("", ""), 50), "");
    let sensor = Sensor::start(&sandbox, 0..u64::MAX, 100, line);
    status_when(&sandbox, "thinning", |result| {
        intake(result, "thinned") > 150
    });
    let rows = sensor.stop();
    status_when(&sandbox, "every row to be counted", |result| {
        count(&model(result, "lab")["learnt"]) + intake(result, "thinned") == rows
    });
    assert_thinned_alike(&kept(&sandbox, "lab", "y"), rows);
}

#[test]
#[ignore = "streams for a minute, in which the source measures the feed's rate"]
fn long_two_probes_are_thinned_alike_for_the_slower_of_two_learners() {
    let sandbox = up(&with_annex(&network("", ""), 50, ""), "");
    Sensor::start(&sandbox, 0..6000, 100, line).finish();
    let result = status_when(&sandbox, "the last rows", |result| {
        model(result, "lab")["learnt"] == 6000
            && intake(result, "waiting") == 0
            && result["streams"][0]["unacknowledged"] == 0
    });
    assert_eq!(model(&result, "annex")["lost"], 0);
    assert_thinned_alike(&kept(&sandbox, "annex", "y"), 6000);
}

/// The slower learner has room for every second row that leaves for the faster one.
#[test]
fn two_probes_are_sent_alike_to_the_slower_of_two_learners() {
    let sandbox = up(&with_annex(&network("", ""), 8, ""), "");
    let sensor = Sensor::start(&sandbox, 0..u64::MAX, 16, line);
    status_when(&sandbox, "samples", |result| {
        count(&model(result, "annex")["learnt"]) >= 90
    });
    sensor.stop();
    let kept = kept(&sandbox, "annex", "y");
    let (odd, all) = (
        kept.iter().filter(|&number| number % 2 == 1).count() as f64,
        kept.len() as f64,
    );
    // Five standard deviations of a binomial count.
    assert!((odd - all / 2.0).abs() < 2.5 * all.sqrt(), "{kept:?}");
}
