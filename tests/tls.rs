//! Whom a lab under TLS turns away.

use std::fs;

use dedn_input::TlsConfig;
use dedn_proto::{
    Frame, Hello, PosteriorRequest, StatusRequest, control_client::ControlClient,
    data_client::DataClient, peer_client::PeerClient,
};
use tonic::{
    Code,
    transport::{Certificate, ClientTlsConfig, Endpoint, Identity},
};

use crate::harness::{
    RING, Sandbox,
    grpc::{self, block_on, credentials},
    result::{assert_plan, learnt, node, text},
    until,
};

/// Opens a session with `west`, in the name of `caller`.
fn call_as(address: &str, caller: &str, tls: &TlsConfig) -> tonic::Status {
    block_on(async {
        let hello = Hello {
            version: 1,
            name: caller.into(),
            peer: "west".into(),
            ..Hello::default()
        };
        let frames = futures_util::stream::iter([Frame {
            hello: Some(hello),
            ..Frame::default()
        }]);
        PeerClient::new(grpc::dial(address, "west", Some(tls)).await?)
            .plan(frames)
            .await
            .map(drop)
    })
    .unwrap_err()
}

#[test]
fn strangers_are_refused_while_the_plan_goes_on() {
    let sandbox = Sandbox::with(RING);
    let before = sandbox.json("up net.toml --name lab --tls");
    sandbox.ok("export net.toml --format systemd --out other");
    let address = text(&node(&before, "west")["address"]);
    let own = |owner: &str| credentials(&sandbox.path(&format!("home/labs/lab/{owner}")));
    let authority = own("operator").authority;
    // It trusts this lab, so the refusal is the daemon's.
    let foreign = |owner: &str| TlsConfig {
        authority: authority.clone(),
        ..credentials(&sandbox.path(&format!("other/{owner}")))
    };
    assert_eq!(
        grpc::status(address, "west", Some(&own("operator")))
            .unwrap()
            .name,
        "west"
    );

    // No TLS, and TLS with no certificate.
    assert!(grpc::status(address, "west", None).is_err());
    let status_as = |identity: Option<Identity>| {
        block_on(async {
            let trust = Certificate::from_pem(fs::read(&authority)?);
            let tls = ClientTlsConfig::new()
                .ca_certificate(trust)
                .domain_name("west.node.dedn");
            let tls = identity.into_iter().fold(tls, ClientTlsConfig::identity);
            let channel = Endpoint::from_shared(format!("https://{address}"))?
                .tls_config(tls)?
                .connect()
                .await?;
            anyhow::Ok(
                ControlClient::new(channel)
                    .get_status(StatusRequest::default())
                    .await?
                    .into_inner(),
            )
        })
    };
    let TlsConfig {
        certificate, key, ..
    } = own("operator");
    let operator = Identity::from_pem(fs::read(certificate).unwrap(), fs::read(key).unwrap());
    assert_eq!(status_as(Some(operator)).unwrap().name, "west");
    let refused_by_tls =
        |error: &str| !error.contains("operator's certificate") && !error.contains("constant");
    assert!(refused_by_tls(&format!(
        "{:?}",
        status_as(None).unwrap_err()
    )));

    // Another lab's certificates, with the right names.
    assert!(refused_by_tls(
        grpc::status(address, "west", Some(&foreign("observer")))
            .unwrap_err()
            .message()
    ));
    assert!(refused_by_tls(
        call_as(address, "relay", &foreign("nodes/relay")).message()
    ));

    // A node of this lab that is no neighbour, under its own name and under a neighbour's.
    for name in ["east", "relay"] {
        let refusal = call_as(address, name, &own("nodes/east"));
        assert!(
            matches!(
                refusal.code(),
                Code::PermissionDenied | Code::FailedPrecondition
            ),
            "{refusal}"
        );
        assert!(
            refusal.message().contains(if name == "east" {
                "neighbour"
            } else {
                "certificate"
            }),
            "{refusal}"
        );
    }

    // A neighbour is no operator.
    let neighbour = own("nodes/relay");
    assert_eq!(
        grpc::status(address, "west", Some(&neighbour))
            .unwrap_err()
            .code(),
        Code::PermissionDenied
    );
    let posterior = block_on(async {
        DataClient::new(grpc::dial(address, "west", Some(&neighbour)).await?)
            .get_posterior(PosteriorRequest::default())
            .await
    });
    assert_eq!(posterior.unwrap_err().code(), Code::PermissionDenied);

    until("more samples", || {
        learnt(&sandbox.steady("lab"), "west") > learnt(&before, "west")
    });
    let after = sandbox.steady("lab");
    assert_plan(&sandbox, &after, "net.toml");
    assert_eq!(after["parts"], before["parts"], "the epoch has changed");
}
