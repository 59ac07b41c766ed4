//! A client for the `Data` service of one node.

use std::time::Duration;

use anyhow::{Context, Result};
use dedn_proto::data_client::DataClient;
use dedn_protocol::Name;
use tonic::{Response, Status, transport::Channel};

use crate::{
    lab::Lab,
    watch::{Clients, rpc},
};

/// How long a daemon may take over one batch. It is long, because the work grows with the square of
/// the number of features.
const BATCH_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) async fn connect(lab: &Lab, node: &Name) -> Result<DataClient<Channel>> {
    let channel = Clients::of(lab)?.channel(node).await;
    let channel = channel.with_context(|| format!("cannot reach {node}"))?;
    Ok(DataClient::new(channel))
}

/// Waits for the reply to one batch.
pub(super) async fn reply<T>(call: impl Future<Output = Result<Response<T>, Status>>) -> Result<T> {
    let response = rpc::within(BATCH_TIMEOUT, async { call.await.map_err(rpc::error) }).await?;
    Ok(response.into_inner())
}
