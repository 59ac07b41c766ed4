//! CSV rows of a file or a pipe, in batches.

use std::{
    path::Path,
    sync::{Arc, OnceLock},
    thread,
};

use anyhow::{Context, Result};
use dedn_input::{Features, InputError, Row, RowReader};
use dedn_network::current::Network;
use tokio::sync::mpsc;

/// Numbers in one batch: half a megabyte, well within what a daemon accepts.
const BATCH_NUMBERS: usize = 1 << 16;

/// The room that a label takes, in numbers of 8 bytes. It travels with its type's name, which may have
/// 255 bytes.
const NUMBERS_PER_LABEL: usize = 34;

/// Caps a batch of short rows, whose framing would otherwise outweigh their numbers.
const MAX_BATCH_ROWS: usize = 4096;

/// What becomes of a row's text once its numbers have been read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cells {
    Drop,
    Keep,
}

/// A batch holds the rows that are ready, so those of a slow sensor go one by one.
pub(super) struct Rows {
    /// Filled by a thread, because a read from a pipe would block the thread that serves the connection.
    queue: mpsc::Receiver<Row>,
    reader: Option<thread::JoinHandle<Result<(), InputError>>>,
    batch_rows: usize,
    /// Set once the header has been read.
    columns: Arc<OnceLock<Vec<String>>>,
}

impl Rows {
    /// Reads standard input for no path and for `-`. `labels` are the columns to read besides the
    /// features, and `missing` the numbers that stand for no value.
    pub fn open(
        path: Option<&Path>,
        network: &Network,
        labels: Vec<String>,
        missing: Vec<f64>,
        cells: Cells,
    ) -> Self {
        let path = path.filter(|&path| path != "-").map(Path::to_owned);
        let features = match network.dimension {
            Some(count) => Features::Count(count),
            None => Features::Named(network.features.clone()),
        };
        let row_numbers = network.dimension() + NUMBERS_PER_LABEL * labels.len();
        let batch_rows = (BATCH_NUMBERS / row_numbers).clamp(1, MAX_BATCH_ROWS);
        let (sender, queue) = mpsc::channel(batch_rows);
        let columns = Arc::new(OnceLock::new());
        let found_columns = columns.clone();
        let reader = thread::spawn(move || {
            let open = || RowReader::open(path.as_deref(), features.clone(), &labels, &missing);
            // A file is checked to its end first. A bad one is then refused whole, and can be sent
            // again once it is mended.
            if path.as_ref().is_some_and(|path| path.is_file()) {
                for row in open()? {
                    row?;
                }
            }
            let mut rows = open()?;
            found_columns.get_or_init(|| rows.columns());
            if cells == Cells::Keep {
                rows.keep_cells();
            }
            for row in rows {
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
            columns,
        }
    }

    /// The names of the input's columns. They are known from the first batch on, or at the end.
    pub fn columns(&self) -> &[String] {
        self.columns.get().map_or(&[], Vec::as_slice)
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
