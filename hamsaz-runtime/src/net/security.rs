//! Opens and accepts streams under the protection that the settings ask for.

use super::dial::dial;
use crate::config::ConfigError;
use crate::config::Protection;
use crate::config::is_loopback;
use crate::format::ids::ReplicaId;
#[cfg(feature = "tls")]
use crate::net::renewal::RenewedTls;
#[cfg(feature = "tls")]
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::runtime::Handle;

/// The clock may be set, or the machine suspended, during a long sleep.
const CLOCK_CHECK_PERIOD: Duration = Duration::from_secs(60);

pub trait Socket: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Socket for S {}

pub type Stream = Box<dyn Socket>;

pub enum Security {
    #[cfg(feature = "tls")]
    Tls(Arc<RenewedTls>),
    LoopbackOnly,
    /// Plain text anywhere, by the user's explicit choice.
    PlainText,
}

/// What a caller that is no peer may ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rights {
    Client,
    Admin,
}

impl Rights {
    pub fn name(self) -> &'static str {
        match self {
            Self::Client => "client",
            Self::Admin => "admin",
        }
    }

    /// The DNS name that every certificate with these rights has. None of these is looked up.
    pub fn certified_name(self) -> String {
        format!("{}.hamsaz.internal", self.name())
    }

    pub fn certified_name_of(self, holder: &str) -> String {
        format!("{holder}.{}", self.certified_name())
    }
}

pub fn certified_name(id: ReplicaId) -> String {
    format!("node-{}.hamsaz.internal", id.0)
}

type NameTest = Box<dyn Fn(&str) -> bool + Send + Sync>;

/// What a caller's certificate says. In plain text there is none, and all is allowed for ever.
#[derive(Default)]
pub struct Credentials {
    has_name: Option<NameTest>,
    trusted_until: Option<SystemTime>,
}

impl Credentials {
    /// Ends when the certificate of either end does. The connection must not outlive that.
    pub fn expiry(&self) -> impl Future<Output = ()> + use<> {
        let trusted_until = self.trusted_until;
        async move {
            let Some(end) = trusted_until else { return std::future::pending().await };
            while let Ok(left) = end.duration_since(SystemTime::now()) {
                tokio::time::sleep(left.min(CLOCK_CHECK_PERIOD)).await;
            }
        }
    }

    pub fn may_be(&self, id: ReplicaId) -> bool {
        self.has_name.as_ref().is_none_or(|has| has(&certified_name(id)))
    }

    /// The rights of a certificate that was made for a client or an admin.
    pub fn granted(&self) -> Option<Rights> {
        let has = self.has_name.as_ref()?;
        [Rights::Admin, Rights::Client].into_iter().find(|it| has(&it.certified_name()))
    }

    /// Whoever has a node's key has its data too, so at that node it counts as an admin's.
    pub fn rights_at(&self, node: ReplicaId, revoked: &[String]) -> Result<Rights, String> {
        let Some((has, rights)) = self.has_name.as_ref().zip(self.granted()) else {
            let refusal = || "the certificate is not a client's, an admin's or this node's".into();
            return self.may_be(node).then_some(Rights::Admin).ok_or_else(refusal);
        };
        // The stem of a certificate's file, such as `client-web`, is easily taken for the name.
        let stem = format!("{}-", rights.name());
        let mut holders =
            revoked.iter().flat_map(|it| [Some(&**it), it.strip_prefix(&stem)]).flatten();
        match holders.find(|holder| has(&rights.certified_name_of(holder))) {
            Some(holder) => Err(format!("the certificate of `{holder}` is revoked")),
            None => Ok(rights),
        }
    }
}

impl Security {
    /// For the node `own`, or else for a client.
    #[cfg_attr(not(feature = "tls"), allow(unused_variables))]
    pub fn load(protection: &Protection, own: Option<ReplicaId>) -> Result<Self, ConfigError> {
        #[cfg(feature = "tls")]
        if let Some(files) = &protection.tls {
            return Ok(Self::Tls(Arc::new(RenewedTls::load(own, files)?)));
        }
        Ok(if protection.plain_text { Self::PlainText } else { Self::LoopbackOnly })
    }

    /// Has renewed certificates taken up, for as long as the runtime lives.
    #[cfg_attr(not(feature = "tls"), allow(unused_variables))]
    pub fn watch_files(&self, runtime: &Handle) {
        #[cfg(feature = "tls")]
        if let Self::Tls(tls) = self {
            runtime.spawn(tls.clone().watch());
        }
    }

    /// Why its certificate needs an operator, if it does.
    pub fn problem(&self) -> Option<String> {
        match self {
            #[cfg(feature = "tls")]
            Self::Tls(tls) => tls.problem(),
            Self::LoopbackOnly | Self::PlainText => None,
        }
    }

    pub fn certificate_expiry(&self) -> Option<SystemTime> {
        match self {
            #[cfg(feature = "tls")]
            Self::Tls(tls) => Some(tls.current().validity.end()),
            Self::LoopbackOnly | Self::PlainText => None,
        }
    }

    pub fn allows(&self, address: &str) -> bool {
        !matches!(self, Self::LoopbackOnly) || is_loopback(address)
    }

    #[cfg_attr(not(feature = "tls"), allow(unused_variables))]
    pub async fn connect(&self, to: ReplicaId, address: &str) -> Result<Stream, String> {
        if !self.allows(address) {
            return Err(
                "it is not on loopback, and this node has neither `tls` nor `plain_text`".into()
            );
        }
        let tcp = dial(address).await.map_err(|why| why.to_string())?;
        tcp.set_nodelay(true).map_err(|why| why.to_string())?;
        #[cfg(feature = "tls")]
        if let Self::Tls(tls) = self {
            return Ok(Box::new(tls.current().connect(to, tcp).await?));
        }
        Ok(Box::new(tcp))
    }

    pub async fn accept(&self, tcp: TcpStream) -> Result<(Stream, Credentials), String> {
        tcp.set_nodelay(true).map_err(|why| why.to_string())?;
        #[cfg(feature = "tls")]
        if let Self::Tls(tls) = self {
            let (stream, caller) = tls.current().accept(tcp).await?;
            let credentials = Credentials {
                trusted_until: Some(caller.trusted_until),
                has_name: Some(Box::new(move |name| caller.has_name(name))),
            };
            return Ok((Box::new(stream), credentials));
        }
        Ok((Box::new(tcp), Credentials::default()))
    }
}
