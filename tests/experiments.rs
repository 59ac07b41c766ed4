//! `dedn compare`, `dedn sweep` and `dedn reproduce`, at small sizes.

use std::collections::BTreeMap;

use crate::harness::result::{list, number};
use crate::harness::{RING, Sandbox};

type Row = BTreeMap<String, String>;

fn rows(sandbox: &Sandbox, file: &str) -> Vec<Row> {
    csv::Reader::from_path(sandbox.path(file))
        .unwrap()
        .deserialize()
        .map(Result::unwrap)
        .collect()
}

fn column(rows: &[Row], name: &str) -> Vec<f64> {
    rows.iter().map(|row| row[name].parse().unwrap()).collect()
}

#[test]
fn a_comparison_sums_up_the_plans_that_plan_gives() {
    let sandbox = Sandbox::with(RING);
    let document =
        sandbox.json("compare net.toml --algorithms maxtp,dfw-admm --seeds 2 --seed 5 --out out");
    let (runs, summary) = (
        rows(&sandbox, "out/runs.csv"),
        rows(&sandbox, "out/summary.csv"),
    );
    assert_eq!(
        (runs.len(), summary.len(), list(&document["summary"]).len()),
        (4, 2, 2)
    );
    let [a, b] = [5, 6]
        .map(|seed| number(&sandbox.json(&format!("plan net.toml --seed {seed}"))["utility"]));
    assert_eq!(
        [column(&runs, "utility")[0], column(&runs, "utility")[2]],
        [a, b]
    );
    assert!((column(&summary, "utility")[0] - (a + b) / 2.0).abs() < 1e-9);
    assert!((column(&summary, "utility_se")[0] - (a - b).abs() / 2.0).abs() < 1e-9);
    assert!((0.95..1.0).contains(&column(&summary, "share_of_bound")[0]));
}

#[test]
fn a_networks_name_stays_text() {
    let sandbox = Sandbox::with(RING);
    sandbox.write("=1+1.toml", RING);
    sandbox.write("<script>&.toml", RING);
    sandbox.ok("compare =1+1.toml '<script>&.toml' --algorithms maxtp --seeds 1 --out out");
    for file in ["out/runs.csv", "out/summary.csv"] {
        let names: Vec<String> = rows(&sandbox, file)
            .into_iter()
            .map(|row| row["network"].clone())
            .collect();
        assert_eq!(names, ["'=1+1", "<script>&"]);
    }
    for file in [
        "out/utility.svg",
        "out/infeasibility.svg",
        "out/estimation-error.svg",
        "out/report.html",
    ] {
        assert!(
            sandbox.read(file).contains("&lt;script&gt;&amp;")
                && !sandbox.read(file).contains("<script>&"),
            "{file}"
        );
    }
}

#[test]
fn a_diverged_run_is_a_finding() {
    let sandbox = Sandbox::example_on_shortest_paths();
    let table = sandbox
        .ok("sweep step-size net.toml --values 50,0.01 --algorithms dmaxtp --seeds 1 --out out");
    let runs = rows(&sandbox, "out/runs.csv");
    assert_eq!(
        [&runs[0]["state"], &runs[1]["state"], &runs[1]["utility"]],
        ["steady", "diverged", ""]
    );
    assert!(table.contains("no plan"), "{table}");
}

#[test]
fn more_data_or_more_learners_are_worth_more() {
    let sandbox = Sandbox::new();
    sandbox.ok("generate hypercube --nodes 16 --sources 2 --learners 2 --types 1 --dimension 1 -o net.toml");
    for (setting, values) in [
        ("source-rate", "0,1,4"),
        ("sources", "1,2,3"),
        ("learners", "1,3,6"),
    ] {
        sandbox
            .ok(&format!("sweep {setting} net.toml --values {values} --algorithms fw --steps 10 --seeds 2 --out out"));
        let utilities = column(&rows(&sandbox, "out/summary.csv"), "utility");
        assert!(
            utilities.len() == 3 && utilities.is_sorted_by(|a, b| a < b),
            "{setting}: {utilities:?}"
        );
    }
}

#[test]
fn bad_values_are_refused_before_any_work() {
    let sandbox = Sandbox::with(RING);
    for (line, words) in [
        (
            "sweep sources net.toml --values 2,50",
            "50 sources do not fit on 5 connected nodes",
        ),
        ("sweep learners net.toml --values 1.5", "whole number"),
        (
            "sweep source-rate net.toml --values inf",
            "`rate` is inf, but must be 0 or from",
        ),
        (
            "sweep step-size net.toml --values 0",
            "is 0, but must be from 1e-12 to 1000000",
        ),
        (
            "sweep step-size net.toml --step-size 0.1",
            "give it with --values",
        ),
        ("sweep step-size net.toml --algorithms fw", "no step size"),
        ("compare net.toml missing.toml", "missing.toml"),
        ("reproduce missing.graphml", "missing.graphml"),
    ] {
        sandbox.fails(&format!("{line} --out out"), 2, words);
        assert!(!sandbox.path("out").exists());
    }
}

#[test]
#[ignore = "needs half a minute"]
fn reproduce_makes_the_comparison_and_four_sweeps() {
    let sandbox = Sandbox::example_on_shortest_paths();
    sandbox.ok("reproduce net.toml --algorithms dmaxtp --rounds 100 --seeds 1 --out out");
    let comparison = rows(&sandbox, "out/comparison/summary.csv");
    assert_eq!((comparison.len(), &*comparison[6]["network"]), (7, "net"));
    for (sweep, network) in [
        ("step-size", "erdos-renyi"),
        ("source-rate", "net"),
        ("sources", "net"),
        ("learners", "small-world"),
    ] {
        let summary = rows(&sandbox, &format!("out/{sweep}/summary.csv"));
        assert!(
            summary.len() >= 4
                && summary
                    .iter()
                    .all(|row| row["network"] == network && row["setting"] == sweep)
        );
    }
}

const WIDE_LINK: &str =
    "version = 1\ndimension = 2\nlink = [{ between = ['a', 'b'], capacity = 500 }]
source = [{ node = 'a', covariance = 1, streams.t = { rate = 1000, noise_variance = 1 } }]
learner = [{ node = 'b', type = 't', prior_covariance = 1 }]";

#[test]
fn the_papers_algorithms_say_when_they_have_not_converged_and_scaling_mends_that() {
    let sandbox = Sandbox::with(WIDE_LINK);
    for algorithm in ["dmaxtp", "dfw"] {
        let [plain, scaled] = ["", "--scale"]
            .map(|flag| sandbox.json(&format!("plan net.toml --algorithm {algorithm} {flag}")));
        assert!(
            number(&plain["rates"][0]["rate"]) < 11.0
                && plain["warnings"].to_string().contains("has not converged")
        );
        assert!(
            (450.0..=500.0).contains(&number(&scaled["rates"][0]["rate"]))
                && scaled["warnings"].is_null(),
            "{scaled:#}"
        );
    }
    sandbox.ok("compare net.toml --algorithms dmaxtp,maxtp --seeds 1 --out out");
    assert_eq!(
        rows(&sandbox, "out/summary.csv")
            .iter()
            .filter(|row| !row["flaw"].is_empty())
            .count(),
        1
    );
}

#[test]
fn another_programs_rates_stand_beside_the_algorithms() {
    let sandbox = Sandbox::with(WIDE_LINK);
    for (name, rate) in [("half", 250), ("double", 1000)] {
        sandbox.write(
            name,
            format!(
                r#"{{"rates": [{{"source": "a", "learner": "b", "type": "t", "rate": {rate}}}]}}"#
            ),
        );
    }
    sandbox.ok("compare net.toml --algorithms maxtp --seeds 1 --with half=half --with double=double --out out");
    let summary = rows(&sandbox, "out/summary.csv");
    let [full, _, half] = column(&summary, "utility")[..] else {
        panic!("{summary:?}")
    };
    // Each of the two coefficients has half the information.
    assert!((full - half - 2.0 * 2_f64.ln()).abs() < 0.03, "{summary:?}");
    assert!(
        summary[2]["flaw"].is_empty() && summary[1]["flaw"].contains("infeasible"),
        "{summary:?}"
    );
}

#[test]
fn capacity_moves_the_utility_and_delay_the_time() {
    let sandbox = Sandbox::with(WIDE_LINK);
    sandbox
        .ok("sweep capacity net.toml --values 100,200 --algorithms dfw-admm --seeds 1 --out out");
    let utility = column(&rows(&sandbox, "out/summary.csv"), "utility");
    assert!(
        (utility[1] - utility[0] - 2.0 * 2_f64.ln()).abs() < 0.05,
        "{utility:?}"
    );
    sandbox
        .ok("sweep delay net.toml --values 0.1,0.2,0.3 --algorithms dfw-admm --seeds 1 --out out");
    let seconds = column(&rows(&sandbox, "out/summary.csv"), "network_seconds");
    let steps = [seconds[1] - seconds[0], seconds[2] - seconds[1]];
    assert!(
        steps[0] > 10.0 && (steps[1] / steps[0] - 1.0).abs() < 0.05,
        "{seconds:?}"
    );
}
