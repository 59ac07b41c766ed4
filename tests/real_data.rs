//! Models of real sites, against least squares on all their rows. The reading of the files and the
//! algebra here share no code with the daemons'.

use std::{collections::BTreeMap, fs, path::Path, thread};

use dedn_network::current::Network;
use nalgebra::{DMatrix, DVector};
use serde_json::Value;

use crate::harness::{
    Sandbox, data_file,
    result::{assert_plan, list, number, text},
    until,
};

/// How well one learner predicts all rows of all sites. Errors are multiples of that of least squares.
#[derive(Debug)]
struct Score {
    kind: String,
    sites_heard: usize,
    common_error: f64,
    own_error: f64,
    /// Of the 95% intervals, at the site where it is least.
    coverage: f64,
}

/// The complete rows of a file, as features with an intercept, and labels.
fn read_site(path: &Path, features: &[String], label: &str) -> (DMatrix<f64>, DVector<f64>) {
    let mut reader = csv::Reader::from_path(path).unwrap();
    let header = reader.headers().unwrap().clone();
    let names = features.iter().map(String::as_str).chain([label]);
    let places: Vec<usize> = names
        .map(|name| header.iter().position(|cell| cell == name).unwrap())
        .collect();
    let parse = |record: csv::StringRecord| {
        places
            .iter()
            .map(|&place| record[place].parse().ok())
            .collect()
    };
    let rows: Vec<Vec<f64>> = reader
        .records()
        .filter_map(|record| parse(record.unwrap()))
        .collect();
    let last = features.len();
    (
        DMatrix::from_fn(rows.len(), last + 1, |i, j| {
            if j == last { 1.0 } else { rows[i][j] }
        }),
        DVector::from_fn(rows.len(), |i, _| rows[i][last]),
    )
}

fn score(sandbox: &Sandbox, network: &Network, model: &Value) -> Score {
    let (learner, kind) = (text(&model["learner"]), text(&model["type"]));
    let mut sites = BTreeMap::new();
    for (node, source) in &network.sources {
        let label = source.streams[kind].column.as_deref().unwrap_or(kind);
        sites.insert(
            node,
            read_site(source.data.as_ref().unwrap(), &network.features, label),
        );
    }
    let size = network.dimension();
    let (mut scatter, mut moment) = (DMatrix::zeros(size, size), DVector::zeros(size));
    for (x, y) in sites.values() {
        scatter += x.transpose() * x;
        moment += x.transpose() * y;
    }
    let squares = |line: &DVector<f64>| {
        sites
            .values()
            .map(|(x, y)| (x * line - y).norm_squared())
            .sum::<f64>()
    };
    let least_squares = squares(&scatter.lu().solve(&moment).unwrap());
    let common = DVector::from_iterator(size, list(&model["mean"]).iter().map(number));

    let (mut own_squares, mut coverage) = (0.0, 1.0_f64);
    for (node, (x, y)) in &sites {
        let line = |i: usize| {
            Vec::from_iter((0..size - 1).map(|j| x[(i, j)].to_string())).join(",") + "\n"
        };
        let rows: String = (0..y.len()).map(line).collect();
        sandbox.write("ask.csv", network.features.join(",") + "\n" + &rows);
        let answers = sandbox.ok(&format!("predict lab {learner} ask.csv --source {node}"));
        let mut covered = 0.0;
        for (answer, label) in answers.lines().skip(1).zip(y) {
            let cells: Vec<f64> = answer
                .split(',')
                .map(|cell| cell.parse().unwrap())
                .collect();
            own_squares += (cells[0] - label).powi(2);
            covered += f64::from((cells[1]..cells[2]).contains(label));
        }
        coverage = coverage.min(covered / y.len() as f64);
    }
    Score {
        kind: kind.into(),
        sites_heard: model["samples"].as_object().unwrap().len(),
        common_error: (squares(&common) / least_squares).sqrt(),
        own_error: (own_squares / least_squares).sqrt(),
        coverage,
    }
}

/// Streams `net.toml` for `seconds`, and scores each learner.
fn scores(sandbox: &Sandbox, seconds: u32, flags: &str) -> (Value, Vec<Score>) {
    let planned = sandbox.json(&format!(
        "up net.toml --name lab --stream {seconds} {flags}"
    ));
    assert_plan(sandbox, &planned, &format!("net.toml {flags}"));
    until("the streams to end", || {
        let result = sandbox.steady("lab");
        list(&result["streams"])
            .iter()
            .all(|stream| stream["state"] != "flowing")
    });
    let result = sandbox.steady("lab");
    let network = Network::read(&sandbox.path("net.toml")).unwrap();
    let models = list(&result["models"]).iter();
    let scores: Vec<Score> = models
        .map(|model| score(sandbox, &network, model))
        .collect();
    assert_eq!(scores.len(), network.learners.len());
    println!("{flags}: {scores:.3?}\n{:#}", result["warnings"]);
    (result, scores)
}

fn beijing() -> Sandbox {
    Sandbox::with_file(&data_file("networks/beijing.toml"))
}

fn beijing_with_partial_pooling() -> Sandbox {
    let sandbox = beijing();
    let original = sandbox.read("net.toml");
    let lines = original.lines().map(|line| {
        if line.starts_with("prior_covariance") {
            "pooling = 'partial'"
        } else {
            line
        }
    });
    sandbox.write("net.toml", lines.collect::<Vec<_>>().join("\n"));
    sandbox
}

#[test]
#[ignore = "needs DEDN_DATA, and streams for 100 s"]
fn long_beijing_with_partial_pooling_is_right_at_every_station() {
    let sandbox = beijing_with_partial_pooling();
    assert_eq!(
        list(&sandbox.json("check net.toml")["warnings"]),
        [Value::Null; 0]
    );
    let (result, scores) = scores(&sandbox, 100, "");
    assert_eq!(list(&result["warnings"]), [Value::Null; 0]);
    for score in scores {
        let own_limit = if score.kind == "no2" { 0.96 } else { 1.03 };
        assert!(
            score.common_error <= 1.02 && score.own_error <= own_limit && score.coverage >= 0.9,
            "{score:?}"
        );
    }
}

#[test]
#[ignore = "needs DEDN_DATA, and several minutes"]
fn long_beijing_under_the_papers_model_and_a_plan_for_throughput() {
    let [paper, throughput] = thread::scope(|scope| {
        let paper = scope.spawn(|| scores(&beijing(), 100, "").1);
        let throughput = scores(&beijing_with_partial_pooling(), 100, "--algorithm dmaxtp").1;
        [paper.join().unwrap(), throughput]
    });
    let no2 = |scores: Vec<Score>| {
        scores
            .into_iter()
            .find(|score| score.kind == "no2")
            .unwrap()
    };
    let (paper, throughput) = (no2(paper), no2(throughput));
    assert!(
        paper.sites_heard < 12 && paper.common_error > 1.1,
        "{paper:?}"
    );
    assert!(throughput.common_error < 1.03, "{throughput:?}");
}

/// One multisensor device through a year. Its sensors age, so each sixth of the year stands for a site.
#[test]
#[ignore = "needs DEDN_DATA"]
fn the_seasons_of_an_italian_street_get_their_own_models() {
    const FEATURES: [&str; 4] = ["PT08.S1(CO)", "PT08.S3(NOx)", "T", "RH"];
    let original = fs::read_to_string(data_file("sensors/AirQualityUCI.csv")).unwrap();
    let plain = original
        .replace(',', ".")
        .replace(';', ",")
        .replace("-200.0", "NA")
        .replace("-200", "NA");
    let lines: Vec<&str> = plain
        .lines()
        .filter(|line| !line.starts_with(','))
        .collect();
    let sandbox = Sandbox::new();
    let mut network =
        format!("version = 1\nfeatures = {FEATURES:?}\nintercept = true\nhorizon = 2\n");
    for (season, rows) in lines[1..].chunks(lines.len().div_ceil(6)).enumerate() {
        sandbox.write(
            &format!("{season}.csv"),
            [&lines[..1], rows].concat().join("\n"),
        );
        network += &format!(
            "[[link]]\nbetween = ['s{season}', 'hub']\ncapacity = 120
            [[source]]\nnode = 's{season}'\ndata = '{season}.csv'
            streams.co = {{ rate = 60, column = 'CO(GT)' }}\nstreams.no2 = {{ rate = 60, column = 'NO2(GT)' }}\n"
        );
    }
    for kind in ["co", "no2"] {
        network += &format!(
            "[[link]]\nbetween = ['hub', '{kind}']\ncapacity = 150
            [[learner]]\nnode = '{kind}'\ntype = '{kind}'\npooling = 'partial'\n"
        );
    }
    sandbox.write("net.toml", network);
    for score in scores(&sandbox, 10, "").1 {
        assert!(
            score.sites_heard == 6 && score.own_error < 0.95 && score.coverage >= 0.9,
            "{score:?}"
        );
    }
}
