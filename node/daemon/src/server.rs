//! The listening socket and the gRPC services on it.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use dedn_input::{InputError, NodeConfig};
use dedn_proto::Phase;
use dedn_proto::{control_server::ControlServer, data_server::DataServer, peer_server::PeerServer};
use dedn_protocol::MAX_FRAME_BYTES;
use tokio::net::TcpListener;
use tonic::transport::{Server, server::TcpIncoming};
use tonic_health::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_check_response, health_client::HealthClient};

use crate::control::Control;
use crate::data::Data;
use crate::error::root_cause;
use crate::roles::Keeper;
use crate::session::Peer;
use crate::tls::admit_operator;
use crate::{Error, connect};

pub(crate) const DEFAULT_LISTEN: &str = "127.0.0.1:7400";

/// Frees the socket of a caller that vanished without a word.
const TCP_KEEPALIVE: Duration = Duration::from_secs(30);

/// Refuses an address beyond loopback unless the configuration at `path` has TLS or is `insecure`.
fn guard(path: &Path, config: &NodeConfig, address: SocketAddr) -> Result<(), InputError> {
    if address.ip().to_canonical().is_loopback() || config.tls.is_some() || config.insecure {
        return Ok(());
    }
    let cause = format!(
        "{address} is beyond loopback, where anyone could connect: add a [tls] table, or set `insecure = true`"
    );
    Err(InputError::new(path, cause))
}

pub(crate) async fn bind(
    path: &Path,
    config: &NodeConfig,
    address: &str,
) -> Result<TcpListener, Error> {
    let failed = |cause: std::io::Error| Error::Listen {
        address: address.into(),
        cause,
    };
    let candidates: Vec<SocketAddr> = address.to_socket_addrs().map_err(failed)?.collect();
    candidates
        .iter()
        .try_for_each(|&candidate| guard(path, config, candidate))?;
    TcpListener::bind(&*candidates).await.map_err(failed)
}

/// The listening socket that was passed as standard input.
pub(crate) fn inherit(path: &Path, config: &NodeConfig) -> Result<TcpListener, Error> {
    let failed = |cause: std::io::Error| Error::Listen {
        address: "standard input".into(),
        cause,
    };
    let listener = std::net::TcpListener::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    guard(path, config, listener.local_addr().map_err(failed)?)?;
    listener
        .set_nonblocking(true)
        .and_then(|()| TcpListener::from_std(listener))
        .map_err(failed)
}

/// Serves until it fails.
pub(crate) async fn serve(keeper: Arc<Keeper>, listener: TcpListener) -> Result<(), Error> {
    let (hub, failed) = (
        keeper.hub.clone(),
        |error: &(dyn std::error::Error + 'static)| Error::Serve(root_cause(error)),
    );
    let mut server = Server::builder();
    if let Some(credentials) = &hub.credentials {
        server = server
            .tls_config(credentials.server())
            .map_err(|error| failed(&error))?;
    }
    let secure = hub.credentials.is_some();
    let operator = move |request: tonic::Request<()>| admit_operator(secure, request);

    let (health, health_service) = tonic_health::server::health_reporter();
    health
        .set_service_status("", ServingStatus::NotServing)
        .await;
    let mut phase = hub.phase.subscribe();
    tokio::spawn(async move {
        if phase
            .wait_for(|&phase| phase >= Phase::Steady)
            .await
            .is_ok()
        {
            health.set_service_status("", ServingStatus::Serving).await;
        }
    });
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(dedn_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };

    // The builder's own `tcp_nodelay` does not reach a listener that is handed in.
    let incoming = TcpIncoming::from(listener)
        .with_nodelay(Some(true))
        .with_keepalive(Some(TCP_KEEPALIVE));
    server
        .add_service(PeerServer::new(Peer(hub.clone())).max_decoding_message_size(MAX_FRAME_BYTES))
        .add_service(ControlServer::with_interceptor(Control(keeper), operator))
        .add_service(DataServer::with_interceptor(Data(hub), operator))
        .add_service(health_service)
        .add_service(reflection().build_v1().map_err(|error| failed(&error))?)
        .add_service(
            reflection()
                .build_v1alpha()
                .map_err(|error| failed(&error))?,
        )
        .serve_with_incoming(incoming)
        .await
        .map_err(|error| failed(&error))
}

/// Asks the daemon that runs with `config` on this machine whether it has had its first plan.
pub async fn is_ready(config: &NodeConfig) -> Result<bool, Error> {
    let mut address = config
        .listen
        .as_deref()
        .unwrap_or(DEFAULT_LISTEN)
        .to_owned();
    if let Ok(mut any) = address.parse::<SocketAddr>()
        && any.ip().is_unspecified()
    {
        any.set_ip(if any.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
        address = any.to_string();
    }
    let channel = connect(&address, &config.name, config.tls.as_ref()).await?;
    let reply = HealthClient::new(channel)
        .check(HealthCheckRequest::default())
        .await;
    let reply = reply.map_err(|status| Error::Connect {
        address,
        cause: root_cause(&status),
    })?;
    Ok(reply.into_inner().status() == health_check_response::ServingStatus::Serving)
}
