//! `repo set`.

use super::{RepoContext, git_in, into_error, resolve, use_service_umask};
use crate::admin::record;
use crate::base::log::{sanitize_line, to_stderr};
use crate::repository::properties::Properties;
use anyhow::{Context, Result};

pub fn run(name: &str, properties: &Properties, context: &RepoContext) -> Result<()> {
    use_service_umask();
    let mut done = Vec::new();
    let (name, applied) = context.as_gate(|catalog| {
        let target = resolve(catalog, name)?;
        let repository = target
            .repository
            .as_ref()
            .with_context(|| format!("there is no repository {name:?}; see `repo list`"))?;
        let (git, settings) = (git_in(&target, catalog)?, target.settings.clone().map_err(into_error)?);
        let applied =
            properties.apply(repository, &|| settings.make_durable(git()), context.config, &mut done);
        Ok((target.name.clone(), applied))
    })?;
    let has_changed = !done.is_empty();
    done.into_iter().for_each(|event| record(context.config, Some(&name), event));
    if has_changed {
        to_stderr(&format!("changed {}", sanitize_line(&name)));
    }
    applied.map_err(into_error)
}
