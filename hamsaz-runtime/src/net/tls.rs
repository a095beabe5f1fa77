//! Mutual TLS, in which a certificate names who may use it.

use super::security::certified_name;
use super::validity::Validity;
use crate::config::ConfigError;
use crate::format::ids::ReplicaId;
use rustls::client::danger::ServerCertVerifier;
use rustls::client::{Resumption, WebPkiServerVerifier, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::{NoServerSessionStorage, ParsedCertificate, WebPkiClientVerifier};
use rustls::{CertificateError, ClientConfig, RootCertStore, ServerConfig};
use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, client, server};

fn server_name(id: ReplicaId) -> ServerName<'static> {
    certified_name(id).try_into().expect("digits make a valid name")
}

pub struct Tls {
    acceptor: TlsAcceptor,
    connector: TlsConnector,
    /// That of its own certificate.
    pub validity: Validity,
}

/// What a caller has shown.
pub struct Caller {
    certificate: CertificateDer<'static>,
    /// When its certificate or ours ends.
    pub trusted_until: SystemTime,
}

impl Caller {
    pub fn has_name(&self, name: &str) -> bool {
        let parsed = ParsedCertificate::try_from(&self.certificate).ok();
        parsed
            .zip(ServerName::try_from(name).ok())
            .is_some_and(|(certificate, name)| verify_server_name(&certificate, &name).is_ok())
    }
}

fn wrong(setting: &str, path: &Path, why: impl Display) -> ConfigError {
    ConfigError::new(setting, format!("{}: {why}", path.display()))
}

fn read_pem<V: PemObject>(setting: &str, path: &Path, what: &str) -> Result<Vec<V>, ConfigError> {
    let text = crate::files::read_text(path).map_err(|why| wrong(setting, path, why))?;
    match V::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(items) if items.is_empty() => {
            Err(wrong(setting, path, format!("it holds no {what} in PEM form")))
        }
        items => items.map_err(|why| wrong(setting, path, why)),
    }
}

fn provider() -> Arc<CryptoProvider> {
    #[allow(deprecated, reason = "the provider with post-quantum keys is a large C build")]
    Arc::new(rustls::crypto::ring::default_provider())
}

/// Checks a certificate as a node that trusts `authority` would check a caller's.
pub fn check_issued(
    authority: &CertificateDer<'_>,
    certificate: &CertificateDer<'_>,
) -> Result<(), Box<dyn std::error::Error>> {
    let mut roots = RootCertStore::empty();
    roots.add(authority.clone())?;
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider()).build()?;
    verifier.verify_client_cert(certificate, &[], UnixTime::now())?;
    Ok(())
}

impl Tls {
    /// Reads the files, and checks them as a peer would. Without an `id` they are a client's.
    pub fn load(
        id: Option<ReplicaId>,
        [ca, cert, key]: &[PathBuf; 3],
    ) -> Result<Self, ConfigError> {
        let mut roots = RootCertStore::empty();
        for root in read_pem::<CertificateDer>("tls.ca", ca, "certificate")? {
            roots.add(root).map_err(|why| wrong("tls.ca", ca, why))?;
        }
        let chain = read_pem::<CertificateDer>("tls.cert", cert, "certificate")?;
        let secret = read_pem::<PrivateKeyDer>("tls.key", key, "private key")?.swap_remove(0);
        let roots = Arc::new(roots);
        let provider = provider();
        let servers =
            WebPkiServerVerifier::builder_with_provider(roots.clone(), provider.clone()).build();
        let servers = servers.map_err(|why| wrong("tls.ca", ca, why))?;
        let clients = WebPkiClientVerifier::builder_with_provider(roots, provider.clone()).build();
        let clients = clients.map_err(|why| wrong("tls.ca", ca, why))?;
        let own = &chain[0];
        let issuers = &chain[1..];
        let now = UnixTime::now();
        let as_server = id.map_or(Ok(()), |id| {
            servers.verify_server_cert(own, issuers, &server_name(id), &[], now).map(drop)
        });
        as_server.and_then(|()| clients.verify_client_cert(own, issuers, now)).map_err(|why| {
            let holder = id.map_or("a client".into(), |id| id.to_string());
            wrong(
                "tls.cert",
                cert,
                format!("it is no certificate of {holder} under `tls.ca` ({why})"),
            )
        })?;
        let validity = Validity::of(&chain).map_err(|why| wrong("tls.cert", cert, why))?;

        let configs = || {
            let versions = &[&rustls::version::TLS13];
            let mut server = ServerConfig::builder_with_provider(provider.clone())
                .with_protocol_versions(versions)?
                .with_client_cert_verifier(clients)
                .with_single_cert(chain.clone(), secret.clone_key())?;
            let mut client = ClientConfig::builder_with_provider(provider)
                .with_protocol_versions(versions)?
                .with_webpki_verifier(servers)
                .with_client_auth_cert(chain, secret)?;
            // A resumed session skips the check of the certificate, which may have expired since.
            server.session_storage = Arc::new(NoServerSessionStorage {});
            server.send_tls13_tickets = 0;
            client.resumption = Resumption::disabled();
            let acceptor = Arc::new(server).into();
            Ok(Self { acceptor, connector: Arc::new(client).into(), validity })
        };
        configs().map_err(|why: rustls::Error| {
            wrong("tls.key", key, format!("it is not the key of `tls.cert` ({why})"))
        })
    }

    pub async fn connect(
        &self,
        to: ReplicaId,
        tcp: TcpStream,
    ) -> Result<client::TlsStream<TcpStream>, String> {
        let stream = self.connector.connect(server_name(to), tcp).await.map_err(failure)?;
        Validity::of(stream.get_ref().1.peer_certificates().unwrap_or_default())?;
        Ok(stream)
    }

    pub async fn accept(
        &self,
        tcp: TcpStream,
    ) -> Result<(server::TlsStream<TcpStream>, Caller), String> {
        let stream = self.acceptor.accept(tcp).await.map_err(failure)?;
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        let trusted_until = Validity::of(chain)?.end().min(self.validity.end());
        let caller = Caller { certificate: chain[0].clone(), trusted_until };
        Ok((stream, caller))
    }
}

fn failure(why: io::Error) -> String {
    match why.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidMessage(_)) => "it does not use TLS, and this side does".into(),
        Some(rustls::Error::InvalidCertificate(
            CertificateError::BadSignature | CertificateError::UnknownIssuer,
        )) => "its certificate is not from an authority in this side's `tls.ca`".into(),
        Some(rustls::Error::InvalidCertificate(
            CertificateError::Expired | CertificateError::ExpiredContext { .. },
        )) => "its certificate has expired".into(),
        _ => format!("TLS failed: {why}"),
    }
}
