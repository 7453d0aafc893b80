//! One connection to a directory, on which every step has a time-out.

use crate::base::stamp::Sources;
use crate::base::text;
use crate::config::Ldap;
use anyhow::{Context, Result, anyhow, ensure};
use ldap3::{LdapConnAsync, LdapConnSettings, LdapResult, Scope, SearchEntry};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use std::path::Path;
use std::sync::Arc;
use zeroize::Zeroizing;

/// In one search, and in all of one user's groups. Active Directory allows a user 1,015.
pub const MAX_ENTRIES: usize = 4096;

/// Result codes (RFC 4511, appendix A).
const NO_SUCH_OBJECT: u32 = 32;
/// constraintViolation, inappropriateAuthentication, invalidCredentials, insufficientAccessRights and
/// unwillingToPerform: how servers refuse a wrong password or a disabled account.
const REFUSALS: [u32; 5] = [19, 48, 49, 50, 53];

/// The configuration, with the files that it names.
pub struct Access<'a> {
    pub ldap: &'a Ldap,
    password: Zeroizing<String>,
    tls: Option<Arc<rustls::ClientConfig>>,
}

impl<'a> Access<'a> {
    pub fn load(ldap: &'a Ldap) -> Result<Self> {
        let password = ldap.bind_password_file.as_deref().map(read_password).transpose()?.unwrap_or_default();
        let tls =
            ldap.ca_file.as_deref().map(|file| trusting(file).with_context(|| file.display().to_string()));
        Ok(Self { ldap, password, tls: tls.transpose()? })
    }
}

fn read_password(file: &Path) -> Result<Zeroizing<String>> {
    let bytes = Zeroizing::new(text::read(file, &mut Sources::default())?);
    let line =
        text::utf8(&bytes).map_err(|mistake| mistake.in_file(file))?.lines().next().unwrap_or_default();
    ensure!(!line.is_empty(), "{}: the first line must hold the password", file.display());
    Ok(Zeroizing::new(line.into()))
}

fn trusting(file: &Path) -> Result<Arc<rustls::ClientConfig>> {
    let mut roots = rustls::RootCertStore::empty();
    for certificate in CertificateDer::pem_slice_iter(&text::read(file, &mut Sources::default())?) {
        roots.add(certificate.map_err(|error| anyhow!("not PEM: {error}"))?)?;
    }
    ensure!(!roots.is_empty(), "there is no PEM certificate in it");
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but costs a CGI start nothing")]
    let builder =
        rustls::ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    Ok(Arc::new(
        builder.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth(),
    ))
}

pub struct Connection<'a> {
    pub access: &'a Access<'a>,
    handle: ldap3::Ldap,
}

async fn step<T>(ldap: &Ldap, name: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
    let result = tokio::time::timeout(ldap.timeout.0, work).await;
    let result = result.unwrap_or_else(|_| Err(anyhow!("no answer in {} (auth.ldap.timeout)", ldap.timeout)));
    result.map_err(|error| anyhow!("{name}: {error}"))
}

impl<'a> Connection<'a> {
    /// Connects, and binds as the service account if there is one.
    pub async fn open(access: &'a Access<'a>, host: &str) -> Result<Self> {
        let ldap = access.ldap;
        let mut settings = LdapConnSettings::new().set_starttls(ldap.starttls);
        if let Some(tls) = &access.tls {
            settings = settings.set_config(Arc::clone(tls));
        }
        let url = format!("{}://{host}", if ldap.url.tls { "ldaps" } else { "ldap" });
        let connecting = async { Ok(LdapConnAsync::with_settings(settings, &url).await?) };
        let (driver, handle) = step(ldap, "cannot connect", connecting).await?;
        tokio::spawn(driver.drive());
        let mut connection = Self { access, handle };
        if ldap.bind_dn.is_some() {
            connection.bind_as_service().await?;
        }
        Ok(connection)
    }

    /// Anonymously if there is no service account.
    pub async fn bind_as_service(&mut self) -> Result<()> {
        let Access { ldap, password, .. } = self.access;
        let result = self.bind(ldap.bind_dn.as_deref().unwrap_or_default(), password).await?;
        ensure!(result.rc == 0, "the bind with bind_dn and bind_password_file failed: {result}");
        Ok(())
    }

    pub async fn accepts(&mut self, dn: &str, password: &str) -> Result<bool> {
        let result = self.bind(dn, password).await?;
        ensure!(result.rc == 0 || REFUSALS.contains(&result.rc), "the user's bind failed: {result}");
        Ok(result.rc == 0)
    }

    async fn bind(&mut self, dn: &str, password: &str) -> Result<LdapResult> {
        step(self.access.ldap, "cannot bind", async { Ok(self.handle.simple_bind(dn, password).await?) })
            .await
    }

    /// `None` if `base` does not exist. References to other servers are passed over.
    pub async fn search(
        &mut self,
        base: &str,
        scope: Scope,
        filter: &str,
        attributes: &[&str],
    ) -> Result<Option<Vec<Entry>>> {
        let searching = async {
            let mut stream = self.handle.streaming_search(base, scope, filter, attributes).await?;
            let mut entries = Vec::new();
            while let Some(entry) = stream.next().await? {
                ensure!(entries.len() < MAX_ENTRIES, "more than {MAX_ENTRIES} entries match");
                if !entry.is_ref() && !entry.is_intermediate() {
                    entries.push(Entry(SearchEntry::construct(entry)));
                }
            }
            let result = stream.finish().await;
            ensure!(matches!(result.rc, 0 | NO_SUCH_OBJECT), "{result}");
            Ok((result.rc == 0).then_some(entries))
        };
        step(self.access.ldap, &format!("cannot search {base:?}"), searching).await
    }

    pub async fn close(mut self) {
        // The answer is known already; this only spares the server's log a complaint.
        let _ = step(self.access.ldap, "cannot unbind", async { Ok(self.handle.unbind().await?) }).await;
    }
}

pub struct Entry(SearchEntry);

impl Entry {
    pub fn dn(&self) -> &str {
        &self.0.dn
    }

    /// The server spells an attribute's name as it likes.
    pub fn values(&self, attribute: &str) -> &[String] {
        let found = self.0.attrs.iter().find(|(name, _)| name.eq_ignore_ascii_case(attribute));
        found.map_or(&[], |(_, values)| values)
    }
}
