//! The certificates of the peers' clusters.

use anyhow::Result;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use std::fs;
use std::path::Path;

/// Writes the files `ca`, `cert` and `key`, which every server and client of a cluster uses.
///
/// The key is of the same kind as hamsaz issues, but the peers want their address in the certificate.
pub fn issue(directory: &Path) -> Result<()> {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "authority");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;
    let key = KeyPair::generate()?;
    let member = CertificateParams::new(["127.0.0.1".into()])?.signed_by(&key, &authority)?;
    let files = [("ca", authority.pem()), ("cert", member.pem()), ("key", key.serialize_pem())];
    Ok(files.iter().try_for_each(|(name, pem)| fs::write(directory.join(name), pem))?)
}
