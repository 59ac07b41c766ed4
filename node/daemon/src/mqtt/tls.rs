//! TLS to a broker. The files are read for each call, so new ones need no reload.

use std::io;
use std::path::Path;
use std::sync::Arc;

use dedn_input::current::MqttConfig;
use rustls_pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject};
use tokio::net::TcpStream;
use tokio_rustls::rustls::client::WebPkiServerVerifier;
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{
    self, CertificateError, ClientConfig, DigitallySignedStruct, InconsistentKeys, RootCertStore,
    SignatureScheme, crypto,
};
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::error::root_cause;

const HOW_TO_ISSUE: &str = "Issue one that lists the broker's name: write `subjectAltName=DNS:NAME` to a file, and add `-extfile FILE` to `openssl x509 -req`";

pub(super) struct Client {
    connector: TlsConnector,
    name: ServerName<'static>,
}

impl Client {
    pub fn of(config: &MqttConfig) -> Result<Self, String> {
        #[allow(
            deprecated,
            reason = "the daemons' own TLS has this provider, and a second would add to every binary"
        )]
        let provider = Arc::new(crypto::ring::default_provider());
        let own = config.authority.as_deref().map(certificates).transpose()?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(
            own.clone()
                .unwrap_or_else(|| rustls_native_certs::load_native_certs().certs),
        );
        let usual =
            WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone()).build();
        let verifier = Verifier {
            usual: usual.or(Err(
                "there is no certificate to trust here: give `mqtt` an `authority`",
            ))?,
            pinned: own.unwrap_or_default(),
        };
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions();
        let builder = builder
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let settings = match config.certificate.as_ref().zip(config.key.as_ref()) {
            Some((certificate, key)) => {
                builder.with_client_cert_resolver(Arc::new(identity(certificate, key, &provider)?))
            }
            None => builder.with_no_client_auth(),
        };
        // TLS takes an IPv6 address without its brackets.
        let name = config
            .server_name
            .as_ref()
            .unwrap_or(&config.url.host)
            .trim_matches(['[', ']']);
        Ok(Self {
            connector: Arc::new(settings).into(),
            name: name
                .to_owned()
                .try_into()
                .map_err(|_| format!("{name:?} is no name that a certificate can have"))?,
        })
    }

    pub async fn connect(self, socket: TcpStream) -> Result<TlsStream<TcpStream>, String> {
        self.connector
            .connect(self.name, socket)
            .await
            .map_err(|error| explain(&error))
    }
}

/// Only the broker judges the certificate, so one of version 1 will do, though its key cannot be checked here.
fn identity(
    certificate: &Path,
    path: &Path,
    provider: &crypto::CryptoProvider,
) -> Result<SingleCertAndKey, String> {
    let key = PrivateKeyDer::from_pem_file(path).map_err(|_| {
        unreadable(
            path,
            "it holds no private key in PEM form, or one under a pass phrase",
        )
    })?;
    let key = provider
        .key_provider
        .load_private_key(key)
        .map_err(|error| unreadable(path, error))?;
    let identity = CertifiedKey::new(certificates(certificate)?, key);
    match identity.keys_match() {
        Err(rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) => {
            Err(unreadable(path, "it is not the key of the `certificate`"))
        }
        _ => Ok(identity.into()),
    }
}

/// Trusts what the usual one does, and a certificate that is itself in the `authority`.
#[derive(Debug)]
struct Verifier {
    usual: Arc<WebPkiServerVerifier>,
    pinned: Vec<CertificateDer<'static>>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let verdict = self
            .usual
            .verify_server_cert(certificate, chain, name, ocsp, now);
        // Its dates are checked before its being an authority is held against it.
        match &verdict {
            Err(error)
                if reason(error) == Some(&webpki::Error::CaUsedAsEndEntity)
                    && self.pinned.contains(certificate) =>
            {
                Ok(ServerCertVerified::assertion())
            }
            _ => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual
            .verify_tls12_signature(message, certificate, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.usual
            .verify_tls13_signature(message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}

/// Why a certificate was refused, where `rustls` has no name of its own for that.
fn reason(error: &rustls::Error) -> Option<&webpki::Error> {
    match error {
        rustls::Error::InvalidCertificate(CertificateError::Other(other)) => other.0.downcast_ref(),
        _ => None,
    }
}

/// What is wrong, in words, and what to do.
pub(super) fn explain(error: &io::Error) -> String {
    let Some(error) = error
        .get_ref()
        .and_then(|inner| inner.downcast_ref::<rustls::Error>())
    else {
        return root_cause(error);
    };
    match (error, reason(error)) {
        (_, Some(webpki::Error::UnsupportedCertVersion)) => format!("the broker's certificate is of X.509 version 1, which lists no names. {HOW_TO_ISSUE}"),
        (_, Some(webpki::Error::CaUsedAsEndEntity)) => "the broker's certificate is an authority's own, as a self-signed one is. To trust it, give that very file as the `authority`".into(),
        (rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer), _) => "the broker's certificate is from an unknown issuer. Give `mqtt` the `authority` that has signed it".into(),
        (rustls::Error::InvalidCertificate(CertificateError::NotValidForNameContext { expected, .. }), _) => {
            format!("the broker's certificate is not for {:?}, and its common name does not count. {HOW_TO_ISSUE}. Or give a name that it lists as `server_name`", expected.to_str())
        }
        (rustls::Error::AlertReceived(alert), _) => format!("the broker refuses the connection ({alert:?}). It may want another `certificate` and `key`"),
        (rustls::Error::InvalidMessage(_), _) => "this port does not speak TLS".into(),
        _ => root_cause(error),
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let all = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    match all {
        Ok(all) if all.is_empty() => Err(unreadable(path, "it holds no certificate in PEM form")),
        all => all.map_err(|error| unreadable(path, error)),
    }
}

pub(super) fn unreadable(path: &Path, cause: impl std::fmt::Display) -> String {
    format!("cannot use {}: {cause}", path.display())
}
