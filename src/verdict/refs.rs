//! The verdict on one ref of a push, and on `repo set`.

use super::{Allowed, RefCoverage, Refusal, Rights, WRITES, refused_by};
use crate::acl::{Rule, Verb};
use crate::base::text::composed;
use crate::request::failure::Failure;
use bstr::{BString, ByteSlice};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Create,
    FastForward,
    Rewind,
    Delete,
}

/// One ref by all of its names.
#[derive(Debug)]
pub struct RefNames {
    /// This is the ref that really changes.
    target: BString,
    /// These are the target, the symbolic refs that lead to it, and what each is called inside its
    /// namespace.
    all: Vec<BString>,
}

impl RefNames {
    pub fn new<'a>(target: &'a [u8], aliases: impl Iterator<Item = &'a [u8]>) -> Self {
        let inside = |name: &&'a [u8]| Some(name.strip_prefix(b"refs/namespaces/")?.split_once_str("/")?.1);
        let all = aliases.chain([target]).flat_map(|name| std::iter::successors(Some(name), inside));
        let spelt = |name| BString::from(composed(name).into_owned());
        Self { target: spelt(target), all: all.map(spelt).collect() }
    }
}

impl<'a> Allowed<'a> {
    /// Whether [`Self::judge_ref`] could refuse anything.
    pub fn has_ref_rules(&self) -> bool {
        self.case.rules.is_some_and(|rules| {
            rules.all(&[Verb::Protect]).next().is_some()
                || !rules.naming_caller(&[Verb::Force]).any(|rule| rule.covers_all_refs())
        })
    }

    /// Judges `repo set` by someone who may push. `old_default` is the default branch, if that is to change:
    /// whoever may not push to it must not decide what clones check out either.
    pub fn judge_set(&self, old_default: Option<&RefNames>) -> Result<(), Refusal<'a>> {
        if !self.case.config.auth.self_service {
            return Err(Failure::forbidden("repositories are managed by the administrator here").into());
        }
        if Rights::of(self.case).is_none_or(|rights| rights.force != RefCoverage::All) {
            return Err(Failure::forbidden("`repo set` needs `force` on all of the repository's refs").into());
        }
        old_default.map(|names| self.judge_ref(names, Change::FastForward)).transpose().map(drop).map_err(
            |refusal| {
                let failure =
                    Failure::forbidden("the default branch is protected, and you may not push to it");
                Refusal { failure: failure.into(), ..refusal }
            },
        )
    }

    /// Grants follow the ref that really changes. Protection holds under any of its names.
    pub fn judge_ref(&self, names: &RefNames, change: Change) -> Result<Option<Rule<'a>>, Refusal<'a>> {
        let Some(rules) = self.case.rules else { return Ok(None) };
        let is_tag = names.all.iter().any(|name| name.starts_with(b"refs/tags/"));
        let forced = match change {
            Change::Delete => Some("delete"),
            Change::FastForward | Change::Rewind if is_tag => Some("move"),
            Change::Rewind => Some("rewind"),
            Change::Create | Change::FastForward => None,
        };
        let refused = |reason: String| Failure::forbidden(reason);
        let user = self.case.caller.composed_name();
        let grant =
            |verbs| rules.naming_caller(verbs).find(|rule| rule.covers(&names.target, user.as_deref()));
        let writer = grant(WRITES).ok_or_else(|| refused("you may not write to this ref".into()))?;

        let protects = |rule: &Rule| names.all.iter().any(|name| rule.covers(name, None));
        if let Some(rule) = rules.all(&[Verb::Protect]).filter(protects).find(|rule| !rule.names_caller) {
            return Err(refused_by(rule, refused("protected: you may not change it".into())));
        }
        let Some(verb) = forced else { return Ok(Some(writer)) };
        if let Some(rule) = rules.all(&[Verb::Protect]).find(protects) {
            return Err(refused_by(rule, refused(format!("protected: nobody may {verb} it"))));
        }
        let kind = if is_tag { "tag" } else { "ref" };
        Ok(Some(grant(&[Verb::Force]).ok_or_else(|| refused(format!("you may not {verb} this {kind}")))?))
    }
}
