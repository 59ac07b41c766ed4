//! `dedn evaluate`, against closed forms.

use serde_json::{Value, json};

use crate::harness::Sandbox;
use crate::harness::result::number;

/// One feature, and a prior mean so large that the true model is 1,000 to within 0.1%. The shortest
/// path is direct.
const TRIANGLE: &str = r#"
version = 1
dimension = 1
link = [
    { between = ["a", "b"], capacity = 400 },
    { between = ["a", "c"], capacity = 100 },
    { between = ["c", "b"], capacity = 100 },
]
source = [{ node = "a", covariance = 4, streams.t = { rate = 450, noise_variance = 0.25 } }]
learner = [{ node = "b", type = "t", prior_mean = 1000, prior_covariance = 1 }]
"#;

fn entry(rate: f64) -> Value {
    json!({ "source": "a", "learner": "b", "type": "t", "rate": rate })
}

fn routed(rate: f64, path: &[&str]) -> Value {
    let mut entry = entry(rate);
    entry["path"] = path.into();
    entry
}

fn evaluate(entries: &[Value]) -> Value {
    let sandbox = Sandbox::with(TRIANGLE);
    sandbox.write("result.json", json!({ "rates": entries }).to_string());
    sandbox.json("evaluate net.toml result.json")
}

#[track_caller]
fn assert_near(found: &Value, expected: f64, tolerance: f64) {
    assert!(
        (number(found) - expected).abs() <= tolerance * expected,
        "{found} is not {expected}"
    );
}

#[test]
fn many_samples_give_the_limiting_values() {
    let (found, precision) = (evaluate(&[entry(400.0)]), 1.0_f64 + 400.0 * 4.0 / 0.25);
    assert_near(&found["utility"], precision.ln(), 0.003);
    assert_near(&found["upper_bound"], precision.ln(), 1e-6);
    assert_near(
        &found["estimation_error"],
        (2.0 / std::f64::consts::PI / precision).sqrt() / 1000.0,
        0.02,
    );
    assert_eq!(found["infeasibility"], 0.0);
}

#[test]
fn no_rates_leave_the_prior_and_the_same_bound() {
    let found = evaluate(&[]);
    assert_eq!(
        (number(&found["utility"]), number(&found["missing_paths"])),
        (0.0, 1.0)
    );
    assert_near(
        &found["estimation_error"],
        (2.0 / std::f64::consts::PI).sqrt() / 1000.0,
        0.02,
    );
    assert_near(&found["upper_bound"], 6401_f64.ln(), 1e-6);
}

#[test]
fn violations_are_measured_on_the_route_given() {
    // One path, one stream, and the links of the route.
    assert_near(
        &evaluate(&[entry(500.0)])["infeasibility"],
        (50.0 + 100.0) / 3.0,
        1e-12,
    );
    assert_near(&evaluate(&[entry(-6.0)])["infeasibility"], 6.0 / 3.0, 1e-12);
    assert_near(
        &evaluate(&[routed(120.0, &["a", "c", "b"])])["infeasibility"],
        (20.0 + 20.0) / 4.0,
        1e-12,
    );
}

#[test]
fn a_result_redirected_by_powershell_reads_the_same() {
    let sandbox = Sandbox::with(TRIANGLE);
    let result = sandbox.ok("plan net.toml --json");
    sandbox.write("plain.json", &result);
    let wide = format!("\u{feff}{}", result.replace('\n', "\r\n"));
    sandbox.write(
        "wide.json",
        wide.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>(),
    );
    assert_eq!(
        sandbox.ok("evaluate net.toml wide.json"),
        sandbox.ok("evaluate net.toml plain.json")
    );
}

#[test]
fn spaces_around_a_name_are_part_of_it() {
    let sandbox = Sandbox::with(&TRIANGLE.replace("\"a\"", "\" a \""));
    sandbox.write("result.json", sandbox.ok("plan net.toml --json"));
    assert_eq!(
        sandbox.json("evaluate net.toml result.json")["missing_paths"],
        0
    );
}

#[test]
fn bad_and_foreign_results_are_named() {
    let sandbox = Sandbox::with(TRIANGLE);
    let rates = |entries: &[Value]| json!({ "rates": entries }).to_string();
    for (text, words) in [
        ("{\n\"rates\": [".into(), "result.json:2: not JSON"),
        ("{}".into(), "missing field `rates`"),
        (r#"{"version": 2, "plan": []}"#.into(), "has version 2"),
        (
            rates(&[entry(1.0)]).replace("1.0", "null"),
            "not a result: invalid type: null",
        ),
        (
            rates(&[entry(1e30)]),
            "entry 1 of `rates`: the rate 1e30 is beyond",
        ),
        (
            rates(&[entry(1.0), entry(2.0)]),
            "entry 2 of `rates`: an earlier entry",
        ),
        (
            rates(&[entry(1.0)]).replace("\"b\"", "\"paris\""),
            "no node \"paris\"",
        ),
        (
            rates(&[entry(1.0)]).replace("\"t\"", "\"u\""),
            "no path for \"u\"",
        ),
        (
            rates(&[routed(1.0, &["a", "c"])]),
            "must start at its source and end at its learner",
        ),
        (
            rates(&[routed(1.0, &["a", "z", "b"])]),
            "no open link from \"a\" to \"z\"",
        ),
    ] {
        sandbox.write("result.json", &text);
        sandbox.fails("evaluate net.toml result.json", 2, words);
    }
}

#[test]
fn an_infeasible_plan_is_said_to_be_so() {
    assert_eq!(
        [400.0, 440.0].map(|rate| evaluate(&[entry(rate)])["feasible"].clone()),
        [true, false]
    );
    let sandbox = Sandbox::with(TRIANGLE);
    sandbox.write("result.json", json!({ "rates": [entry(1e9)] }).to_string());
    assert!(
        sandbox
            .ok("evaluate net.toml result.json")
            .contains("infeasible")
    );
}
