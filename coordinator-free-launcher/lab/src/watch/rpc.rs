//! The errors of a call to a daemon.

use std::{error::Error, time::Duration};

use anyhow::{Result, anyhow};
use tonic::{Code, Status};

use crate::error::Usage;

/// The error for a failed call. One that blames the request is a [`Usage`].
pub(crate) fn error(status: Status) -> anyhow::Error {
    if matches!(status.code(), Code::InvalidArgument | Code::NotFound) {
        return Usage::new(status.message()).into();
    }
    // When the connection fails, the innermost cause says why, and the status only that it did.
    let causes = std::iter::successors(status.source(), |&cause| cause.source());
    match causes.last() {
        Some(cause) => anyhow!("{cause}"),
        None => anyhow!("{}", status.message()),
    }
}

/// Makes `call`, and gives it up after `limit`.
pub(crate) async fn within<T>(limit: Duration, call: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, call)
        .await
        .map_err(|_| anyhow!("no answer in {} s", limit.as_secs()))?
}
