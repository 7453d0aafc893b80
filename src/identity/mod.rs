//! Who the caller is: by the web server's word, a token, an SSH key, an htpasswd file or a directory.

mod caller;
pub mod claims;
pub mod credentials;
pub mod domain;
pub mod groups;
pub mod hash;
mod hashing;
mod holder;
pub mod htpasswd;
pub mod keys;
pub mod ldap;
mod recent;
mod throttle;
pub mod tokens;
pub mod web_server;

pub use caller::{Account, Caller, Proof, Scope, Via, advise_pusher, hints};

use crate::base::Lifetime;
use crate::base::log::{LOGIN_FAILED, sanitize_line};
use crate::base::memo::{Loaded, Memo};
use crate::base::metrics::FAILED_LOGINS;
use crate::base::text::{self, Mistake, Mistakes, loose};
use crate::config::Config;
use crate::request::failure::Failure;
use crate::request::variables::Variables;
use credentials::Credentials;
use groups::{GroupFile, Groups};
use hashing::Hashing;
use htpasswd::Htpasswd;
use ldap::{Directories, Found, Person, Standing};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use throttle::Throttle;
use tokens::TokenFile;
use web_server::Trust;

const SHARED_NAME: &str = "several entries of the directory have this user's name";

pub struct Logins {
    lifetime: Lifetime,
    htpasswds: Memo<PathBuf, Htpasswd>,
    group_files: Memo<PathBuf, GroupFile>,
    token_files: Memo<PathBuf, TokenFile>,
    directories: Directories,
    hashing: Hashing,
    throttle: Throttle,
}

/// One site's sources of identity, as they are now.
struct Realm<'a> {
    logins: &'a Logins,
    config: &'a Config,
    htpasswd: Option<Arc<Loaded<Htpasswd>>>,
    groups: Option<Arc<Loaded<GroupFile>>>,
    tokens: Option<Arc<Loaded<TokenFile>>>,
}

/// Why credentials were not accepted.
enum Denial {
    /// They are wrong. The text is for the log alone.
    Wrong(String),
    /// They are right, but do not count for now. That is no guess, so it is not held against the caller.
    Suspended(&'static str),
    /// They could not be checked.
    Failed(Failure),
}

impl From<Failure> for Denial {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

fn wrong<T>(cause: impl Into<String>) -> Result<T, Denial> {
    Err(Denial::Wrong(cause.into()))
}

fn load<T>(
    memo: &Memo<PathBuf, T>,
    file: &Option<PathBuf>,
    parse: fn(&[u8]) -> (T, Vec<Mistake>),
) -> Result<Option<Arc<Loaded<T>>>, Failure> {
    let get = |file: &PathBuf| {
        memo.get(file.clone(), |sources| {
            let (parsed, mistakes) = parse(&text::read(file, sources)?);
            Mistakes::refuse(file, mistakes)?;
            anyhow::Ok(parsed)
        })
    };
    file.as_ref().map(get).transpose().map_err(Failure::misconfigured)
}

impl Logins {
    pub fn new(lifetime: Lifetime) -> Self {
        Self {
            lifetime,
            htpasswds: Memo::default(),
            group_files: Memo::default(),
            token_files: Memo::default(),
            directories: Directories::default(),
            hashing: Hashing::new(lifetime),
            throttle: Throttle::default(),
        }
    }

    fn realm<'a>(&'a self, config: &'a Config) -> Result<Realm<'a>, Failure> {
        Ok(Realm {
            logins: self,
            config,
            htpasswd: load(&self.htpasswds, &config.auth.htpasswd, |bytes| {
                (Htpasswd::parse(bytes), Vec::new())
            })?,
            groups: load(&self.group_files, &config.auth.groups, GroupFile::parse)?,
            tokens: load(&self.token_files, &config.auth.tokens, TokenFile::read)?,
        })
    }

    /// Somebody who has logged in, whom no rule names, and who is in no group but `group`.
    pub fn stranger(&self, group: Option<&str>, config: &Config) -> Result<Caller, Failure> {
        // No file can hold this name, and no path.
        let mut caller = self.realm(config)?.caller(Some(b"\0"), Proof::Vouched, None);
        if let Some(group) = group {
            caller.groups.add(group);
        }
        Ok(caller)
    }

    pub fn identify(&self, variables: &Variables, config: &Config) -> Result<Caller, Failure> {
        let realm = self.realm(config)?;
        realm.with_namesakes(realm.identify(variables)?)
    }
}

/// The name that a request whose login failed had tried, and with what.
pub fn attempt(variables: &Variables, config: &Config) -> Option<(Option<Vec<u8>>, Via)> {
    let credentials = Credentials::parse(variables.authorization()?, config.auth.tokens.is_some());
    let label = credentials.label();
    Some(match label.strip_prefix(tokens::PREFIX.as_bytes()) {
        Some(id) => (None, Via::Token(sanitize_line(id))),
        None => (Some(label[..label.len().min(256)].to_vec()).filter(|name| !name.is_empty()), Via::Password),
    })
}

impl Realm<'_> {
    fn identify(&self, variables: &Variables) -> Result<Caller, Failure> {
        let (config, name) = (self.config, variables.filled("REMOTE_USER"));
        if let (Some(fingerprint), Some(user)) = (variables.key(), name) {
            return self.key_holder(user, fingerprint);
        }
        let header = variables.authorization().filter(|_| config.auth.has_logins());
        let credentials = header.map(|header| Credentials::parse(header, self.tokens.is_some()));
        match (credentials, name, Trust::of(variables, config)) {
            // A token's limits hold even if the web server has let its bearer in.
            (Some(token @ Credentials::Token(_)), ..) => self.log_in(&token, variables),
            (Some(password), Some(_), Trust::UnknownServer)
                if web_server::can_check_password(variables, config) =>
            {
                // A rule may deny one of the web server's groups, so they still count.
                Ok(self.with_web_servers_groups(self.log_in(&password, variables)?, variables))
            }
            (_, Some(name), Trust::Checked | Trust::UnknownServer) => self.vouched_for(name, variables),
            (Some(credentials), ..) => self.log_in(&credentials, variables),
            (None, Some(name), _) if !config.auth.has_logins() => {
                Ok(self.caller(None, Proof::Claimed, None).called(name))
            }
            (None, ..) => Ok(self.caller(None, Proof::Vouched, None)),
        }
    }

    /// `bob@EXAMPLE.TEST` must not escape a `deny` of bob or of bob's groups, and neither the other way
    /// round. This holds however the caller came in, since they may have made a token under either name.
    fn with_namesakes(&self, mut caller: Caller) -> Result<Caller, Failure> {
        let Some(name) = caller.name().map(<[u8]>::to_vec) else { return Ok(caller) };
        caller.namesakes.extend(domain::qualified(&name, &self.config.auth.domains).map(|name| loose(&name)));
        // An entry of the htpasswd file is an account of its own, whatever its name looks like.
        let Some(bare) = domain::strip_any(&name).filter(|_| !self.is_local(&name)) else {
            return Ok(caller);
        };
        caller.namesakes.push(loose(bare));
        if caller.groups.person().is_none()
            && let Some(person) = self.look_up(bare)?
        {
            caller.namesakes.extend_from_slice(&person.aliases);
            caller.groups.add_namesake(person);
        }
        Ok(caller)
    }

    /// The directory's entry for a name that somebody else has checked.
    fn look_up(&self, name: &[u8]) -> Result<Option<Arc<Person>>, Failure> {
        match self.logins.directories.find(self.config, name, None, self.keeps_logins())? {
            Found::Person(person) => Ok(Some(person)),
            Found::Nobody => Ok(None),
            // Their groups are unknown, and one of them may be denied.
            Found::Several => Err(Failure::forbidden(SHARED_NAME)),
        }
    }

    fn log_in(&self, credentials: &Credentials, variables: &Variables) -> Result<Caller, Failure> {
        let Self { logins: Logins { throttle, .. }, config, .. } = self;
        let (address, name) = (variables.address(), credentials.label());
        let key = throttle::Key::new(address, name, config);
        let refusal = || Failure::challenge(config.auth.realm(), "wrong user name, password or token");
        if credentials.lack_password() {
            // An htpasswd entry can have an empty password, so it is tried; but a miss is no failed login.
            return match throttle.admit(&key, &config.limits).map(|()| self.check_password(name, b"")) {
                Ok(Ok(caller)) => Ok(caller),
                Ok(Err(Denial::Failed(failure))) => Err(failure),
                _ => Err(refusal()),
            };
        }
        throttle.admit(&key, &config.limits)?;
        let result = match credentials {
            Credentials::Token(token) => self.check_token(token),
            Credentials::Password { name, password } => self.check_password(name, password),
            Credentials::Unusable(cause) => wrong(*cause),
        };
        // Guesses sent at once all passed the first check. None may tell its result past the limit.
        throttle.conclude(key, matches!(result, Err(Denial::Wrong(_))), &config.limits)?;
        result.map_err(|denial| match denial {
            Denial::Failed(failure) => failure,
            Denial::Suspended(cause) => refusal().logging(format_args!("credentials refused: {cause}")),
            Denial::Wrong(cause) => {
                FAILED_LOGINS.add(1);
                let address = address.map_or("unknown".into(), |address| address.to_string());
                let name = sanitize_line(&name[..name.len().min(256)]);
                let alert = Some(format!("{LOGIN_FAILED} from {address} user={name:?}"));
                Failure { alert, ..refusal().logging(format_args!("credentials refused: {cause}")) }
            }
        })
    }

    fn check_password(&self, name: &[u8], password: &[u8]) -> Result<Caller, Denial> {
        let in_file = |file: &Htpasswd| {
            let name =
                file.check(name, password, self.keeps_logins(), &self.logins.hashing, &self.config.limits)?;
            Ok(self.caller(Some(&name), Proof::Checked, None))
        };
        match (&self.htpasswd, &self.config.auth.ldap) {
            (Some(file), ldap) if ldap.is_none() || self.is_local(name) => in_file(file),
            (_, None) => wrong("only tokens are accepted here"),
            (file, Some(_)) => match (self.ask_directory(name, Some(password)), file) {
                (Ok(person), _) => {
                    Ok(self.caller(Some(person.name.as_bytes()), Proof::Checked, Some(person.clone())))
                }
                // The time taken must not show which names are in the file.
                (Err(Denial::Wrong(cause)), Some(file)) => {
                    let _: Result<_, Denial> = in_file(file);
                    wrong(cause)
                }
                (Err(denial), _) => Err(denial),
            },
        }
    }

    /// The directory's entry for `name`, if it may log in.
    fn ask_directory(&self, name: &[u8], password: Option<&[u8]>) -> Result<Arc<Person>, Denial> {
        self.usable(self.logins.directories.find(self.config, name, password, self.keeps_logins())?)
    }

    fn usable(&self, found: Found) -> Result<Arc<Person>, Denial> {
        match found {
            Found::Nobody => wrong("the directory knows no such user, or the password is wrong"),
            Found::Several => wrong(SHARED_NAME),
            // The directory ignores case and spaces, so `ALICE` could stand in for the file's alice.
            Found::Person(person) if self.is_local(person.name.as_bytes()) => {
                wrong("the name belongs to the htpasswd file")
            }
            Found::Person(person) => match person.standing {
                Standing::Usable => Ok(person),
                Standing::LockedOut(cause) => Err(Denial::Suspended(cause)),
                Standing::Closed(cause) => wrong(cause),
            },
        }
    }

    /// A user whom others have identified. A web server that asks a directory passes the name on as it
    /// was typed, and `MALLORY` must not escape `deny mallory`.
    fn vouched_for(&self, typed: &[u8], variables: &Variables) -> Result<Caller, Failure> {
        // The name in an `authorized_keys` line is the administrator's own choice.
        let domains = if variables.is_of_ssh() { &[][..] } else { &self.config.auth.domains };
        let typed = domain::strip_listed(typed, domains);
        let mut caller = if self.is_local(typed) {
            self.caller(Some(typed), Proof::Vouched, None)
        } else {
            let person = self.look_up(typed)?;
            let name = person.as_ref().map_or(typed, |person| person.name.as_bytes());
            let person = person.clone().filter(|_| !self.is_local(name));
            self.caller(Some(name), Proof::Vouched, person).also_known_as(typed).also_known_as(name)
        };
        caller.via = if variables.is_of_web() { Via::WebServer } else { Via::Sshd };
        caller.account = self.account_of(&caller, variables.is_of_web());
        Ok(self.with_web_servers_groups(caller, variables))
    }

    fn with_web_servers_groups(&self, mut caller: Caller, variables: &Variables) -> Caller {
        // An SSH client can have a say in its environment, so only a web request's variable counts.
        let variable = self.config.auth.groups_variable.as_ref().filter(|_| variables.is_of_web());
        if let Some(list) = variable.and_then(|name| variables.get(name)) {
            caller.groups.add_from_web_server(list);
        }
        caller
    }

    fn account_of(&self, caller: &Caller, is_known_to_web_server: bool) -> Account {
        let entry = self.htpasswd.as_ref().zip(caller.name()).and_then(|(file, name)| file.get(name));
        match (entry, caller.groups.person()) {
            (Some(entry), _) if !entry.is_locked() => Account::Open,
            (None, Some(person)) if person.standing == Standing::Usable => Account::Open,
            (None, None) if is_known_to_web_server => Account::Elsewhere,
            (None, None) if self.htpasswd.is_none() && self.config.auth.ldap.is_none() => Account::Open,
            _ => Account::Missing,
        }
    }

    fn is_local(&self, name: &[u8]) -> bool {
        self.htpasswd.as_ref().is_some_and(|file| file.get(name).is_some())
    }

    /// For how long a successful login is remembered.
    fn keeps_logins(&self) -> Option<Duration> {
        let cache = &self.config.cache;
        (self.logins.lifetime == Lifetime::Resident && cache.enabled).then_some(cache.login_time.0)
    }

    fn caller(&self, name: Option<&[u8]>, proof: Proof, person: Option<Arc<Person>>) -> Caller {
        let aliases = person.as_ref().map(|person| person.aliases.clone()).unwrap_or_default();
        let mut caller =
            Caller::new(name, proof, Groups::new(name, self.groups.clone(), person, &self.config.auth));
        caller.aliases = aliases;
        caller
    }
}
