//! Labs that stay up: `up`, `status`, `logs`, `apply` and `down`.

use std::{fs, io::Write, net::TcpListener, process::Command};

use rustix::process::Signal;
use serde_json::Value;

use crate::harness::{
    RING, Running, Sandbox, eventually,
    feed::line,
    is_alive,
    result::{assert_plan, learnt, list, model, node, pid, text},
    source_file, until,
};

#[test]
fn two_labs_stream_side_by_side_with_no_launcher() {
    let sandbox = Sandbox::with(RING);
    sandbox.ok("up net.toml --name one");
    sandbox.ok("up net.toml --name two --seed 1 --log-format json");
    fs::rename(sandbox.path("net.toml"), sandbox.path("moved.toml")).unwrap();
    let first = sandbox.steady("one");
    assert_plan(&sandbox, &first, "moved.toml");
    assert_plan(&sandbox, &sandbox.steady("two"), "moved.toml --seed 1");
    assert_eq!(sandbox.json("status")["labs"][1]["running"], 5);

    assert!(
        sandbox
            .ok("logs one")
            .lines()
            .any(|line| line.starts_with("relay | "))
    );
    assert!(
        serde_json::from_str::<Value>(&sandbox.ok("logs two relay --tail 1"))
            .unwrap()
            .is_object()
    );
    sandbox.fails("logs one relai", 2, "did you mean \"relay\"");
    sandbox
        .spawn("logs two relay --follow")
        .await_log("timestamp");
    let watch = sandbox.spawn("status one --watch --json");
    until("two results", || watch.log().matches("}\n").count() >= 2);

    sandbox.ok("down two");
    assert_eq!(sandbox.daemons().len(), 5);
    assert!(learnt(&sandbox.steady("one"), "east") > learnt(&first, "east"));
    sandbox.fails("status two", 2, "is down");
    sandbox.fails("status three", 2, "there are: one, two");
}

#[test]
fn up_again_mends_a_lab_but_does_not_replace_it() {
    let sandbox = Sandbox::with(RING);
    let before = sandbox.json("up net.toml --name lab");
    sandbox.ok("fault lab kill relay");
    let after = sandbox.json("up net.toml --name lab");
    assert_plan(&sandbox, &after, "net.toml");
    assert_eq!(pid(&after, "east"), pid(&before, "east"));
    sandbox.edited("other.toml", |network| network.horizon = 3.0);
    sandbox.fails("up other.toml --name lab", 2, "dedn apply");
    sandbox.fails("up net.toml --name lab --seed 1", 2, "other flags");
}

#[test]
fn down_keeps_the_models_until_it_purges() {
    let sandbox = Sandbox::with(RING);
    // With no timed save, all that is resumed was saved on SIGTERM.
    sandbox.ok("up net.toml --name lab --save-interval 86400");
    let seen = eventually("samples", || {
        Some(learnt(&sandbox.steady("lab"), "east")).filter(|&count| count > 50)
    });
    sandbox.ok("down lab");
    sandbox.ok("down lab");
    assert!(learnt(&sandbox.json("up net.toml --name lab --stream 0"), "east") >= seen);
    sandbox.ok("down lab --purge");
    assert_eq!((sandbox.daemons(), sandbox.labs()), (vec![], vec![]));
    assert_eq!(
        learnt(&sandbox.json("up net.toml --name lab --stream 0"), "east"),
        0
    );
}

#[test]
fn a_full_log_loses_its_older_half() {
    let sandbox = Sandbox::with(&line("", ""));
    sandbox.ok("up net.toml --name t --steps 2");
    let path = sandbox.node_path("hub", "node.log");
    let filling = String::from_iter((0..1_000_000).map(|number| format!("{number:09}\n")));
    let mut log = fs::File::options().append(true).open(&path).unwrap();
    log.write_all(filling.as_bytes()).unwrap();

    sandbox.ok("fault t kill lab");
    let text = eventually("a line after those", || {
        let text = fs::read_to_string(&path).unwrap();
        text.split_once("000999999\n")
            .is_some_and(|(_, rest)| rest.contains("lab"))
            .then_some(text)
    });
    let first: u32 = text.lines().next().unwrap().parse().unwrap();
    assert!(
        (500_000..501_000).contains(&first) && text.find('\n') == Some(9),
        "{first}"
    );
}

#[test]
fn down_finds_daemons_that_were_never_recorded_and_spares_a_stranger() {
    let sandbox = Sandbox::with(RING);
    sandbox.ok("up net.toml --name lab --stream 0");
    let stranger = Running::spawn(Command::new("sleep").arg("600"));
    let mut record: Value = serde_json::from_str(&sandbox.read("home/labs/lab/lab.json")).unwrap();
    record["nodes"]["east"]["process"] = Value::Null;
    record["nodes"]["west"]["process"]["pid"] = stranger.child.id().into();
    sandbox.write("home/labs/lab/lab.json", record.to_string());
    fs::remove_file(sandbox.path("home/labs/lab/network.toml")).unwrap();
    sandbox.ok("down lab");
    assert_eq!(sandbox.daemons(), [0; 0]);
    assert!(is_alive(stranger.child.id()));
}

#[test]
fn a_start_that_is_cut_short_can_be_taken_down() {
    let sandbox = Sandbox::with(RING);
    for which in [Signal::INT, Signal::KILL] {
        let mut up = sandbox.spawn("up net.toml --name lab --rounds 1000000");
        until("a daemon", || !sandbox.daemons().is_empty());
        up.signal(which);
        assert!(!up.wait().success());
        sandbox.ok("down lab");
        assert_eq!(sandbox.daemons(), [0; 0]);
    }
}

/// The fixture's daemons ran in an earlier boot, so this is also a lab after a reboot.
#[test]
fn a_record_of_version_1_opens_and_a_newer_one_is_refused() {
    let sandbox = Sandbox::with(RING);
    let record = fs::read_to_string(source_file("tests/fixtures/lab-v1.json")).unwrap();
    sandbox.write("home/labs/old/lab.json", &record);
    sandbox.write("home/labs/old/network.toml", RING);
    assert_eq!(sandbox.json("status old")["state"], "down");
    assert_eq!(sandbox.status_unread("status old --wait 0"), Some(1));
    assert_plan(
        &sandbox,
        &sandbox.json("up net.toml --name old"),
        "net.toml",
    );

    sandbox.write(
        "home/labs/far/lab.json",
        fs::read(source_file("tests/fixtures/lab-ssh-v1.json")).unwrap(),
    );
    sandbox.fails("up net.toml --name far", 2, "has state on other machines");
    sandbox.write(
        "hosts.toml",
        "version = 1\nhost = [{ ssh = 'localhost', directory = 'elsewhere' }]",
    );
    sandbox.fails(
        "up net.toml --name far --inventory hosts.toml",
        2,
        "the `directory` of host localhost",
    );

    sandbox.write(
        "home/labs/new/lab.json",
        record.replace("\"version\": 1", "\"version\": 2"),
    );
    sandbox.fails("down new", 2, "a newer dedn");
}

#[test]
fn a_node_whose_port_was_taken_comes_back_on_another() {
    let sandbox = Sandbox::with(RING);
    let before = sandbox.json("up net.toml --name lab --stream 0");
    sandbox.ok("fault lab kill relay");
    let _silent_squatter = TcpListener::bind(text(&node(&before, "relay")["address"])).unwrap();
    sandbox.ok("fault lab start relay");
    let after = sandbox.steady("lab");
    assert_ne!(
        node(&after, "relay")["address"],
        node(&before, "relay")["address"]
    );
    assert_plan(&sandbox, &after, "net.toml");
}

#[test]
fn apply_changes_what_was_edited_and_restarts_nothing_else() {
    let sandbox = Sandbox::with(RING);
    let before = sandbox.json("up net.toml --name lab --tls");
    let grown = RING.replace(
        "link = [",
        "link = [{ between = [\"west\", \"annex\"], capacity = 30 },",
    );
    let edits = [
        (
            RING.replace("capacity = 200", "capacity = 90"),
            "reloaded: east, relay\n",
        ),
        (RING.into(), "reloaded: east, relay\n"),
        (RING.into(), "nothing to change\n"),
        (RING.replace("rate = 100", "rate = 15"), "reloaded: south\n"),
        // The new learner comes first, so a true model drawn anew would come from its prior.
        (
            grown.replace(
                "learner = [",
                "learner = [{ node = \"annex\", type = \"ozone\", prior_covariance = 50 },",
            ),
            "started: annex\nreloaded: south, west\n",
        ),
        (
            // With west's narrow prior, the first few samples would now and then draw a doubt.
            RING.replace("node = \"west\"", "node = \"relay\"")
                .replace("[2, 0.1, 1]", "50"),
            "removed: annex\nreloaded: relay, west\n",
        ),
    ];
    for (network, changes) in edits {
        sandbox.write("edited.toml", network);
        assert_eq!(sandbox.ok("apply lab edited.toml"), changes);
        let after = sandbox.steady("lab");
        assert_plan(&sandbox, &after, "edited.toml");
        assert_eq!(sandbox.daemons().len(), list(&after["nodes"]).len());
        assert!(
            list(&before["nodes"])
                .iter()
                .all(|old| node(&after, text(&old["name"]))["pid"] == old["pid"])
        );
        assert_eq!(list(&after["warnings"]), [Value::Null; 0]);
    }

    sandbox.write("bad.toml", RING.replace("capacity = 200", "capacity = -1"));
    sandbox.fails("apply lab bad.toml", 2, "bad.toml:6");
    let kept = sandbox.steady("lab");
    assert_plan(&sandbox, &kept, "edited.toml");

    sandbox.edited("longer.toml", |network| network.horizon = 0.05);
    sandbox.ok("apply lab longer.toml");
    let restarted = sandbox.steady("lab");
    assert_plan(&sandbox, &restarted, "longer.toml");
    assert!(learnt(&restarted, "east") >= learnt(&kept, "east"));
}

#[test]
fn paced_rows_wait_for_a_learner_from_the_first() {
    let sandbox = Sandbox::with_file(&source_file("deploy/examples/live.toml"));
    sandbox.ok("up net.toml --name live");
    sandbox.ok("fault live kill lab");
    sandbox.steady("live");
    sandbox.write("rows.csv", "temperature,wind,ozone\n1,2,3\n2,1,5\n");
    let mut publisher = sandbox.spawn("publish live roof rows.csv --pace");
    publisher.await_log("waiting for a plan");
    sandbox.ok("fault live start lab");
    assert!(publisher.wait().success());
    until("the rows to be learnt", || {
        model(&sandbox.steady("live"), "lab")["samples"]["roof"] == 2
    });

    sandbox.ok("down live");
    assert_eq!(sandbox.status_unread("status live"), Some(2));
}

#[test]
fn published_rows_train_the_model_that_predicts() {
    let sandbox = Sandbox::with_file(&source_file("deploy/examples/live.toml"));
    sandbox.ok("up net.toml --name live");
    let rows = (0..300)
        .map(|i| (f64::from(i % 17), f64::from(i % 5)))
        .map(|(t, w)| format!("{w};{t};{}\r\n", 3.0 * t - 2.0 * w + 5.0));
    let rows = format!(
        "Wind;Temperature;ozone\r\n{}1;;4\r\n1;2;NA\r\n",
        rows.collect::<String>()
    );
    sandbox.write("bad.csv", format!("{rows}1;2;high\r\n"));
    sandbox.fails("publish live roof bad.csv", 2, "bad.csv:304");
    sandbox.write("rows.csv", rows);
    sandbox.fails("publish live hub rows.csv", 2, "not a live source");
    let totals = sandbox.json("publish live roof rows.csv --pace");
    assert_eq!(
        ["sent", "thinned", "skipped"].map(|count| totals["streams"][0][count].as_u64().unwrap()),
        [300, 0, 2]
    );
    until("the rows to be learnt", || {
        model(&sandbox.steady("live"), "lab")["samples"]["roof"] == 300
    });

    let question =
        fs::File::open(sandbox.write("ask.csv", "temperature,wind\n10,1\nNA,1\n,\n")).unwrap();
    let answer = String::from_utf8(
        sandbox
            .command("predict live lab")
            .stdin(question)
            .output()
            .unwrap()
            .stdout,
    )
    .unwrap();
    let lines: Vec<&str> = answer.lines().collect();
    assert_eq!(
        (lines[0], &lines[2..]),
        ("mean,lower,upper,mean_lower,mean_upper", &[",,,,"; 2][..])
    );
    let cells: Vec<f64> = lines[1]
        .split(',')
        .map(|cell| cell.parse().unwrap())
        .collect();
    // With this many rows, the interval is that of the noise, whose variance is 1.
    assert!(
        (cells[0] - 33.0).abs() < 0.01 && (cells[2] - cells[0] - 1.96).abs() < 0.02,
        "{answer}"
    );
    assert_eq!(
        sandbox.json("predict live lab ask.csv")["predictions"][0]["mean"],
        cells[0]
    );
    sandbox.fails("predict live roof ask.csv", 2, "has no learner");
}
