//! `dedn init`, and the small things that a newcomer trips over.

use crate::harness::result::{list, model, number};
use crate::harness::{RING, Sandbox, data_file};

/// Rows of a time, a counter, two features and a label that is `2 a − b + offset`.
fn rows(offset: i32, line: impl Fn(usize, i32, i32, i32) -> String) -> String {
    let row = |row: usize| {
        let (a, b) = ((row * 7 % 13) as i32, (row * row % 11) as i32);
        line(row, a, b, 2 * a - b + offset + [1, -1][row % 2])
    };
    (0..300).map(row).collect()
}

#[test]
fn a_first_network_runs_as_it_is_and_finds_the_model() {
    let sandbox = Sandbox::new();
    let plain = rows(5, |row, a, b, y| {
        format!("t{row},{row},{a},{b},{}\n", if row == 9 { -999 } else { y })
    });
    sandbox.write(
        "data/hub.csv",
        format!("time,n,\"wind \"\"max\"\"\",heat,PM2.5\n{plain}"),
    );
    let logged = rows(7, |row, a, b, y| {
        format!(
            "t{row};{b},0;{};{y};x\n",
            if row == 4 {
                "offline".into()
            } else {
                a.to_string()
            }
        )
    });
    sandbox.write(
        "data/the roof.csv",
        format!("Logger 12\ntime;Heat;\"wind \"\"max\"\"\";PM2.5;site\n-;K;m/s;ug;-\n{logged}"),
    );

    let said = sandbox.ok("init data/hub.csv 'data/the roof.csv' --label pm2.5 -o net.toml");
    assert!(
        said.contains("predicts PM2.5 from wind \"max\", heat"),
        "{said}"
    );
    let text = sandbox.read("net.toml");
    for line in [
        "node = \"hub-2\"",
        "data = \"data/hub.csv\"",
        "missing = [-999.0]",
        "missing = [\"offline\"]",
        "tag = \"time\"",
        "pooling = \"partial\"",
    ] {
        assert!(text.contains(line), "{line} is not in:\n{text}");
    }
    let result = sandbox.json("run net.toml");
    let found = list(&model(&result, "lab")["mean"]).iter().map(number);
    assert!(
        found
            .zip([2.0, -1.0, 6.0])
            .all(|(found, truth)| (found - truth).abs() < 0.4),
        "{result:#}"
    );
    assert_eq!(list(&result["warnings"]).len(), 0, "{}", result["warnings"]);

    sandbox.fails("init data/hub.csv -o net.toml", 2, "exists already");
    sandbox.fails(
        "init data/hub.csv --label PM25",
        2,
        "did you mean \"PM2.5\"",
    );
    sandbox.fails("init data/hub.csv --label time", 2, "does not hold numbers");
    sandbox.write("words.csv", "a,b\nx,y\n");
    sandbox.fails(
        "init words.csv",
        2,
        "words.csv: has no header with columns of numbers",
    );
    assert_eq!(sandbox.read("net.toml"), text);
}

#[test]
#[ignore = "needs DEDN_DATA"]
fn published_files_make_a_network_that_needs_no_edit() {
    let sandbox = Sandbox::new();
    let said = sandbox.ok(&format!(
        "init {} --label 'C6H6(GT)' --features T,RH",
        data_file("sensors/AirQualityUCI.csv").display()
    ));
    assert!(
        sandbox.read("network.toml").contains("missing = [-200.0]"),
        "{said}"
    );
}

#[test]
fn a_name_with_a_dot_gets_a_hint_and_no_key_is_offered_that_would_be_refused() {
    let sandbox = Sandbox::with(&RING.replace("streams.ozone", "streams.PM2.5"));
    sandbox.fails("check net.toml", 2, "needs quotes, as in \"PM2.5\"");
    sandbox.write("net.toml", format!("{RING}\n[truth]\nPM2.5 = [1, 2, 3]"));
    sandbox.fails("check net.toml", 2, "needs quotes, as in \"PM2.5\"");
    sandbox.write("net.toml", RING.replace("rate = 250", "speed = 250"));
    sandbox.fails(
        "check net.toml",
        2,
        "expected one of `rate`, `noise_variance`, `column`\n",
    );
}

#[test]
fn the_example_shows_its_gain_and_says_where_it_wrote() {
    let sandbox = Sandbox::example();
    sandbox.fails(
        "run net.toml --out out",
        0,
        "wrote out/result.json and out/report.html",
    );
    let result: serde_json::Value = serde_json::from_str(&sandbox.read("out/result.json")).unwrap();
    assert!(
        list(&result["models"])
            .iter()
            .all(|model| number(&model["error"]) < 0.1),
        "{result:#}"
    );

    // A second method: with every rate that many times larger, the plan for throughput is as good.
    let factor = number(&result["gain"]["factor"]);
    sandbox.write(
        "longer.toml",
        sandbox
            .read("net.toml")
            .replace("horizon = 2.0", &format!("horizon = {}", 2.0 * factor))
            .replace("horizon = 2\n", &format!("horizon = {}\n", 2.0 * factor)),
    );
    let ratio = number(&sandbox.json("plan longer.toml --algorithm maxtp")["utility"])
        / number(&result["utility"]);
    assert!(
        factor > 1.5 && (ratio - 1.0).abs() < 0.005,
        "{factor}, {ratio}"
    );
}

#[test]
fn a_row_without_its_reading_is_not_taken_for_the_header_of_a_long_table() {
    let sandbox = Sandbox::new();
    let rows = (0..20).map(|minute| {
        let (time, x) = (format!("2026-01-01 00:{minute:02}"), minute * minute % 7);
        let cell = if minute == 3 {
            "n/a".into()
        } else {
            x.to_string()
        };
        format!("{time},x,{cell}\n{time},y,{}\n", 2 * x + minute % 2)
    });
    sandbox.write(
        "long.csv",
        "time,parameter,value\n".to_owned() + &String::from_iter(rows),
    );
    sandbox.ok("init long.csv --label y --features x -o net.toml");
    let recording = &sandbox.json("check net.toml")["recordings"][0];
    assert!(
        recording["rows"] == 19 && recording["skipped"] == 1,
        "{recording}"
    );
}
