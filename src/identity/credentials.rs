//! The `Authorization` header.

use super::tokens;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use bstr::ByteSlice;
use zeroize::Zeroizing;

/// The time that SHA-crypt takes grows with the square of the password's length.
pub const MAX_LENGTH: usize = 1024;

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
            // As in `https://TOKEN@host/`.
            Some((name, _)) if is_token(name) => Self::Token(name.to_vec().into()),
            Some((name, password)) if name.len().max(password.len()) > MAX_LENGTH => {
                Self::Unusable("the name or password is longer than 1024 bytes")
            }
            Some((name, password)) => {
                Self::Password { name: name.into(), password: password.to_vec().into() }
            }
        }
    }

    /// With a remote like `https://alice@host/`, libcurl sends an empty password before git asks for one.
    pub fn lack_password(&self) -> bool {
        matches!(self, Self::Password { password, .. } if password.is_empty())
    }

    /// Names the account that is tried, with nothing secret in it.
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
