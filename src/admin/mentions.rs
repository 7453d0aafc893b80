//! What still names a user: lines of the rules and the group file, their own repositories and their locks.

use crate::acl::outline::Outline;
use crate::acl::{self, AclKind, LOCAL_FILE};
use crate::base::stamp::SourceFiles;
use crate::base::text;
use crate::config::Config;
use crate::identity::groups::GroupFile;
use crate::lfs::locks;
use crate::repository::{MAX_FOLDERS, name_of, survey};
use crate::request::{self, variables::Variables};
use anyhow::Result;
use bstr::ByteSlice;

/// Adds a line to `found` for each thing that names a user for whom `is_user` holds.
pub fn collect(is_user: impl Fn(&[u8]) -> bool, config: &Config, found: &mut Vec<String>) -> Result<()> {
    let in_rules = |outline: &Outline| -> Vec<String> {
        let naming = outline.lines().filter(|line| line.users().any(|name| is_user(name.text.as_bytes())));
        naming.map(|line| format!("still named: {} ({})", outline.place(line), line.keyword)).collect()
    };
    let central = config.acl.as_deref().map(|file| Outline::load(file, AclKind::Central)).transpose()?;
    found.extend(central.iter().flat_map(in_rules));

    if let Some(file) = &config.auth.groups {
        let (groups, _) = GroupFile::parse(&text::read(file, &mut SourceFiles::default())?);
        let own = groups.memberships().filter(|(user, _)| is_user(user));
        let mut lines: Vec<usize> = own.map(|(_, membership)| membership.line).collect();
        lines.sort_unstable();
        found.extend(lines.iter().map(|line| format!("still named: {}:{line} (group)", file.display())));
    }

    let Some(root) = request::root(&Variables::inherited(), config) else { return Ok(()) };
    let heads = central.iter().flat_map(Outline::repo_lines);
    let patterns: Vec<_> = heads.flat_map(|head| head.patterns()).map(|(_, pattern)| pattern).collect();
    for (path, repository) in survey(&root, usize::MAX, MAX_FOLDERS) {
        let name = name_of(&path);
        let owns =
            |part: &[u8]| is_user(part) && patterns.iter().any(|pattern| pattern.is_owned_by(&name, part));
        if name.split_str("/").any(owns) {
            found.push(format!("still owns: {name}"));
        }
        for lock in locks::list(&repository.common)?.iter().filter(|lock| is_user(&lock.owner)) {
            found.push(format!("still locks: {} in {name}", lock.path));
        }
        if acl::has_local_file(&repository) {
            found.extend(in_rules(&Outline::load(
                &repository.common.join(LOCAL_FILE),
                AclKind::InRepository,
            )?));
        }
    }
    Ok(())
}
