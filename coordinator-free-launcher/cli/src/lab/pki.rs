//! A lab's certificate authority, and the certificates of its nodes and its operator.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use dedn_input::TlsConfig;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};

use crate::disk::{self, Access};

const AUTHORITY: &str = "authority.pem";
const CERTIFICATE: &str = "certificate.pem";
pub const KEY: &str = "key.pem";

/// The three files that [`Authority::equip`] puts in `directory`.
pub fn credentials(directory: &Path) -> TlsConfig {
    let file = |name: &str| -> PathBuf { directory.join(name) };
    TlsConfig {
        authority: file(AUTHORITY),
        certificate: file(CERTIFICATE),
        key: file(KEY),
    }
}

pub struct Authority {
    issuer: Issuer<'static, KeyPair>,
    certificate: String,
}

impl Authority {
    /// Opens the authority in `directory`, or founds it there.
    pub fn open(directory: &Path, lab: &str) -> Result<Self> {
        let mut params = CertificateParams::default();
        params
            .distinguished_name
            .push(DnType::CommonName, format!("dedn lab {lab}"));
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];

        let (certificate, key) = (directory.join(CERTIFICATE), directory.join(KEY));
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

    /// Gives `directory` a key and a certificate for the node whose DNS name is `name`.
    pub fn equip_node(&self, directory: &Path, name: &str) -> Result<()> {
        self.equip(
            directory,
            name,
            vec![
                ExtendedKeyUsagePurpose::ServerAuth,
                ExtendedKeyUsagePurpose::ClientAuth,
            ],
        )
    }

    /// Gives `directory` a key and a certificate that the control and data methods accept.
    pub fn equip_operator(&self, directory: &Path) -> Result<()> {
        self.equip(
            directory,
            dedn_daemon::OPERATOR_NAME,
            vec![ExtendedKeyUsagePurpose::ClientAuth],
        )
    }

    fn equip(
        &self,
        directory: &Path,
        name: &str,
        usages: Vec<ExtendedKeyUsagePurpose>,
    ) -> Result<()> {
        let files = credentials(directory);
        let present = |path: &Path| path.metadata().is_ok_and(|file| file.len() > 0);
        // The authority's certificate is written last, so it vouches for the other two.
        let ours = disk::read(&files.authority).is_ok_and(|text| text == self.certificate);
        if ours && present(&files.key) && present(&files.certificate) {
            return Ok(());
        }
        let mut params = CertificateParams::new([name.to_owned()])?;
        params.distinguished_name.push(
            DnType::CommonName,
            name.chars().take(64).collect::<String>(),
        );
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
