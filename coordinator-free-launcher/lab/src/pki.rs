//! A lab's certificate authority, and the certificates of its nodes and its operator.

use std::path::Path;

use anyhow::{Context, Result};
use dedn_input::TlsConfig;
use dedn_protocol::Name;
use dedn_runtime::directory::{AUTHORITY, CERTIFICATE, KEY};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};

use rustls_pki_types::{CertificateDer, pem::PemObject};

use crate::disk::{self, Access};

/// How an authority's name starts. The rest is the name that its lab had when it was made.
const NAME_PREFIX: &str = "dedn lab ";

/// The longest common name that RFC 5280 allows. Peers check the alternative name, which is whole.
const MAX_COMMON_NAME: usize = 64;

/// The three files that an [`Authority`] issues to `directory`.
pub(crate) fn credentials(directory: &Path) -> TlsConfig {
    TlsConfig {
        authority: directory.join(AUTHORITY),
        certificate: directory.join(CERTIFICATE),
        key: directory.join(KEY),
    }
}

/// The paths of the credentials, as a configuration in their directory names them.
pub(crate) fn relative_credentials() -> TlsConfig {
    credentials(Path::new(""))
}

pub(crate) struct Authority {
    issuer: Issuer<'static, KeyPair>,
    certificate: String,
    /// Its name, as the certificates that it issues encode it.
    subject: Vec<u8>,
}

fn authority_params(lab: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params
        .distinguished_name
        .push(DnType::CommonName, format!("{NAME_PREFIX}{lab}"));
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    params
}

/// The encoded name in an authority's `certificate`, and the lab that it was made for.
fn subject_and_lab(certificate: &str) -> Option<(Vec<u8>, String)> {
    let certificate = CertificateDer::from_pem_slice(certificate.as_bytes()).ok()?;
    let subject = webpki::anchor_from_trusted_cert(&certificate)
        .ok()?
        .subject
        .to_vec();
    // The common name is its only part, so the encoding ends with that text.
    let lab = String::from_utf8_lossy(&subject)
        .split_once(NAME_PREFIX)?
        .1
        .to_owned();
    Some((subject, lab))
}

impl Authority {
    /// Opens the authority in `directory`, or creates it there.
    pub fn open(directory: &Path, lab: &str) -> Result<Self> {
        let certificate = directory.join(CERTIFICATE);
        let key = directory.join(KEY);
        if !certificate.exists() {
            let pair = KeyPair::generate()?;
            disk::private_directory(directory)?;
            disk::write_durably(&key, pair.serialize_pem())?;
            disk::write_durably(
                &certificate,
                authority_params(lab).self_signed(&pair)?.pem(),
            )?;
        }
        let pair = KeyPair::from_pem(&disk::read(&key)?)
            .with_context(|| format!("{} is damaged", key.display()))?;
        let text = disk::read(&certificate)?;
        // A certificate verifies only if it names its issuer as the issuer's own does.
        let (subject, first_lab) = subject_and_lab(&text).with_context(|| {
            format!(
                "{} is not the certificate of a lab's authority",
                certificate.display()
            )
        })?;
        Ok(Self {
            issuer: Issuer::new(authority_params(&first_lab), pair),
            certificate: text,
            subject,
        })
    }

    /// Whether the certificate at `path` names this authority as its issuer.
    fn is_issuer_of(&self, path: &Path) -> bool {
        CertificateDer::from_pem_file(path).is_ok_and(|certificate| {
            webpki::EndEntityCert::try_from(&certificate)
                .is_ok_and(|parsed| parsed.issuer() == self.subject)
        })
    }

    /// Gives `directory` the credentials of `node`, which both accepts and makes connections.
    pub fn issue_to_node(&self, directory: &Path, node: &Name) -> Result<()> {
        let usages = vec![
            ExtendedKeyUsagePurpose::ServerAuth,
            ExtendedKeyUsagePurpose::ClientAuth,
        ];
        self.issue(directory, &dedn_daemon::certificate_name(node), usages)
    }

    /// Gives `directory` credentials that the control and data methods accept.
    pub fn issue_to_operator(&self, directory: &Path) -> Result<()> {
        let usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        self.issue(directory, dedn_daemon::OPERATOR_NAME, usages)
    }

    /// Writes a key and a certificate for the DNS name `name`, unless this authority has done so before.
    fn issue(
        &self,
        directory: &Path,
        name: &str,
        usages: Vec<ExtendedKeyUsagePurpose>,
    ) -> Result<()> {
        let files = credentials(directory);
        let is_present = |path: &Path| path.metadata().is_ok_and(|file| file.len() > 0);
        // The authority's certificate is written last. If it is this one, the other two files are too.
        let is_ours = disk::read(&files.authority).is_ok_and(|text| text == self.certificate);
        if is_ours && is_present(&files.key) && self.is_issuer_of(&files.certificate) {
            return Ok(());
        }
        let mut params = CertificateParams::new([name.to_owned()])?;
        let common_name: String = name.chars().take(MAX_COMMON_NAME).collect();
        params
            .distinguished_name
            .push(DnType::CommonName, common_name);
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = usages;
        params.use_authority_key_identifier_extension = true;
        let pair = KeyPair::generate()?;
        disk::write(&files.key, pair.serialize_pem(), Access::Owner)?;
        disk::write(
            &files.certificate,
            params.signed_by(&pair, &self.issuer)?.pem(),
            Access::Anyone,
        )?;
        disk::write(&files.authority, &self.certificate, Access::Anyone)?;
        Ok(())
    }
}
