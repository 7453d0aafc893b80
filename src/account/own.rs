//! Self-service. Nothing here takes a user's name, so no caller can reach another's account.

use super::conditions::{LoginKey, SelfServiceConditions};
use super::expiry::Expiry;
use super::keys::{self, NewKey};
use super::refusal::ChangeRefused;
use super::user::{User, read_htpasswd};
use super::{htpasswd, tokens};
use crate::audit::{AuditLog, Event};
use crate::base::log::sanitize_line;
use crate::config::Config;
use crate::identity::claims::WebServerClaims;
use crate::identity::keys::{KeyFolder, PublicKey};
use crate::identity::tokens::Token;
use crate::identity::{Account, Caller, Logins, Proof, Scope, Via};
use crate::request::failure::{Failure, FailureKind};
use crate::request::variables::Variables;
use std::path::Path;
use std::time::SystemTime;
use zeroize::Zeroizing;

/// A user may have this many tokens and this many keys, and a token this many patterns.
const MAX_PER_USER: usize = 20;
/// This bounds the web server's groups as a token or a key stores them. Twenty keys must fit in one
/// file.
const MAX_CLAIMS_BYTES: usize = 32 << 10;

/// The caller's own password, tokens and keys. The text of each failure is fit to show to them.
pub struct OwnAccount<'a> {
    config: &'a Config,
    variables: &'a Variables,
    request_id: &'a str,
    caller: &'a Caller,
    user: User,
}

/// A request for a new token, as the caller typed it.
#[derive(Clone, Copy, Default)]
pub struct TokenRequest<'a> {
    pub label: &'a str,
    pub read_only: bool,
    pub repositories: &'a [&'a str],
    /// This is a time such as `30d`, or a date. Without it, the token lasts as long as is allowed.
    pub lifetime: Option<&'a str>,
}

pub struct OwnKey {
    pub key: PublicKey,
    /// Such a key can be removed only in the directory.
    pub is_in_directory: bool,
}

impl<'a> OwnAccount<'a> {
    pub fn of(
        config: &'a Config,
        variables: &'a Variables,
        request_id: &'a str,
        caller: &'a Caller,
    ) -> Result<Self, Failure> {
        if !config.auth.self_service {
            return Err(Failure::new(
                FailureKind::NotFound,
                "passwords, tokens and keys are managed by the administrator here",
            ));
        }
        let Some(name) = caller.name().filter(|_| caller.proof != Proof::Claimed) else {
            return Err(Failure::challenge(config.auth.realm(), "authentication required"));
        };
        if caller.scope.read_only || !caller.scope.repositories.is_empty() {
            return Err(Failure::forbidden("this token is for repositories only; log in with your password"));
        }
        if !matches!(caller.account, Account::Open | Account::WebServerOnly) {
            return Err(Failure::forbidden("you have no open account here; ask the administrator for one"));
        }
        let user =
            User::new(name, read_htpasswd(config).map_err(Failure::misconfigured)?, caller.person(), config);
        Ok(Self { config, variables, request_id, caller, user })
    }

    /// A token that has leaked must not be able to outlive itself, or to lock its owner out.
    pub fn may_change(&self) -> bool {
        !matches!(self.caller.via, Via::Token(_))
    }

    pub fn has_tokens(&self) -> bool {
        self.config.auth.tokens.is_some()
    }

    /// Whether keys can be added.
    pub fn has_keys(&self) -> bool {
        self.config.ssh.keys.is_some()
    }

    pub fn user(&self) -> &[u8] {
        &self.user.name
    }

    pub fn tokens(&self) -> Result<Vec<Token>, Failure> {
        let Some(file) = &self.config.auth.tokens else { return Ok(Vec::new()) };
        let mut all = tokens::read(file).map_err(Failure::misconfigured)?;
        all.retain(|token| self.owns(token));
        Ok(all)
    }

    /// Returns the new token and the only copy of its secret text.
    pub fn create_token(&self, request: TokenRequest) -> Result<(Token, Zeroizing<String>), Failure> {
        let (file, audit_log) = (self.token_file()?, self.reserved_audit_log()?);
        if request.repositories.len() > MAX_PER_USER {
            return Err(bad_request(format!(
                "a token may name {MAX_PER_USER} repositories; use a pattern such as team/*"
            )));
        }
        let repositories = request.repositories.iter().map(|text| tokens::parse_pattern(text));
        let repositories = repositories.collect::<Result<_, _>>().map_err(bad_request)?;
        let expires = self.expiry(request.lifetime)?;
        let (mut token, secret) =
            Token::create(self.user(), Some(expires), Scope { read_only: request.read_only, repositories });
        token.label = tokens::parse_label(request.label).map_err(bad_request)?;
        token.claims = self.claims()?;

        let expired = tokens::add(file, &token, Some(self.conditions())).map_err(change_failure)?;
        let events = expired.iter().map(|token| tokens::event("revoke", token));
        record(&audit_log, events.chain([tokens::event("create", &token)]))?;
        Ok((token, secret))
    }

    pub fn revoke_token(&self, id: &str) -> Result<(), Failure> {
        let (file, audit_log) = (self.token_file()?, self.audit_log()?);
        let is_chosen = |token: &Token| self.owns(token) && token.id.as_bytes() == tokens::id_in(id);
        let revoked = tokens::revoke(file, is_chosen).map_err(change_failure)?;
        if revoked.is_empty() {
            return Err(Failure::new(FailureKind::NotFound, "you have no token with that id"));
        }
        record(&audit_log, revoked.iter().map(|token| tokens::event("revoke", token)))
    }

    pub fn keys(&self) -> Result<Vec<OwnKey>, Failure> {
        let stored = self.stored_keys()?.keys.into_iter();
        let stored = stored.map(|stored| OwnKey { key: stored.key, is_in_directory: false });
        let listed = self.caller.directory_keys().iter().cloned();
        Ok(stored.chain(listed.map(|key| OwnKey { key, is_in_directory: true })).collect())
    }

    pub fn add_key(&self, text: &[u8]) -> Result<PublicKey, Failure> {
        let (folder, audit_log) = (self.key_folder()?, self.reserved_audit_log()?);
        let key = PublicKey::parse(text).map_err(bad_request)?;
        let new = NewKey {
            user: &self.user,
            key: &key,
            claims: &self.claims()?,
            conditions: Some(self.conditions()),
        };
        if keys::add(folder, new, self.config).map_err(change_failure)? {
            record(&audit_log, [keys::event("add", self.user(), &key)])?;
        }
        Ok(key)
    }

    pub fn remove_key(&self, fingerprint: &str) -> Result<(), Failure> {
        let (stored, audit_log) = (self.stored_keys()?, self.audit_log()?);
        let chosen: Vec<_> =
            stored.keys.iter().filter(|stored| stored.key.has_fingerprint(fingerprint)).collect();
        let removed = keys::remove(&chosen).map_err(change_failure)?;
        record(&audit_log, removed.iter().map(|stored| keys::event("remove", self.user(), &stored.key)))?;
        if self.caller.directory_keys().iter().any(|key| key.has_fingerprint(fingerprint)) {
            return Err(Failure::new(FailureKind::Conflict, "this key is in the directory; remove it there"));
        }
        if removed.is_empty() {
            return Err(Failure::new(FailureKind::NotFound, "you have no key with that fingerprint"));
        }
        Ok(())
    }

    /// Says why the caller cannot change their password, if they cannot.
    pub fn check_own_password(&self) -> Result<(), Failure> {
        self.own_password().map(drop)
    }

    /// A wrong `old` is throttled and logged like any failed login.
    pub fn confirm_password(&self, old: &[u8], logins: &Logins) -> Result<(), Failure> {
        self.check_own_password()?;
        logins.confirm_password(self.user(), old, self.variables, self.config).map_err(|failure| {
            if failure.kind != FailureKind::Unauthorized {
                return failure;
            }
            // A challenge would make the browser forget the login that it has.
            let wrong = Failure { alert: failure.alert, ..Failure::forbidden("the old password is wrong") };
            let event = Event::routine("login").result("failed").with_json("status", wrong.kind.status());
            match self.audit_log().and_then(|log| record(&log, [event.with("reason", &wrong.text)])) {
                Ok(()) => wrong,
                Err(unrecorded) => wrong.logging(unrecorded.into_cause()),
            }
        })
    }

    pub fn set_password(&self, password: &[u8]) -> Result<(), Failure> {
        let ((file, old_hash), audit_log) = (self.own_password()?, self.reserved_audit_log()?);
        htpasswd::check_password(password).map_err(|error| bad_request(error.to_string()))?;
        // An arrow key leaves these in a typed line, and no login prompt would take them.
        if password.iter().any(u8::is_ascii_control) {
            return Err(bad_request("the password holds a control character".into()));
        }
        htpasswd::set_own_password(file, old_hash, password, self.conditions()).map_err(change_failure)?;
        record(&audit_log, [htpasswd::event("change", self.user()).with_json("password", true)])
    }

    /// Returns the htpasswd file and the caller's hash, if they may replace it.
    fn own_password(&self) -> Result<(&Path, &[u8]), Failure> {
        let refused = |text| Err(Failure::forbidden(text));
        if !self.may_change() {
            return refused("a token cannot change a password; log in with your password");
        }
        let Some((file, entry)) = self.config.auth.htpasswd.as_deref().zip(self.user.htpasswd_entry()) else {
            return refused(match self.caller.person() {
                Some(_) => "your password is kept in the directory (LDAP); change it there",
                None => "this site does not keep your password; change it where your login comes from",
            });
        };
        // A password would be a way in that the administrator has chosen not to give.
        let has_password = entry.parsed_hash().is_ok() && !entry.is_for_certificate();
        let Some(hash) = entry.hash.as_ref().filter(|_| has_password) else {
            return refused("your account has no password; ask the administrator for one");
        };
        if !htpasswd::is_writable(file) {
            let text =
                "the server may not write its file of passwords; ask the administrator to change yours";
            return Err(Failure::forbidden(text).logging(format_args!("cannot replace {}", file.display())));
        }
        Ok((file, hash))
    }

    fn owns(&self, token: &Token) -> bool {
        self.user.owns(&token.user, Some(&token.claims))
    }

    fn conditions(&self) -> SelfServiceConditions<'_> {
        let is_in_directory =
            |fingerprint| self.caller.directory_keys().iter().any(|key| key.fingerprint() == fingerprint);
        let login_key = match (&self.config.ssh.keys, self.variables.key()) {
            (Some(folder), Some(fingerprint)) if !is_in_directory(fingerprint) => {
                // The key's file may spell the name otherwise than the directory does.
                let user = self.variables.non_empty("REMOTE_USER").unwrap_or(self.user());
                Some(LoginKey { folder, user, fingerprint })
            }
            _ => None,
        };
        SelfServiceConditions { user: &self.user, limit: MAX_PER_USER, login_key }
    }

    fn token_file(&self) -> Result<&Path, Failure> {
        self.config
            .auth
            .tokens
            .as_deref()
            .ok_or_else(|| Failure::new(FailureKind::NotFound, "this site has no tokens"))
    }

    fn key_folder(&self) -> Result<&Path, Failure> {
        self.config
            .ssh
            .keys
            .as_deref()
            .ok_or_else(|| Failure::new(FailureKind::NotFound, "this site stores no SSH keys"))
    }

    fn stored_keys(&self) -> Result<KeyFolder, Failure> {
        let Some(folder) = &self.config.ssh.keys else { return Ok(KeyFolder::default()) };
        let mut found =
            KeyFolder::read_where(folder, |name| self.user.has_name(name)).map_err(Failure::misconfigured)?;
        found.keys.retain(|stored| self.user.owns(&stored.user, stored.claims.as_ref()));
        Ok(found)
    }

    fn expiry(&self, requested: Option<&str>) -> Result<SystemTime, Failure> {
        let longest = self.config.auth.token_time().0;
        let Some(requested) = requested else { return Ok(SystemTime::now() + longest) };
        let time = requested.parse().ok().and_then(|Expiry(time)| time);
        time.filter(|time| *time <= SystemTime::now() + longest).ok_or_else(|| {
            let longest = match longest.as_secs() {
                seconds if seconds % 86_400 == 0 => format!("{}d", seconds / 86_400),
                _ => humantime::format_duration(longest).to_string(),
            };
            bad_request(format!("a token lasts from 1s to {longest} here; write a time such as {longest}"))
        })
    }

    fn claims(&self) -> Result<WebServerClaims, Failure> {
        let groups = self.caller.groups.web_server_groups().to_vec();
        let needs_no_account = self.caller.account == Account::WebServerOnly;
        let claims = WebServerClaims { needs_no_account, groups, entry: self.user.entry(self.config) };
        // None can be left out, since a rule may deny it.
        if claims.words().concat().len() > MAX_CLAIMS_BYTES {
            return Err(Failure::forbidden("you are in too many groups to keep with a token or a key"));
        }
        Ok(claims)
    }

    /// Every change starts here, so this is also where a caller with a token is refused.
    fn audit_log(&self) -> Result<AuditLog<'a>, Failure> {
        if !self.may_change() {
            return Err(Failure::forbidden(
                "a token cannot change tokens or keys; log in with your password",
            ));
        }
        Ok(AuditLog::of_request(self.config, self.variables, self.request_id).by(self.caller))
    }

    /// A token or a key is added only if that can be recorded. Removing one must always be
    /// possible.
    fn reserved_audit_log(&self) -> Result<AuditLog<'a>, Failure> {
        let mut audit_log = self.audit_log()?;
        audit_log.reserve(0).map_err(|error| Failure::internal("the audit log cannot be written", error))?;
        Ok(audit_log)
    }
}

fn bad_request(text: String) -> Failure {
    Failure::new(FailureKind::BadRequest, sanitize_line(text))
}

fn change_failure(error: anyhow::Error) -> Failure {
    match error.downcast::<ChangeRefused>() {
        Ok(refusal) => Failure::new(refusal.kind, &refusal.text).logging(&refusal),
        Err(error) => Failure::internal("the change cannot be stored", error),
    }
}

fn record(audit_log: &AuditLog, events: impl IntoIterator<Item = Event>) -> Result<(), Failure> {
    let recorded = events.into_iter().try_for_each(|event| audit_log.record(event));
    recorded
        .map_err(|error| Failure::internal("the change is made, but the audit log cannot be written", error))
}
