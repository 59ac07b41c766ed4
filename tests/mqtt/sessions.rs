//! What a source asks of Mosquitto, what it leaves there, and whose certificates it takes.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::broker::Broker;
use super::{await_subscription, await_warning, login, network};
use crate::harness::feed::{accounted, json_lines, kept};
use crate::harness::{Sandbox, tool};

const TOPIC: &str = "roof/east/readings";

fn started() -> (Broker, String) {
    let mut broker = Broker::new();
    broker.start();
    let network = network(&format!("mqtt://127.0.0.1:{}", broker.port), &login());
    (broker, network)
}

#[test]
#[ignore = "needs Mosquitto"]
fn overlapping_filters_count_a_row_once_and_an_old_topic_not_at_all() {
    let (broker, network) = started();
    let with = |topics: &str| network.replace("'roof/+/readings'", topics);
    let sandbox = Sandbox::with(&with("['roof/+/readings', 'roof/east/#']"));
    sandbox.ok("up net.toml --name t --steps 2");
    await_subscription(&sandbox);
    broker.publish(TOPIC, "", &json_lines(0..10));
    broker.publish("roof/west/other", "", &json_lines(50..60));
    accounted(&sandbox, 10);

    sandbox.ok("down t");
    broker.publish(TOPIC, "", &json_lines(60..70));
    sandbox.write("net.toml", with("'park'"));
    sandbox.ok("up net.toml --name t --steps 2");
    await_subscription(&sandbox);
    broker.publish(TOPIC, "", &json_lines(70..80));
    broker.publish("park", "", &json_lines(10..20));
    accounted(&sandbox, 20);
    assert_eq!(kept(&sandbox), Vec::from_iter(0..20));
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_purge_ends_the_session() {
    let (broker, network) = started();
    let sandbox = Sandbox::with(&network);
    let is_remembered = || {
        broker.save();
        String::from_utf8_lossy(&fs::read(broker.directory.path().join("mosquitto.db")).unwrap())
            .contains("roof/+/readings")
    };
    sandbox.ok("up net.toml --name t --steps 2");
    await_subscription(&sandbox);
    sandbox.ok("down t");
    assert!(is_remembered());
    sandbox.ok("down t --purge");
    assert!(!is_remembered());
}

#[test]
#[ignore = "needs Mosquitto and OpenSSL"]
fn certificates_from_plain_openssl_work_or_are_explained() {
    const NEW_KEY: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost";
    let self_signed = [format!(
        "req -x509 {NEW_KEY} -keyout @key.pem -out @certificate.pem -addext subjectAltName=DNS:localhost"
    )];
    let issued = |flags: &str| {
        [
            format!(
                "req -x509 {} -keyout @authority.key -out @authority.pem",
                NEW_KEY.replace("localhost", "authority")
            ),
            format!("req {NEW_KEY} -keyout @key.pem -out @request.pem"),
            format!(
                "x509 -req -in @request.pem -CA @authority.pem -CAkey @authority.key -out @certificate.pem {flags}"
            ),
        ]
    };
    for (commands, authority, is_trusted, keys) in [
        (&self_signed[..], "certificate", true, ""),
        (&self_signed, "authority", false, ""),
        (&issued(""), "authority", false, ""),
        (
            &issued("-extfile @names"),
            "authority",
            true,
            "server_name = 'broker.example',",
        ),
    ] {
        let mut broker = Broker::new();
        let directory = format!("{}/", broker.directory.path().display());
        fs::write(
            format!("{directory}names"),
            "subjectAltName=DNS:broker.example",
        )
        .unwrap();
        for command in commands {
            tool(&format!("openssl {}", command.replace('@', &directory)));
        }
        fs::set_permissions(
            format!("{directory}key.pem"),
            fs::Permissions::from_mode(0o644),
        )
        .unwrap();
        broker.start();
        let keys = format!(
            "{keys} authority = '{directory}{authority}.pem', {}",
            login()
        );
        let sandbox = Sandbox::with(&network(
            &format!("mqtts://localhost:{}", broker.tls_port),
            &keys,
        ));
        sandbox.ok("up net.toml --name t --steps 2");
        match (is_trusted, commands.len()) {
            (true, _) => await_subscription(&sandbox),
            (false, 1) => await_warning(&sandbox, "give that very file as the `authority`"),
            (false, _) => await_warning(&sandbox, "add `-extfile FILE` to `openssl x509 -req`"),
        };
    }
}
