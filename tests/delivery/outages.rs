//! A node on the way falls silent, and nobody is told.

use rustix::process::Signal;

use super::lab::{assert_each_row_once, faults, network, publish, settled, up};
use super::rows::line;
use super::sensor::Sensor;
use crate::harness::result::{node, pid, text};
use crate::harness::{Sandbox, grpc, signal, until};

/// Freezes a node, and goes on with `meanwhile`, until the source has given up on its learner. Gives its id.
fn freeze(sandbox: &Sandbox, name: &str, meanwhile: impl FnOnce()) -> u32 {
    let result = sandbox.steady("t");
    signal(pid(&result, name), Signal::STOP);
    meanwhile();
    until("the silence to be noticed", || {
        let status = grpc::status(text(&node(&result, "site")["address"]), "site", None);
        status.unwrap().streams[0].rate == 0.0
    });
    pid(&result, name)
}

#[test]
fn a_steady_feed_loses_no_row_in_three_silent_outages() {
    let sandbox = up(&network("", ""), "--timeout 1.5");
    let sensor = Sensor::start(&sandbox, 0..u64::MAX, 25, line);
    for name in ["hub", "lab", "hub"] {
        signal(freeze(&sandbox, name, || ()), Signal::CONT);
    }
    assert_each_row_once(&sandbox, sensor.stop());
}

#[test]
fn the_last_rows_of_a_feed_come_again_after_they_die_in_a_silent_relay() {
    let sandbox = up(&network("", ""), "--timeout 1.5");
    publish(&sandbox, 0..100);
    settled(&sandbox, 100);
    freeze(&sandbox, "hub", || publish(&sandbox, 100..150));
    faults(&sandbox, &["kill hub", "start hub"]);
    assert_each_row_once(&sandbox, 150);
}
