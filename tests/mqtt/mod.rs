//! A live source that subscribes to a real Mosquitto.

pub mod broker;
mod deployed;
mod recipes;
mod scripted;
mod sessions;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::process::Signal;
use serde_json::Value;

use crate::harness::feed::{accounted, json_lines, kept, line, lost};
use crate::harness::{Sandbox, eventually};
use broker::{Broker, PASSWORD, USER};

/// A network whose source has the broker at `url`, and further `keys`.
pub fn network(url: &str, keys: &str) -> String {
    line(
        &format!("mqtt = {{ url = '{url}', topic = 'roof/+/readings', {keys} }}"),
        "",
    )
}

pub fn login() -> String {
    format!("username = '{USER}', password = '{PASSWORD}'")
}

#[track_caller]
fn status_when(sandbox: &Sandbox, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
    eventually(what, || Some(sandbox.json("status t")).filter(&holds))
}

#[track_caller]
pub fn await_subscription(sandbox: &Sandbox) -> Value {
    status_when(sandbox, "the subscription", |result| {
        result["brokers"][0]["subscribed"] == true
    })
}

#[track_caller]
fn await_warning(sandbox: &Sandbox, words: &str) -> Value {
    status_when(sandbox, words, |result| {
        result["warnings"].to_string().contains(words)
    })
}

/// The files under `directory` that hold the password. Only their owner may be able to read them.
#[track_caller]
pub fn files_with_password(directory: &Path) -> Vec<String> {
    let mut found = Vec::new();
    for entry in fs::read_dir(directory).unwrap().flatten() {
        let (path, metadata) = (entry.path(), entry.metadata().unwrap());
        if metadata.is_dir() {
            found.extend(files_with_password(&path));
        } else if fs::read(&path)
            .is_ok_and(|bytes| String::from_utf8_lossy(&bytes).contains(PASSWORD))
        {
            assert_eq!(
                metadata.permissions().mode() & 0o077,
                0,
                "{}",
                path.display()
            );
            found.push(entry.file_name().display().to_string());
        }
    }
    found
}

#[test]
#[ignore = "needs Mosquitto"]
fn each_row_comes_out_once_whatever_restarts() {
    const TOPIC: &str = "roof/east/readings";
    let mut broker = Broker::new();
    broker.start();
    broker.publish(TOPIC, "--retain", &json_lines(0..1));
    let sandbox = Sandbox::with(&network(
        &format!("mqtt://127.0.0.1:{}", broker.port),
        &login(),
    ));
    sandbox.ok("up net.toml --name t --steps 2 --save-interval 3600 --max-hold 0");
    await_subscription(&sandbox);
    broker.publish(TOPIC, "", &json_lines(1..100));
    accounted(&sandbox, 100);

    // The broker keeps these for the source. It then crashes, and sends them again from its save.
    sandbox.ok("fault t kill site");
    broker.publish("roof/west/readings", "", &json_lines(100..200));
    broker.save();
    sandbox.ok("fault t start site");
    accounted(&sandbox, 200);
    broker.stop(Signal::KILL);
    await_warning(&sandbox, "no subscription");
    sandbox.ok("fault t kill site");
    broker.start();
    sandbox.ok("fault t start site");
    broker.publish(TOPIC, "", &json_lines(200..300));
    accounted(&sandbox, 300);

    // The source keeps these for the learner, across a crash of its own.
    sandbox.ok("fault t kill lab");
    sandbox.steady("t");
    broker.publish(TOPIC, "", &json_lines(300..400));
    status_when(&sandbox, "rows that wait", |result| {
        result["streams"][0]["intake"]["waiting"] == 100
    });
    for fault in ["kill site", "start site", "start lab"] {
        sandbox.ok(&format!("fault t {fault}"));
    }
    accounted(&sandbox, 400);

    // A publisher that missed an acknowledgement sends its last row again.
    broker.stop(Signal::TERM);
    broker.start();
    broker.publish(TOPIC, "", &json_lines(399..500));
    let result = accounted(&sandbox, 500);
    assert_eq!((kept(&sandbox), lost(&result)), (Vec::from_iter(0..500), 0));
    let counts = &result["brokers"][0];
    assert!(
        counts["taken"] == 500 && counts["repeated"].as_u64() > Some(100),
        "{counts}"
    );
    assert_eq!(result["warnings"], Value::Null);
}

#[test]
#[ignore = "needs Mosquitto"]
fn crashes_in_full_flow_lose_no_row() {
    const ROWS: u64 = 6000;
    let mut broker = Broker::new();
    broker.start();
    let sandbox = Sandbox::with(&network(
        &format!("mqtt://127.0.0.1:{}", broker.port),
        &login(),
    ));
    // The plan is so slow that rows are on their way throughout.
    sandbox.write(
        "net.toml",
        sandbox
            .read("net.toml")
            .replace("rate = 1e5", "rate = 1000"),
    );
    sandbox.ok("up net.toml --name t --steps 2 --timeout 4 --max-hold 0");
    await_subscription(&sandbox);
    for (part, node) in (0..).zip(["site", "lab", "hub"].repeat(2)) {
        broker.publish(
            "roof/a/readings",
            "",
            &json_lines(part * 1000..(part + 1) * 1000),
        );
        sandbox.ok(&format!("fault t kill {node}"));
        sandbox.ok(&format!("fault t start {node}"));
    }
    let lost = lost(&accounted(&sandbox, ROWS));
    let mut kept = kept(&sandbox);
    kept.sort_unstable();
    assert_eq!((kept, lost), (Vec::from_iter(0..ROWS), 0));
}

#[test]
#[ignore = "needs Mosquitto"]
fn bad_messages_are_counted_and_a_forgotten_session_is_reported() {
    let mut broker = Broker::new();
    broker.start();
    let url = format!("mqtt://{USER}:{PASSWORD}@127.0.0.1:{}", broker.port);
    // This source estimates its own covariance and noise.
    let network = network(&url, "")
        .replace("covariance = [30, 1]", "")
        .replace(", noise_variance = 1", "");
    let sandbox = Sandbox::with(&network);
    sandbox.ok("up net.toml --name t --steps 2");
    await_subscription(&sandbox);
    let long_tag = format!("{{\"x\": 1, \"y\": 1, \"at\": \"{}\"}}", "t".repeat(300));
    let bad =
        format!("online\n{{\"x\": \"ovf\", \"y\": 1}}\n{long_tag}\n{{\"x\": null, \"y\": 1}}\n");
    broker.publish("roof/a/readings", "", &bad);
    broker.publish("roof/a/readings", "", &"9".repeat(3 << 20));
    broker.publish("roof/a/other", "", &json_lines(900..901));
    broker.publish("roof/a/readings", "", &json_lines(0..200));
    let result = accounted(&sandbox, 200);
    assert_eq!(kept(&sandbox), Vec::from_iter(0..200));
    assert_eq!(
        [
            &result["brokers"][0]["bad"],
            &result["streams"][0]["intake"]["skipped"]
        ],
        [4, 1]
    );
    await_warning(&sandbox, "over the limit of 1 MiB");

    broker.stop(Signal::KILL);
    broker.start();
    assert_eq!(
        await_warning(&sandbox, "had forgotten")["brokers"][0]["lost_sessions"],
        1
    );
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_password_and_a_certificate_are_checked_and_the_password_stays_private() {
    let mut broker = Broker::new();
    broker.start();
    let url = format!("mqtts://127.0.0.1:{}", broker.tls_port);
    let trusting = |broker: &Broker, login: &str| {
        let authority = broker.directory.path().join("authority.pem");
        network(&url, &format!("{login}, authority = {authority:?}"))
    };
    let stranger = Broker::new();
    let sandbox = Sandbox::with(&trusting(&stranger, &login()));
    sandbox.ok("up net.toml --name t --steps 2 --log-level debug");
    await_warning(&sandbox, "certificate");

    let from_file = format!("username = '{USER}', password_file = 'password'");
    sandbox.write("net.toml", trusting(&broker, &from_file));
    sandbox.fails("check net.toml", 2, "password: cannot be read");
    sandbox.write("password", "wrong\n");
    sandbox.ok("apply t net.toml");
    await_warning(&sandbox, "refuses this user or password");
    sandbox.write("password", format!("{PASSWORD}\n"));
    sandbox.ok("apply t net.toml");
    await_subscription(&sandbox);
    assert_eq!(sandbox.ok("apply t net.toml").trim(), "nothing to change");

    broker.publish("roof/a/readings", "", &json_lines(0..10));
    let result = accounted(&sandbox, 10);
    assert!(!(result.to_string() + &sandbox.ok("logs t")).contains(PASSWORD));
    assert_eq!(files_with_password(&sandbox.path("home")).len(), 1);

    let by_ipv6 = sandbox
        .read("net.toml")
        .replace("//127.0.0.1", "//[::ffff:127.0.0.1]");
    sandbox.write("net.toml", by_ipv6);
    sandbox.ok("apply t net.toml");
    await_subscription(&sandbox);
}
