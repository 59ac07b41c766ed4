//! The disk of a source or a learner fills.

use rustix::process::Signal;

use super::lab::{
    assert_each_row_once, await_warning, covered, faults, network, publish, restart, settled,
    state_directory, up,
};
use super::rows::lines;
use crate::harness::result::pid;
use crate::harness::{Sandbox, SmallDisk, is_alive, signal, until};
use crate::mqtt::{await_subscription, broker::Broker, login};

/// Starts a node afresh on a small disk.
fn small_disk(sandbox: &Sandbox, node: &str) -> SmallDisk {
    sandbox.ok(&format!("fault t kill {node}"));
    let disk = SmallDisk::mount(state_directory(sandbox, node), "1m");
    faults(sandbox, &[&format!("start {node}")]);
    disk
}

#[test]
#[ignore = "needs root, to mount a small file system"]
fn rows_that_leave_a_full_disk_do_not_count_again_after_a_restart() {
    let sandbox = up(&network("", ""), "--save-interval 0.1");
    let disk = small_disk(&sandbox, "site");
    faults(&sandbox, &["kill lab"]);
    publish(&sandbox, 0..1800);
    disk.fill();
    faults(&sandbox, &["start lab"]);
    settled(&sandbox, 1800);
    restart(&sandbox, "site");
    assert_each_row_once(&sandbox, 1800);

    disk.free();
    publish(&sandbox, 1800..1900);
    assert_each_row_once(&sandbox, 1900);
}

#[test]
#[ignore = "needs root, to mount a small file system"]
fn a_publisher_waits_while_its_rows_cannot_be_stored() {
    let sandbox = up(&network("", ""), "");
    let disk = small_disk(&sandbox, "site");
    disk.fill();
    sandbox.write("rows.jsonl", lines(0..1500));
    let mut publisher = sandbox.spawn("publish t site rows.jsonl");
    await_warning(&sandbox, "No space left");
    restart(&sandbox, "site");
    disk.free();
    assert!(publisher.wait().success(), "{}", publisher.log());
    assert_each_row_once(&sandbox, 1500);
}

#[test]
#[ignore = "needs Mosquitto, and root to mount a small file system"]
fn messages_that_cannot_be_stored_stay_with_the_broker() {
    let mut broker = Broker::new();
    broker.start();
    let mqtt = format!(
        "mqtt = {{ url = 'mqtt://127.0.0.1:{}', topic = 'roof', {} }}",
        broker.port,
        login()
    );
    let sandbox = up(&network(&mqtt, ""), "");
    let disk = small_disk(&sandbox, "site");
    await_subscription(&sandbox);
    disk.fill();
    broker.publish("roof", "", &lines(0..1500));
    let source = pid(&await_warning(&sandbox, "No space left"), "site");
    signal(source, Signal::TERM);
    until("the source to stop", || !is_alive(source));

    disk.free();
    faults(&sandbox, &["start site"]);
    assert_each_row_once(&sandbox, 1500);
}

#[test]
#[ignore = "needs root, to mount a small file system"]
fn rows_that_a_learner_could_not_save_come_again() {
    let sandbox = up(&network("", ""), "--save-interval 0.1");
    let disk = small_disk(&sandbox, "lab");
    publish(&sandbox, 0..100);
    settled(&sandbox, 100);
    disk.fill();
    publish(&sandbox, 100..1500);
    covered(&sandbox, 1500);
    await_warning(&sandbox, "No space left");
    sandbox.ok("fault t kill lab");

    disk.free();
    faults(&sandbox, &["start lab"]);
    assert_each_row_once(&sandbox, 1500);
}
