//! Ordinary data with ordinary faults: each gives the right model, or a warning that names the source.

use std::process::Output;

use dedn_model::{Rng, keyed_rng};
use rand::RngExt;
use rand_distr::StandardNormal;
use serde_json::Value;

use crate::harness::{
    RING, Sandbox, eventually, metrics,
    result::{assert_plan, learnt, list, model, node, number, text},
};

fn normal(rng: &mut Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// Rows of `x,y`. `x` is spread evenly over `low..low + 20`, and `y` has noise of variance 0.25.
fn rows(seed: &str, count: usize, low: f64, line: impl Fn(f64) -> f64) -> Vec<[f64; 2]> {
    let mut rng = keyed_rng(0, &[seed]);
    let row = |_| {
        let x = low + 20.0 * rng.random::<f64>();
        [x, line(x) + 0.5 * normal(&mut rng)]
    };
    (0..count).map(row).collect()
}

fn usual(x: f64) -> f64 {
    2.0 * x + 5.0
}

fn write_rows(sandbox: &Sandbox, file: &str, rows: &[[f64; 2]]) {
    let lines: String = rows.iter().map(|[x, y]| format!("{x},{y}\n")).collect();
    sandbox.write(file, format!("x,y\n{lines}"));
}

/// Each of `sources` is a node and its keys. They reach the learner, `lab`, through one link.
fn network(sources: &[(&str, &str)], learner: &str) -> String {
    let mut text = format!(
        "version = 1\nfeatures = ['x']\nintercept = true
        [[link]]\nbetween = ['hub', 'lab']\ncapacity = 2000
        [[learner]]\nnode = 'lab'\ntype = 'y'\n{learner}\n"
    );
    for (node, keys) in sources {
        text += &format!(
            "[[link]]\nbetween = ['{node}', 'hub']\ncapacity = 2000
            [[source]]\nnode = '{node}'\n{keys}\n"
        );
    }
    text
}

/// A sandbox whose sources replay these rows.
fn recorded(files: &[(&str, Vec<[f64; 2]>)], learner: &str) -> Sandbox {
    let keys = |node: &str| format!("data = '{node}.csv'\nstreams.y.rate = 2000");
    let keys: Vec<String> = files.iter().map(|(node, _)| keys(node)).collect();
    let sources: Vec<_> = files
        .iter()
        .zip(&keys)
        .map(|(file, keys)| (file.0, &**keys))
        .collect();
    let sandbox = Sandbox::with(&network(&sources, learner));
    for (node, rows) in files {
        write_rows(&sandbox, &format!("{node}.csv"), rows);
    }
    sandbox
}

const LIVE: &str = "live = true\nstreams.y.rate = 2000";

fn live_lab(sources: &[(&str, &str)], learner: &str) -> Sandbox {
    let sandbox = Sandbox::with(&network(sources, learner));
    sandbox.ok("up net.toml --name lab --metrics");
    sandbox
}

fn when_learnt(sandbox: &Sandbox, samples: usize) -> Value {
    eventually("the rows to be learnt", || {
        Some(sandbox.steady("lab")).filter(|result| learnt(result, "lab") >= samples as u64)
    })
}

/// Publishes `rows` at `site`, and gives the result once the learner has all of them.
fn publish(sandbox: &Sandbox, rows: &[[f64; 2]]) -> Value {
    let before = learnt(&sandbox.steady("lab"), "lab") as usize;
    write_rows(sandbox, "batch.csv", rows);
    let totals = sandbox.json("publish lab site batch.csv --pace");
    assert_eq!(totals["streams"][0]["sent"], rows.len());
    when_learnt(sandbox, before + rows.len())
}

#[track_caller]
fn assert_warns(result: &Value, words: &[&str]) {
    let has_all = |warning: &Value| words.iter().all(|word| text(warning).contains(word));
    let warnings = &result["warnings"];
    assert!(
        list(warnings).iter().any(has_all),
        "no {words:?} in {warnings:#}"
    );
}

#[track_caller]
fn assert_no_warning(result: &Value) {
    assert_eq!(list(&result["warnings"]), [Value::Null; 0]);
}

/// Checks that the slope is within four standard deviations of `truth`, and that those are small.
#[track_caller]
fn assert_slope(result: &Value, truth: f64) {
    let model = model(result, "lab");
    let (slope, deviation) = (
        number(&model["mean"][0]),
        number(&model["variance"][0]).sqrt(),
    );
    assert!(
        (slope - truth).abs() < 4.0 * deviation && deviation < 0.1 * truth.abs(),
        "{slope} ± {deviation} is not {truth}"
    );
}

#[test]
fn a_stuck_file_takes_neither_the_link_nor_the_model() {
    let mut stuck = rows("stuck", 300, 0.0, usual);
    stuck.iter_mut().for_each(|row| row[1] = 999.9);
    let files = [("good", rows("good", 300, 0.0, usual)), ("frozen", stuck)];
    let sandbox = recorded(&files, "prior_covariance = 1e4");
    let words = ["frozen", "never changes", "999.9"];
    assert_warns(&sandbox.json("check net.toml"), &words);
    let result = sandbox.json("run net.toml --out out");
    assert_warns(&result, &words);
    assert!(sandbox.read("out/report.html").contains("never changes"));
    assert_slope(&result, 2.0);
    let rates: Vec<f64> = list(&result["rates"])
        .iter()
        .map(|rate| number(&rate["rate"]))
        .collect();
    assert!(rates[0] == 0.0 && rates[1] > 1990.0, "{rates:?}");
}

#[test]
fn a_live_sensor_that_sticks_loses_its_share_of_the_plan() {
    let sandbox = live_lab(&[("site", LIVE), ("spare", LIVE)], "pooling = 'partial'");
    write_rows(&sandbox, "spare.csv", &rows("spare", 100, 0.0, usual));
    sandbox.ok("publish lab spare spare.csv");
    when_learnt(&sandbox, 100);
    publish(&sandbox, &rows("sound", 100, 0.0, usual));
    let mut stuck = rows("stuck", 300, 0.0, usual);
    stuck.iter_mut().for_each(|row| row[1] = 25.0);
    write_rows(&sandbox, "stuck.csv", &stuck);
    sandbox.ok("publish lab site stuck.csv");
    let result = eventually("a plan without the sensor", || {
        Some(sandbox.steady("lab")).filter(|result| number(&result["rates"][0]["rate"]) < 100.0)
    });
    assert_warns(&result, &["site", "stuck"]);
    assert_slope(&result, 2.0);
}

#[test]
fn a_file_too_short_to_tell_its_noise_is_doubted() {
    let sandbox = recorded(&[("site", rows("short", 3, 0.0, usual))], "");
    assert_warns(&sandbox.json("check net.toml"), &["site", "only 3 rows"]);
}

#[test]
fn a_prior_in_the_wrong_units_is_doubted_and_none_is_needed() {
    let files = [(
        "site",
        rows("pressure", 300, 1000.0, |hpa| 0.15 * hpa - 120.0),
    )];
    let sandbox = recorded(&files, "prior_covariance = 1");
    let words = ["site", "contradict the prior", "prior_covariance"];
    assert_warns(&sandbox.json("check net.toml"), &words);
    assert_warns(&sandbox.json("run net.toml"), &words);

    let result = recorded(&files, "").json("run net.toml");
    assert_slope(&result, 0.15);
    assert_no_warning(&result);
}

#[test]
fn unix_time_is_a_feature_like_any_other() {
    for start in [1.7e9, 1.7e12] {
        let files = [(
            "site",
            rows("time", 300, start, |t| 0.3 * (t - start) + 7.0),
        )];
        let sandbox = recorded(&files, "");
        sandbox.ok("up net.toml --name lab");
        let result = when_learnt(&sandbox, 300);
        assert_slope(&result, 0.3);
        assert_no_warning(&result);
        sandbox.write("ask.csv", format!("x\n{}\n", start + 10.0));
        let answer = &sandbox.json("predict lab lab ask.csv")["predictions"][0];
        let width = number(&answer["mean_upper"]) - number(&answer["mean_lower"]);
        assert!(
            (number(&answer["mean"]) - 10.0).abs() < width && width < 0.13,
            "{answer}"
        );
    }
}

#[test]
fn an_undeclared_marker_is_named_with_its_line() {
    let mut marked = rows("marker", 40, 0.0, usual);
    marked[6][0] = -999.0;
    let sandbox = recorded(&[("site", marked)], "");
    let words = ["site", "\"x\" holds -999", "line 8", "`missing`"];
    assert_warns(&sandbox.json("check net.toml"), &words);
    assert_warns(&sandbox.json("run net.toml"), &words);

    sandbox.write("net.toml", sandbox.read("net.toml") + "missing = [-999]");
    let result = sandbox.json("run net.toml");
    assert_slope(&result, 2.0);
    assert_no_warning(&result);
}

#[test]
fn a_live_source_finds_its_own_noise_loses_no_row_and_remembers() {
    let sandbox = live_lab(&[("site", LIVE)], "");
    let all = rows("live", 1000, 0.0, usual);
    publish(&sandbox, &all[..3]);
    let settled = publish(&sandbox, &all[3..300]);
    let result = publish(&sandbox, &all[300..]);
    assert_eq!(learnt(&result, "lab"), 1000);
    assert_eq!(result["counters"]["epochs"], settled["counters"]["epochs"]);
    assert_no_warning(&result);
    assert_slope(&result, 2.0);
    // The features' variance is 20²/12.
    let expected = 0.25 / (1000.0 * 400.0 / 12.0);
    let variance = number(&model(&result, "lab")["variance"][0]);
    assert!(
        (variance / expected - 1.0).abs() < 0.15,
        "{variance} is not {expected}"
    );

    sandbox.ok("down lab");
    let resumed = sandbox.json("up net.toml --name lab");
    let noise = |result: &Value| number(&result["streams"][0]["noise_variance"]);
    assert_eq!(noise(&resumed), noise(&result));
    assert!((0.125..0.5).contains(&noise(&resumed)));
}

#[test]
fn a_change_of_unit_is_doubted_in_the_status_and_the_metrics() {
    let declared =
        "live = true\ncovariance = [130, 1]\nstreams.y = { rate = 2000, noise_variance = 0.25 }";
    for (keys, words) in [(declared, "noise variance of 0.25"), (LIVE, "drifted")] {
        let sandbox = live_lab(&[("site", keys)], "");
        assert_no_warning(&publish(&sandbox, &rows("celsius", 200, 0.0, usual)));
        let fahrenheit = rows("fahrenheit", 200, 0.0, usual).into_iter();
        let fahrenheit: Vec<_> = fahrenheit.map(|[x, y]| [1.8 * x + 32.0, y]).collect();
        let result = publish(&sandbox, &fahrenheit);
        assert_warns(&result, &["\"site\"", words, "change of unit"]);
        let metrics = metrics(text(&node(&result, "lab")["metrics"]));
        let doubts = metrics
            .lines()
            .find(|line| line.starts_with("dedn_learner_doubts{"));
        assert!(!doubts.unwrap().ends_with(" 0"), "{metrics}");
    }
}

#[test]
fn a_slope_that_turns_is_doubted() {
    let sandbox = live_lab(&[("site", LIVE)], "");
    publish(&sandbox, &rows("before", 300, 0.0, usual));
    let result = publish(&sandbox, &rows("after", 300, 0.0, |x| 45.0 - 2.0 * x));
    assert_warns(&result, &["\"site\"", "drifted", "`half_life`"]);
}

#[test]
fn forgetting_goes_on_while_a_lab_is_down() {
    let keys =
        "live = true\ncovariance = [130, 1]\nstreams.y = { rate = 2000, noise_variance = 0.25 }";
    let sandbox = live_lab(&[("site", keys)], "half_life = 0.5");
    let variance = |result: &Value| number(&model(result, "lab")["variance"][0]);
    publish(&sandbox, &rows("before", 300, 0.0, usual));
    sandbox.ok("down lab");
    // With all 300 rows it is 2.5e-5, so this is when they count for a thirtieth of one.
    eventually("the rows to be forgotten", || {
        (variance(&saved_status(&sandbox)) > 0.25).then_some(())
    });
    assert!(variance(&sandbox.json("up net.toml --name lab")) > 0.25);
    let result = publish(&sandbox, &rows("after", 300, 0.0, |x| 45.0 - 2.0 * x));
    assert!(
        (number(&model(&result, "lab")["mean"][0]) + 2.0).abs() < 0.1,
        "{result:#}"
    );
}

fn differing_sites() -> [(&'static str, Vec<[f64; 2]>); 3] {
    [
        ("low", rows("low", 200, 0.0, |x| usual(x) - 3.0)),
        ("middle", rows("middle", 200, 0.0, usual)),
        ("high", rows("high", 200, 0.0, |x| usual(x) + 3.0)),
    ]
}

#[test]
fn sources_that_differ_are_doubted_under_complete_pooling() {
    let sandbox = recorded(&differing_sites(), "");
    let words = ["\"high\"", "sources differ", "pooling = \"partial\""];
    assert_warns(&sandbox.json("check net.toml"), &words);
    sandbox.ok("up net.toml --name lab");
    assert_warns(&when_learnt(&sandbox, 600), &words);

    // What was learnt one way is there for the other.
    sandbox.write(
        "partial.toml",
        sandbox
            .read("net.toml")
            .replace("type = 'y'", "type = 'y'\npooling = 'partial'"),
    );
    sandbox.ok("apply lab partial.toml");
    let result = sandbox.steady("lab");
    assert_no_warning(&result);
    let intercept = number(&model(&result, "lab")["by_source"]["high"]["mean"][1]);
    assert!((intercept - 8.0).abs() < 0.3, "{intercept}");
}

/// What `status` prints for a lab that is down.
fn saved_status(sandbox: &Sandbox) -> Value {
    let Output { status, stdout, .. } = sandbox.command("status lab --json").output().unwrap();
    assert_eq!(status.code(), Some(2));
    serde_json::from_slice(&stdout).unwrap()
}

#[test]
fn each_source_has_its_own_predictions_whether_the_lab_is_up_or_down() {
    let sandbox = recorded(&differing_sites(), "pooling = 'partial'");
    assert_plan(
        &sandbox,
        &sandbox.json("up net.toml --name lab"),
        "net.toml",
    );
    let result = when_learnt(&sandbox, 600);
    let running = model(&result, "lab");
    assert_eq!(running["features"], serde_json::json!(["x", "intercept"]));
    assert!(
        (number(&running["prediction_error"]) - 0.5).abs() < 0.1,
        "{running:#}"
    );
    let tables = sandbox.ok("status lab --out out");
    assert!(
        tables.contains("intercept") && tables.contains("for high"),
        "{tables}"
    );
    assert!(
        sandbox
            .read("out/report.html")
            .contains("<th class=\"n\">high")
    );

    sandbox.write("ask.csv", "place;x\n\"a, \"\"b\"\"\";10\nnowhere;\n");
    let ask = |flags: &str| {
        sandbox.json(&format!("predict lab lab ask.csv {flags}"))["predictions"][0].clone()
    };
    let (own, new_site) = (ask("--source high"), ask(""));
    let width = |answer: &Value| number(&answer["upper"]) - number(&answer["lower"]);
    assert!(
        (number(&own["mean"]) - 28.0).abs() < 0.2 && (width(&own) - 1.96).abs() < 0.25,
        "{own}"
    );
    assert!(
        (number(&new_site["mean"]) - 25.0).abs() < 0.2 && width(&new_site) > 10.0,
        "{new_site}"
    );
    sandbox.fails(
        "predict lab lab ask.csv --source hub",
        2,
        "is no source of \"y\"",
    );
    let with_input = sandbox.ok("predict lab lab ask.csv --source high --with-input");
    let lines: Vec<&str> = with_input.lines().collect();
    assert_eq!(lines[0], "place,x,mean,lower,upper,mean_lower,mean_upper");
    assert!(
        lines[1].starts_with(&format!("\"a, \"\"b\"\"\",10,{},", own["mean"])),
        "{with_input}"
    );
    assert_eq!(lines[2], "nowhere,,,,,,");

    sandbox.ok("down lab");
    assert_eq!((ask("--source high"), ask("")), (own, new_site));
    let saved = saved_status(&sandbox);
    assert_eq!(saved["state"], "down");
    for field in [
        "features",
        "samples",
        "mean",
        "upper",
        "by_source",
        "prediction_error",
    ] {
        assert_eq!(model(&saved, "lab")[field], running[field], "{field}");
    }
}

#[test]
fn daemons_and_the_simulator_agree_on_the_new_utilities() {
    let network = RING
        .replace("prior_covariance = 1 ", "pooling = 'partial' ")
        .replace("prior_covariance = [2, 0.1, 1]", "half_life = 0.05");
    let sandbox = Sandbox::with(&network);
    for flags in [
        "",
        "--algorithm dpga --steps 3 --rounds 50",
        "--algorithm dfw --steps 3 --rounds 50",
    ] {
        let result = sandbox.json(&format!("run net.toml --stream 0 {flags}"));
        assert_plan(&sandbox, &result, &format!("net.toml {flags}"));
    }
    let planned = sandbox.json("plan net.toml --out out");
    let judged = sandbox.json("evaluate net.toml out/result.json");
    let (utility, bound) = (number(&judged["utility"]), number(&judged["upper_bound"]));
    assert!(
        (utility / number(&planned["utility"]) - 1.0).abs() < 0.01,
        "{judged:#}"
    );
    assert!((0.9 * bound..bound).contains(&utility), "{judged:#}");
    let central = number(&sandbox.json("plan net.toml --algorithm fw")["utility"]);
    assert!(utility > 0.99 * central, "{utility} is under {central}");
}
