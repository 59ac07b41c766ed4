//! The lab `t`, with a live source `site`, a relay `hub` and a learner `lab`.

use std::{ops::Range, path::PathBuf, thread};

use serde_json::Value;

use super::rows::{assert_exact, fit, lines, row};
use crate::harness::result::{list, model, number, text};
use crate::harness::{Sandbox, eventually, feed};

pub const SUMMARIES: &str = "summaries = true";

/// Its links are fast. `source` and `learner` are further keys.
pub fn network(source: &str, learner: &str) -> String {
    feed::line(source, learner)
        .replace("['x']", "['a', 'b']")
        .replace("[30, 1]", "[8, 3, 1]")
}

/// A `network` with another capacity from the relay to the learner.
pub fn narrowed(network: &str, capacity: u32) -> String {
    network.replace(
        "'lab'], capacity = 1e5",
        &format!("'lab'], capacity = {capacity}"),
    )
}

/// A `network` with a second learner beyond the relay, `annex`, which has further `keys`.
pub fn with_annex(network: &str, capacity: u32, keys: &str) -> String {
    let link = format!("link = [{{ between = ['hub', 'annex'], capacity = {capacity} }}, ");
    network.replace("link = [", &link)
        + &format!("[[learner]]\nnode = 'annex'\ntype = 'y'\n{keys}\n")
}

/// It plans quickly, and uses a link again as soon as that returns.
pub fn up(network: &str, flags: &str) -> Sandbox {
    let sandbox = Sandbox::with(network);
    sandbox.ok(&format!(
        "up net.toml --name t --steps 2 --max-hold 0 {flags}"
    ));
    sandbox
}

pub fn apply(sandbox: &Sandbox, network: &str) -> Value {
    sandbox.write("net.toml", network);
    sandbox.ok("apply t net.toml");
    sandbox.steady("t")
}

/// Causes each fault in turn, and waits for a plan.
pub fn faults(sandbox: &Sandbox, faults: &[&str]) -> Value {
    for fault in faults {
        sandbox.ok(&format!("fault t {fault}"));
    }
    sandbox.steady("t")
}

pub fn restart(sandbox: &Sandbox, node: &str) -> Value {
    faults(
        sandbox,
        &[&format!("kill {node}"), &format!("start {node}")],
    )
}

pub fn state_directory(sandbox: &Sandbox, node: &str) -> PathBuf {
    sandbox.node_path(node, "state")
}

pub fn publish_lines(sandbox: &Sandbox, lines: &str) {
    sandbox.write("rows.jsonl", lines);
    sandbox.ok("publish t site rows.jsonl");
}

pub fn publish(sandbox: &Sandbox, numbers: Range<u64>) {
    publish_lines(sandbox, &lines(numbers));
}

#[track_caller]
pub fn count(value: &Value) -> u64 {
    number(value) as u64
}

#[track_caller]
pub fn intake(result: &Value, field: &str) -> u64 {
    count(&result["streams"][0]["intake"][field])
}

/// The status, once it `holds`. A test that gives up shows the last one.
#[track_caller]
pub fn status_when(sandbox: &Sandbox, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
    struct Last(Value);
    impl Drop for Last {
        fn drop(&mut self) {
            if thread::panicking() {
                for key in ["streams", "models", "brokers", "warnings"] {
                    eprintln!("{key}: {}", self.0[key]);
                }
            }
        }
    }
    let mut last = Last(Value::Null);
    eventually(what, || {
        last.0 = sandbox.json("status t");
        holds(&last.0).then(|| last.0.take())
    })
}

#[track_caller]
pub fn await_warning(sandbox: &Sandbox, words: &str) -> Value {
    status_when(sandbox, words, |result| {
        list(&result["warnings"])
            .iter()
            .any(|warning| text(warning).contains(words))
    })
}

/// The status, once each running model stands for so many `rows`. None may ever stand for more.
#[track_caller]
pub fn covered(sandbox: &Sandbox, rows: u64) -> Value {
    status_when(sandbox, &format!("models of {rows} rows"), |result| {
        covers(result, rows)
    })
}

fn covers(result: &Value, rows: u64) -> bool {
    let counts = Vec::from_iter(
        list(&result["models"])
            .iter()
            .map(|model| count(&model["covered"])),
    );
    assert!(
        counts.iter().all(|&count| count <= rows),
        "{counts:?} of {rows} rows"
    );
    counts.iter().min() == Some(&rows)
}

/// The same, once the source also has nothing more to send.
#[track_caller]
pub fn settled(sandbox: &Sandbox, rows: u64) -> Value {
    status_when(sandbox, &format!("{rows} rows to settle"), |result| {
        covers(result, rows)
            && result["streams"][0]["unacknowledged"] == 0
            && intake(result, "waiting") == 0
    })
}

/// The numbers, sorted, of the samples that a learner has kept. Each must have its own values.
#[track_caller]
pub fn kept(sandbox: &Sandbox, learner: &str, label: &str) -> Vec<u64> {
    let row_number = |line: &str| {
        let sample: Value = serde_json::from_str(line).unwrap();
        let found = text(&sample["tag"])[1..].parse().unwrap();
        assert_eq!(
            ["a", "b", label].map(|column| number(&sample[column])),
            row(found)
        );
        found
    };
    let printed = sandbox.ok(&format!("samples t {learner} --json"));
    let mut numbers = Vec::from_iter(printed.lines().map(row_number));
    numbers.sort_unstable();
    numbers
}

/// Checks that every learner comes to have the first `rows` rows once, in its log and in its model.
#[track_caller]
pub fn assert_each_row_once(sandbox: &Sandbox, rows: u64) -> Value {
    let result = settled(sandbox, rows);
    for learner in list(&result["models"])
        .iter()
        .map(|model| text(&model["learner"]))
    {
        let model = model(&result, learner);
        assert_eq!(kept(sandbox, learner, "y"), Vec::from_iter(0..rows));
        assert_eq!(
            [
                &model["accounts"]["site"]["due"],
                &model["learnt"],
                &model["lost"]
            ],
            [rows, rows, 0]
        );
        assert_exact(&model["mean"], &fit(0..rows));
    }
    result
}
