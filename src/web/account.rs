//! The page on which people manage their own password, tokens and keys.

use super::csrf;
use super::display_time::DisplayTime;
use super::frame::{self, Frame};
use super::visit::Visit;
use crate::account::{OwnAccount, OwnKey, TokenRequest};
use crate::config::Time;
use crate::identity::tokens::Token;
use crate::request::body::Body;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::form::Form;
use askama::Template;
use std::io::Read;
use std::time::SystemTime;
use zeroize::Zeroizing;

/// This leaves room for the largest RSA key.
const MAX_FORM_BYTES: u64 = 32 << 10;
const FORM_TYPE: &str = "application/x-www-form-urlencoded";
/// The form offers these lifetimes for a token, besides the longest that is allowed.
const LIFETIME_DAYS: [u64; 4] = [1, 7, 30, 90];
const SECONDS_PER_DAY: u64 = 24 * 3600;

#[derive(Template)]
#[template(path = "account.html")]
struct AccountPage<'a> {
    frame: &'a Frame,
    stamp: String,
    notice: Notice,
    may_change: bool,
    takes_keys: bool,
    /// This says why the page has no form for the password.
    password_obstacle: Option<String>,
    /// These two are `None` where the site does not have the feature.
    tokens: Option<Vec<TokenRow>>,
    keys: Option<Vec<OwnKey>>,
    /// Each lifetime is given as the form sends it, and in words.
    lives: Vec<(String, String)>,
    /// A form that was refused is filled in again from this.
    typed: &'a Form,
}

enum Notice {
    None,
    Done(&'static str),
    Refused(String),
    NewPassword,
    NewToken { secret: Zeroizing<String>, user: String },
}

struct TokenRow {
    id: String,
    label: String,
    read_only: bool,
    repositories: String,
    expires: Option<DisplayTime>,
    has_expired: bool,
}

impl From<Token> for TokenRow {
    fn from(token: Token) -> Self {
        let patterns: Vec<&str> = token.scope.repositories.iter().map(|(text, _)| text.as_str()).collect();
        Self {
            read_only: token.scope.read_only,
            repositories: patterns.join(", "),
            expires: token.expires.map(DisplayTime::new),
            has_expired: token.has_expired(SystemTime::now()),
            id: token.id,
            label: token.label,
        }
    }
}

pub fn answer(visit: &Visit, exchange: &mut Exchange) -> Result<(), Failure> {
    let is_post = match visit.variables.get("REQUEST_METHOD") {
        Some(b"GET" | b"HEAD") => false,
        Some(b"POST") => true,
        _ => return Err(Failure::wrong_method("GET, HEAD, POST")),
    };
    if is_post {
        csrf::check_origin(visit)?;
    }
    let account = &OwnAccount::of(visit.config, visit.variables, visit.id, visit.caller)?;
    let nothing = &Form::parse(b"");
    if !is_post {
        let notice = match visit.query.get("done") {
            Some(b"revoke-token") => Notice::Done("The token is revoked."),
            Some(b"add-key") => Notice::Done("The key is added."),
            Some(b"remove-key") => Notice::Done("The key is removed."),
            _ => Notice::None,
        };
        return show(visit, account, 200, notice, nothing, exchange);
    }

    let form = &read_form(visit, exchange)?;
    if !csrf::has_valid_token(visit, form) {
        exchange.log("the form's stamp is not the browser's");
        let text = "The form was out of date, so nothing was changed. Try again; this page needs its cookie.";
        return show(visit, account, 403, Notice::Refused(text.into()), nothing, exchange);
    }
    let action = form.text("action");
    match change(visit, account, &action, form) {
        Ok(Some(notice)) => show(visit, account, 200, notice, nothing, exchange),
        Ok(None) => frame::redirect(303, &format!("{}?done={action}", visit.frame.links.account()), exchange),
        Err(failure) if !failure.kind.is_server_fault() => {
            exchange.log_failure(&failure);
            if let Some((name, value)) = failure.header {
                exchange.set_header(name, value);
            }
            show(
                visit,
                account,
                failure.kind.status(),
                Notice::Refused(frame::sentence(&failure.text)),
                form,
                exchange,
            )
        }
        Err(failure) => Err(failure),
    }
}

fn read_form(visit: &Visit, exchange: &mut Exchange) -> Result<Form, Failure> {
    let content_type = visit.variables.get("CONTENT_TYPE").unwrap_or_default();
    if !content_type.starts_with(FORM_TYPE.as_bytes()) {
        return Err(Failure::wrong_content_type(FORM_TYPE, content_type));
    }
    let mut bytes = Vec::new();
    let read = Body::new(exchange, false, MAX_FORM_BYTES).and_then(|mut body| body.read_to_end(&mut bytes));
    read.map_err(|error| Failure::unreadable_body(&error))?;
    Ok(Form::parse(&bytes))
}

/// Returns a notice that cannot wait for a redirect.
fn change(visit: &Visit, account: &OwnAccount, action: &str, form: &Form) -> Result<Option<Notice>, Failure> {
    match action {
        "create-token" => {
            let (label, repositories, life) =
                (form.text("label"), form.text("repositories"), form.text("life"));
            // The field's placeholder offers this word.
            let list = if repositories.eq_ignore_ascii_case("all") { "" } else { &repositories };
            let patterns: Vec<&str> = list.split([' ', ',']).filter(|word| !word.is_empty()).collect();
            let (_, secret) = account.create_token(TokenRequest {
                label: &label,
                read_only: form.get("access") != Some(b"write"),
                repositories: &patterns,
                lifetime: Some(life.as_str()).filter(|life| !life.is_empty()),
            })?;
            return Ok(Some(Notice::NewToken { secret, user: name_for_git(&visit.frame) }));
        }
        "set-password" => {
            let [old, new, again] = ["old", "new", "again"].map(|name| form.get(name).unwrap_or_default());
            if new != again {
                return Err(Failure::new(FailureKind::BadRequest, "the two new passwords differ"));
            }
            account.confirm_password(old, visit.logins)?;
            account.set_password(new)?;
            // The browser would follow a redirect with the old password, which is a failed login.
            return Ok(Some(Notice::NewPassword));
        }
        "revoke-token" => drop(account.revoke_token(&form.text("id"))?),
        "add-key" => drop(account.add_key(form.get("key").unwrap_or_default())?),
        "remove-key" => drop(account.remove_key(&form.text("fingerprint"))?),
        _ => return Err(Failure::new(FailureKind::BadRequest, "the form names no action")),
    }
    Ok(None)
}

fn show(
    visit: &Visit,
    account: &OwnAccount,
    status: u16,
    notice: Notice,
    typed: &Form,
    exchange: &mut Exchange,
) -> Result<(), Failure> {
    let tokens = account.has_tokens().then(|| account.tokens()).transpose()?;
    let page = AccountPage {
        frame: &visit.frame,
        stamp: match notice {
            // A reload sends the form again, which must not count a second time.
            Notice::NewToken { .. } | Notice::NewPassword => csrf::new_token(visit, exchange),
            _ => csrf::token(visit, exchange),
        },
        notice,
        may_change: account.may_change(),
        takes_keys: account.has_keys(),
        password_obstacle: account.check_own_password().err().map(|failure| frame::sentence(&failure.text)),
        tokens: tokens.map(|tokens| tokens.into_iter().map(TokenRow::from).collect()),
        keys: Some(account.keys()?).filter(|keys| account.has_keys() || !keys.is_empty()),
        lives: lifetime_choices(visit.config.auth.token_time()),
        typed,
    };
    frame::send(&page, status, exchange)
}

/// Lists the longest first. The form sends that one as an empty value.
fn lifetime_choices(longest: Time) -> Vec<(String, String)> {
    let in_words = |days| if days == 1 { "1 day".into() } else { format!("{days} days") };
    let seconds = longest.0.as_secs();
    let first = if seconds.is_multiple_of(SECONDS_PER_DAY) {
        in_words(seconds / SECONDS_PER_DAY)
    } else {
        longest.to_string()
    };
    let shorter = LIFETIME_DAYS.into_iter().rev().filter(|days| days * SECONDS_PER_DAY < seconds);
    [(String::new(), first)]
        .into_iter()
        .chain(shorter.map(|days| (format!("{days}d"), in_words(days))))
        .collect()
}

/// A token works under any name, so one that a shell would stumble over is left out of the command.
fn name_for_git(frame: &Frame) -> String {
    let is_plain = |name: &&str| name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.@".contains(c));
    frame.user.as_deref().filter(is_plain).unwrap_or("token").into()
}
