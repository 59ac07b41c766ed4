//! Reading result documents.

use std::collections::BTreeMap;

use dedn_network::Network;
use serde_json::Value;

use super::Sandbox;

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value
        .as_str()
        .unwrap_or_else(|| panic!("{value} is no text"))
}

/// The bits of each path's rate, by its type, its nodes and any routes.
pub fn plan(result: &Value) -> BTreeMap<String, u64> {
    let entry = |rate: &Value| {
        (
            format!("{} {} {}", rate["type"], rate["path"], rate["routes"]),
            number(&rate["rate"]).to_bits(),
        )
    };
    list(&result["rates"]).iter().map(entry).collect()
}

/// Checks that `result` is steady and has, to the bit, the plan of `dedn plan ARGUMENTS`.
#[track_caller]
pub fn assert_plan(sandbox: &Sandbox, result: &Value, arguments: &str) {
    let expected = sandbox.json(&format!("plan {arguments}"));
    assert!(
        list(&expected["rates"])
            .iter()
            .any(|rate| number(&rate["rate"]) > 0.0),
        "an empty plan proves nothing"
    );
    assert_eq!(result["state"], "steady");
    assert_eq!(
        plan(result),
        plan(&expected),
        "the plan is not that of {arguments}"
    );
}

/// The models of a result, which must be one for each learner in `net.toml`.
#[track_caller]
pub fn models<'a>(sandbox: &Sandbox, result: &'a Value) -> &'a [Value] {
    let (models, learners) = (
        list(&result["models"]),
        Network::read(&sandbox.path("net.toml"))
            .unwrap()
            .learners
            .len(),
    );
    assert!(
        learners > 0 && models.len() == learners,
        "{} models for {learners} learners",
        models.len()
    );
    models
}

#[track_caller]
fn find<'a>(entries: &'a Value, keys: &[(&str, &str)]) -> &'a Value {
    let found = list(entries)
        .iter()
        .find(|entry| keys.iter().all(|&(key, value)| entry[key] == value));
    found.unwrap_or_else(|| panic!("no entry has {keys:?}"))
}

#[track_caller]
pub fn node<'a>(result: &'a Value, name: &str) -> &'a Value {
    find(&result["nodes"], &[("name", name)])
}

#[track_caller]
pub fn link<'a>(result: &'a Value, from: &str, to: &str) -> &'a Value {
    find(&result["links"], &[("from", from), ("to", to)])
}

#[track_caller]
pub fn model<'a>(result: &'a Value, learner: &str) -> &'a Value {
    find(&result["models"], &[("learner", learner)])
}

#[track_caller]
pub fn warning<'a>(result: &'a Value, words: &str) -> Option<&'a str> {
    list(&result["warnings"])
        .iter()
        .map(text)
        .find(|warning| warning.contains(words))
}

#[track_caller]
pub fn pid(result: &Value, name: &str) -> u32 {
    number(&node(result, name)["pid"]) as u32
}

/// The samples in a learner's model, from all sources.
#[track_caller]
pub fn learnt(result: &Value, learner: &str) -> u64 {
    model(result, learner)["samples"]
        .as_object()
        .unwrap()
        .values()
        .map(|count| count.as_u64().unwrap())
        .sum()
}
