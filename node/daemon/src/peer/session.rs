//! The session of a link: calling a neighbour, and passing frames both ways.

use std::time::Duration;

use dedn_proto::current::{Frame, Hello};
use dedn_protocol::Port;
use futures_util::stream::{self, Stream, StreamExt};
use rand::RngExt;
use tokio::sync::{oneshot, watch};
use tokio::time::{sleep, timeout};
use tonic::Streaming;

use super::identity::{Callee, Calling, Contact};
use super::inbound;
use crate::error::CallError;
use crate::event::{Mailbox, Opener, PeerEvent, SessionId};
use crate::tls::HANDSHAKE_TIMEOUT;

/// The first wait between calls. Daemons that start together are this close behind each other.
const FIRST_RETRY: Duration = Duration::from_millis(25);

/// The wait doubles up to this, so a neighbour that comes back is found within a second.
const LAST_RETRY: Duration = Duration::from_secs(1);

/// The time that the end which calls first has to itself. Longer than it waits between two calls.
const HEAD_START: Duration = Duration::from_millis(1200);

/// A call to a port that a launcher has bound waits there until the neighbour starts, and then crosses that one's own.
/// So in such a lab, the head start before a link's first session is this share of the grace period, up to a limit.
const FIRST_HEAD_START_SHARE: f64 = 0.4;
const LONGEST_HEAD_START: Duration = Duration::from_secs(30);

/// Starts the frames of [`outbound`], once there is a session to take them from.
pub(super) type Starter = oneshot::Sender<SessionId>;

/// What this side sends: its `hello`, and then the session's frames, each taken from the node only
/// when the connection can send it.
pub(super) fn outbound(mailbox: Mailbox, hello: Hello) -> (Starter, impl Stream<Item = Frame>) {
    let (starter, started) = oneshot::channel();
    let frames = stream::once(started).flat_map(move |started| {
        stream::unfold(
            (mailbox.clone(), started.ok()),
            async |(mailbox, started)| {
                let session = started?;
                let frame = mailbox
                    .try_ask(|reply| PeerEvent::NextFrame(session, reply))
                    .await?;
                Some((frame, (mailbox, started)))
            },
        )
    });
    let first = Frame {
        hello: Some(hello),
        ..Frame::default()
    };
    (starter, stream::iter([first]).chain(frames))
}

/// Begins a session with a neighbour whose hello has been checked, and feeds the node until it ends. The
/// owner may prefer a session that it already has.
pub(super) async fn run(
    mailbox: Mailbox,
    port: Port,
    opener: Opener,
    mut frames: Streaming<Frame>,
    starter: Starter,
) {
    let Some((session, lease)) = mailbox
        .try_ask(|reply| PeerEvent::Connected(port, opener, reply))
        .await
    else {
        return;
    };
    // If the connection has gone meanwhile, reading it tells.
    let _ = starter.send(session);
    let feed = async {
        let reason = loop {
            match inbound::next(&mut frames, &mailbox).await {
                Ok(Some(frame)) => mailbox.tell(PeerEvent::Frame(session, frame.into())).await,
                Ok(None) => break "it has hung up".into(),
                Err(reason) => break reason,
            }
        };
        mailbox
            .tell(PeerEvent::Disconnected { session, reason })
            .await;
    };
    tokio::select! {
        biased;
        _ = lease => {}
        () = feed => {}
    }
}

/// Calls a neighbour whenever the link `has_session` with none, for as long as it is configured.
pub(crate) async fn keep_calling(
    callee: Callee,
    port: Port,
    grace: Duration,
    mut has_session: watch::Receiver<bool>,
) {
    let mut jitter = dedn_model::keyed_rng(
        std::process::id().into(),
        &[&callee.caller.name, &callee.name],
    );
    let (mut contacts, mut retry) = (callee.contact.clone(), FIRST_RETRY);
    if callee.caller.has_inherited_port && contacts.borrow().calling == Calling::Later {
        let head_start = grace
            .mul_f64(FIRST_HEAD_START_SHARE)
            .min(LONGEST_HEAD_START);
        tokio::select! {
            () = sleep(head_start.saturating_sub(HEAD_START)) => {}
            _ = has_session.wait_for(|&has| has) => {}
            _ = contacts.changed() => {}
        }
    }
    while contacts.has_changed().is_ok() {
        let Contact { address, calling } = contacts.borrow_and_update().clone();
        let attempt = async {
            if await_turn(
                &callee,
                port,
                calling,
                retry == FIRST_RETRY,
                &mut has_session,
            )
            .await
            {
                retry = FIRST_RETRY;
            }
            timeout(HANDSHAKE_TIMEOUT, call(&callee)).await
        };
        let attempt = tokio::select! {
            attempt = attempt => attempt,
            _ = contacts.changed() => continue,
        };
        match attempt.unwrap_or_else(|_| Err(String::from("no answer").into())) {
            Ok((frames, starter)) => {
                run(callee.mailbox.clone(), port, Opener::Here, frames, starter).await;
                retry = FIRST_RETRY;
            }
            Err(mut error) => {
                error.cause = format!("{address}: {}", error.cause);
                callee
                    .mailbox
                    .tell(PeerEvent::Unreachable { port, error })
                    .await;
                retry = (retry * 2).min(LAST_RETRY);
            }
        }
        // At random, so that the neighbours of a node that restarts do not all call at once.
        sleep(retry.mul_f64(jitter.random_range(0.5..1.0))).await;
    }
}

/// Waits until the link has no session, and this end may call. Returns whether it has had one meanwhile.
async fn await_turn(
    callee: &Callee,
    port: Port,
    calling: Calling,
    mut is_first_try: bool,
    has_session: &mut watch::Receiver<bool>,
) -> bool {
    let mut has_had_session = false;
    loop {
        if calling == Calling::Never || *has_session.borrow() {
            let has_ended = has_session
                .wait_for(|&has| !has && calling != Calling::Never)
                .await
                .is_ok();
            (has_had_session, is_first_try) = (true, true);
            if !has_ended {
                return std::future::pending().await;
            }
        }
        if std::mem::take(&mut is_first_try) && calling == Calling::Later {
            sleep(HEAD_START).await;
        }
        let wait = callee
            .mailbox
            .ask(|reply| PeerEvent::CallWait(port, reply))
            .await;
        match wait {
            _ if *has_session.borrow() => {}
            Some(Duration::ZERO) => return has_had_session,
            // A reload may shorten it.
            _ => sleep(wait.unwrap_or(LAST_RETRY).min(LAST_RETRY)).await,
        }
    }
}

/// Calls a neighbour, and exchanges hellos.
async fn call(callee: &Callee) -> Result<(Streaming<Frame>, Starter), CallError> {
    let mut client = callee.dial(None).await?;
    let (starter, outbound) = outbound(callee.mailbox.clone(), callee.hello());
    let response = client.plan(outbound).await;
    let mut frames = response
        .map_err(|status| CallError::of(&status))?
        .into_inner();
    let first = inbound::next(&mut frames, &callee.mailbox).await?;
    let hello = first
        .and_then(|frame| frame.hello)
        .ok_or_else(|| String::from("it did not say hello"))?;
    let checked = callee
        .caller
        .greeting
        .check(&hello, |name| *name == callee.name);
    checked.map_err(|refusal| CallError {
        cause: refusal.to_string(),
        is_refusal: true,
    })?;
    Ok((frames, starter))
}
