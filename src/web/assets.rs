//! Stylesheets and images. They are the same for everyone, so they need no login.

use super::{cgit, headers};
use crate::base::stamp::read_bounded;
use crate::config::Web;
use crate::request::client::Head;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};

const MAX_FILE_BYTES: u64 = 1 << 20;
const CSS: &str = "text/css; charset=utf-8";

#[derive(Clone, Copy)]
pub struct Asset {
    name: &'static str,
    content_type: &'static str,
    /// This is `None` for a file of cgit's package.
    built_in: Option<&'static str>,
}

const ASSETS: [Asset; 6] = [
    Asset { name: "style.css", content_type: CSS, built_in: Some(include_str!("assets/style.css")) },
    Asset {
        name: "repository.css",
        content_type: CSS,
        built_in: Some(include_str!("assets/repository.css")),
    },
    Asset { name: "code.css", content_type: CSS, built_in: Some(include_str!("assets/code.css")) },
    Asset {
        name: "icon.svg",
        content_type: "image/svg+xml",
        built_in: Some(include_str!("assets/icon.svg")),
    },
    Asset { name: cgit::STYLESHEET, content_type: CSS, built_in: None },
    Asset { name: cgit::LOGO, content_type: "image/png", built_in: None },
];

impl Asset {
    pub fn at(path: &[u8]) -> Option<Self> {
        let name = path.strip_prefix(b"-/")?;
        ASSETS.into_iter().find(|asset| asset.name.as_bytes() == name)
    }

    pub fn serve(self, web: &Web, exchange: &mut Exchange) -> Result<(), Failure> {
        let bytes = match self.built_in {
            Some(text) => text.into(),
            None => {
                let file = web.cgit.as_deref().and_then(|program| cgit::packaged_file(program, self.name));
                let file =
                    file.ok_or_else(|| Failure::new(FailureKind::NotFound, "there is no such file"))?;
                read_bounded(&file, MAX_FILE_BYTES).map_err(|error| {
                    Failure::internal("the file cannot be read", format_args!("{}: {error}", file.display()))
                })?
            }
        };
        headers::for_asset(exchange);
        exchange.reply(Head::new(200), self.content_type, &bytes)
    }
}
