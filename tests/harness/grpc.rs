//! Calling one daemon, as a client of its own would.

use std::path::Path;

use dedn_input::TlsConfig;
use dedn_proto::{Status, StatusRequest, control_client::ControlClient};
use tonic::transport::Channel;

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
        .block_on(work)
}

/// The files that the launcher gives a node or an operator.
pub fn credentials(directory: &Path) -> TlsConfig {
    let [authority, certificate, key] =
        ["authority.pem", "certificate.pem", "key.pem"].map(|file| directory.join(file));
    TlsConfig {
        authority,
        certificate,
        key,
    }
}

pub async fn dial(
    address: &str,
    node: &str,
    tls: Option<&TlsConfig>,
) -> Result<Channel, tonic::Status> {
    let channel = dedn_daemon::connect(address, &node.parse().unwrap(), tls).await;
    channel.map_err(|error| tonic::Status::unavailable(error.to_string()))
}

pub fn status(address: &str, node: &str, tls: Option<&TlsConfig>) -> Result<Status, tonic::Status> {
    block_on(async {
        let mut client = ControlClient::new(dial(address, node, tls).await?);
        Ok(client
            .get_status(StatusRequest {
                detail: false,
                wait_seconds: 0.0,
            })
            .await?
            .into_inner())
    })
}
