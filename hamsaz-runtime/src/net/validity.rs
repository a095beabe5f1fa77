//! What rustls does not tell of a certificate: how long it lasts, and whether it names one holder.

use rustls::pki_types::CertificateDer;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use x509_parser::extensions::GeneralName;
use x509_parser::prelude::{ASN1Time, X509Certificate, parse_x509_certificate};

/// Automatic issuers renew with a third of the lifetime left, so a sixth means that one has failed.
const WARNING_SHARE_OF_LIFETIME: u32 = 6;
const LONGEST_WARNING: Duration = Duration::from_secs(30 * 24 * 60 * 60);

#[derive(Clone, Copy)]
pub struct Validity {
    not_before: ASN1Time,
    not_after: ASN1Time,
}

fn system_time(time: ASN1Time) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(time.timestamp().try_into().unwrap_or(0))
}

impl Validity {
    /// That of the first certificate to end, in a chain that rustls has accepted.
    pub fn of(chain: &[CertificateDer<'_>]) -> Result<Self, String> {
        let (own, issuers) = chain.split_first().ok_or("there is no certificate")?;
        let (_, own) = parse_x509_certificate(own)
            .map_err(|why| format!("the certificate cannot be parsed ({why})"))?;
        check_no_wildcard(&own)?;
        let issuers = issuers.iter().filter_map(|it| parse_x509_certificate(it).ok());
        // A chain may bring more issuers than it needs, and one that has ended was not needed.
        let needed = issuers.map(|(_, it)| Self::of_one(&it)).filter(|it| !it.has_ended());
        Ok(needed.fold(Self::of_one(&own), |a, b| if b.not_after < a.not_after { b } else { a }))
    }

    fn of_one(certificate: &X509Certificate<'_>) -> Self {
        let validity = certificate.validity();
        Self { not_before: validity.not_before, not_after: validity.not_after }
    }

    /// The first moment at which it is refused. Its last second still counts.
    pub fn end(&self) -> SystemTime {
        system_time(self.not_after) + Duration::from_secs(1)
    }

    fn has_ended(&self) -> bool {
        self.end() <= SystemTime::now()
    }

    /// The rest of a sentence about the certificate, if its end is near or past.
    pub fn warning(&self) -> Option<String> {
        let Ok(left) = self.end().duration_since(SystemTime::now()) else {
            return Some(format!("expired on {}", self.not_after));
        };
        let lifetime = self.end().duration_since(system_time(self.not_before)).unwrap_or_default();
        let is_near = left <= LONGEST_WARNING.min(lifetime / WARNING_SHARE_OF_LIFETIME);
        is_near.then(|| format!("expires on {}", self.not_after))
    }
}

/// A wildcard would match every node's name and the admins' too.
fn check_no_wildcard(certificate: &X509Certificate<'_>) -> Result<(), String> {
    let names = certificate.subject_alternative_name();
    let names = names.map_err(|why| format!("the certificate's names cannot be parsed ({why})"))?;
    for name in names.iter().flat_map(|it| &it.value.general_names) {
        if let GeneralName::DNSName(name) = name
            && name.starts_with('*')
            && name.to_ascii_lowercase().ends_with(".hamsaz.internal")
        {
            return Err(format!(
                "the certificate has the wildcard `{}`, and must name one node, client or admin",
                name.escape_debug()
            ));
        }
    }
    Ok(())
}
