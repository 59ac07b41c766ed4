//! Labs whose links are slow, stalled or metered, and whose sites are leaves.

use std::fs;

use serde_json::Value;

use super::lab::{
    assert_each_row_once, await_warning, count, faults, network, publish, settled, status_when, up,
};
use super::rows::line;
use super::sensor::Sensor;
use crate::harness::result::{assert_plan, link, list, node, number, text};
use crate::harness::{Sandbox, data_file, grpc};

/// A `network` with these `keys` for the link from the site.
fn with_first_link(network: &str, keys: &str) -> String {
    network.replace("'hub'], capacity = 1e5", &format!("'hub'], {keys}"))
}

fn epochs(result: &Value, name: &str) -> u64 {
    let status = grpc::status(text(&node(result, name)["address"]), name, None);
    status.unwrap().counters.unwrap().epochs
}

#[test]
fn a_leaf_loses_no_row_and_its_outages_start_no_epoch() {
    let network = with_first_link(&network("leaf = true", ""), "capacity = 1e5, timeout = 1");
    let sandbox = up(&network, "");
    let first = sandbox.steady("t");
    assert_plan(&sandbox, &first, "net.toml --steps 2");
    publish(&sandbox, 0..50);
    faults(&sandbox, &["kill site", "start site"]);
    sandbox.ok("fault t stall site hub");
    publish(&sandbox, 50..100);
    status_when(&sandbox, "the stall to be noticed", |result| {
        link(result, "hub", "site")["state"] == "down"
    });
    let result = faults(&sandbox, &["heal site hub"]);
    settled(&sandbox, 100);
    assert_eq!(epochs(&result, "lab"), epochs(&first, "lab"));

    faults(&sandbox, &["kill hub"]);
    publish(&sandbox, 100..150);
    faults(&sandbox, &["start hub"]);
    assert_each_row_once(&sandbox, 150);
}

#[test]
fn rows_cross_an_emulated_modem_in_batches() {
    let keys =
        "capacity = '9.6 kbit/s', batch = 2, emulate = { bandwidth = '9.6 kbit/s', delay = 0.3 }";
    let network = with_first_link(&network("leaf = true", ""), keys)
        .replace("rate = 1e5", "rate = '1200/min'");
    let sandbox = up(&network, "");
    Sensor::start(&sandbox, 0..60, 15, line).finish();
    let result = assert_each_row_once(&sandbox, 60);
    let modem = link(&result, "site", "hub");
    assert!(
        count(&modem["bytes"]) > 1000 && number(&modem["delivered_rate"]) > 0.0,
        "{modem}"
    );
    assert!(number(&result["streams"][0]["arrival_rate"]) > 0.0);
}

#[test]
fn the_simulator_gives_the_time_and_the_bytes_of_a_plan_over_a_slow_link() {
    let planned = |keys: &str| {
        Sandbox::with(&with_first_link(&network("", ""), keys)).json("plan net.toml --steps 2")
    };
    let [near, far] =
        [0.1, 0.3].map(|delay| planned(&format!("capacity = 1e5, emulate.delay = {delay}")));
    // Each round crosses the link both ways.
    let least = 2.0 * 0.2 * number(&far["rounds"]);
    let more = number(&far["network_seconds"]) - number(&near["network_seconds"]);
    assert!((least..2.0 * least).contains(&more), "{more} for {least}");
    assert!(count(&far["bytes"]) > 52 * count(&far["messages"]));
}

#[test]
fn a_slowed_link_is_named_and_planned_around_until_it_is_healed() {
    let sandbox = up(
        "version = 1\ndimension = 2\nlearner = [{ node = 'lab', type = 'y' }]
source = [{ node = 'site', covariance = 1, streams.y = { rate = 1000, noise_variance = 1 } }]
link = [
    { between = ['site', 'lab'], capacity = 1000 },
    { between = ['site', 'relay'], capacity = 800 },
    { between = ['relay', 'lab'], capacity = 800 },
]",
        "",
    );
    let await_path = |nodes: usize| {
        status_when(&sandbox, "another route", |result| {
            result["state"] == "steady" && list(&result["rates"][0]["path"]).len() == nodes
        })
    };
    await_path(2);
    sandbox.ok("fault t slow site lab --bandwidth '2 kB/s' --delay 0.01");
    await_warning(&sandbox, "the link to \"lab\" is slower");
    let result = await_path(3);
    assert!(number(&link(&result, "site", "lab")["capacity"]) < 2000.0 / 16.0);
    sandbox.ok("fault t heal site lab");
    assert_eq!(list(&await_path(2)["warnings"]).len(), 0);

    sandbox.fails("fault t slow site lab", 2, "--bandwidth");
    sandbox.fails("fault t slow site lab --bandwidth 5", 2, "kbit/s");
}

#[test]
fn a_silent_sensor_leaves_the_bottleneck_to_a_working_one() {
    let network = network("", "")
        .replace("'lab'], capacity = 1e5", "'lab'], capacity = 20")
        .replace(
            "link = [",
            "link = [{ between = ['mute', 'hub'], capacity = 100 }, ",
        )
        + "[[source]]\nnode = 'mute'\nlive = true\ncovariance = [8, 3, 1]\nstreams.y = { rate = 20, noise_variance = 1 }";
    let sandbox = up(&network, "");
    let sensor = Sensor::start(&sandbox, 0..u64::MAX, 25, line);
    await_warning(&sandbox, "is silent");
    status_when(&sandbox, "its share to move", |result| {
        let streams = list(&result["streams"]);
        streams
            .iter()
            .any(|stream| stream["source"] == "site" && number(&stream["rate"]) > 19.0)
    });
    sensor.stop();
}

#[test]
#[ignore = "needs the reference data in DEDN_DATA"]
fn real_readings_and_their_times_come_out_with_the_same_bits() {
    let file = fs::read_dir(data_file("sensors/ireland"))
        .unwrap()
        .flatten()
        .map(|entry| entry.path());
    let file = fs::read_to_string(
        file.filter(|path| path.extension().is_some_and(|end| end == "csv"))
            .min()
            .unwrap(),
    )
    .unwrap();
    let lines = Vec::from_iter(
        file.lines()
            .filter(|line| !line.contains(",,") && !line.contains("NA"))
            .take(3001),
    );
    let columns = Vec::from_iter(lines[0].split(','));
    let [tag, features @ .., label] = &columns[..] else {
        panic!("{columns:?}");
    };
    let sandbox = up(
        &format!(
            "version = 1\nfeatures = {features:?}\nlearner = [{{ node = 'lab', type = '{label}' }}]
link = [{{ between = ['site', 'lab'], capacity = 1e5, batch = 0.5 }}]
[[source]]\nnode = 'site'\nlive = true\nleaf = true\ntag = '{tag}'\nstreams.{label}.rate = 1e5"
        ),
        "",
    );
    sandbox.write("rows.csv", lines.join("\n") + "\n");
    sandbox.ok("publish t site rows.csv");
    settled(&sandbox, 3000);
    let printed = sandbox.ok("samples t lab --json");
    assert_eq!(printed.lines().count(), 3000);
    for (sample, line) in printed.lines().zip(&lines[1..]) {
        let (sample, mut cells): (Value, _) =
            (serde_json::from_str(sample).unwrap(), line.split(','));
        assert_eq!(sample["tag"], cells.next().unwrap());
        for (column, cell) in columns[1..].iter().zip(cells) {
            // The CSV reader takes -0.0 for 0.
            let read = cell.parse::<f64>().unwrap() + 0.0;
            assert_eq!(number(&sample[column]).to_bits(), read.to_bits());
        }
    }
}
