//! Streaming a learner's samples to a reader.

use std::sync::Arc;
use std::time::Duration;

use dedn_proto::current::Samples;
use futures_util::stream::{self, BoxStream, StreamExt};
use rustix::process::{Resource, getrlimit};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tonic::Status;

use crate::log::{Cursor, Extent};
use crate::threads::in_background;

/// The threads that readers share, however many they are. The rest stay free for learning.
const THREADS: usize = 2;

/// A reader that has caught up lets samples gather for this long, since each reply costs a write to
/// the disk.
const GATHERING: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub(super) struct Readers {
    threads: Arc<Semaphore>,
    /// A reader may have a connection of its own. A quarter of the descriptors are kept from them, for the
    /// neighbours and the state files.
    places: Arc<Semaphore>,
}

impl Default for Readers {
    fn default() -> Self {
        let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let places = (descriptors / 4 * 3).min(Semaphore::MAX_PERMITS as u64);
        Self {
            threads: Arc::new(Semaphore::new(THREADS)),
            places: Arc::new(Semaphore::new(places as usize)),
        }
    }
}

struct Reader {
    cursor: Cursor,
    /// `None` for one that stops at the end.
    growth: Option<watch::Receiver<Extent>>,
    threads: Arc<Semaphore>,
    _place: OwnedSemaphorePermit,
}

impl Readers {
    /// Reads only as the connection has room, so a reader that stalls holds only one reply.
    pub fn stream(
        &self,
        cursor: Cursor,
        growth: Option<watch::Receiver<Extent>>,
    ) -> Result<BoxStream<'static, Result<Samples, Status>>, Status> {
        let full = |_| {
            Status::resource_exhausted(
                "the daemon has as many readers as it has file descriptors for",
            )
        };
        let reader = Reader {
            cursor,
            growth,
            threads: self.threads.clone(),
            _place: self.places.clone().try_acquire_owned().map_err(full)?,
        };
        Ok(stream::try_unfold(reader, Reader::next).boxed())
    }
}

impl Reader {
    async fn next(mut self) -> Result<Option<(Samples, Self)>, Status> {
        while !self.cursor.has_more() {
            let Some(growth) = &mut self.growth else {
                return Ok(None);
            };
            let gone = Status::unavailable("the node no longer has this model");
            growth.changed().await.or(Err(gone))?;
            tokio::time::sleep(GATHERING).await;
            self.cursor.extend_to(growth.borrow_and_update().end);
        }
        let thread = self.threads.clone().acquire_owned().await;
        in_background(move || {
            let _thread = thread;
            match self.cursor.read() {
                Ok(samples) => Ok(Some((samples, self))),
                Err(error) => Err(Status::data_loss(format!("cannot read the log: {error}"))),
            }
        })
        .await
    }
}
