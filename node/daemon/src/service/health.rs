//! Asking a daemon for its health.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use dedn_input::current::NodeConfig;
use tonic_health::pb::{HealthCheckRequest, health_check_response, health_client::HealthClient};

use super::listen;
use crate::error::{Error, root_cause};
use crate::tls::connect;

/// Asks the daemon that runs with `config` on this machine whether it has had its first plan.
pub async fn is_ready(config: &NodeConfig) -> Result<bool, Error> {
    let mut address = listen::address(config).to_owned();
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
