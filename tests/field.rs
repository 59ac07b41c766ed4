//! Small inputs that were once misread or misjudged, from the reference data's `field/`, with their right results.

use std::fs;

use serde_json::Value;

use crate::harness::result::{list, number, warning};
use crate::harness::{Sandbox, data_file, eventually};
use crate::mqtt::broker::Broker;
use crate::mqtt::{await_subscription, login};

/// The slope and the intercept of most cases.
const USUAL: &[f64] = &[-2.033, 90.37];

fn case(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for file in fs::read_dir(data_file("field").join(name))
        .unwrap()
        .flatten()
    {
        sandbox.write(
            file.file_name().to_str().unwrap(),
            fs::read(file.path()).unwrap(),
        );
    }
    sandbox
}

fn edit(sandbox: &Sandbox, old: &str, new: &str) {
    let text = sandbox.read("net.toml");
    assert!(text.contains(old), "{old}");
    sandbox.write("net.toml", text.replace(old, new));
}

#[track_caller]
fn assert_model(result: &Value, rows: u64, mean: &[f64]) {
    let model = &result["models"][0];
    let agree = list(&model["mean"])
        .iter()
        .zip(mean)
        .all(|(found, expected)| (number(found) / expected - 1.0).abs() < 0.003);
    assert!(model["covered"] == rows && agree, "{model:#}");
}

#[test]
#[ignore = "needs the reference data in DEDN_DATA"]
fn files_give_their_right_models() {
    for (name, change, rows, mean) in [
        ("dropped-cells", None, 37, [-2.024, 90.23]),
        ("header-trailing-comma", None, 12, [-2.007, 89.99]),
        (
            "feature-names-differ",
            Some((
                "data = \"b.csv\"",
                "data = 'b.csv'\nfields.temperature = 'temperature_C'",
            )),
            40,
            [-2.033, 90.37],
        ),
        (
            "spike-85",
            Some((
                "intercept = true",
                "intercept = true\ncolumns.temperature.valid = [-40, 60]",
            )),
            38,
            [-2.026, 90.23],
        ),
    ] {
        let sandbox = case(name);
        change.inspect(|(old, new)| edit(&sandbox, old, new));
        assert_model(&sandbox.json("run net.toml"), rows, &mean);
    }

    let result = case("serial-correlation").json("run net.toml");
    let (slope, margin) = (
        number(&result["models"][0]["mean"][0]),
        1.96 * number(&result["models"][0]["variance"][0]).sqrt(),
    );
    assert!(
        (slope - 2.0).abs() < margin && (margin / 0.32 - 1.0).abs() < 0.25,
        "{slope} ± {margin}"
    );

    let sandbox = case("wind-direction");
    edit(
        &sandbox,
        "intercept = true",
        "intercept = true\nterms = ['cycle(wind_direction, 360)']",
    );
    let result = sandbox.json("run net.toml");
    assert!(
        result["warnings"].is_null()
            && (number(&result["models"][0]["noise_variance"]) - 1.23).abs() < 0.03,
        "{result:#}"
    );
}

#[test]
#[ignore = "needs the reference data in DEDN_DATA"]
fn commands_say_what_is_wrong() {
    for (name, line, words) in [
        (
            "dropped-cells",
            "check net.toml",
            "line 11: this row has 5 cells",
        ),
        ("spike-85", "check net.toml", "holds 85 on lines 9 and 33"),
        ("spike-85", "run net.toml", "holds 85 on lines 9 and 33"),
        (
            "wind-direction",
            "run net.toml",
            "follow a curve in \"wind_direction\"",
        ),
        ("noise-grows", "run net.toml", "grows with the prediction"),
        (
            "same-client-id",
            "check net.toml",
            "both have the `client_id` \"shed\"",
        ),
        (
            "init-below-limit",
            "init data.csv -o a.toml",
            "\"<45\" is a bound",
        ),
        (
            "init-workbook",
            "init data.jsonl",
            "this is JSON: save it as CSV",
        ),
        (
            "two-devices-one-filter",
            "init data.csv -o a.toml",
            "the values of \"device\" differ",
        ),
    ] {
        let said = case(name).said(line);
        assert!(
            said.contains(words) && !said.contains("half_life"),
            "{name}: {said}"
        );
    }

    let sandbox = case("extrapolation");
    sandbox.ok("up net.toml --name t");
    await_rows(&sandbox, 100);
    sandbox.write("ask.csv", "temp\n30\n");
    let said = sandbox.said("predict t lab ask.csv");
    assert!(
        said.contains("\n-34.") && said.contains("far outside"),
        "{said}"
    );
}

#[test]
#[ignore = "needs the reference data in DEDN_DATA"]
fn init_writes_networks_that_give_the_right_models() {
    const TITLED: &[f64] = &[-2.007, 89.99];
    for (name, arguments, rows, mean) in [
        (
            "init-title-rows",
            "titles.csv --label humidity --features temperature",
            12,
            TITLED,
        ),
        (
            "init-title-rows",
            "groups.csv --label humidity --features temperature",
            12,
            TITLED,
        ),
        (
            "init-title-rows",
            "hash.csv --label humidity --features temperature",
            12,
            TITLED,
        ),
        ("long-format", "history.csv", 40, USUAL),
        (
            "long-format",
            "portal.csv --label relativehumidity --features temperature",
            40,
            USUAL,
        ),
        ("boolean-feature", "data.csv", 40, &[0.482, 60.22, 3.10]),
    ] {
        let sandbox = case(name);
        sandbox.ok(&format!("init {arguments} -o first.toml"));
        assert_model(&sandbox.json("run first.toml"), rows, mean);
    }

    let sandbox = case("two-devices-one-filter");
    sandbox.ok("init data.csv --by device -o first.toml");
    let result = sandbox.json("run first.toml");
    for (device, intercept) in [("cellar", 59.59), ("greenhouse", 123.08)] {
        assert!(
            (number(&result["models"][0]["by_source"][device]["mean"][1]) - intercept).abs() < 0.5,
            "{result:#}"
        );
    }
}

#[track_caller]
fn await_rows(sandbox: &Sandbox, rows: u64) -> Value {
    eventually("the rows", || {
        Some(sandbox.json("status t"))
            .filter(|result| result["models"][0]["covered"].as_u64() >= Some(rows))
    })
}

/// The case's lab, with further `keys` for its source, once its messages have been published.
fn fed(broker: &Broker, name: &str, keys: &str) -> Sandbox {
    let sandbox = case(name);
    edit(
        &sandbox,
        ":18830\"",
        &format!(":{}\", {}", broker.port, login()),
    );
    edit(&sandbox, "live = true", &format!("live = true\n{keys}"));
    sandbox.ok("up net.toml --name t --steps 2");
    await_subscription(&sandbox);
    for line in sandbox.read("messages.txt").lines() {
        let (topic, message) = line.split_once('\t').unwrap();
        broker.publish(topic, "", message);
    }
    sandbox
}

#[test]
#[ignore = "needs Mosquitto, and the reference data in DEDN_DATA"]
fn messages_give_their_right_models() {
    let mut broker = Broker::new();
    broker.start();
    for (name, keys, mean) in [
        ("boolean-feature", "", &[0.482, 60.22, 3.10][..]),
        ("json-batch", "", USUAL),
        ("burst-repeats", "join = 5", USUAL),
        (
            "feature-never-present",
            "fields.temperature = 'temperature_C'",
            USUAL,
        ),
        (
            "name-value-list",
            "jq = '.sensordatavalues | map({(.value_type): .value}) | add'",
            USUAL,
        ),
        (
            "line-protocol",
            r#"jq = 'split(" ")[1] | split(",") | map(split("=") | {(.[0]): .[1]}) | add'"#,
            USUAL,
        ),
        (
            "value-per-topic",
            "join = 60\nfields = { temperature = 'shed/sensor/temperature/state', humidity = 'shed/sensor/humidity/state' }",
            USUAL,
        ),
    ] {
        println!("{name}");
        let result = await_rows(&fed(&broker, name, keys), 40);
        assert_model(&result, 40, mean);
        assert_eq!(result["warnings"], Value::Null);
    }
}

#[test]
#[ignore = "needs Mosquitto, and the reference data in DEDN_DATA"]
fn messages_that_would_mislead_draw_a_warning() {
    let mut broker = Broker::new();
    broker.start();
    for (name, words) in [
        ("burst-repeats", "equal the one before and share its tag"),
        ("cached-state", "pair a new value with a stale one"),
        (
            "feature-never-present",
            "no message has had a value of \"temperature\". They have [\"humidity\", \"temperature_C\"",
        ),
        ("line-protocol", "is Influx line protocol"),
        ("two-devices-one-filter", "the topics differ"),
        ("value-per-topic", "shed/sensor/humidity/state"),
    ] {
        let sandbox = fed(&broker, name, "");
        eventually(words, || {
            warning(&sandbox.json("status t"), words).map(drop)
        });
    }
}
