//! A daemon whose neighbour, played by the test, gets things wrong. Also how it listens.

use std::net::TcpListener;

use dedn_proto::peer_client::PeerClient;
use dedn_proto::{Batch, Frame, Hello, Message, Phase, Shipment, Turn, message::Body};
use futures_util::{StreamExt, stream};
use tonic::Code;

use super::{Solo, stop};
use crate::harness::result::{assert_plan, learnt};
use crate::harness::{Sandbox, free_port, grpc};

/// The neighbour's name is the smaller, so `solo` waits to be called.
fn lonely() -> Solo {
    Solo::new(&format!(
        "constants.dimension = 2\ntimers.grace = 0
        neighbour = [{{ name = 'peer', address = '127.0.0.1:{}', capacity = 1 }}]
        learner = [{{ type = 'y', prior_covariance = 1 }}]",
        free_port()
    ))
}

fn hello() -> Hello {
    let constants = [
        ("dimension", "2"),
        ("horizon", "1"),
        ("seed", "0"),
        ("algorithm", "dfw-admm"),
    ];
    let constants = constants
        .map(|(key, value)| (key.into(), value.into()))
        .into();
    Hello {
        version: 1,
        name: "peer".into(),
        peer: "solo".into(),
        constants,
    }
}

/// Calls, sends `frames`, and returns once the daemon has hung up.
fn session(solo: &Solo, hello: Hello, frames: Vec<Frame>) -> Result<(), tonic::Status> {
    grpc::block_on(async {
        let mut client = PeerClient::new(grpc::dial(&solo.address, "solo", None).await?);
        let first = Frame {
            hello: Some(hello),
            ..Frame::default()
        };
        let outbound = stream::iter([first])
            .chain(stream::iter(frames))
            .chain(stream::pending());
        let mut inbound = client.plan(outbound).await?.into_inner();
        while let Ok(Some(_)) = inbound.message().await {}
        Ok(())
    })
}

#[test]
fn the_handshake_says_which_name_version_or_constant_is_wrong() {
    let solo = lonely();
    let daemon = solo.start();
    let mut other_seed = hello();
    other_seed.constants.insert("seed".into(), "5".into());
    let wrong = [
        (
            Hello {
                version: 9,
                ..hello()
            },
            "version 9",
        ),
        (
            Hello {
                name: "stranger".into(),
                ..hello()
            },
            "neighbour named \"stranger\"",
        ),
        (
            Hello {
                peer: "duo".into(),
                ..hello()
            },
            "expected \"duo\"",
        ),
        (other_seed, "\"seed\" differs"),
    ];
    for (hello, cause) in wrong {
        let refusal = session(&solo, hello, Vec::new()).unwrap_err();
        assert!(refusal.message().contains(cause), "{refusal}");
    }
    let status = solo.status_when("a status", |_| true);
    assert_eq!(
        (
            status.counters.unwrap().refused,
            status.counters.unwrap().epochs
        ),
        (4, 1)
    );
    assert!(status.links[0].error.contains("\"seed\" differs") && stop(daemon).contains("differs"));
}

#[test]
fn malformed_and_oversized_messages_are_refused_and_counted() {
    let solo = lonely();
    let _daemon = solo.start();
    let frame = |body| Frame {
        messages: vec![Message { body }],
        ..Frame::default()
    };
    let rates = |values| {
        Some(Body::Rates(Turn {
            values,
            ..Turn::default()
        }))
    };
    for bad in [
        frame(None),
        frame(rates(vec![f64::NAN])),
        frame(rates(vec![1.0; 300_000])),
    ] {
        session(&solo, hello(), vec![bad]).unwrap();
    }
    let batch = Batch {
        sequences: vec![1],
        marks: vec![0.0],
        rows: vec![0; 23].into(),
        noise_variance: 1.0,
        ..Batch::default()
    };
    let shipments = [
        Shipment {
            hello: Some(hello()),
            batches: Vec::new(),
        },
        Shipment {
            hello: None,
            batches: vec![batch],
        },
    ];
    let refusal = grpc::block_on(async {
        PeerClient::new(grpc::dial(&solo.address, "solo", None).await?)
            .carry(stream::iter(shipments))
            .await
    });
    assert_eq!(refusal.unwrap_err().code(), Code::InvalidArgument);

    let status = solo.status_when("a plan", |status| status.phase() == Phase::Steady);
    assert_eq!(
        (
            status.counters.unwrap().malformed,
            status.learners[0].samples
        ),
        (4, 0)
    );
}

#[test]
fn it_will_not_listen_beyond_loopback_unprotected_or_on_a_port_in_use() {
    let solo = lonely();
    solo.sandbox.write(
        "open.toml",
        solo.sandbox
            .read("solo.toml")
            .replacen("127.0.0.1", "0.0.0.0", 1),
    );
    solo.sandbox.fails("node open.toml", 2, "insecure = true");
    let _holder = TcpListener::bind(&solo.address).unwrap();
    solo.sandbox.fails("node solo.toml", 1, "already in use");
}

#[test]
fn health_means_ready_and_logs_can_be_json() {
    let solo = lonely();
    solo.sandbox.write(
        "solo.toml",
        solo.sandbox
            .read("solo.toml")
            .replace("grace = 0", "grace = 3600"),
    );
    let mut daemon = solo.sandbox.spawn("node solo.toml --log-format json");
    daemon.await_log("listening");
    solo.sandbox.fails("health solo.toml", 1, "no plan yet");
    solo.configure("constants.dimension = 2");
    daemon.signal(rustix::process::Signal::HUP);
    crate::harness::until("health", || {
        solo.sandbox
            .command("health solo.toml")
            .output()
            .unwrap()
            .status
            .success()
    });
    let lines: Vec<serde_json::Value> = stop(daemon)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        lines
            .iter()
            .any(|line| line["message"] == "plan in force" && line["rounds"] == 593)
    );
}

#[test]
#[ignore = "needs IPv6 on loopback"]
fn neighbours_can_have_ipv6_addresses_and_host_names() {
    let (sandbox, a, b) = (
        Sandbox::new(),
        format!("[::1]:{}", free_port()),
        format!("localhost:{}", free_port()),
    );
    let stream =
        "source = { covariance = 1, streams.y = { rate = 90, noise_variance = 1, truth = [1] } }";
    let _daemons = [("a", &a, "b", &b), ("b", &b, "a", &a)].map(|(name, listen, other, address)| {
        let neighbour = format!("neighbour = [{{ name = '{other}', address = '{address}', capacity = 50 }}]");
        let learner = "learner = [{ type = 'y', prior_covariance = 1 }]";
        sandbox.write(name, format!("version = 1\nname = '{name}'\nlisten = '{listen}'\nconstants.dimension = 1\n{neighbour}\n{stream}\n{learner}"));
        sandbox.spawn(&format!("node {name}"))
    });
    for (name, address) in [("a", &a), ("b", &b)] {
        crate::harness::until("samples", || {
            grpc::status(address, name, None).is_ok_and(|status| status.links[0].received > 0)
        });
    }
}

#[test]
fn a_full_covariance_of_1024_features_crosses_the_wire() {
    let row = |i: i32| {
        (0..1024)
            .map(|j| ["4", "1", "0"][i.abs_diff(j).min(2) as usize])
            .collect::<Vec<_>>()
            .join(",")
    };
    let covariance = (0..1024)
        .map(|i| format!("[{}]", row(i)))
        .collect::<Vec<_>>()
        .join(",\n");
    let sandbox = Sandbox::with(&format!(
        "version = 1\ndimension = 1024
        link = [{{ between = ['a', 'hub'], capacity = 9 }}, {{ between = ['hub', 'b'], capacity = 9 }}]
        learner = [{{ node = 'b', type = 'y', prior_covariance = 1 }}]
        [[source]]\nnode = 'a'\nstreams.y = {{ rate = 12, noise_variance = 1 }}\ncovariance = [{covariance}]"
    ));
    let result = sandbox.json("run net.toml --steps 2");
    assert_plan(&sandbox, &result, "net.toml --steps 2");
    // Nine nearly orthogonal samples, each of squared length about 4 × 1024.
    assert!(
        (result["utility"].as_f64().unwrap() / (9.0 * 4097f64.ln()) - 1.0).abs() < 0.01,
        "{}",
        result["utility"]
    );
    assert!(learnt(&result, "b") > 0);
}
