//! CSV rows of a file or a pipe, in batches.

use std::{path::Path, thread};

use anyhow::{Context, Result};
use dedn_input::{Features, InputError, Row, RowReader};
use dedn_network::Network;
use tokio::sync::mpsc;

/// Numbers in one batch: half a megabyte, well within what a daemon accepts.
const BATCH_NUMBERS: usize = 1 << 16;

/// The room that a label takes, in numbers of 8 bytes. It travels with its type's name, which may have
/// 255 bytes.
const NUMBERS_PER_LABEL: usize = 34;

/// Caps a batch of short rows, whose framing would otherwise outweigh their numbers.
const MAX_BATCH_ROWS: usize = 4096;

/// A batch holds the rows that are ready, so those of a slow sensor go one by one.
pub(super) struct Rows {
    /// Filled by a thread, because a read from a pipe would block the thread that serves the connection.
    queue: mpsc::Receiver<Row>,
    reader: Option<thread::JoinHandle<Result<(), InputError>>>,
    batch_rows: usize,
}

impl Rows {
    /// Reads standard input for no path and for `-`. `labels` are the columns to read besides the
    /// features, and `missing` the numbers that stand for no value.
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
        let row_numbers = network.dimension() + NUMBERS_PER_LABEL * labels.len();
        let batch_rows = (BATCH_NUMBERS / row_numbers).clamp(1, MAX_BATCH_ROWS);
        let (sender, queue) = mpsc::channel(batch_rows);
        let reader = thread::spawn(move || {
            let open = || RowReader::open(path.as_deref(), features.clone(), &labels, &missing);
            // A file is checked to its end first. A bad one is then refused whole, and can be sent
            // again once it is mended.
            if path.as_ref().is_some_and(|path| path.is_file()) {
                for row in open()? {
                    row?;
                }
            }
            for row in open()? {
                let Ok(()) = sender.blocking_send(row?) else {
                    // No one wants more rows.
                    break;
                };
            }
            Ok(())
        });
        Self {
            queue,
            reader: Some(reader),
            batch_rows,
        }
    }

    /// The next rows, at least one and otherwise no more than `limit`. `None` is the end.
    pub async fn next_batch(&mut self, limit: Option<usize>) -> Result<Option<Vec<Row>>> {
        let limit = limit.map_or(self.batch_rows, |limit| limit.clamp(1, self.batch_rows));
        let mut rows = Vec::new();
        self.queue.recv_many(&mut rows, limit).await;
        if !rows.is_empty() {
            return Ok(Some(rows));
        }
        // The reader has ended, at the end of the input or at a bad row.
        if let Some(reader) = self.reader.take() {
            reader.join().ok().context("the reader of rows failed")??;
        }
        Ok(None)
    }
}
