//! Connections, and who is at their other end.

use std::sync::atomic::AtomicBool;
use std::{fmt::Write, fs, net::SocketAddr, path::Path, sync::Arc, time::Duration};

use dedn_input::{InputError, TlsConfig};
use dedn_protocol::Name;
use rustls_pki_types::{CertificateDer, PrivateKeyDer, ServerName, pem::PemObject};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::{
    RootCertStore, ServerConfig, crypto::ring, server::WebPkiClientVerifier,
};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status};

use crate::Error;
use crate::error::CallError;

/// The DNS name in an operator's certificate.
pub const OPERATOR_NAME: &str = "operator.dedn";

/// Long enough for two lost SYNs.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

/// A client that follows a stream hears nothing from a machine that has lost power. It finds that out
/// within two of these.
const CLIENT_PATIENCE: Duration = Duration::from_secs(60);

/// For a caller to finish a handshake. A busy machine that starts a thousand daemons needs seconds.
pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);

/// The HTTP/2 windows of either end: what a stream, and a whole connection, may have unread.
///
/// `h2` charges each unread frame of under 256 bytes against half of the connection's window, and
/// beyond that ends the connection. A daemon that has been paused finds a stream's whole window
/// waiting. So the connection's is large enough to pay for that in the smallest frames that gRPC
/// has, of 5 bytes. It reserves no memory.
pub(crate) const STREAM_WINDOW: u32 = 1 << 20;
pub(crate) const CONNECTION_WINDOW: u32 = 128 * STREAM_WINDOW;

/// The DNS name in a node's certificate: the name itself where it is a lower-case DNS label, as
/// `roof.node.dedn`, and otherwise 128 bits of its hash, under `.hash.dedn`.
pub fn certificate_name(node: &Name) -> String {
    let plain = node
        .bytes()
        .all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-');
    if plain && node.len() < 64 && !node.starts_with('-') && !node.ends_with('-') {
        return format!("{node}.node.dedn");
    }
    let mut label = String::new();
    for half in ["first", "second"] {
        let _ = write!(label, "{:016x}", dedn_model::fingerprint(&[half, node]));
    }
    label + ".hash.dedn"
}

/// Connects to the daemon of `node`, and under TLS makes sure that it is that node's.
pub async fn connect(
    address: &str,
    node: &Name,
    tls: Option<&TlsConfig>,
) -> Result<Channel, Error> {
    let credentials = tls.map(Credentials::read).transpose()?;
    let channel = dial(address, node, credentials.as_ref(), Some(CLIENT_PATIENCE)).await;
    channel.map_err(|error| Error::Connect {
        address: address.into(),
        cause: error.cause,
    })
}

/// With `keepalive`, a connection that answers no ping for that long is ended.
pub(crate) async fn dial(
    address: &str,
    node: &Name,
    credentials: Option<&Credentials>,
    keepalive: Option<Duration>,
) -> Result<Channel, CallError> {
    // tonic takes `http` to mean plain text, whatever its TLS configuration.
    let scheme = if credentials.is_some() {
        "https"
    } else {
        "http"
    };
    let endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))
        .map_err(|error| CallError::of(&error))?;
    let mut endpoint = endpoint
        .connect_timeout(CONNECT_TIMEOUT)
        .tcp_nodelay(true)
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW);
    if let Some(patience) = keepalive {
        endpoint = endpoint
            .http2_keep_alive_interval(patience)
            .keep_alive_timeout(patience);
    }
    if let Some(credentials) = credentials {
        let config = ClientTlsConfig::new()
            .ca_certificate(credentials.authority.clone())
            .identity(credentials.identity.clone())
            .domain_name(certificate_name(node))
            .timeout(HANDSHAKE_TIMEOUT);
        endpoint = endpoint
            .tls_config(config)
            .map_err(|error| CallError::of(&error))?;
    }
    endpoint
        .connect()
        .await
        .map_err(|error| CallError::of(&error))
}

pub(crate) struct Credentials {
    authority: Certificate,
    identity: Identity,
    certificate: CertificateDer<'static>,
    key: PrivateKeyDer<'static>,
    /// The certificate, and any between it and the authority.
    chain: Vec<CertificateDer<'static>>,
}

impl Credentials {
    pub fn read(config: &TlsConfig) -> Result<Self, InputError> {
        let (authority, _) = read_pem::<CertificateDer<'_>>(&config.authority, "certificate")?;
        let (chain, certificate) =
            read_pem::<CertificateDer<'_>>(&config.certificate, "certificate")?;
        let (key_text, key) = read_pem::<PrivateKeyDer<'_>>(&config.key, "private key")?;
        Ok(Self {
            authority: Certificate::from_pem(authority),
            chain: CertificateDer::pem_slice_iter(&chain).flatten().collect(),
            identity: Identity::from_pem(chain, key_text),
            key,
            certificate,
        })
    }

    pub fn belong_to(&self, node: &Name) -> bool {
        names(&self.certificate, &certificate_name(node))
    }

    /// Takes callers whose certificate the authority has signed.
    pub fn acceptor(&self) -> Result<TlsAcceptor, Box<dyn std::error::Error>> {
        // It is deprecated for lack of post-quantum key exchange, and is what tonic and rumqttc use here.
        #[allow(deprecated)]
        let provider = Arc::new(ring::default_provider());
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(
            CertificateDer::pem_slice_iter(self.authority.as_ref()).flatten(),
        );
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone()).build()?;
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_single_cert(self.chain.clone(), self.key.clone_key())?;
        config.alpn_protocols = vec![b"h2".into()];
        Ok(Arc::new(config).into())
    }
}

fn read_pem<T: PemObject>(path: &Path, what: &str) -> Result<(Vec<u8>, T), InputError> {
    let text = fs::read(path).map_err(|error| InputError::new(path, error))?;
    let first = T::from_pem_slice(&text)
        .map_err(|_| InputError::new(path, format!("holds no {what} in PEM form")))?;
    Ok((text, first))
}

fn names(certificate: &CertificateDer<'_>, dns_name: &str) -> bool {
    let parsed = webpki::EndEntityCert::try_from(certificate)
        .ok()
        .zip(ServerName::try_from(dns_name).ok());
    parsed.is_some_and(|(certificate, name)| {
        certificate.verify_is_valid_for_subject_name(&name).is_ok()
    })
}

/// Who is at the other end of a connection that the daemon has accepted.
#[derive(Clone, Default)]
pub(crate) struct Caller {
    pub address: Option<SocketAddr>,
    /// The handshake has checked that the lab's authority signed it.
    pub certificate: Option<Arc<CertificateDer<'static>>>,
    /// Set once the connection holds a link's session, which has its own keep-alive.
    pub is_session: Arc<AtomicBool>,
}

impl Caller {
    pub fn of<T>(request: &Request<T>) -> Self {
        request.extensions().get().cloned().unwrap_or_default()
    }

    pub fn is(&self, dns_name: &str) -> bool {
        self.certificate
            .as_ref()
            .is_some_and(|certificate| names(certificate, dns_name))
    }
}

/// Lets a call through if it is an operator's, or if the daemon runs without TLS.
pub(crate) fn admit_operator(secure: bool, request: Request<()>) -> Result<Request<()>, Status> {
    match !secure || Caller::of(&request).is(OPERATOR_NAME) {
        true => Ok(request),
        false => Err(Status::permission_denied(
            "this method needs an operator's certificate",
        )),
    }
}
