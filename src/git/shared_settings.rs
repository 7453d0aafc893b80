//! Git's settings for many repositories at once. Most have the same few lines, so they share one answer.

use super::config_files::plain_entries;
use super::settings::{Settings, SettingsCache, is_wanted};
use crate::base::memo::Loaded;
use crate::base::stamp::{MAX_FILE, read_bounded};
use crate::config::Config;
use crate::request::failure::Failure;
use crate::request::variables::Variables;
use bstr::BString;
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

type Answer = Result<Arc<Loaded<Settings>>, Failure>;

pub struct SharedSettings<'a> {
    all: &'a SettingsCache,
    variables: &'a Variables,
    config: &'a Config,
    /// The key is those lines of a repository's file that the gate acts on.
    by_entries: HashMap<Vec<(BString, Option<BString>)>, Answer>,
    /// This is the last file with its answer, which saves parsing the next one if it is the same.
    last: Option<(Vec<u8>, Answer)>,
}

impl<'a> SharedSettings<'a> {
    pub fn new(all: &'a SettingsCache, variables: &'a Variables, config: &'a Config) -> Self {
        Self { all, variables, config, by_entries: HashMap::new(), last: None }
    }

    /// Works like [`SettingsCache::get`], but the answer's sources may be those of another
    /// repository.
    pub fn get(&mut self, dir: &Path, common: &Path) -> Answer {
        let (all, variables, config) = (self.all, self.variables, self.config);
        let ask = || all.get(Some((dir, common)), variables, config);
        let Ok(text) = read_bounded(&common.join("config"), MAX_FILE) else { return ask() };
        if let Some((_, answer)) = self.last.as_ref().filter(|(last, _)| *last == text) {
            return answer.clone();
        }
        let Some(entries) = plain_entries(&text, true, is_wanted) else { return ask() };
        let key = entries.into_iter().map(|entry| (entry.key, entry.value)).collect();
        let answer = self.by_entries.get(&key).cloned().unwrap_or_else(ask);
        if !answer.as_ref().is_ok_and(|settings| settings.has_conditions) {
            self.by_entries.insert(key, answer.clone());
            self.last = Some((text, answer.clone()));
        }
        answer
    }
}
