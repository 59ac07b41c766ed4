//! Reading a neighbour's stream of messages.

use std::error::Error;

use tonic::{Code, Status, Streaming};

use crate::error::root_cause;
use crate::event::{Mailbox, PeerEvent};

/// The next message, or why the stream broke. A break that is the message's fault is counted.
pub(super) async fn next<T>(
    inbound: &mut Streaming<T>,
    mailbox: &Mailbox,
) -> Result<Option<T>, String> {
    match inbound.message().await {
        Ok(message) => Ok(message),
        Err(status) => {
            if is_malformed(&status) {
                mailbox.tell(PeerEvent::Malformed).await;
            }
            Err(root_cause(&status))
        }
    }
}

/// The codec gives these codes for a message that is too large, undecodable or compressed. A broken
/// connection may give the same ones, but then with the transport's error as their source.
fn is_malformed(status: &Status) -> bool {
    let codes = [Code::OutOfRange, Code::ResourceExhausted, Code::Internal];
    codes.contains(&status.code()) && status.source().is_none()
}
