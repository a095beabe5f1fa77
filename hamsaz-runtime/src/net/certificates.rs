//! Makes the certificates of a cluster.

use super::security::{Rights, certified_name};
use super::tls::check_issued;
use crate::config::check_holder_name;
use crate::files::read_text;
use crate::format::ids::ReplicaId;
use rcgen::{
    BasicConstraints, Certificate, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose,
};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use x509_parser::parse_x509_certificate;

/// Writes `node-ID.pem` and `node-ID.key` into `dir` for each id, and returns the new files.
///
/// They are signed by the `ca.pem` and `ca.key` in `dir`, which are made first if there are none,
/// and may be those of your own authority.
/// No file is ever overwritten: a node that has a certificate keeps it. Only this function needs
/// `ca.key`, so keep that off the nodes.
///
/// ```
/// # let dir = std::env::temp_dir().join(format!("hamsaz-doc-certs-{}", std::process::id()));
/// let written = hamsaz_runtime::issue_certificates(&dir, [1, 2, 3])?;
/// assert_eq!(written.len(), 8);
/// # std::fs::remove_dir_all(dir)?;
/// # Ok::<(), std::io::Error>(())
/// ```
pub fn issue_certificates(
    dir: impl AsRef<Path>,
    ids: impl IntoIterator<Item = u64>,
) -> io::Result<Vec<PathBuf>> {
    let dir = dir.as_ref();
    let ids = Vec::from_iter(ids);
    if ids.contains(&0) {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "a node's id must be above 0"));
    }
    let request = |id| Ok((format!("node-{id}"), node_params(ReplicaId(id))?));
    issue(
        dir,
        ids.into_iter()
            .map(request)
            .collect::<Result<_, rcgen::Error>>()
            .map_err(io::Error::other)?,
    )
}

/// Writes the certificate and the key of a client or an admin. No node can be run with such a certificate.
pub fn issue_to_holder(dir: &Path, name: &str, rights: Rights) -> io::Result<Vec<PathBuf>> {
    check_holder_name(name).map_err(|why| io::Error::new(io::ErrorKind::InvalidInput, why))?;
    let names = [rights.certified_name(), rights.certified_name_of(name)];
    let mut params = CertificateParams::new(names).map_err(io::Error::other)?;
    params.distinguished_name.push(DnType::CommonName, name);
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    issue(dir, vec![(format!("{}-{name}", rights.name()), params)])
}

fn issue(dir: &Path, requests: Vec<(String, CertificateParams)>) -> io::Result<Vec<PathBuf>> {
    fs::create_dir_all(dir).map_err(|why| at(dir, why))?;
    let mut written = Vec::new();
    let authority = Pair::named(dir, "ca");
    if !authority.exists()? {
        let key = KeyPair::generate().map_err(io::Error::other)?;
        let cert = authority_params().self_signed(&key).map_err(io::Error::other)?;
        written.extend(authority.write(&cert.pem(), &key)?);
    }
    let authority = Authority::read(&authority)?;
    for (name, params) in requests {
        let pair = Pair::named(dir, &name);
        if !pair.exists()? {
            let key = KeyPair::generate().map_err(io::Error::other)?;
            let cert = authority.sign(params, &key).map_err(|why| at(&pair.cert, why))?;
            written.extend(pair.write(&cert.pem(), &key)?);
        }
    }
    Ok(written)
}

/// What signs: hamsaz's own authority, or one that the user has put there.
struct Authority {
    issuer: Issuer<'static, KeyPair>,
    certificate: CertificateDer<'static>,
}

impl Authority {
    fn read(files: &Pair) -> io::Result<Self> {
        let wrong = |path: &Path, why: String| at(path, io::Error::other(why));
        let key = read_text(&files.key).map_err(|why| at(&files.key, why))?;
        let key = KeyPair::from_pem(&key).map_err(|why| {
            let hint = "`openssl pkcs8 -topk8 -nocrypt` converts a key";
            wrong(&files.key, format!("it holds no key in plain PKCS#8 ({why}); {hint}"))
        })?;
        let has_that_key = |it: &CertificateDer<'_>| {
            parse_x509_certificate(it).is_ok_and(|(_, it)| {
                *it.public_key().subject_public_key.data == *key.public_key_raw()
            })
        };
        // While the authority is being changed, the file holds both.
        let pem = read_text(&files.cert).map_err(|why| at(&files.cert, why))?;
        let certificate =
            CertificateDer::pem_slice_iter(pem.as_bytes()).flatten().find(has_that_key);
        let certificate = certificate.ok_or_else(|| {
            wrong(
                &files.cert,
                format!("it holds no certificate of the key {}", files.key.display()),
            )
        })?;
        let issuer = Issuer::from_ca_cert_der(&certificate, key)
            .map_err(|why| wrong(&files.cert, format!("it cannot sign here ({why})")))?;
        Ok(Self { issuer, certificate })
    }

    /// Gives a certificate only if a node would accept it. An authority may forbid its names, say.
    fn sign(&self, params: CertificateParams, key: &KeyPair) -> io::Result<Certificate> {
        let signed = params.signed_by(key, &self.issuer).map_err(io::Error::other)?;
        check_issued(&self.certificate, signed.der()).map_err(|why| {
            io::Error::other(format!("no node would accept it under `ca.pem` ({why})"))
        })?;
        Ok(signed)
    }
}

fn authority_params() -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, "hamsaz cluster authority");
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

fn node_params(id: ReplicaId) -> Result<CertificateParams, rcgen::Error> {
    let mut params = CertificateParams::new([certified_name(id)])?;
    params.distinguished_name.push(DnType::CommonName, format!("hamsaz {id}"));
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages =
        vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
    Ok(params)
}

fn at(path: &Path, why: io::Error) -> io::Error {
    io::Error::new(why.kind(), format!("{}: {why}", path.display()))
}

/// The files of a certificate and its key.
struct Pair {
    cert: PathBuf,
    key: PathBuf,
}

impl Pair {
    fn named(dir: &Path, name: &str) -> Self {
        Self { cert: dir.join(format!("{name}.pem")), key: dir.join(format!("{name}.key")) }
    }

    fn exists(&self) -> io::Result<bool> {
        let (here, missing) = match (fs::exists(&self.cert)?, fs::exists(&self.key)?) {
            (true, false) => (&self.cert, &self.key),
            (false, true) => (&self.key, &self.cert),
            (both, _) => return Ok(both),
        };
        let why = format!("{} is there but {} is missing", here.display(), missing.display());
        Err(io::Error::new(io::ErrorKind::NotFound, why))
    }

    fn write(&self, cert: &str, key: &KeyPair) -> io::Result<[PathBuf; 2]> {
        for (path, pem, _mode) in
            [(&self.key, &*key.serialize_pem(), 0o600), (&self.cert, cert, 0o644)]
        {
            let mut options = File::options();
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, _mode);
            let file = options.write(true).create_new(true).open(path);
            file.and_then(|mut file| file.write_all(pem.as_bytes()))
                .map_err(|why| at(path, why))?;
        }
        Ok([self.cert.clone(), self.key.clone()])
    }
}
