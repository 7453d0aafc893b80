//! Parses the `Authorization` header.

use super::tokens;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use bstr::ByteSlice;
use zeroize::Zeroizing;

/// Names and passwords are bounded because SHA-crypt's time grows with the square of the length.
pub const MAX_CREDENTIAL_BYTES: usize = 1024;

pub enum Credentials {
    Token(Zeroizing<Vec<u8>>),
    Password { name: Vec<u8>, password: Zeroizing<Vec<u8>> },
    Unusable(&'static str),
}

impl Credentials {
    pub fn parse(header: &[u8], has_tokens: bool) -> Self {
        let (scheme, value) = header.trim_ascii().split_once_str(" ").unwrap_or((header, b""));
        let value = value.trim_ascii();
        let is_token = |text: &[u8]| has_tokens && text.starts_with(tokens::PREFIX.as_bytes());
        if scheme.eq_ignore_ascii_case(b"Bearer") && is_token(value) {
            return Self::Token(value.to_vec().into());
        }
        if !scheme.eq_ignore_ascii_case(b"Basic") {
            return Self::Unusable("they are neither Basic nor one of our tokens");
        }
        let decoded = STANDARD_NO_PAD.decode(value.trim_end_with(|c| c == '=')).map(Zeroizing::new);
        match decoded.as_ref().ok().and_then(|decoded| decoded.split_once_str(":")) {
            None => Self::Unusable("the Basic credentials are malformed"),
            Some((_, password)) if is_token(password) => Self::Token(password.to_vec().into()),
            // The token can take the name's place, as in `https://TOKEN@host/`.
            Some((name, _)) if is_token(name) => Self::Token(name.to_vec().into()),
            Some((name, password)) => Self::password(name, password),
        }
    }

    pub fn password(name: &[u8], password: &[u8]) -> Self {
        if name.len().max(password.len()) > MAX_CREDENTIAL_BYTES {
            return Self::Unusable("the name or password is longer than 1024 bytes");
        }
        Self::Password { name: name.into(), password: password.to_vec().into() }
    }

    /// With a remote like `https://alice@host/`, libcurl sends an empty password before git asks for one.
    pub fn has_empty_password(&self) -> bool {
        matches!(self, Self::Password { password, .. } if password.is_empty())
    }

    /// Returns the user name or token id that is being tried. It has no secret, so it may be
    /// logged.
    pub fn label(&self) -> &[u8] {
        match self {
            Self::Token(token) => tokens::public_part(token),
            Self::Password { name, .. } if name.starts_with(tokens::PREFIX.as_bytes()) => {
                tokens::public_part(name)
            }
            Self::Password { name, .. } => name,
            Self::Unusable(_) => b"",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use base64::engine::general_purpose::STANDARD;

    const TOKEN: &str = "gitgate_0123456789ab_secret";

    fn basic(pair: &str) -> Vec<u8> {
        format!("Basic {}", STANDARD.encode(pair)).into()
    }

    #[test]
    fn a_password_may_contain_colons() {
        let parsed = Credentials::parse(&basic("alice:a:b"), true);
        assert!(
            matches!(parsed, Credentials::Password { name, password } if name == b"alice" && *password == b"a:b")
        );
    }

    #[test]
    fn a_token_is_taken_as_bearer_password_or_name() {
        for header in
            [format!("bearer {TOKEN}").into(), basic(&format!("x:{TOKEN}")), basic(&format!("{TOKEN}:"))]
        {
            assert!(
                matches!(Credentials::parse(&header, true), Credentials::Token(token) if *token == TOKEN.as_bytes())
            );
        }
    }

    #[test]
    fn the_secret_of_a_token_is_never_logged_even_where_tokens_are_off() {
        for has_tokens in [true, false] {
            assert_eq!(
                Credentials::parse(&basic(&format!("{TOKEN}:")), has_tokens).label(),
                b"gitgate_0123456789ab"
            );
        }
    }

    #[test]
    fn malformed_and_oversized_credentials_are_unusable() {
        let long = basic(&format!("alice:{}", "x".repeat(MAX_CREDENTIAL_BYTES + 1)));
        for header in [&b""[..], b"Basic !", b"Bearer other", b"Negotiate YTpi", &basic("no colon"), &long] {
            assert!(matches!(Credentials::parse(header, true), Credentials::Unusable(_)));
        }
    }
}
