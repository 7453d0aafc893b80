//! `token create`, `token list` and `token revoke`.

use super::accounts::{check_user, find_all_spellings, find_user, has_account};
use super::{auth_file, record};
use crate::account::Expiry;
use crate::account::tokens::{self, parse_label, parse_pattern};
use crate::base::listing::Format;
use crate::base::log::to_stderr;
use crate::base::pattern::Pattern;
use crate::base::text::case_folded;
use crate::config::Config;
use crate::identity::Scope;
use crate::identity::claims::WebServerClaims;
use crate::identity::tokens::Token;
use anyhow::{Result, ensure};
use bstr::ByteSlice;
use std::io::Write;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a token and print it; it cannot be shown again
    Create(CreateOptions),
    /// Print each token's id, user, expiry, access, repositories and label
    List {
        /// Print only this user's
        user: Option<String>,
        #[command(flatten)]
        format: Format,
    },
    /// Remove a token
    Revoke {
        /// Its id, as `token list` shows it
        id: String,
    },
}

#[derive(clap::Args)]
pub struct CreateOptions {
    user: String,
    /// Allow no pushes
    #[arg(long)]
    read_only: bool,
    /// Allow only the repositories that match; may be repeated, or a list with commas
    #[arg(long, value_name = "PATTERN", value_delimiter = ',', value_parser = |text: &str| parse_pattern(text.trim()))]
    repo: Vec<(String, Pattern)>,
    /// Stop working after this long or on this date, such as 90d or 2031-01-01 [default: never]
    #[arg(long, value_name = "TIME")]
    expires: Option<Expiry>,
    /// Say what it is for, in `token list`
    #[arg(long, value_name = "TEXT", value_parser = parse_label)]
    label: Option<String>,
    /// For a user whom the web server logs in: one of their groups there; may be repeated
    #[arg(long, value_name = "NAME", value_parser = parse_group)]
    group: Vec<String>,
}

fn parse_group(text: &str) -> Result<String, &'static str> {
    let name = text.trim().trim_start_matches('@');
    if name.is_empty() || name.contains(',') {
        return Err("name one group, and repeat --group for the next");
    }
    Ok(case_folded(name))
}

pub fn run(command: Command, config: &Config, out: &mut impl Write) -> Result<()> {
    let file = auth_file(config, &config.auth.tokens, "tokens")?;
    match command {
        Command::Create(CreateOptions { user, read_only, repo, expires, label, group }) => {
            ensure!(
                group.is_empty() || config.auth.groups_variable.is_some(),
                "--group is for a site whose web server names groups, and auth.groups_variable is not set; \
                 put the user in a group of the rules instead"
            );
            // Where there is an account, the token must end with it.
            let needs_no_account = !group.is_empty() && !has_account(user.as_bytes(), config)?;
            let entry = find_user(user.as_bytes(), config)?.entry(config);
            let claims = WebServerClaims { needs_no_account, groups: group, entry };
            if !claims.needs_no_account || user.is_empty() {
                check_user(user.as_bytes(), config)?;
            }
            let expires = expires.and_then(|Expiry(time)| time);
            let (mut token, secret) =
                Token::create(user.as_bytes(), expires, Scope { read_only, repositories: repo });
            (token.label, token.claims) = (label.unwrap_or_default(), claims);
            tokens::add(file, &token, None)?;
            record(config, None, tokens::event("create", &token));
            writeln!(out, "{}", *secret)?;
            to_stderr(&tokens::expiry_notice(&token));
            Ok(())
        }
        Command::List { user, format } => {
            let mut all = tokens::read(file)?;
            if let Some(user) = user.map(|name| find_all_spellings(name.as_bytes(), config)) {
                all.retain(|token| user.has_name(&token.user));
            }
            Ok(format.print(&all, tokens::as_line, tokens::as_json, out)?)
        }
        Command::Revoke { id } => {
            let id = tokens::id_in(&id);
            let revoked = tokens::revoke(file, |token| token.id.as_bytes() == id)?;
            ensure!(
                !revoked.is_empty(),
                "there is no token with the id {:?}; see `token list`",
                id.as_bstr()
            );
            for token in &revoked {
                record(config, None, tokens::event("revoke", token));
            }
            Ok(())
        }
    }
}
