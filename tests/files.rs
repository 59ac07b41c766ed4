//! `dedn check`, `generate` and `import`.

use std::{fs, os::unix::fs::symlink};

use serde_json::json;

use crate::harness::{Sandbox, data_file, result::number};

const RECORDED: &str = r#"version = 1
features = ["wind"]
intercept = true
link = [{ between = ["roof", "lab"], capacity = 5 }, { between = ["far", "away"], capacity = 5 }]
source = [{ node = "roof", data = "roof.csv", streams.ozone = { rate = 8 } }]
learner = [{ node = "lab", type = "ozone", prior_covariance = 1 }, { node = "far", type = "ozone", prior_covariance = 1 }]
"#;

#[test]
fn check_counts_warns_and_opens_the_data() {
    let sandbox = Sandbox::with(RECORDED);
    sandbox.fails("check net.toml", 2, "roof.csv: cannot be read");
    sandbox.write("roof.csv", "wind,ozone\n0,1\n1,high\n");
    sandbox.fails(
        "check net.toml",
        2,
        "roof.csv:3: \"high\" in column \"ozone\" is not a number",
    );

    sandbox.write("roof.csv", "wind,ozone\n0,1\n1,2\n2,5\n3,6\n4,NA\n");
    let summary = sandbox.json("check net.toml");
    assert_eq!(
        ["nodes", "links", "sources", "learners", "paths"].map(|key| &summary[key]),
        [4, 2, 1, 2, 1]
    );
    assert_eq!(
        ["rows", "skipped"].map(|key| &summary["recordings"][0][key]),
        [4, 1]
    );
    assert_eq!(
        summary["warnings"],
        json!([
            "no source can reach the learner of \"ozone\" at \"far\"",
            "\"away\" is in one link, and has no role"
        ])
    );
}

#[test]
fn generate_is_seeded_and_a_failure_keeps_the_old_file() {
    let sandbox = Sandbox::new();
    sandbox.ok("generate ring --nodes 4 --dimension 3 -o new/ring.toml");
    let written = sandbox.read("new/ring.toml");
    assert_eq!(sandbox.ok("generate ring --nodes 4 --dimension 3"), written);
    assert!(number(&sandbox.json("plan new/ring.toml")["utility"]) > 0.0);

    sandbox.fails(
        "generate ring --nodes 4 --sources 5 -o new/ring.toml",
        2,
        "5 sources do not fit",
    );
    sandbox.fails(
        "generate rnig -o new/ring.toml",
        2,
        "did you mean \"ring\"?",
    );
    assert_eq!(sandbox.read("new/ring.toml"), written);

    symlink("new/ring.toml", sandbox.path("link.toml")).unwrap();
    sandbox.ok("generate ring --nodes 4 --dimension 3 --seed 1 -o link.toml");
    assert_ne!(
        sandbox.read("new/ring.toml").lines().last(),
        written.lines().last()
    );
    assert_eq!(fs::read_dir(sandbox.path("new")).unwrap().count(), 1);
}

#[test]
fn import_fits_its_defaults_to_the_graph_and_keeps_the_topology() {
    let sandbox = Sandbox::new();
    sandbox.write("edges.csv", "from,to\n<script>,=1+1\n");
    sandbox.ok("import edges.csv --dimension 2 -o net.toml");
    assert_eq!(sandbox.json("check net.toml")["paths"], 4);
    assert!(
        sandbox
            .read("net.toml")
            .contains("# - drew capacities from 5 to 8")
    );
    sandbox.fails(
        "import edges.csv --learners 3",
        2,
        "3 learners do not fit on 2 connected nodes",
    );
    sandbox.fails(
        "import edges.csv -o ./edges.csv",
        2,
        "would replace the topology",
    );
}

#[test]
#[ignore = "needs DEDN_DATA"]
fn every_published_topology_imports_and_plans() {
    let sandbox = Sandbox::new();
    let facts = fs::read_to_string(data_file("topologies/facts.tsv")).unwrap();
    assert!(facts.lines().count() > 1);
    for file in facts
        .lines()
        .skip(1)
        .filter_map(|line| line.split('\t').next())
    {
        fs::copy(data_file(&format!("topologies/{file}")), sandbox.path(file)).unwrap();
        sandbox.ok(&format!(
            "import {file} --link-speeds --dimension 6 -o net.toml"
        ));
        let plan = sandbox.json("plan net.toml");
        assert!(
            number(&plan["utility"]) > 0.0 && number(&plan["max_load"]) <= 1.0 + 1e-9,
            "{file}"
        );
    }
}
