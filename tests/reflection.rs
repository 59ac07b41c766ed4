//! A client with no `.proto` files can learn the interface from a daemon.

use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
    server_reflection_request::MessageRequest, server_reflection_response::MessageResponse,
};

use crate::harness::{
    RING, Sandbox, grpc,
    result::{node, text},
};

#[test]
fn a_daemon_lists_and_describes_its_services() {
    let sandbox = Sandbox::with(RING);
    let result = sandbox.json("up net.toml --name lab --stream 0");
    let ask = |request: MessageRequest| {
        grpc::block_on(async {
            let channel = grpc::dial(text(&node(&result, "west")["address"]), "west", None)
                .await
                .unwrap();
            let request = ServerReflectionRequest {
                host: String::new(),
                message_request: Some(request),
            };
            let requests = futures_util::stream::iter([request]);
            let replies = ServerReflectionClient::new(channel)
                .server_reflection_info(requests)
                .await
                .unwrap();
            replies
                .into_inner()
                .message()
                .await
                .unwrap()
                .unwrap()
                .message_response
                .unwrap()
        })
    };
    let MessageResponse::ListServicesResponse(listed) =
        ask(MessageRequest::ListServices(String::new()))
    else {
        panic!("no list of services")
    };
    for (service, method) in [
        ("dedn.v1.Control", "GetStatus"),
        ("dedn.v1.Data", "GetPosterior"),
        ("dedn.v1.Peer", "Plan"),
        ("grpc.health.v1.Health", "Watch"),
    ] {
        assert!(
            listed.service.iter().any(|entry| entry.name == service),
            "{service} is not in {listed:?}"
        );
        let MessageResponse::FileDescriptorResponse(files) =
            ask(MessageRequest::FileContainingSymbol(service.into()))
        else {
            panic!("{service} has no descriptor")
        };
        assert!(
            String::from_utf8_lossy(&files.file_descriptor_proto.concat()).contains(method),
            "{service}"
        );
    }
}
