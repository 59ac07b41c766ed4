//! Recorded files, through a link that carries few of their rows.

use std::{fs, path::PathBuf, time::Instant};

use serde_json::Value;

use super::lab::{SUMMARIES, apply, count, covered, restart, status_when, up};
use super::rows::{assert_exact, least_squares, row, vector};
use crate::harness::result::model;
use crate::harness::{Sandbox, data_file};

/// Files, each of which is a source.
struct Sites {
    files: Vec<PathBuf>,
    features: &'static [&'static str],
    label: &'static str,
}

impl Sites {
    /// Three files in `sandbox`, of 2,000 rows each, whose levels and slopes differ.
    fn generated(sandbox: &Sandbox) -> Self {
        let file = |site: u64| {
            let line =
                |[a, b, y]: [f64; 3]| format!("{a},{b},{}\n", y + site as f64 * (0.3 + 0.05 * a));
            let lines: String = (site * 2000..(site + 1) * 2000)
                .map(row)
                .map(line)
                .collect();
            sandbox.write(&format!("site{site}.csv"), format!("a,b,y\n{lines}"))
        };
        Self {
            files: (0..3).map(file).collect(),
            features: &["a", "b"],
            label: "y",
        }
    }

    fn rivers() -> Self {
        let entries = fs::read_dir(data_file("sensors/rivers")).unwrap();
        let mut files = Vec::from_iter(entries.map(|entry| entry.unwrap().path()));
        files.sort();
        Self {
            files,
            features: &[
                "flow_yesterday",
                "rain",
                "rain_yesterday",
                "rain_30d",
                "temp",
                "evap",
            ],
            label: "flow",
        }
    }

    /// Those of all files, each with its label last.
    fn rows(&self) -> Vec<Vec<f64>> {
        let mut rows = Vec::new();
        for file in &self.files {
            let mut reader = csv::Reader::from_path(file).unwrap();
            let header = reader.headers().unwrap().clone();
            let place = |name: &&str| header.iter().position(|cell| cell == *name).unwrap();
            let places = Vec::from_iter(self.features.iter().chain([&self.label]).map(place));
            for record in reader.records().map(Result::unwrap) {
                rows.push(
                    places
                        .iter()
                        .map(|&place| record[place].parse().unwrap())
                        .collect(),
                );
            }
        }
        rows
    }

    /// All sites reach the learner through one link of this `capacity`. `stream` and `learner` are further keys.
    fn network(&self, capacity: u32, stream: &str, learner: &str) -> String {
        let Self {
            features, label, ..
        } = self;
        let mut text = format!(
            "version = 1\nfeatures = {features:?}\nintercept = true
[[link]]\nbetween = ['hub', 'lab']\ncapacity = {capacity}
[[learner]]\nnode = 'lab'\ntype = '{label}'\n{learner}\n"
        );
        for (site, file) in self.files.iter().enumerate() {
            text += &format!(
                "[[link]]\nbetween = ['site{site}', 'hub']\ncapacity = 5000
[[source]]\nnode = 'site{site}'\ndata = {file:?}\nstreams.{label} = {{ rate = 5000, {stream} }}\n"
            );
        }
        text
    }
}

/// With one noise variance for all sources, the model is that of ordinary least squares.
const EQUAL_NOISE: &str = "noise_variance = 1";

/// The model that a new lab comes to have of so many `rows`.
fn model_of(network: &str, rows: usize) -> Value {
    let began = Instant::now();
    let sandbox = up(network, "");
    let planned = began.elapsed();
    let model = model(&covered(&sandbox, rows as u64), "lab").clone();
    println!(
        "a plan after {planned:.1?}, and {rows} rows after {:.1?}, {} of them as samples",
        began.elapsed(),
        model["learnt"]
    );
    model
}

fn assert_least_squares(sites: &Sites) {
    let rows = sites.rows();
    let model = model_of(&sites.network(10, EQUAL_NOISE, SUMMARIES), rows.len());
    assert!(count(&model["learnt"]) < rows.len() as u64 / 2);
    assert_exact(&model["mean"], &least_squares(rows));
}

fn assert_partial_pooling_is_that_of_a_fast_link(sites: &Sites) {
    let rows = sites.rows().len();
    let thin = model_of(
        &sites.network(10, "", "pooling = 'partial'\nsummaries = true"),
        rows,
    );
    let fast = model_of(&sites.network(1_000_000, "", "pooling = 'partial'"), rows);
    assert!(count(&thin["learnt"]) < rows as u64 / 2 && fast["learnt"] == rows);
    for field in ["mean", "variance"] {
        assert_exact(&thin[field], &vector(&fast[field]));
        for site in (0..sites.files.len()).map(|site| format!("site{site}")) {
            assert_exact(
                &thin["by_source"][&site][field],
                &vector(&fast["by_source"][&site][field]),
            );
        }
    }
}

#[test]
fn the_model_is_least_squares_on_all_rows() {
    assert_least_squares(&Sites::generated(&Sandbox::new()));
}

#[test]
fn under_partial_pooling_the_models_are_those_of_a_fast_link() {
    assert_partial_pooling_is_that_of_a_fast_link(&Sites::generated(&Sandbox::new()));
}

#[test]
#[ignore = "needs DEDN_DATA"]
fn the_model_of_the_rivers_is_least_squares_on_all_rows() {
    assert_least_squares(&Sites::rivers());
}

#[test]
#[ignore = "needs DEDN_DATA"]
fn long_under_partial_pooling_the_models_of_the_rivers_are_those_of_a_fast_link() {
    assert_partial_pooling_is_that_of_a_fast_link(&Sites::rivers());
}

#[test]
fn run_waits_for_the_summaries() {
    let sandbox = Sandbox::new();
    let sites = Sites::generated(&sandbox);
    sandbox.write("net.toml", sites.network(10, EQUAL_NOISE, SUMMARIES));
    let result = sandbox.json("run net.toml --steps 2");
    assert_eq!(model(&result, "lab")["covered"], 6000);
    assert_exact(&model(&result, "lab")["mean"], &least_squares(sites.rows()));
}

#[test]
fn a_first_network_learns_every_row() {
    let sandbox = Sandbox::new();
    let mut sites = Sites::generated(&sandbox);
    sites.files.truncate(1);
    sandbox.ok("init site0.csv -o net.toml");
    let result = sandbox.json("run net.toml");
    let model = model(&result, "lab");
    assert!(
        model["covered"] == 2000 && count(&model["learnt"]) < 2000,
        "{model}"
    );
    assert_exact(&model["mean"], &least_squares(sites.rows()));
}

#[test]
fn samples_from_before_and_after_summaries_are_turned_on_count_once() {
    let files = Sandbox::new();
    let sites = Sites::generated(&files);
    let sandbox = up(&sites.network(50, EQUAL_NOISE, ""), "");
    let await_samples_beyond = |least: u64| {
        let result = status_when(&sandbox, "samples", |result| {
            count(&model(result, "lab")["learnt"]) > least
        });
        model(&result, "lab").clone()
    };
    let before = await_samples_beyond(30);
    assert_eq!(before["covered"], before["learnt"]);

    apply(&sandbox, &sites.network(50, EQUAL_NOISE, SUMMARIES));
    let learnt = count(&model(&covered(&sandbox, 6000), "lab")["learnt"]);
    restart(&sandbox, "lab");
    let after = await_samples_beyond(learnt + 30);
    assert_eq!(after["covered"], 6000);
    assert_exact(&after["mean"], &least_squares(sites.rows()));
}

#[test]
fn rows_that_are_appended_to_a_file_count_once() {
    let files = Sandbox::new();
    let sites = Sites::generated(&files);
    let whole = files.read("site0.csv");
    files.write(
        "site0.csv",
        String::from_iter(whole.split_inclusive('\n').take(1 + 1900)),
    );
    let network = sites.network(50, EQUAL_NOISE, SUMMARIES);
    let sandbox = up(&network, "");
    covered(&sandbox, 5900);

    files.write("site0.csv", whole);
    apply(&sandbox, &network);
    covered(&sandbox, 6000);
    restart(&sandbox, "site0");
    assert_exact(
        &model(&covered(&sandbox, 6000), "lab")["mean"],
        &least_squares(sites.rows()),
    );
}
