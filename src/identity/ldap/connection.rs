//! One connection to a directory, on which every step has a time-out.

use super::tls;
use crate::base::stamp::SourceFiles;
use crate::base::text;
use crate::config::Ldap;
use anyhow::{Context, Result, anyhow, bail, ensure};
use ldap3::adapters::PagedResults;
use ldap3::{DerefAliases, LdapConnAsync, LdapConnSettings, LdapResult, Scope, SearchEntry, SearchOptions};
use std::path::Path;
use std::sync::Arc;
use zeroize::Zeroizing;

/// This bounds one search, and also all of one user's groups. Active Directory allows a user 1,015.
pub const MAX_ENTRIES: usize = 4096;

pub const ANY_OBJECT: &str = "(objectClass=*)";
/// A long search is fetched in pages of this size. No server's default limit is smaller.
const ENTRIES_PER_PAGE: i32 = 500;

/// These result codes are from RFC 4511, appendix A.
const SIZE_LIMIT_EXCEEDED: u32 = 4;
const REFERRAL: u32 = 10;
const NO_SUCH_OBJECT: u32 = 32;
/// Servers refuse a wrong password or a disabled account with constraintViolation,
/// inappropriateAuthentication, invalidCredentials, insufficientAccessRights or unwillingToPerform.
const BIND_REFUSALS: [u32; 5] = [19, 48, 49, 50, 53];

/// The `[auth.ldap]` table, with the password and the certificates that it names loaded.
pub struct ConnectionSettings<'a> {
    pub ldap: &'a Ldap,
    password: Zeroizing<String>,
    tls: Option<Arc<rustls::ClientConfig>>,
}

impl<'a> ConnectionSettings<'a> {
    pub fn load(ldap: &'a Ldap) -> Result<Self> {
        let password = ldap.bind_password_file.as_deref().map(read_password).transpose()?.unwrap_or_default();
        let tls = ldap
            .ca_file
            .as_deref()
            .map(|file| tls::client_config(file).with_context(|| file.display().to_string()));
        Ok(Self { ldap, password, tls: tls.transpose()? })
    }
}

fn read_password(file: &Path) -> Result<Zeroizing<String>> {
    let bytes = Zeroizing::new(text::read(file, &mut SourceFiles::default())?);
    let line =
        text::utf8(&bytes).map_err(|mistake| mistake.in_file(file))?.lines().next().unwrap_or_default();
    ensure!(!line.is_empty(), "{}: the first line must hold the password", file.display());
    Ok(Zeroizing::new(line.into()))
}

pub fn missing_base_message(base: &str) -> String {
    format!("{base:?} does not exist, or may not be searched")
}

/// Says what to do about a failed result, if it is a common one.
fn advice(result: &LdapResult, ldap: &Ldap) -> &'static str {
    match result.rc {
        // These are strongerAuthRequired and confidentialityRequired.
        8 | 13 => "; the server wants TLS, so use ldaps:// or add `starttls = true`",
        REFERRAL => {
            "; another server has that base, and referrals are not followed; name that server in `url`"
        }
        // Active Directory answers an anonymous search with operationsError.
        1 | 48 | 50 | 53 if ldap.bind_dn.is_none() => {
            "; the server may need a login to search, so add `bind_dn = \"...\"` and `bind_password_file = \"FILE\"`"
        }
        _ => "",
    }
}

pub struct Connection<'a> {
    pub settings: &'a ConnectionSettings<'a>,
    handle: ldap3::Ldap,
}

async fn with_timeout<T>(ldap: &Ldap, name: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
    let result = tokio::time::timeout(ldap.timeout.0, work).await;
    let result = result.unwrap_or_else(|_| Err(anyhow!("no answer in {} (auth.ldap.timeout)", ldap.timeout)));
    result.map_err(|error| anyhow!("{name}: {error}"))
}

/// Returns the scope, filter and options of a search for `filter` among the entries that the URL
/// admits.
fn user_search(Ldap { url, follow_aliases, .. }: &Ldap, filter: &str) -> (Scope, String, SearchOptions) {
    let scope = if url.one_level { Scope::OneLevel } else { Scope::Subtree };
    let aliases = if *follow_aliases == Some(false) { DerefAliases::Never } else { DerefAliases::Always };
    (scope, format!("(&{}{filter})", url.filter), SearchOptions::new().deref(aliases))
}

impl<'a> Connection<'a> {
    /// Connects, and binds as the service account if there is one.
    pub async fn open(settings: &'a ConnectionSettings<'a>, host: &str) -> Result<Self> {
        let ldap = settings.ldap;
        let mut options = LdapConnSettings::new().set_starttls(ldap.starttls);
        if let Some(tls) = &settings.tls {
            options = options.set_config(Arc::clone(tls));
        }
        let url = format!("{}://{host}", if ldap.url.tls { "ldaps" } else { "ldap" });
        let connecting = async { Ok(LdapConnAsync::with_settings(options, &url).await?) };
        let (driver, handle) = with_timeout(ldap, "cannot connect", connecting).await?;
        tokio::spawn(driver.drive());
        let mut connection = Self { settings, handle };
        if ldap.bind_dn.is_some() {
            connection.bind_as_service().await?;
        }
        Ok(connection)
    }

    /// Binds anonymously if there is no service account.
    pub async fn bind_as_service(&mut self) -> Result<()> {
        let ConnectionSettings { ldap, password, .. } = self.settings;
        let result = self.bind(ldap.bind_dn.as_deref().unwrap_or_default(), password).await?;
        let advice = match password.starts_with("exec:") {
            true => "; Apache's `exec:` is not run, so put the password itself in the file",
            false => advice(&result, ldap),
        };
        ensure!(result.rc == 0, "the bind with bind_dn and bind_password_file failed: {result}{advice}");
        Ok(())
    }

    pub async fn check_password(&mut self, dn: &str, password: &str) -> Result<bool> {
        let result = self.bind(dn, password).await?;
        let advice = advice(&result, self.settings.ldap);
        ensure!(
            result.rc == 0 || BIND_REFUSALS.contains(&result.rc),
            "the user's bind failed: {result}{advice}"
        );
        Ok(result.rc == 0)
    }

    async fn bind(&mut self, dn: &str, password: &str) -> Result<LdapResult> {
        with_timeout(self.settings.ldap, "cannot bind", async {
            Ok(self.handle.simple_bind(dn, password).await?)
        })
        .await
    }

    /// Returns `None` if `base` does not exist. References to other servers are skipped.
    pub async fn search(
        &mut self,
        base: &str,
        scope: Scope,
        filter: &str,
        attributes: &[&str],
    ) -> Result<Option<Vec<LdapEntry>>> {
        self.run(base, scope, filter, attributes, SearchOptions::new()).await
    }

    /// Searches everything below `base`, but stops after `limit` entries.
    pub async fn search_limited(
        &mut self,
        base: &str,
        filter: &str,
        attributes: &[&str],
        limit: i32,
    ) -> Result<Option<Vec<LdapEntry>>> {
        self.run(base, Scope::Subtree, filter, attributes, SearchOptions::new().sizelimit(limit)).await
    }

    /// Searches among the entries that the URL admits, for all of them or for the first `limit`.
    pub async fn search_users(
        &mut self,
        filter: &str,
        attributes: &[&str],
        limit: Option<i32>,
    ) -> Result<Option<Vec<LdapEntry>>> {
        let ldap = self.settings.ldap;
        let (scope, filter, options) = user_search(ldap, filter);
        self.run(&ldap.url.base, scope, &filter, attributes, options.sizelimit(limit.unwrap_or(0))).await
    }

    /// Reads any number of users page by page, and keeps only the few that are `wanted`.
    pub async fn scan_users(
        &mut self,
        filter: &str,
        attributes: &[&str],
        wanted: impl Fn(&LdapEntry) -> bool,
    ) -> Result<Vec<LdapEntry>> {
        let ldap = self.settings.ldap;
        let (scope, filter, options) = user_search(ldap, filter);
        let attributes: Vec<String> = attributes.iter().map(|name| name.to_string()).collect();
        let scanning = async {
            let search = self.handle.with_search_options(options);
            let mut stream = search
                .streaming_search_with(
                    PagedResults::new(ENTRIES_PER_PAGE),
                    &ldap.url.base,
                    scope,
                    &filter,
                    attributes,
                )
                .await?;
            let mut entries = Vec::new();
            while let Some(entry) = stream.next().await? {
                ensure!(entries.len() < MAX_ENTRIES, "more than {MAX_ENTRIES} entries match");
                if !entry.is_ref() && !entry.is_intermediate() {
                    entries.extend(Some(LdapEntry(SearchEntry::construct(entry))).filter(&wanted));
                }
            }
            let result = stream.finish().await;
            ensure!(
                result.rc != SIZE_LIMIT_EXCEEDED,
                "{result}; raise the server's size limit for the searching account, in OpenLDAP with \
                 `limits {} size.prtotal=unlimited` among the database's settings (olcLimits in cn=config)",
                ldap.bind_dn.as_ref().map_or("anonymous".into(), |dn| format!("dn.exact=\"{dn}\""))
            );
            ensure!(result.rc == 0, "{result}{}", advice(&result, ldap));
            Ok(entries)
        };
        with_timeout(ldap, &format!("cannot search {:?}", ldap.url.base), scanning).await
    }

    async fn run(
        &mut self,
        base: &str,
        scope: Scope,
        filter: &str,
        attributes: &[&str],
        options: SearchOptions,
    ) -> Result<Option<Vec<LdapEntry>>> {
        let (ldap, may_be_cut) = (self.settings.ldap, options.sizelimit > 0);
        let searching = async {
            self.handle.with_search_options(options);
            let mut stream = self.handle.streaming_search(base, scope, filter, attributes).await?;
            let mut entries = Vec::new();
            while let Some(entry) = stream.next().await? {
                ensure!(entries.len() < MAX_ENTRIES, "more than {MAX_ENTRIES} entries match");
                if !entry.is_ref() && !entry.is_intermediate() {
                    entries.push(LdapEntry(SearchEntry::construct(entry)));
                }
            }
            let result = stream.finish().await;
            match result.rc {
                0 => Ok(Some(entries)),
                SIZE_LIMIT_EXCEEDED if may_be_cut => Ok(Some(entries)),
                NO_SUCH_OBJECT => Ok(None),
                _ => bail!("{result}{}", advice(&result, ldap)),
            }
        };
        with_timeout(ldap, &format!("cannot search {base:?}"), searching).await
    }

    pub async fn close(mut self) {
        // The answer is known already; this only spares the server's log a complaint.
        let _ = with_timeout(self.settings.ldap, "cannot unbind", async { Ok(self.handle.unbind().await?) })
            .await;
    }
}

#[derive(Clone)]
pub struct LdapEntry(SearchEntry);

impl LdapEntry {
    pub fn dn(&self) -> &str {
        &self.0.dn
    }

    /// Ignores case, since the server spells an attribute's name as it likes.
    pub fn values(&self, attribute: &str) -> &[String] {
        let found = self.0.attrs.iter().find(|(name, _)| name.eq_ignore_ascii_case(attribute));
        found.map_or(&[], |(_, values)| values)
    }

    /// Returns the first value of a binary attribute. ldap3 takes one that happens to be UTF-8 for
    /// text.
    pub fn bytes(&self, attribute: &str) -> Option<&[u8]> {
        let binary = self.0.bin_attrs.iter().find(|(name, _)| name.eq_ignore_ascii_case(attribute));
        let binary = binary.and_then(|(_, values)| values.first()).map(Vec::as_slice);
        binary.or_else(|| self.values(attribute).first().map(String::as_bytes))
    }
}
