//! One connection to a broker, as packets.
//!
//! `rumqttc` encodes them. Its event loop is not used, because it takes a slow message for a dead broker, and checks a
//! certificate only against the host that it has dialled.

use std::fs;
use std::time::Duration;

use dedn_input::current::MqttConfig;
use prost::bytes::BytesMut;
use rumqttc::{ConnAck, Connect, ConnectReturnCode, Packet};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};

use super::Subscription;
use super::tls::{self, unreadable};
use crate::error::root_cause;
use crate::threads::in_background;

/// A broker from which no byte has come for two of these is given up.
const KEEP_ALIVE: Duration = Duration::from_secs(10);

/// For the name, TCP, TLS and the broker's answer together, which on a satellite link take many seconds.
const CONNECTING: Duration = Duration::from_secs(60);

/// The largest that MQTT has. A packet over the limit would end the connection, and then be sent again for ever.
const MAX_PACKET_BYTES: usize = 256 << 20;

/// The longest password that a packet can hold.
const MAX_PASSWORD_BYTES: usize = u16::MAX as usize;

/// Packets that have arrived together are handled together, up to this many.
const FULL_BATCH: usize = 256;
const READ_BYTES: usize = 64 << 10;

/// What a connection ends with when the broker closes it.
pub(super) const CLOSED: &str = "the broker has closed the connection";

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

pub(super) struct Wire {
    stream: Box<dyn Stream>,
    incoming: BytesMut,
    /// When a byte last came, and when one last left.
    heard: Instant,
    spoken: Instant,
}

impl Wire {
    /// Calls the broker, and gives its answer. A `clean` call ends the session that it has kept.
    pub async fn open(subscription: &Subscription, clean: bool) -> Result<(Self, ConnAck), String> {
        let call = async {
            let mut wire = Self::dial(&subscription.config).await?;
            let mut connect = Connect::new(&subscription.client_id);
            (connect.keep_alive, connect.clean_session) = (KEEP_ALIVE.as_secs() as u16, clean);
            if let Some(user) = subscription.config.user() {
                let config = subscription.config.clone();
                connect.set_login(user, in_background(move || password(&config)).await?);
            }
            wire.send([Packet::Connect(connect)]).await?;
            let answer = loop {
                match wire.take_packet()? {
                    Some(Packet::ConnAck(answer)) => break answer,
                    Some(_) => return Err("this is no MQTT broker".into()),
                    None => wire.read().await?,
                }
            };
            match answer.code {
                ConnectReturnCode::Success => Ok((wire, answer)),
                ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized => {
                    Err("the broker refuses this user or password".into())
                }
                ConnectReturnCode::BadClientId => Err("the broker refuses this `client_id`".into()),
                ConnectReturnCode::RefusedProtocolVersion => {
                    Err("the broker does not speak MQTT 3.1.1".into())
                }
                ConnectReturnCode::ServiceUnavailable => {
                    Err("the broker says that it is unavailable".into())
                }
            }
        };
        let late = |_| {
            Err(format!(
                "the broker has not answered within {} s",
                CONNECTING.as_secs()
            ))
        };
        timeout(CONNECTING, call).await.unwrap_or_else(late)
    }

    async fn dial(config: &MqttConfig) -> Result<Self, String> {
        let own = config.clone();
        let secure =
            in_background(move || own.url.tls.then(|| tls::Client::of(&own)).transpose()).await?;
        let socket =
            TcpStream::connect((config.url.host.trim_matches(['[', ']']), config.url.port)).await;
        let socket = socket
            .and_then(|socket| socket.set_nodelay(true).map(|()| socket))
            .map_err(|error| root_cause(&error))?;
        Ok(Self {
            stream: match secure {
                Some(client) => Box::new(client.connect(socket).await?),
                None => Box::new(socket),
            },
            incoming: BytesMut::new(),
            heard: Instant::now(),
            spoken: Instant::now(),
        })
    }

    /// In one write.
    pub async fn send(&mut self, packets: impl IntoIterator<Item = Packet>) -> Result<(), String> {
        let mut bytes = BytesMut::new();
        for packet in packets {
            packet
                .write(&mut bytes, MAX_PACKET_BYTES)
                .map_err(|error| root_cause(&error))?;
        }
        if bytes.is_empty() {
            return Ok(());
        }
        self.spoken = Instant::now();
        let write = async {
            self.stream
                .write_all(&bytes)
                .await
                .and(self.stream.flush().await)
        };
        timeout(2 * KEEP_ALIVE, write)
            .await
            .or(Err("the broker reads nothing"))?
            .map_err(|error| explain(&error))
    }

    /// The packets that have arrived. It waits for the first, unless the `deadline` comes before it.
    pub async fn receive(&mut self, deadline: Instant) -> Result<Vec<Packet>, String> {
        let mut packets = Vec::new();
        loop {
            if self.spoken.elapsed() >= KEEP_ALIVE / 2 {
                self.send([Packet::PingReq]).await?;
            }
            while packets.len() < FULL_BATCH
                && let Some(packet) = self.take_packet()?
            {
                packets.push(packet);
            }
            if !packets.is_empty() || deadline <= Instant::now() {
                return Ok(packets);
            }
            match timeout_at(deadline.min(self.spoken + KEEP_ALIVE / 2), self.read()).await {
                Ok(outcome) => outcome?,
                Err(_) if self.heard.elapsed() > 2 * KEEP_ALIVE => {
                    return Err("the broker has fallen silent".into());
                }
                Err(_) => {}
            }
        }
    }

    fn take_packet(&mut self) -> Result<Option<Packet>, String> {
        match Packet::read(&mut self.incoming, MAX_PACKET_BYTES) {
            Ok(packet) => Ok(Some(packet)),
            Err(rumqttc::Error::InsufficientBytes(_)) => Ok(None),
            Err(error) => Err(format!("what comes is no MQTT: {}", root_cause(&error))),
        }
    }

    async fn read(&mut self) -> Result<(), String> {
        self.incoming.reserve(READ_BYTES);
        if self
            .stream
            .read_buf(&mut self.incoming)
            .await
            .map_err(|error| explain(&error))?
            == 0
        {
            return Err(CLOSED.into());
        }
        self.heard = Instant::now();
        Ok(())
    }
}

fn explain(error: &std::io::Error) -> String {
    use std::io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    match error.kind() {
        BrokenPipe | ConnectionReset | UnexpectedEof => CLOSED.into(),
        _ => tls::explain(error),
    }
}

/// The file is read for each call, so a new one needs no reload.
fn password(config: &MqttConfig) -> Result<String, String> {
    let Some(path) = &config.password_file else {
        return Ok(config.written_password().unwrap_or_default().into());
    };
    let text = fs::read_to_string(path).map_err(|error| unreadable(path, error))?;
    match text.trim_start_matches('\u{feff}').lines().next() {
        Some(line) if line.len() <= MAX_PASSWORD_BYTES => Ok(line.into()),
        _ => Err(unreadable(path, "its first line is no password")),
    }
}
