//! The fields of a query string or of a posted form.

use bstr::{BString, ByteSlice};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};

const IN_FIELD: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// Values stay bytes, since the name of a branch or a file need not be UTF-8.
pub struct Form(Vec<(BString, BString)>);

impl Form {
    pub fn parse(text: &[u8]) -> Self {
        let decoded = |text: &[u8]| percent_decode(&text.replace("+", " ")).collect::<Vec<u8>>().into();
        let field = |pair: &[u8]| {
            let (name, value) = pair.split_once_str("=").unwrap_or((pair, b""));
            (decoded(name), decoded(value))
        };
        Self(text.split_str("&").filter(|pair| !pair.is_empty()).map(field).collect())
    }

    /// If a field is repeated, the last one counts, as in git.
    pub fn get(&self, name: &str) -> Option<&[u8]> {
        self.0.iter().rev().find(|(known, _)| known == name).map(|(_, value)| value.as_slice())
    }

    /// Returns the value without the space around it. A missing field gives an empty text.
    pub fn text(&self, name: &str) -> String {
        self.get(name).unwrap_or_default().to_str_lossy().trim().to_owned()
    }

    pub fn fields(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.0.iter().map(|(name, value)| (name.as_slice(), value.as_slice()))
    }

    pub fn encode(&self) -> String {
        encode(self.fields())
    }
}

/// Makes a query string, without its `?`.
pub fn encode<'a>(fields: impl IntoIterator<Item = (impl AsRef<[u8]>, &'a [u8])>) -> String {
    let encoded = |text: &[u8]| percent_encode(text, IN_FIELD).to_string();
    let fields = fields.into_iter().map(|(name, value)| encoded(name.as_ref()) + "=" + &encoded(value));
    fields.collect::<Vec<_>>().join("&")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_bytes_come_back_from_a_query_as_they_went_in() {
        let bytes: Vec<u8> = (0..=255).collect();
        let query = encode([("a&b", &bytes[..])]);
        assert_eq!(Form::parse(query.as_bytes()).get("a&b"), Some(&bytes[..]));
    }

    #[test]
    fn the_last_of_repeated_fields_counts() {
        assert_eq!(Form::parse(b"a=1&&a=+two+words+").text("a"), "two words");
    }
}
