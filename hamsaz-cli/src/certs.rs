//! `certs`: the certificates of nodes, clients and admins.

use anyhow::{Context, Result};
use hamsaz_runtime::{issue_certificates, tooling::issue_holder_certificate};
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("holders").required(true).multiple(true))]
pub struct Holders {
    /// The ids of the nodes
    #[arg(value_name = "ID", value_delimiter = ',', group = "holders")]
    ids: Vec<u64>,
    /// A client, which may open objects, call and read
    #[arg(long = "client", value_name = "NAME", value_delimiter = ',', group = "holders")]
    clients: Vec<String>,
    /// An admin, which may also see the status, change members and take backups
    #[arg(long = "admin", value_name = "NAME", value_delimiter = ',', group = "holders")]
    admins: Vec<String>,
    /// Where the authority is, and where new files go
    #[arg(long, default_value = "certs")]
    dir: PathBuf,
}

pub fn issue(Holders { ids, clients, admins, dir }: Holders) -> Result<()> {
    let mut wrote_any = false;
    let mut tell = |written: std::io::Result<Vec<PathBuf>>| -> Result<()> {
        for path in written.context("cannot issue the certificates")? {
            eprintln!("Wrote {}", path.display());
            wrote_any = true;
        }
        Ok(())
    };
    if !ids.is_empty() {
        tell(issue_certificates(&dir, ids))?;
    }
    for (names, is_admin) in [(clients, false), (admins, true)] {
        names.iter().try_for_each(|it| tell(issue_holder_certificate(&dir, it, is_admin)))?;
    }
    match wrote_any {
        true => eprintln!("Give each holder ca.pem and its own pair, and keep ca.key elsewhere."),
        false => eprintln!("Each of these already has a certificate in {}.", dir.display()),
    }
    Ok(())
}
