//! Readers of samples that stop reading.

use std::fs;

use dedn_proto::current::{SubscribeRequest, data_client::DataClient};
use rustix::process::Signal;
use serde_json::Value;
use tonic::transport::Endpoint;

use super::lab::{network, publish, settled, state_directory};
use crate::harness::result::{node, pid, text};
use crate::harness::{Sandbox, is_alive, signal, until};

const READERS: usize = 600;

#[test]
fn six_hundred_stalled_readers_leave_a_learner_the_descriptors_to_save() {
    let mut sandbox = Sandbox::with(&network("", ""));
    sandbox.wrapper = r#"sh -c 'ulimit -n 1024 && exec "$0" "$@"'"#.into();
    let result = sandbox.json("up net.toml --name t --steps 2 --save-interval 0.1");
    publish(&sandbox, 0..500);
    settled(&sandbox, 500);

    // Each has a connection of its own, which is not served once this call has returned.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let _readers = runtime.block_on(async {
        let address = format!("http://{}", text(&node(&result, "lab")["address"]));
        let endpoint = Endpoint::from_shared(address)
            .unwrap()
            .initial_stream_window_size(1024);
        let mut readers = Vec::new();
        for _ in 0..READERS {
            let mut client = DataClient::new(endpoint.connect().await.unwrap());
            let request = SubscribeRequest::default();
            readers.push((client.subscribe(request).await.unwrap(), client));
        }
        readers
    });
    publish(&sandbox, 500..1000);
    assert_eq!(settled(&sandbox, 1000)["warnings"], Value::Null);
    let learner = pid(&result, "lab");
    let descriptors = fs::read_dir(format!("/proc/{learner}/fd")).unwrap().count();
    assert!(
        (READERS..READERS + 50).contains(&descriptors),
        "{descriptors}"
    );

    // Without its log or its source, the learner has only the model that it has saved.
    sandbox.ok("fault t kill site");
    signal(learner, Signal::TERM);
    until("the learner to stop", || !is_alive(learner));
    for file in fs::read_dir(state_directory(&sandbox, "lab"))
        .unwrap()
        .flatten()
    {
        if file.path().extension().is_some_and(|end| end == "samples") {
            fs::remove_file(file.path()).unwrap();
        }
    }
    sandbox.ok("fault t start lab");
    let result = sandbox.steady("t");
    assert_eq!(result["models"][0]["learnt"], 1000, "{result:#}");
}
