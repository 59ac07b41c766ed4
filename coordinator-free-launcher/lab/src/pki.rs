//! A lab's certificate authority, and the certificates of its nodes and its operator.

use std::path::Path;

use anyhow::{Context, Result};
use dedn_input::TlsConfig;
use dedn_protocol::Name;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};

use crate::disk::{self, Access};

const AUTHORITY: &str = "authority.pem";
const CERTIFICATE: &str = "certificate.pem";
pub(crate) const KEY: &str = "key.pem";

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

/// The same files, as a configuration in their directory names them.
pub(crate) fn relative_credentials() -> TlsConfig {
    credentials(Path::new(""))
}

pub(crate) struct Authority {
    issuer: Issuer<'static, KeyPair>,
    certificate: String,
}

impl Authority {
    /// Opens the authority in `directory`, or creates it there.
    pub fn open(directory: &Path, lab: &str) -> Result<Self> {
        let mut params = CertificateParams::default();
        params
            .distinguished_name
            .push(DnType::CommonName, format!("dedn lab {lab}"));
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];

        let certificate = directory.join(CERTIFICATE);
        let key = directory.join(KEY);
        if !certificate.exists() {
            let pair = KeyPair::generate()?;
            disk::private_directory(directory)?;
            disk::write_durably(&key, pair.serialize_pem())?;
            disk::write_durably(&certificate, params.self_signed(&pair)?.pem())?;
        }
        let pair = KeyPair::from_pem(&disk::read(&key)?)
            .with_context(|| format!("{} is damaged", key.display()))?;
        Ok(Self {
            issuer: Issuer::new(params, pair),
            certificate: disk::read(&certificate)?,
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
        if is_ours && is_present(&files.key) && is_present(&files.certificate) {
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
