//! Models with curves, cycles and categories, from `dedn init` to `dedn score`.

use std::f64::consts::TAU;

use dedn_model::keyed_rng;
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::StandardNormal;
use serde_json::Value;

use crate::harness::result::{assert_plan, list, model, node, number, text, warning};
use crate::harness::{Sandbox, eventually, metrics};

const MODES: [&str; 3] = ["eco", "normal", "boost"];
const TERMS: &str =
    "['log(x)', 'x * x', 'curve(x, 1, 4, 8)', 'cycle(direction, 360)', 'category(mode)']";

#[derive(Clone, Copy)]
struct Reading {
    x: f64,
    direction: f64,
    mode: usize,
    y: f64,
}

fn readings(seed: &str, count: usize) -> Vec<Reading> {
    let mut rng = keyed_rng(0, &[seed]);
    let reading = |_| {
        let (x, direction, mode): (f64, f64, usize) = (
            rng.random_range(0.1..10.0),
            rng.random_range(0.0..360.0),
            rng.random_range(0..3),
        );
        let truth = 0.3 * x * x + 4.0 * direction.to_radians().sin() + [0.0, 6.0, 1.0][mode];
        Reading {
            x,
            direction,
            mode,
            y: truth + 0.5 * rng.sample::<f64, _>(StandardNormal),
        }
    };
    (0..count).map(reading).collect()
}

fn csv(readings: &[Reading]) -> String {
    let line = |r: &Reading| format!("{},{},{},{}\n", r.x, r.direction, MODES[r.mode], r.y);
    "x,direction,mode,y\n".to_owned() + &String::from_iter(readings.iter().map(line))
}

/// Sources `s0`, `s1`... with these keys, each linked to `lab`.
fn network(terms: &str, sources: &[String], learner: &str) -> String {
    let mut text = format!(
        "version = 1\nfeatures = ['x', 'direction', 'mode']\nintercept = true\nterms = {terms}
columns.mode.levels = {MODES:?}\n[[learner]]\nnode = 'lab'\ntype = 'y'\n{learner}\n"
    );
    for (place, keys) in sources.iter().enumerate() {
        text += &format!(
            "[[link]]\nbetween = ['s{place}', 'lab']\ncapacity = 3000\n[[source]]\nnode = 's{place}'\nstreams.y.rate = 3000\n{keys}\n"
        );
    }
    text
}

fn recorded(terms: &str, files: &[&[Reading]], learner: &str) -> Sandbox {
    let sources = Vec::from_iter((0..files.len()).map(|place| format!("data = '{place}.csv'")));
    let sandbox = Sandbox::with(&network(terms, &sources, learner));
    for (place, file) in files.iter().enumerate() {
        sandbox.write(&format!("{place}.csv"), csv(file));
    }
    sandbox
}

#[track_caller]
fn when_covered(sandbox: &Sandbox, rows: usize) -> Value {
    eventually("the rows to be in the model", || {
        Some(sandbox.steady("t")).filter(|result| result["models"][0]["covered"] == rows)
    })
}

/// On [`TERMS`], by singular values.
fn least_squares(readings: &[Reading]) -> DVector<f64> {
    let terms = |r: &Reading| {
        let (angle, hat) = (
            TAU * r.direction / 360.0,
            ((r.x - 1.0) / 3.0).min((8.0 - r.x) / 4.0).max(0.0),
        );
        [
            r.x.ln(),
            r.x * r.x,
            r.x.clamp(1.0, 8.0),
            hat,
            angle.sin(),
            angle.cos(),
            f64::from(r.mode == 1),
            f64::from(r.mode == 2),
            1.0,
        ]
    };
    let design = DMatrix::from_row_iterator(readings.len(), 9, readings.iter().flat_map(terms));
    design
        .svd(true, true)
        .solve(
            &DVector::from_iterator(readings.len(), readings.iter().map(|r| r.y)),
            0.0,
        )
        .unwrap()
}

#[test]
fn unshrunk_terms_give_least_squares_and_a_row_without_terms_is_counted() {
    let (sound, mut all) = (readings("exact", 500), readings("zeros", 7));
    all.iter_mut().for_each(|reading| reading.x = 0.0);
    all.extend(&sound);
    for summaries in [false, true] {
        let sandbox = recorded(
            TERMS,
            &[&all],
            &format!("shrink = false\nsummaries = {summaries}"),
        );
        assert!(sandbox.ok("check net.toml").contains("500        7"));
        assert_plan(&sandbox, &sandbox.json("up net.toml --name t"), "net.toml");
        let result = when_covered(&sandbox, 500);
        let model = model(&result, "lab");
        assert_eq!(model["features"][7], "category(mode) boost");
        for (found, expected) in list(&model["mean"]).iter().zip(&least_squares(&sound)) {
            assert!(
                (number(found) - expected).abs() < 1e-8,
                "{found} is not {expected}"
            );
        }
    }
}

#[test]
fn a_source_with_fewer_rows_than_terms_takes_part() {
    let sandbox = recorded(
        TERMS,
        &[&readings("many", 300), &readings("few", 5)],
        "pooling = 'partial'\nsummaries = true",
    );
    sandbox.ok("up net.toml --name t");
    when_covered(&sandbox, 305);
    sandbox.write("new.csv", csv(&readings("new", 400)));
    let score = sandbox.json("score t lab new.csv --source s1");
    assert!(
        score["rows"] == 400 && number(&score["rmse"]) < 0.7 && number(&score["coverage"]) > 0.9,
        "{score}"
    );
}

#[test]
fn a_learner_of_23_sites_and_86_terms_loses_none_of_23_000_rows_in_a_second() {
    let files = Vec::from_iter((0..23).map(|place| readings(&place.to_string(), 1000)));
    let sandbox = recorded(
        "['x', 'x * x', 'x^3', 'cycle(direction, 360, 40)', 'category(mode)']",
        &Vec::from_iter(files.iter().map(Vec::as_slice)),
        "pooling = 'partial'",
    );
    sandbox.ok("up net.toml --name t --steps 2");
    let result = when_covered(&sandbox, 23_000);
    let (model, planned) = (
        model(&result, "lab"),
        list(&result["rates"])
            .iter()
            .map(|rate| number(&rate["rate"])),
    );
    assert!(planned.sum::<f64>() >= 23_000.0 && list(&model["mean"]).len() == 86);
    assert!(model["learnt"] == 23_000 && model["lost"] == 0, "{model:#}");
}

#[test]
fn a_change_of_terms_begins_a_new_model_from_the_rows_that_are_held() {
    let sources = ["live = true".to_owned(), "data = '1.csv'".to_owned()];
    let learner = "shrink = false\nsummaries = true";
    let sandbox = Sandbox::with(&network("['x', 'direction']", &sources, learner));
    let rows = readings("change", 600);
    sandbox.write("0.csv", csv(&rows[..300]));
    sandbox.write("1.csv", csv(&rows[300..]));
    sandbox.ok("up net.toml --name t --metrics");
    sandbox.ok("publish t s0 0.csv");
    when_covered(&sandbox, 600);

    sandbox.write("net.toml", network(TERMS, &sources, learner));
    sandbox.ok("apply t net.toml");
    let result = when_covered(&sandbox, 600);
    let mean = list(&model(&result, "lab")["mean"]);
    assert!(
        mean.len() == 9 && (number(&mean[4]) - least_squares(&rows)[4]).abs() < 1e-3,
        "{result:#}"
    );
    let saved = std::fs::read_dir(sandbox.node_path("lab", "state"))
        .unwrap()
        .flatten();
    let names = Vec::from_iter(saved.map(|file| file.file_name().display().to_string()));
    assert!(
        names.iter().filter(|name| name.ends_with(".state")).count() == 2,
        "{names:?}"
    );
    eventually("a source's error", || {
        metrics(text(&node(&result, "lab")["metrics"])).find("dedn_source_prediction_error{")
    });
}

#[test]
fn a_doubt_that_twelve_sources_share_is_one_warning_about_a_column() {
    let files = Vec::from_iter((0..12).map(|place| readings(&place.to_string(), 200)));
    let sandbox = recorded(
        "['x', 'x * x', 'direction', 'category(mode)']",
        &Vec::from_iter(files.iter().map(Vec::as_slice)),
        "",
    );
    let result = sandbox.json("run net.toml --steps 2");
    let said = warning(&result, "put cycle(direction, 360) in `terms`").unwrap();
    assert!(
        list(&result["warnings"]).len() == 1 && said.contains("s11") && said.contains("s9"),
        "{:#}",
        result["warnings"]
    );
}

#[test]
fn a_fault_is_named_and_a_valid_range_mends_it() {
    let mut rows = readings("fault", 1000);
    rows[400..510]
        .iter_mut()
        .for_each(|reading| reading.x += 1675.0);
    let sandbox = recorded(
        "['x * x', 'cycle(direction, 360)', 'category(mode)']",
        &[&rows],
        "",
    );
    let result = sandbox.json("run net.toml");
    let said = warning(&result, "`valid`").unwrap_or_else(|| panic!("{:#}", result["warnings"]));
    assert!(
        said.contains("\"x\"") && !result["warnings"].to_string().contains("half_life"),
        "{:#}",
        result["warnings"]
    );
    sandbox.write(
        "net.toml",
        sandbox
            .read("net.toml")
            .replace("columns.mode", "columns.x.valid = [0, 84]\ncolumns.mode"),
    );
    let result = sandbox.json("run net.toml");
    assert!(
        result["warnings"].is_null()
            && (number(&result["models"][0]["mean"][0]) - 0.3).abs() < 0.005,
        "{result:#}"
    );
}

#[test]
fn dependent_rows_widen_the_intervals_of_files_and_feeds_alike() {
    let (mut rng, mut error, mut rows) =
        (keyed_rng(0, &["dependent"]), 0.0, readings("slow", 1024));
    for reading in &mut rows {
        error = 0.9 * error + 0.19_f64.sqrt() * rng.sample::<f64, _>(StandardNormal);
        reading.y = 2.0 * reading.x + error;
    }
    for (source, summaries) in [
        ("data = '0.csv'", false),
        ("data = '0.csv'", true),
        ("live = true", false),
        ("live = true", true),
    ] {
        let sandbox = Sandbox::with(&network(
            "['x']",
            &[source.into()],
            &format!("summaries = {summaries}"),
        ));
        sandbox.write("0.csv", csv(&rows));
        sandbox.ok("up net.toml --name t");
        if source.starts_with("live") {
            sandbox.ok("publish t s0 0.csv --pace");
        }
        // The mean's variance is (1 + 0.9) / (1 − 0.9) times that of independent rows.
        let exact = 19.0 / 1024.0;
        eventually("wider intervals", || {
            let result = when_covered(&sandbox, 1024);
            (0.5 * exact..2.5 * exact)
                .contains(&number(&result["models"][0]["variance"][1]))
                .then_some(())
        });
    }
}

#[test]
fn init_finds_curves_that_score_well_and_a_far_prediction_is_doubted() {
    let sandbox = Sandbox::new();
    sandbox.write("site.csv", csv(&readings("init", 900)));
    sandbox.write("new.csv", csv(&readings("new", 500)));
    let init = |flags: &str| sandbox.said(&format!("init site.csv --label y {flags}"));
    assert!(init("-o lines.toml").contains("with --curves"));
    assert!(
        !sandbox.read("lines.toml").contains("terms")
            && init("--curves -o net.toml").contains("line")
    );
    sandbox.ok("up net.toml --name t");
    assert_eq!(when_covered(&sandbox, 900)["warnings"], Value::Null);
    let score = sandbox.json("score t lab new.csv");
    assert!(
        number(&score["rmse"]) < 0.65 && (0.92..0.98).contains(&number(&score["coverage"])),
        "{score}"
    );

    sandbox.write("far.csv", "x,direction,mode\n30,5000,eco\n");
    let said = sandbox.said("predict t lab far.csv");
    assert!(
        said.contains("\"x\"") && said.contains("far outside") && !said.contains("direction"),
        "{said}"
    );
    sandbox.ok("status t --out out");
    assert!(sandbox.read("out/report.html").matches("<polygon").count() >= 3);
}
