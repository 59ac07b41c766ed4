//! Rows in through `publish`, samples out through `samples`, and the accounts between.

use std::io::Write;
use std::process::{ChildStdin, Stdio};

use dedn_proto::current::{PublishRequest, Row, SubscribeRequest, data_client::DataClient};
use rustix::process::Signal;
use serde_json::Value;
use tonic::Code;

use crate::harness::feed::{accounted, json_lines, kept, line, lost, numbers_in, values};
use crate::harness::result::{learnt, model, node, number, pid, text};
use crate::harness::{Running, Sandbox, grpc, signal, source_file, until};

/// The lab `t`, which plans quickly and saves only when it stops.
fn up(network: &str, flags: &str) -> (Sandbox, Value) {
    let sandbox = Sandbox::with(network);
    let result = sandbox.json(&format!(
        "up net.toml --name t --steps 2 --save-interval 3600 {flags}"
    ));
    (sandbox, result)
}

fn publish(sandbox: &Sandbox, numbers: std::ops::Range<u64>) -> Value {
    sandbox.write("rows.jsonl", json_lines(numbers));
    sandbox.json("publish t site rows.jsonl")
}

fn publisher(sandbox: &Sandbox, flags: &str) -> (Running, ChildStdin) {
    let mut command = sandbox.command(&format!("publish t site {flags}"));
    let mut running = Running::spawn(command.stdin(Stdio::piped()));
    let input = running.child.stdin.take().unwrap();
    (running, input)
}

fn request(number: u64) -> PublishRequest {
    let (x, y) = values(number);
    let row = Row {
        features: vec![x],
        labels: [("y".into(), y)].into(),
        tag: format!("t{number}"),
    };
    PublishRequest {
        rows: vec![row],
        ..PublishRequest::default()
    }
}

async fn client(result: &Value, name: &str) -> DataClient<tonic::transport::Channel> {
    let address = text(&node(result, name)["address"]);
    DataClient::new(grpc::dial(address, name, None).await.unwrap())
}

#[test]
fn a_paused_relay_loses_none_of_many_small_calls() {
    let (sandbox, result) = up(&line("", ""), "--timeout 600");
    grpc::block_on(async {
        let mut source = client(&result, "site").await;
        source.publish(request(0)).await.unwrap();
        accounted(&sandbox, 1);
        signal(pid(&result, "hub"), Signal::STOP);
        for number in 1..3600 {
            assert_eq!(
                source
                    .publish(request(number))
                    .await
                    .unwrap()
                    .get_ref()
                    .streams[0]
                    .sent,
                1
            );
        }
    });
    signal(pid(&result, "hub"), Signal::CONT);
    assert_eq!(lost(&accounted(&sandbox, 3600)), 0);
    assert_eq!(kept(&sandbox), Vec::from_iter(0..3600));
}

#[test]
fn what_dies_with_a_relay_is_sent_again_though_the_source_and_the_learner_die_too() {
    let (sandbox, result) = up(&line("", ""), "--timeout 8");
    publish(&sandbox, 0..100);
    accounted(&sandbox, 100);
    signal(pid(&result, "hub"), Signal::STOP);
    assert_eq!(publish(&sandbox, 100..130)["streams"][0]["sent"], 30);
    for fault in ["kill site", "kill hub", "start hub", "start site"] {
        sandbox.ok(&format!("fault t {fault}"));
    }
    let account = |result: &Value| model(result, "lab")["accounts"]["site"].clone();
    let before = account(&accounted(&sandbox, 130));
    assert_eq!(before["learnt"], 130);
    assert_eq!(kept(&sandbox), Vec::from_iter(0..130));

    sandbox.ok("fault t kill lab");
    sandbox.ok("fault t start lab");
    assert_eq!(account(&sandbox.steady("t")), before);
}

#[test]
fn the_log_and_the_model_agree_after_a_crash_and_a_follower_misses_nothing() {
    let (sandbox, _) = up(&line("", ""), "");
    let follower = sandbox.spawn("samples t lab --follow --json");
    publish(&sandbox, 0..500);
    let before = accounted(&sandbox, 500);
    sandbox.ok("fault t kill lab");
    assert_eq!(kept(&sandbox), Vec::from_iter(0..500));
    sandbox.ok("fault t start lab");
    assert_eq!(
        model(&sandbox.steady("t"), "lab")["mean"],
        model(&before, "lab")["mean"]
    );

    publish(&sandbox, 500..600);
    accounted(&sandbox, 600);
    sandbox.ok("down t");
    assert_eq!(
        numbers_in(&sandbox.ok("samples t lab --json --after 590")),
        Vec::from_iter(590..600)
    );
    sandbox.ok("up net.toml --name t --steps 2");
    publish(&sandbox, 600..700);
    until("the follower to have all", || {
        numbers_in(&follower.log()).len() >= 700
    });
    assert_eq!(numbers_in(&follower.log()), Vec::from_iter(0..700));
    assert!(!follower.log().contains("gap"));
}

#[test]
fn the_log_is_bounded_and_a_stalled_reader_is_told_of_its_gap() {
    const ROWS: u64 = 150_000;
    let sandbox = Sandbox::with(&line("", "keep = 1000"));
    let result = sandbox.json("up net.toml --name t --steps 2 --save-interval 0.1");
    let mut follower = sandbox.spawn("samples t lab --follow");
    follower.await_log("offset,source,tag,x,y");
    follower.signal(Signal::STOP);
    // Long tags fill the follower's connection, and several of the log's files.
    let padded = |number| {
        let mut row = request(number).rows.remove(0);
        row.tag = format!("t{number:0>100}");
        row
    };
    for start in (0..ROWS).step_by(5000) {
        let rows = (start..start + 5000).map(padded).collect();
        grpc::block_on(async {
            let request = PublishRequest {
                rows,
                ..PublishRequest::default()
            };
            client(&result, "site")
                .await
                .publish(request)
                .await
                .unwrap();
        });
        until("the rows", || {
            grpc::status(text(&node(&result, "lab")["address"]), "lab", None)
                .unwrap()
                .learners[0]
                .samples
                == start + 5000
        });
    }
    until("old files to go", || {
        let files = std::fs::read_dir(sandbox.node_path("lab", "state")).unwrap();
        files
            .flatten()
            .flat_map(|file| file.metadata())
            .map(|file| file.len())
            .sum::<u64>()
            < 4 << 20
    });
    assert_eq!(kept(&sandbox), Vec::from_iter(ROWS - 1000..ROWS));
    sandbox.fails(
        "samples t lab --after 5",
        0,
        "a gap: 148995 samples are no longer kept",
    );
    sandbox.fails(
        "samples t lab --after 150001",
        2,
        "there is no sample 150001",
    );

    follower.signal(Signal::CONT);
    follower.await_log(&format!("\n{ROWS},site,"));
    let log = follower.log();
    let gaps = log
        .split("a gap: ")
        .skip(1)
        .map(|rest| rest.split(' ').next().unwrap().parse::<u64>().unwrap());
    let (missed, given) = (gaps.sum::<u64>(), log.matches(",site,").count() as u64);
    assert!(
        missed > 0 && missed + given == ROWS,
        "{missed} missed, {given} given"
    );

    let of_another_model = SubscribeRequest {
        log: 1,
        ..SubscribeRequest::default()
    };
    let refusal = grpc::block_on(async {
        client(&result, "lab")
            .await
            .subscribe(of_another_model)
            .await
    });
    assert_eq!(refusal.unwrap_err().code(), Code::OutOfRange);
}

#[test]
fn a_recorded_files_tags_come_out_as_text_and_a_finished_last_line_comes_once() {
    let network = line("", "").replace("live = true", "data = 'data.csv'");
    let start = "at,x,y\n\"1 May, \"\"noon\"\"\",1,7.25\n=cmd(),2,9.25\n-3,3,11.25\n";
    // The first line is plainly cut, and is held back. Of the second no one can tell.
    for (unfinished, at_first) in [("d,4,1", 3), ("d,4,13.250", 4)] {
        let sandbox = Sandbox::with(&network);
        sandbox.write("data.csv", format!("{start}{unfinished}"));
        sandbox.ok("up net.toml --name t --steps 2");
        assert!(
            accounted(&sandbox, at_first)["warnings"]
                .to_string()
                .contains("line 5: the last line has no line end")
        );
        sandbox.write("data.csv", format!("{start}d,4,13.2501\ne,5,15.25\n"));
        sandbox.ok("apply t net.toml");
        assert!(
            !accounted(&sandbox, 5)["warnings"]
                .to_string()
                .contains("changed or removed")
        );
        let printed = sandbox.ok("samples t lab");
        for cells in [
            ",site,\"1 May, \"\"noon\"\"\",1.0,7.25\n",
            ",site,'=cmd(),2.0,",
            ",site,-3,3.0,",
            ",site,d,4.0,13.25",
            ",site,e,",
        ] {
            assert_eq!(printed.matches(cells).count(), 1, "{printed}");
        }
    }
}

#[test]
fn publish_rides_out_restarts_of_its_source_and_its_lab() {
    let (sandbox, _) = up(&line("", ""), "");
    let (mut publisher, mut input) = publisher(&sandbox, "--json");
    let mut sent = 0;
    for (stop, start) in [
        ("fault t kill site", "fault t start site"),
        ("down t", "up net.toml --name t --steps 2"),
    ] {
        input
            .write_all(json_lines(sent..sent + 10).as_bytes())
            .unwrap();
        accounted(&sandbox, sent + 10);
        sandbox.ok(stop);
        input
            .write_all(json_lines(sent + 10..sent + 20).as_bytes())
            .unwrap();
        sent += 20;
        until("a failed call", || {
            publisher.log().matches("waiting for it").count() as u64 >= sent / 20
        });
        sandbox.ok(start);
    }
    drop(input);
    assert!(publisher.wait().success(), "{}", publisher.log());
    accounted(&sandbox, sent);
    assert_eq!(kept(&sandbox), Vec::from_iter(0..sent));
}

#[test]
fn a_call_that_is_repeated_after_a_crash_is_taken_once() {
    let (sandbox, result) = up(&line("", ""), "");
    let call = |result: &Value, call: u64| {
        let request = PublishRequest {
            publisher: 7,
            call,
            ..request(call)
        };
        let reply = grpc::block_on(async { client(result, "site").await.publish(request).await });
        assert_eq!(reply.unwrap().get_ref().streams[0].sent, 1);
    };
    call(&result, 1);
    accounted(&sandbox, 1);
    sandbox.ok("fault t kill site");
    sandbox.ok("fault t start site");
    let result = sandbox.steady("t");
    call(&result, 1);
    call(&result, 2);
    assert_eq!(accounted(&sandbox, 2)["streams"][0]["intake"]["sent"], 2);
    assert_eq!(kept(&sandbox), [1, 2]);
}

#[test]
fn rows_with_no_learner_to_go_to_wait_for_one() {
    let (sandbox, _) = up(&line("", ""), "");
    sandbox.ok("fault t kill lab");
    sandbox.steady("t");
    sandbox.write("row.jsonl", json_lines(0..1));
    sandbox.fails(
        "publish t site row.jsonl",
        0,
        "no learner can be reached, so the rows wait",
    );
    let intake = &sandbox.json("status t")["streams"][0]["intake"];
    assert_eq!(
        [&intake["waiting"], &intake["unreached"], &intake["thinned"]],
        [1, 0, 0]
    );
    sandbox.ok("fault t start lab");
    assert_eq!(lost(&accounted(&sandbox, 1)), 0);
}

#[test]
fn keep_going_passes_over_bad_rows_as_they_come() {
    let (sandbox, _) = up(&line("", ""), "");
    let (mut publisher, mut input) = publisher(&sandbox, "--keep-going");
    input.write_all(b"at,x,y\nt0,0,6\n\"t,1,1\n").unwrap();
    publisher.await_log("standard input:3: a quote opens");
    input
        .write_all(b"t1,1,6\nt,1,2t,3,4\nt,ovf,1\nt2,2,10\n")
        .unwrap();
    accounted(&sandbox, 3);
    drop(input);
    assert!(publisher.wait().success());
    assert!(
        publisher.log().contains("passed over 3 rows"),
        "{}",
        publisher.log()
    );
    assert_eq!(kept(&sandbox), [0, 1, 2]);

    sandbox.write("bad.csv", "at,x,y\nt3,3,10\nt,ovf,1\n");
    sandbox.fails("publish t site bad.csv", 2, "bad.csv:3");
    let counts = sandbox.json("publish t site bad.csv --keep-going");
    assert_eq!(
        [
            &counts["bad"],
            &counts["streams"][0]["sent"],
            &counts["streams"][0]["skipped"]
        ],
        [1, 1, 1]
    );
}

#[test]
#[ignore = "needs python3 with grpcio, pandas and scikit-learn"]
fn the_python_example_trains_on_a_running_lab() {
    let (sandbox, _) = up(&line("", ""), "");
    publish(&sandbox, 0..1000);
    accounted(&sandbox, 1000);
    let mut example = std::process::Command::new("python3");
    example
        .arg(source_file("deploy/examples/train.py"))
        .args(["t", "lab", "--samples", "2200"]);
    let mut example = Running::spawn(sandbox.with_python_client(&mut example));
    example.await_log("offset 1000");
    sandbox.ok("fault t kill lab");
    sandbox.ok("fault t start lab");
    sandbox.steady("t");
    publish(&sandbox, 1000..2200);
    assert!(example.wait().success(), "{}", example.log());

    let log = example.log();
    let last = log.lines().last().unwrap();
    let after = |word: &str| {
        last.split(word)
            .nth(1)
            .unwrap()
            .split([',', ' '])
            .next()
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    let result = sandbox.json("status t");
    assert!(
        last.contains("2200 samples") && learnt(&result, "lab") == 2200,
        "{log}"
    );
    for (found, ours) in [after("x = "), after("intercept = ")].iter().zip(0..) {
        assert!(
            (found - number(&model(&result, "lab")["mean"][ours])).abs() < 0.01,
            "{log}"
        );
    }
}

#[test]
fn a_filter_that_runs_on_makes_one_bad_message() {
    let (sandbox, _) = up(
        &line(
            "jq = 'if .x == 1 then last(repeat(1)) elif .x == 2 then (def f: 1 + f; f) end'",
            "",
        ),
        "",
    );
    sandbox.write("rows.jsonl", json_lines(0..5));
    let counts = sandbox.json("publish t site rows.jsonl --keep-going");
    assert_eq!([&counts["bad"], &counts["streams"][0]["sent"]], [2, 3]);
}

#[test]
fn a_cell_is_no_formula_and_a_tag_no_escape_sequence() {
    let (sandbox, _) = up(&line("", ""), "");
    sandbox.write("rows.jsonl", r#"{"at": "\u001b[2J", "x": 1, "y": 7}"#);
    sandbox.ok("publish t site rows.jsonl");
    accounted(&sandbox, 1);
    let samples = sandbox.ok("samples t lab");
    assert!(
        samples.contains("[2J") && !samples.contains('\u{1b}'),
        "{samples:?}"
    );
    sandbox.write("ask.csv", "note,x\n=1+1,-2\n");
    assert!(
        sandbox
            .ok("predict t lab ask.csv --with-input")
            .contains("\n'=1+1,-2,")
    );
}
