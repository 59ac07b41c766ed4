//! What `publish` and `predict` share: CSV rows in batches, and a client for one node.

use std::{path::Path, thread, time::Duration};

use anyhow::{Context, Result};
use dedn_input::{Features, InputError, Row, RowReader};
use dedn_network::Network;
use dedn_proto::data_client::DataClient;
use dedn_protocol::Name;
use tokio::sync::mpsc;
use tonic::transport::Channel;

use crate::lab::{Fleet, Lab};

/// How long a daemon may take over one batch.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Numbers in one batch: half a megabyte, well within what a daemon accepts.
const BATCH_NUMBERS: usize = 1 << 16;

pub async fn client(lab: &Lab, node: &Name) -> Result<DataClient<Channel>> {
    let channel = Fleet::of(lab, &*lab.record.runtime.runtime())?
        .channel(node)
        .await;
    Ok(DataClient::new(
        channel.with_context(|| format!("cannot reach {node}"))?,
    ))
}

/// Rows of a file or a pipe. A batch holds those that are ready, so a slow sensor's go one by one.
pub struct Rows {
    /// Filled by a thread, since a read from a pipe would block the connection's upkeep.
    queue: mpsc::Receiver<Row>,
    reader: Option<thread::JoinHandle<Result<(), InputError>>>,
    most: usize,
}

impl Rows {
    /// Reads standard input for no path and for `-`.
    pub fn open(
        path: Option<&Path>,
        network: &Network,
        labels: Vec<String>,
        missing: Vec<f64>,
    ) -> Self {
        let path = path.filter(|&path| path != "-").map(Path::to_owned);
        let features = match network.dimension {
            Some(count) => Features::Count(count),
            None => Features::Named(network.features.clone()),
        };
        // A label travels with its type's name, of up to 255 bytes.
        let most = (BATCH_NUMBERS / (network.dimension() + 34 * labels.len())).clamp(1, 4096);
        let (sender, queue) = mpsc::channel(most);
        let reader = thread::spawn(move || {
            let open = || RowReader::open(path.as_deref(), features.clone(), &labels, &missing);
            // A file is read through first, so that a bad one is refused whole and can be sent again once mended.
            if path.as_ref().is_some_and(|path| path.is_file()) {
                open()?.try_for_each(|row| row.map(drop))?;
            }
            for row in open()? {
                if sender.blocking_send(row?).is_err() {
                    break;
                }
            }
            Ok(())
        });
        Self {
            queue,
            reader: Some(reader),
            most,
        }
    }

    /// Up to `limit` more rows, or `None` at the end.
    pub async fn next(&mut self, limit: usize) -> Result<Option<Vec<Row>>> {
        let mut rows = Vec::new();
        if self
            .queue
            .recv_many(&mut rows, limit.clamp(1, self.most))
            .await
            > 0
        {
            return Ok(Some(rows));
        }
        if let Some(reader) = self.reader.take() {
            reader.join().ok().context("the reader of rows failed")??;
        }
        Ok(None)
    }
}
