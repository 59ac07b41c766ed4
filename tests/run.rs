//! `dedn run`: real daemons give the simulator's plan, carry what it says, and leave nothing behind.

use std::fs;

use rustix::process::Signal;
use serde_json::Value;

use crate::harness::{
    RING, Sandbox, data_file,
    result::{assert_plan, link, list, model, models, number, text},
    signal, until,
};

const PAPER_NETWORKS: [&str; 9] = [
    "abilene",
    "balanced-tree",
    "dtelekom",
    "erdos-renyi",
    "geant",
    "grid",
    "hypercube",
    "small-world",
    "star",
];

const PAPER_ALGORITHMS: [&str; 4] = ["dfw", "dpga", "dmaxtp", "dmaxfair"];

#[track_caller]
fn assert_run_is_plan(sandbox: &Sandbox, arguments: &str) {
    assert_plan(
        sandbox,
        &sandbox.json(&format!("run {arguments} --stream 0")),
        arguments,
    );
    assert_clean(sandbox);
}

#[track_caller]
fn assert_clean(sandbox: &Sandbox) {
    assert_eq!((sandbox.daemons(), sandbox.labs()), (vec![], vec![]));
}

#[test]
fn the_example_plans_streams_and_reports() {
    let sandbox = Sandbox::example();
    let table = sandbox.ok("run net.toml --seed 3 --out out");
    assert!(table.contains("new-york"), "{table}");
    let result: Value = serde_json::from_str(&sandbox.read("out/result.json")).unwrap();
    assert_plan(&sandbox, &result, "net.toml --seed 3");
    assert_eq!(list(&result["nodes"]).len(), 11);
    assert!(
        models(&sandbox, &result)
            .iter()
            .all(|model| number(&model["learnt"]) > 0.0)
    );
    assert!(sandbox.read("out/report.html").contains("new-york"));
    assert_clean(&sandbox);
}

fn assert_reference_runs_are_plans(names: &[&str]) {
    for name in names {
        let file = data_file(&format!("networks/{name}.toml"));
        assert_run_is_plan(&Sandbox::with_file(&file), "net.toml");
    }
}

#[test]
#[ignore = "needs DEDN_DATA"]
fn two_paper_networks_get_the_simulators_plan() {
    assert_reference_runs_are_plans(&["abilene", "geant"]);
}

#[test]
#[ignore = "needs DEDN_DATA, and some minutes"]
fn long_all_paper_networks_get_the_simulators_plan() {
    assert_reference_runs_are_plans(&PAPER_NETWORKS);
}

#[test]
fn the_paper_algorithms_get_the_simulators_plan() {
    let sandbox = Sandbox::example();
    for algorithm in PAPER_ALGORITHMS {
        let steps = if algorithm.starts_with("dmax") {
            ""
        } else {
            "--steps 4"
        };
        assert_run_is_plan(
            &sandbox,
            &format!("net.toml --algorithm {algorithm} --rounds 60 {steps}"),
        );
    }
}

#[test]
#[ignore = "needs DEDN_DATA, and some minutes"]
fn long_the_paper_algorithms_as_published_get_the_simulators_plan() {
    let sandbox = Sandbox::with_file(&data_file("networks/abilene.toml"));
    for algorithm in PAPER_ALGORITHMS {
        assert_run_is_plan(&sandbox, &format!("net.toml --algorithm {algorithm}"));
    }
}

#[test]
fn any_name_will_do() {
    let names = [
        ("north", "São Paulo"),
        ("south", "../$(x) 100%"),
        ("east", "北京"),
        ("west", "são paulo"),
        ("relay", "0"),
    ];
    let sandbox = Sandbox::with(&names.iter().fold(RING.into(), |text: String, (old, new)| {
        text.replace(old, new)
    }));
    assert_plan(
        &sandbox,
        &sandbox.json("run net.toml --stream 0 --tls"),
        "net.toml",
    );
}

#[test]
fn counts_follow_the_plan_and_a_shared_link_carries_one_copy() {
    let sandbox = Sandbox::with(
        r#"version = 1
        dimension = 2
        link = [
            { between = ["source", "fork"], capacity = 3000 },
            { between = ["fork", "wide"], capacity = 2000 },
            { between = ["fork", "narrow"], capacity = 800 },
        ]
        source = [{ node = "source", covariance = 1, streams.t = { rate = 5000, noise_variance = 1 } }]
        learner = [{ node = "wide", type = "t", prior_covariance = 1 }, { node = "narrow", type = "t", prior_covariance = 1 }]"#,
    );
    let result = sandbox.json("run net.toml --stream 2");
    let poisson =
        |count: &Value, rate: f64| (number(count) - 2.0 * rate).abs() < 4.5 * (2.0 * rate).sqrt();
    for (learner, rate) in [("wide", 2000.0), ("narrow", 800.0)] {
        let count = &model(&result, learner)["samples"]["source"];
        assert!(poisson(count, rate), "{learner} learnt {count}");
        assert_eq!(link(&result, "fork", learner)["sent"], *count);
    }
    assert_eq!(
        link(&result, "source", "fork")["sent"],
        link(&result, "fork", "wide")["sent"]
    );
    assert!(
        list(&result["links"])
            .iter()
            .all(|link| link["dropped"] == 0 && (link["load"] != 0.0 || link["sent"] == 0))
    );
}

#[test]
#[ignore = "needs DEDN_DATA"]
fn beijing_learns_nearly_what_all_the_data_would_teach() {
    let sandbox = Sandbox::with_file(&data_file("networks/beijing.toml"));
    let result = sandbox.json("run net.toml");
    assert_plan(&sandbox, &result, "net.toml");

    let reference = fs::read_to_string(data_file("networks/reference.tsv")).unwrap();
    let cells = |start: &str| {
        reference
            .lines()
            .find(|line| line.starts_with(start))
            .unwrap()
            .split('\t')
    };
    let best: f64 = cells("network")
        .zip(cells("beijing"))
        .find(|cell| cell.0 == "best_utility")
        .unwrap()
        .1
        .parse()
        .unwrap();
    assert!(
        number(&result["utility"]) >= 0.995 * best,
        "{} of {best}",
        result["utility"]
    );

    for model in models(&sandbox, &result) {
        let (column, least_squares) = match text(&model["type"]) {
            "pm25" => ("PM2.5", 46.48),
            "no2" => ("NO2", 23.09),
            _ => ("O3", 41.24),
        };
        let ratio = error_at_all_stations(
            column,
            &list(&model["mean"]).iter().map(number).collect::<Vec<_>>(),
        ) / least_squares;
        println!(
            "{}: {ratio:.3} times the error of least squares",
            model["learner"]
        );
        assert!((0.999..=1.35).contains(&ratio));
    }
}

/// The root-mean-square error of a model, by a reading of the files that shares no code with the daemons'.
fn error_at_all_stations(column: &str, mean: &[f64]) -> f64 {
    let (mut sum, mut rows) = (0.0, 0.0);
    let files = fs::read_dir(data_file("sensors")).unwrap().flatten();
    for file in files.filter(|file| file.file_name().to_string_lossy().starts_with("beijing-")) {
        let mut reader = csv::Reader::from_path(file.path()).unwrap();
        let header = reader.headers().unwrap().clone();
        let places = ["TEMP", "DEWP", "PRES", "WSPM", "SO2", "CO", column]
            .map(|name| header.iter().position(|h| h == name).unwrap());
        for record in reader.records().map(Result::unwrap) {
            if let Ok(row) = places
                .iter()
                .map(|&place| record[place].parse())
                .collect::<Result<Vec<f64>, _>>()
            {
                let predicted = mean[6] + (0..6).map(|i| mean[i] * row[i]).sum::<f64>();
                (sum, rows) = (sum + (predicted - row[6]).powi(2), rows + 1.0);
            }
        }
    }
    (sum / rows).sqrt()
}

#[test]
fn an_interrupted_run_leaves_nothing() {
    let sandbox = Sandbox::with(RING);
    for which in [Signal::INT, Signal::TERM] {
        let mut run = sandbox.spawn("run net.toml --stream 600");
        until("a daemon", || !sandbox.daemons().is_empty());
        run.signal(which);
        assert_eq!(run.wait().code(), Some(1), "{}", run.log());
        assert_clean(&sandbox);
    }
}

#[test]
fn a_killed_run_leaves_nothing() {
    let sandbox = Sandbox::with(RING);
    let mut run = sandbox.spawn("run net.toml --stream 600");
    run.await_log("streaming");
    run.signal(Signal::KILL);
    until("the lab to go", || {
        sandbox.daemons().is_empty() && sandbox.labs().is_empty()
    });
}

#[test]
fn a_dead_or_frozen_daemon_is_named() {
    let sandbox = Sandbox::with(RING);
    for (which, words) in [
        (Signal::KILL, "the daemon of relay has stopped"),
        (Signal::STOP, "relay does not answer"),
    ] {
        // A plan of this length is still under way when the signal comes.
        let mut run = sandbox.spawn("run net.toml --rounds 1000000 --patience 3");
        until("the daemons", || sandbox.daemons().len() == 5);
        let is_relay = |pid: &u32| {
            fs::read_to_string(format!("/proc/{pid}/cmdline"))
                .unwrap()
                .contains("/relay/")
        };
        signal(sandbox.daemons().into_iter().find(is_relay).unwrap(), which);
        assert_eq!(run.wait().code(), Some(1));
        assert!(run.log().contains(words), "{}", run.log());
        assert_clean(&sandbox);
    }
}

#[test]
fn bad_input_starts_nothing() {
    let sandbox = Sandbox::with(RING);
    sandbox.write("bad.csv", "a,t\n1,2\n3,much\n");
    sandbox.write(
        "recorded.toml",
        r#"version = 1
        features = ["a"]
        link = [{ between = ["s", "l"], capacity = 1 }]
        source = [{ node = "s", data = "bad.csv", streams.t = { rate = 1 } }]
        learner = [{ node = "l", type = "t", prior_covariance = 1 }]"#,
    );
    sandbox.fails("run recorded.toml", 2, "bad.csv:3");
    sandbox.fails("run absent.toml", 2, "absent.toml");
    sandbox.fails("run net.toml --algorithm fw", 2, "centralised");
    sandbox.fails("run net.toml --stream NaN", 2, "seconds");
    sandbox.fails("run net.toml --out net.toml", 2, "cannot write into");
    sandbox.fails("up net.toml --name ../x", 2, "cannot name a lab");
    assert_clean(&sandbox);
}

#[test]
fn a_closed_pipe_neither_hides_a_failure_nor_cuts_the_work_short() {
    let sandbox = Sandbox::with(RING);
    assert_eq!(sandbox.status_unread("run net.toml --stream 0"), Some(0));
    let diverging = "run net.toml --stream 0 --algorithm dfw --step-size 100 --steps 1";
    sandbox.fails(diverging, 1, "diverged");
    assert_eq!(sandbox.status_unread(diverging), Some(1));
    assert_eq!(sandbox.status_unread("run absent.toml"), Some(2));
    sandbox.write("edges.csv", "from,to\na,b\n");
    assert_eq!(
        sandbox.status_unread("import edges.csv --dimension 2 -o imported.toml"),
        Some(0)
    );
    sandbox.ok("check imported.toml");
}

#[test]
fn a_missing_or_stopped_docker_gets_a_plain_message() {
    let sandbox = Sandbox::with(RING);
    for (variable, value) in [
        ("PATH", "/nonexistent".into()),
        (
            "DOCKER_HOST",
            format!("unix://{}", sandbox.path("none").display()),
        ),
    ] {
        let output = sandbox
            .command("run net.toml --runtime docker")
            .env(variable, value)
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains("Docker cannot be used"));
    }
    assert_clean(&sandbox);
}
