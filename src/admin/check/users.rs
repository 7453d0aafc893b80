//! Names in rules, groups and tokens that are nobody's, or that a login spells in another way.

use super::Report;
use super::dictionary::Dictionary;
use super::logins::LoginSources;
use super::outlines::Outlines;
use super::prepositions;
use crate::acl::outline::{Line, Name, Outline};
use crate::acl::{self, BuiltInGroup, Verb};
use crate::base::text::{case_folded, composed, ldap_normalized};
use crate::config::Config;
use crate::identity::groups::GroupFile;
use crate::identity::ldap::{NameLookup, NameLookups};
use bstr::ByteSlice;
use std::collections::{BTreeSet, HashMap};
use std::time::SystemTime;

/// One place where a user is named.
struct Mention<'a> {
    place: String,
    user: String,
    source: MentionSource<'a>,
}

enum MentionSource<'a> {
    Rules(&'a Line, &'a Name),
    GroupFile,
    Token,
}

fn normalised(name: &[u8]) -> String {
    composed(name).to_str_lossy().into_owned()
}

fn mentions<'a>(outlines: &Outlines<'a>, logins: &LoginSources) -> Vec<Mention<'a>> {
    let mut mentions = Vec::new();
    for (outline, line) in outlines.all().flat_map(|outline| outline.lines().map(move |line| (outline, line)))
    {
        for name in line.users().filter(|_| prepositions::find(line, logins).is_none()) {
            let user = normalised(name.text.as_bytes());
            mentions.push(Mention {
                place: outline.place(line),
                user,
                source: MentionSource::Rules(line, name),
            });
        }
    }
    if let Some((file, groups)) = logins.auth.groups.as_ref().zip(logins.groups.as_ref()) {
        let members: BTreeSet<_> = groups.memberships().map(|(user, member)| (member.line, user)).collect();
        for (line, user) in members {
            let place = format!("{}:{line}", file.display());
            mentions.push(Mention { place, user: normalised(user), source: MentionSource::GroupFile });
        }
    }
    for token in logins.tokens.iter().flat_map(|file| file.iter()) {
        if !token.has_expired(SystemTime::now()) && !token.claims.needs_no_account {
            let place = format!("token {}", token.id);
            mentions.push(Mention { place, user: normalised(&token.user), source: MentionSource::Token });
        }
    }
    mentions
}

/// Returns the mentioned users whom the htpasswd file does not have, so that the directory can be
/// asked.
pub fn not_in_htpasswd(outlines: &Outlines, logins: &LoginSources) -> BTreeSet<String> {
    let is_local =
        |user: &str| logins.htpasswd.as_ref().is_some_and(|file| file.get(user.as_bytes()).is_some());
    mentions(outlines, logins)
        .into_iter()
        .map(|mention| mention.user)
        .filter(|user| !is_local(user))
        .collect()
}

impl Mention<'_> {
    fn advice(&self, new: &str) -> String {
        match self.source {
            MentionSource::Rules(line, name) => line.advice(name, new),
            MentionSource::GroupFile => format!("write `{}` in its place", acl::quoted(new)),
            MentionSource::Token => format!("revoke the token, and run `token create {new}`"),
        }
    }

    fn is_in_deny(&self) -> bool {
        matches!(self.source, MentionSource::Rules(line, _) if line.is(Verb::Deny))
    }
}

struct KnownNames<'a> {
    /// The users whom the gate's own files know.
    users: Dictionary,
    groups: Dictionary,
    answers: Option<&'a NameLookups>,
    /// Whether whoever is in neither these files nor the directory cannot log in.
    is_complete: bool,
}

/// `answers` are the directory's, if it could be asked.
pub fn check(
    outlines: &Outlines,
    config: &Config,
    logins: &LoginSources,
    answers: Option<&NameLookups>,
    report: &mut Report,
) {
    let auth = &config.auth;
    // With a broken source of logins, every name would look wrong.
    if (auth.htpasswd.is_some() && logins.htpasswd.is_none()) || (auth.ldap.is_some() && answers.is_none()) {
        return;
    }
    let defined = outlines.all().flat_map(Outline::group_definitions).map(|(.., key)| key);
    let has_accounts = auth.htpasswd.is_some() || auth.ldap.is_some();
    let known = KnownNames {
        users: logins.users().map(normalised).collect(),
        groups: defined
            .chain(logins.groups.iter().flat_map(GroupFile::names))
            .chain(BuiltInGroup::names())
            .collect(),
        answers,
        is_complete: has_accounts && auth.groups_variable.is_none(),
    };
    let mentions = mentions(outlines, logins);
    let mut spellings = HashMap::new();
    for mention in mentions.iter().filter(|mention| !known.users.has(&mention.user)) {
        let first = *spellings.entry(ldap_normalized(mention.user.as_bytes())).or_insert(mention);
        if let Some(finding) = known.finding(mention, first) {
            report.warn(format_args!("{}: {finding}", mention.place));
        }
    }
    if !known.is_complete && outlines.all().flat_map(Outline::lines).next().is_some() && !spellings.is_empty()
    {
        report.note(format_args!(
            "only the web server or sshd can tell whether {} names are users",
            spellings.len()
        ));
    }
}

/// Returns the advice for another program's way to leave somebody out, such as `-bob`. To suggest
/// the nearest name would let that user in.
fn exception_advice(mention: &Mention) -> Option<String> {
    let user = mention.user.as_str();
    if mention.is_in_deny() {
        return (BuiltInGroup::from_synonym(user) == Some(BuiltInGroup::Anyone))
            .then(|| "to ask for a login, grant to `@authenticated` in place of `@anyone`".into());
    }
    let excepted = match user.strip_prefix(['-', '!', '~']) {
        Some(name) if !name.is_empty() => name,
        _ if ["-", "!", "except", "but", "not"].contains(&user) => "NAME",
        _ => return None,
    };
    Some(format!("a list has no exceptions, so write `deny {excepted}` on a line of its own in the rules"))
}

impl KnownNames<'_> {
    /// `first` is the first mention of any spelling of this name.
    fn finding(&self, mention: &Mention, first: &Mention) -> Option<String> {
        let user = mention.user.as_str();
        let directory_guess = match self.answers.and_then(|answers| answers.users.get(user)) {
            Some(NameLookup::One(name)) if normalised(name.as_bytes()) == user => return None,
            Some(NameLookup::One(_)) if matches!(mention.source, MentionSource::Token) => return None,
            Some(NameLookup::One(name)) => {
                let effect = if mention.is_in_deny() {
                    "`deny` holds all the same"
                } else {
                    "grants go by that spelling"
                };
                return Some(format!(
                    "the directory calls {user:?} {name:?}, and {effect}; {}",
                    mention.advice(name)
                ));
            }
            Some(NameLookup::Several(entries)) => {
                return Some(format!(
                    "{user:?} cannot log in, as \"{}\" share that name; rename one, or narrow the base or the filter \
                     in `url`",
                    entries.join("\" and \"")
                ));
            }
            Some(NameLookup::Nothing(likely)) => likely.as_deref(),
            Some(NameLookup::OutsideBase) | None => None,
        };
        let finding = match self.is_complete {
            true => format!("no user {user:?} can log in here"),
            false => format!("the gate knows no user {user:?}"),
        };
        if let Some(advice) = exception_advice(mention).or_else(|| self.group_advice(mention)) {
            return Some(format!("{finding}; {advice}"));
        }
        if let Some(likely) = self.users.nearest(user).or(directory_guess) {
            return Some(format!("{finding}; if {likely:?} is meant, {}", mention.advice(likely)));
        }
        if !self.is_complete {
            return (first.user != user).then(|| {
                format!(
                    "{user:?} is spelt {:?} at {}, and grants go by the exact spelling; write the one that the web \
                     server sends in both places",
                    first.user, first.place
                )
            });
        }
        Some(match mention.source {
            MentionSource::Rules(line, name)
                if line.lets_push()
                    && line.patterns().next().is_none()
                    && line.names[0].text != name.text =>
            {
                let advice = line.advice_as_typed(name, &format!("on {}", name.text));
                format!("{finding}; is the name spelt right, or is `on` missing before a ref? Then {advice}")
            }
            MentionSource::Token => format!("{finding}; revoke the token"),
            _ => format!("{finding}; mend the name or remove it, or add the user"),
        })
    }

    /// Returns the advice for a name that is really a group's.
    fn group_advice(&self, mention: &Mention) -> Option<String> {
        let key = case_folded(mention.user.trim_start_matches('@'));
        let in_directory = self.answers.and_then(|answers| answers.groups.get(&key));
        let is_group = self.groups.has(&key)
            || matches!(in_directory, Some(NameLookup::One(_) | NameLookup::Several(_)));
        match mention.source {
            MentionSource::Rules(..) => {
                let group =
                    if is_group { mention.user.as_str() } else { BuiltInGroup::from_synonym(&key)?.name() };
                Some(format!("is its `@` missing? Then {}", mention.advice(&format!("@{group}"))))
            }
            MentionSource::GroupFile if is_group => Some(format!(
                "this file cannot nest groups, so write `group NAME @{key}` in the access rules"
            )),
            _ => None,
        }
    }
}
