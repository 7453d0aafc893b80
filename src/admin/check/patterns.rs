//! Patterns for repositories and refs that match nothing.

use super::Report;
use super::name_index::{NameIndex, RepositorySet, overlap, repository_set};
use super::report::join_first_few;
use super::repositories::{MAIN_BRANCHES, ServedRepository};
use crate::acl::outline::{Block, Line, Name, Outline};
use crate::acl::{Keyword, Verb};
use crate::base::pattern::Pattern;
use crate::identity::tokens::TokenFile;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::time::SystemTime;

pub struct PatternChecker<'a> {
    served: &'a [ServedRepository],
    names: NameIndex,
    refs: NameIndex,
    /// The repositories that have any ref, and those whose refs could not be read.
    non_empty: RepositorySet,
    unreadable: RepositorySet,
    /// For each pattern after `protect`: each place where it stands, with the repositories it
    /// applies to.
    protected: HashMap<&'a Pattern, Vec<(String, RepositorySet)>>,
    /// The current file's patterns that match nothing, but may be meant for later.
    for_later: Vec<String>,
}

/// A block, with the repositories that it is about.
pub struct ResolvedBlock<'a> {
    pub outline: &'a Outline,
    pub block: &'a Block,
    pub repositories: RepositorySet,
}

pub fn check<'a>(
    central: Option<&'a Outline>,
    served: &'a [ServedRepository],
    tokens: Option<&TokenFile>,
    report: &mut Report,
) -> Vec<ResolvedBlock<'a>> {
    let (mut patterns, mut blocks) = (PatternChecker::new(served), Vec::new());
    if let Some(outline) = central {
        let creating = outline.blocks.iter().filter(|block| block.has(Verb::Create));
        let creatable =
            creating.flat_map(|block| &block.repo_line).flat_map(Line::patterns).map(|(_, pattern)| pattern);
        let creatable: HashSet<&Pattern> = creatable.collect();
        for block in &outline.blocks {
            let repositories = patterns.check_repo_line(outline, block, &creatable, report);
            patterns.check_refs(outline, block, &repositories, report);
            blocks.push(ResolvedBlock { outline, block, repositories });
        }
        patterns.check_moves(outline, report);
        patterns.finish_file(outline, report);
    }
    for (number, outline) in
        served.iter().enumerate().filter_map(|(at, one)| Some((at, one.local_rules.as_ref()?)))
    {
        for block in &outline.blocks {
            let repositories = Rc::from([number]);
            patterns.check_refs(outline, block, &repositories, report);
            blocks.push(ResolvedBlock { outline, block, repositories });
        }
        patterns.finish_file(outline, report);
    }
    patterns.check_main_branches(report);
    if let Some(tokens) = tokens {
        patterns.check_tokens(tokens, report);
    }
    blocks
}

/// If `name` ends in a lone `*`, returns the pattern for what lies below it, unless `line` covers
/// that too.
fn one_level_deeper(line: &Line, name: &Name) -> Option<String> {
    let folder = name.text.strip_suffix('*').filter(|folder| folder.is_empty() || folder.ends_with('/'))?;
    let goes_deeper = |(other, _): (&Name, &Pattern)| {
        other.text.strip_prefix(folder).is_some_and(|rest| rest.contains('/') || rest.contains("**"))
    };
    (!line.patterns().any(goes_deeper)).then(|| format!("{folder}*/**"))
}

impl<'a> PatternChecker<'a> {
    fn new(served: &'a [ServedRepository]) -> Self {
        let lists =
            || served.iter().enumerate().filter_map(|(number, one)| Some((number, one.refs.as_ref()?)));
        // The first push to an empty repository makes the branch that its HEAD names.
        let refs = lists().flat_map(|(number, list)| {
            let unborn = list.head.iter().filter(|_| list.names.is_empty());
            list.names.iter().chain(unborn).map(move |name| (name, number))
        });
        Self {
            served,
            names: NameIndex::new(served.iter().enumerate().map(|(number, one)| (&one.name, number))),
            refs: NameIndex::new(refs),
            non_empty: lists().filter(|(_, list)| !list.names.is_empty()).map(|(number, _)| number).collect(),
            unreadable: (0..served.len()).filter(|number| served[*number].refs.is_none()).collect(),
            protected: HashMap::new(),
            for_later: Vec::new(),
        }
    }

    /// Returns the repositories that `block` is about.
    fn check_repo_line(
        &mut self,
        outline: &Outline,
        block: &Block,
        creatable: &HashSet<&Pattern>,
        report: &mut Report,
    ) -> RepositorySet {
        let Some(head) = &block.repo_line else { return Rc::from([]) };
        let mut found = Vec::new();
        for (name, pattern) in head.patterns() {
            let matching = self.names.repositories_matching(pattern);
            if !matching.is_empty() {
                if block.has(Verb::Deny)
                    && let Some(deeper) = one_level_deeper(head, name)
                    && !self.repositories_of(&deeper).is_empty()
                {
                    report.warn(format_args!(
                        "{}: `*` stops at a slash, so this block's `deny` misses repositories further down; {}",
                        outline.place(head),
                        head.advice(name, &format!("{}*", name.text))
                    ));
                }
                found.push(matching);
                continue;
            }
            if block.has(Keyword::Moved) {
                continue;
            }
            let finding = format!("{}: no repository matches `{}`", outline.place(head), name.text);
            let may_be_missing = block.has(Verb::Gone) || creatable.contains(pattern);
            let likely = if may_be_missing {
                self.respelt_repository(&name.text)
            } else {
                self.likely_repository(&name.text)
            };
            match likely {
                Some(likely) => {
                    report.warn(format_args!(
                        "{finding}; if `{likely}` is meant, {}",
                        head.advice(name, &likely)
                    ));
                }
                None if block.has(Verb::Gone) => {}
                None if may_be_missing => self.keep_for_later(head, name),
                None => report.warn(format_args!("{finding}; write its path under the root, or remove it")),
            }
        }
        match &found[..] {
            [only] => Rc::clone(only),
            _ => repository_set(found.iter().flat_map(|matching| matching.iter().copied())),
        }
    }

    fn repositories_of(&self, pattern: &str) -> RepositorySet {
        Pattern::repository(pattern)
            .map_or_else(|_| Rc::from([]), |pattern| self.names.repositories_matching(&pattern))
    }

    fn respelt_repository(&self, written: &str) -> Option<String> {
        let written = written.strip_suffix(".git").unwrap_or(written);
        self.names.respellings(written).into_iter().find(|guess| !self.repositories_of(guess).is_empty())
    }

    fn likely_repository(&self, written: &str) -> Option<String> {
        // This is gitolite's name for all repositories.
        if written == "@all" {
            return Some("**".into());
        }
        // The author may have named a folder, used a level too few, left a folder out, or begun
        // with part of a URL or of the root's path.
        let mut guesses =
            vec![format!("{written}/**"), written.replace("/*", "/**"), format!("**/{written}")];
        guesses.extend(written.match_indices('/').map(|(at, _)| written[at + 1..].to_owned()));
        let other_place = |guess: String| match &self.repositories_of(&guess)[..] {
            [] => None,
            _ if guess.starts_with(['*', '{']) && !guess.ends_with(written) => None,
            [only] if guess.starts_with("**/") && !written.contains('*') => {
                Some(self.served[*only].name.to_string())
            }
            _ => Some(guess),
        };
        self.respelt_repository(written).or_else(|| guesses.into_iter().find_map(other_place))
    }

    fn check_refs(
        &mut self,
        outline: &Outline,
        block: &'a Block,
        repositories: &RepositorySet,
        report: &mut Report,
    ) {
        let can_tell = !repositories.is_empty() && !overlap(repositories, &self.unreadable);
        for line in block.lines.iter().filter(|line| !line.is(Keyword::Moved) && line.preposition().is_none())
        {
            for (name, pattern) in line.patterns() {
                let place = outline.place(line);
                let is_protection = line.is(Verb::Protect);
                if can_tell && overlap(repositories, &self.refs.repositories_matching(pattern)) {
                    if is_protection {
                        let deeper =
                            one_level_deeper(line, name).and_then(|text| Pattern::reference(&text).ok());
                        if deeper.is_some_and(|deeper| {
                            overlap(repositories, &self.refs.repositories_matching(&deeper))
                        }) {
                            report.warn(format_args!(
                                "{place}: `*` stops at a slash, so refs further down are not protected; {}",
                                line.advice(name, &format!("{}*", name.text))
                            ));
                        }
                        self.protected.entry(pattern).or_default().push((place, Rc::clone(repositories)));
                    }
                    continue;
                }
                // Git would complete `tags/v1` to a tag; here it names a branch.
                let kinds = ["heads", "tags", "remotes", "notes"];
                if let Some(kind) = kinds.iter().find(|kind| name.text.starts_with(&format!("{kind}/"))) {
                    report.warn(format_args!(
                        "{place}: `{kind}/` means refs/heads/{kind}/; is `refs/{kind}/` meant? Then {}",
                        line.advice(name, &format!("refs/{}", name.text))
                    ));
                    continue;
                }
                if !can_tell {
                    continue;
                }
                let finding = format!("{place}: no ref matches `{}`", name.text);
                match self.likely_ref(&name.text, repositories) {
                    Some(likely) => {
                        report.warn(format_args!("{finding}; if `{likely}` is meant, {}", line.advice(name, &likely)));
                    }
                    None if is_protection && overlap(repositories, &self.non_empty) => report.warn(format_args!(
                        "{finding}, so it protects nothing yet; write a branch's name, or a whole one like \
                         refs/tags/v*, and `by` before users"
                    )),
                    None => self.keep_for_later(line, name),
                }
            }
        }
    }

    fn likely_ref(&self, written: &str, repositories: &[usize]) -> Option<String> {
        let matches = |guess: &String| {
            Pattern::reference(guess)
                .is_ok_and(|pattern| overlap(repositories, &self.refs.repositories_matching(&pattern)))
        };
        let short = written.strip_prefix("refs/heads/").unwrap_or(written);
        let remote = short.trim_start_matches("refs/remotes/");
        let local = ["origin/", "upstream/"].iter().find_map(|name| remote.strip_prefix(name));
        let mut guesses = vec![format!("refs/tags/{short}")];
        guesses.extend(
            local.or(written.strip_prefix("refs/").filter(|rest| !rest.starts_with('*'))).map(String::from),
        );
        guesses.extend(
            [format!("{written}/**"), format!("{written}*")]
                .into_iter()
                .filter(|guess| guess.ends_with("**")),
        );
        // What an empty repository's HEAD names is only git's default.
        let is_main =
            short == "HEAD" || MAIN_BRANCHES.contains(&local.unwrap_or(short).to_lowercase().as_str());
        let mains = MAIN_BRANCHES
            .map(String::from)
            .into_iter()
            .filter(|_| is_main && overlap(repositories, &self.non_empty));
        let found = guesses.into_iter().find(matches);
        found.or_else(|| self.refs.respellings(written).into_iter().chain(mains).find(matches))
    }

    fn keep_for_later(&mut self, line: &Line, name: &Name) {
        self.for_later.push(format!("`{}` (line {})", name.text, line.number));
    }

    fn finish_file(&mut self, outline: &Outline, report: &mut Report) {
        let items = std::mem::take(&mut self.for_later);
        if !items.is_empty() {
            report.note(format_args!(
                "in {}, nothing matches {} yet",
                outline.file.display(),
                join_first_few(&items)
            ));
        }
    }

    fn check_moves(&self, outline: &Outline, report: &mut Report) {
        let moving = || {
            outline
                .blocks
                .iter()
                .filter_map(|block| block.repo_line.as_ref().zip(block.all(Keyword::Moved).next()))
        };
        let old_names: HashSet<&Pattern> =
            moving().flat_map(|(head, _)| head.patterns()).map(|(_, old)| old).collect();
        for (head, line) in moving() {
            let place = outline.place(line);
            for (name, _) in
                head.patterns().filter(|(_, old)| !self.names.repositories_matching(old).is_empty())
            {
                report.warn(format_args!(
                    "{place}: `{}` exists, so `moved` has no effect; remove the line, or the repository",
                    name.text
                ));
            }
            let is_missing =
                |new: &Pattern| self.names.repositories_matching(new).is_empty() && !old_names.contains(new);
            for (name, _) in line.patterns().filter(|(_, new)| is_missing(new)) {
                let likely = self.likely_repository(&name.text).filter(|likely| !likely.contains('*'));
                let advice = line.advice(name, likely.as_deref().unwrap_or("NAME"));
                report.warn(format_args!("{place}: there is no repository `{}`; {advice}", name.text));
            }
        }
    }

    /// `protect main` for many repositories does nothing in those that call their main branch otherwise.
    fn check_main_branches(&self, report: &mut Report) {
        let mut exposed = Vec::new();
        for head in MAIN_BRANCHES {
            let name = format!("refs/heads/{head}");
            let covering = self.protected.iter().filter(|(pattern, _)| pattern.matches(name.as_bytes()));
            let mut sets: Vec<&RepositorySet> =
                covering.flat_map(|(_, lines)| lines).map(|(_, set)| set).collect();
            sets.dedup_by(|one, other| Rc::ptr_eq(one, other));
            let safe = repository_set(sets.into_iter().flat_map(|set| set.iter().copied()));
            let has_head = |number: &usize| {
                let refs = self.served[*number].refs.as_ref();
                refs.is_some_and(|refs| refs.head_branch() == Some(head) && refs.has(name.as_bytes()))
            };
            let is_exposed = |number: &usize| has_head(number) && safe.binary_search(number).is_err();
            exposed.push((head, (0..self.served.len()).filter(is_exposed).collect::<Vec<_>>()));
        }
        for (branch, pattern) in
            MAIN_BRANCHES.iter().filter_map(|name| Some((name, Pattern::reference(name).ok()?)))
        {
            let having = self.refs.repositories_matching(&pattern);
            for (place, repositories) in self.protected.get(&pattern).into_iter().flatten() {
                for (head, exposed) in exposed.iter().filter(|(_, exposed)| overlap(exposed, repositories)) {
                    let is_missed = |number: &&usize| {
                        exposed.binary_search(number).is_ok() && having.binary_search(number).is_err()
                    };
                    let missed = repositories.iter().filter(is_missed);
                    let missed: Vec<String> =
                        missed.map(|number| self.served[*number].name.to_string()).collect();
                    if !missed.is_empty() {
                        report.warn(format_args!(
                            "{place}: the main branch of {} is `{head}`, which nothing protects; write \
                             `{branch} {head}` in place of `{branch}`",
                            join_first_few(&missed)
                        ));
                    }
                }
            }
        }
    }

    fn check_tokens(&self, tokens: &TokenFile, report: &mut Report) {
        for token in tokens.iter().filter(|token| !token.has_expired(SystemTime::now())) {
            let unmatched = token
                .scope
                .repositories
                .iter()
                .filter(|(_, pattern)| self.names.repositories_matching(pattern).is_empty());
            for (written, _) in unmatched {
                let likely = self.likely_repository(written).unwrap_or_else(|| "PATTERN".into());
                report.warn(format_args!(
                    "token {} of {:?}: no repository matches `{written}`; revoke it, and make one with `--repo {likely}`",
                    token.id, token.user
                ));
            }
        }
    }
}
