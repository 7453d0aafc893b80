//! The `[web]` table.

use serde::Deserialize;
use std::path::PathBuf;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Web {
    pub enabled: bool,
    pub title: Option<String>,
    /// The web server logs people in at this URL. Without it, the browser asks for a password.
    pub login_url: Option<String>,
    pub cgit: Option<PathBuf>,
    pub cgit_config: Option<PathBuf>,
    pub cors_origins: Vec<String>,
}

impl Web {
    pub fn title(&self) -> &str {
        self.title.as_deref().unwrap_or("Git")
    }

    /// Returns each key whose value cannot work, with a message that continues from the key's name.
    pub(super) fn conflicts(&self) -> Vec<(&'static str, &'static str)> {
        let mut found = Vec::new();
        if !self.cors_origins.iter().all(|origin| is_origin(origin)) {
            found.push((
                "web.cors_origins",
                "takes each origin as a browser sends it: in lower case, with no path, `*` or usual port; \
                 write it like `cors_origins = [\"https://app.example.com\"]`",
            ));
        }
        if self.login_url.as_deref().is_some_and(|url| !is_link(url)) {
            found.push((
                "web.login_url",
                "must start with https://, http:// or /, and hold no spaces; write it like \
                 `login_url = \"/login\"`",
            ));
        }
        if self.cgit_config.is_some() && self.cgit.is_none() {
            found.push(("web.cgit_config", "needs the program; add `cgit = \"/usr/lib/cgit/cgit.cgi\"`"));
        }
        found
    }
}

fn is_origin(text: &str) -> bool {
    let Some((scheme, host)) = text.split_once("://") else { return false };
    let consists_of = |text: &str, marks: &str| {
        !text.is_empty() && text.chars().all(|c| matches!(c, 'a'..='z' | '0'..='9') || marks.contains(c))
    };
    let has_usual_port = match scheme {
        "https" => host.ends_with(":443"),
        "http" => host.ends_with(":80"),
        _ => false,
    };
    // A browser's extension or an app has a scheme of its own.
    consists_of(scheme, "+-.") && consists_of(host, "-._:[]") && !has_usual_port
}

fn is_link(text: &str) -> bool {
    ["https://", "http://", "/"].iter().any(|start| text.starts_with(start))
        && text.bytes().all(|byte| byte.is_ascii_graphic())
}
