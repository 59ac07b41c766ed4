//! Taking callers' connections. The daemon does the TLS handshake itself, because tonic would not say
//! whom it has refused.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::stream::{self, Stream, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tonic::transport::server::{Connected, TcpIncoming};

use crate::error::root_cause;
use crate::event::{Mailbox, PeerEvent};
use crate::tls::{Caller, HANDSHAKE_TIMEOUT};

/// Frees the socket of a caller that vanished without a word.
const TCP_KEEPALIVE: Duration = Duration::from_secs(30);

/// The pause after a connection could not be taken, as when no file descriptor is left.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// The first byte that a TLS client sends. That of an HTTP/2 client is a letter.
const TLS_HANDSHAKE: u8 = 0x16;

/// The connections to `listener` whose handshake has succeeded. The owner is told of the others.
pub(super) fn connections(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    mailbox: Mailbox,
) -> impl Stream<Item = io::Result<Connection>> {
    let mut sockets = TcpIncoming::from(listener)
        .with_nodelay(Some(true))
        .with_keepalive(Some(TCP_KEEPALIVE));
    let (sender, mut accepted) = mpsc::channel(1);
    tokio::spawn(async move {
        while let Some(socket) = sockets.next().await {
            match socket {
                Ok(socket) => drop(tokio::spawn(welcome(
                    socket,
                    tls.clone(),
                    mailbox.clone(),
                    sender.clone(),
                ))),
                Err(_) => tokio::time::sleep(ACCEPT_RETRY).await,
            }
        }
    });
    stream::poll_fn(move |context| accepted.poll_recv(context)).map(Ok)
}

async fn welcome(
    socket: TcpStream,
    tls: Option<TlsAcceptor>,
    mailbox: Mailbox,
    accepted: mpsc::Sender<Connection>,
) {
    let (from, mut first) = (socket.peer_addr().ok(), [0]);
    // One that says nothing is a probe of the port, and no refusal.
    let Ok(Ok(1)) = timeout(HANDSHAKE_TIMEOUT, socket.peek(&mut first)).await else {
        return;
    };
    match shake_hands(socket, from, first == [TLS_HANDSHAKE], tls).await {
        // The server takes them for as long as the daemon runs.
        Ok(connection) => drop(accepted.send(connection).await),
        Err(reason) => {
            mailbox
                .tell(PeerEvent::HandshakeFailed { from, reason })
                .await
        }
    }
}

async fn shake_hands(
    socket: TcpStream,
    address: Option<SocketAddr>,
    speaks_tls: bool,
    tls: Option<TlsAcceptor>,
) -> Result<Connection, String> {
    let (io, certificate): (Box<dyn Duplex>, _) = match (tls, speaks_tls) {
        (None, false) => (Box::new(socket), None),
        (None, true) => return Err("it speaks TLS, and this daemon has no [tls] table".into()),
        (Some(_), false) => return Err("it does not speak TLS".into()),
        (Some(tls), true) => {
            let handshake = timeout(HANDSHAKE_TIMEOUT, tls.accept(socket)).await;
            let secured = handshake
                .map_err(|_| "it did not finish the handshake")?
                .map_err(|error| root_cause(&error))?;
            let chain = secured.get_ref().1.peer_certificates();
            let certificate = chain.and_then(<[_]>::first).cloned().map(Arc::new);
            (Box::new(secured), certificate)
        }
    };
    Ok(Connection {
        io,
        caller: Caller {
            address,
            certificate,
            is_session: Arc::default(),
        },
        has_keepalive: true,
    })
}

trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {
    fn socket(&self) -> &TcpStream;
}

impl Duplex for TcpStream {
    fn socket(&self) -> &TcpStream {
        self
    }
}

impl Duplex for tokio_rustls::server::TlsStream<TcpStream> {
    fn socket(&self) -> &TcpStream {
        self.get_ref().0
    }
}

/// One type for both kinds, so that the program holds the server once.
pub(super) struct Connection {
    io: Box<dyn Duplex>,
    caller: Caller,
    has_keepalive: bool,
}

impl Connected for Connection {
    type ConnectInfo = Caller;

    fn connect_info(&self) -> Caller {
        self.caller.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        // TCP's probes would cost an idle link ten times what its own do.
        if self.has_keepalive && self.caller.is_session.load(Ordering::Relaxed) {
            self.has_keepalive = false;
            let _ = rustix::net::sockopt::set_socket_keepalive(self.io.socket(), false);
        }
        Pin::new(&mut self.io).poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(context)
    }
}
