//! The parsers that `tests/fuzz` feeds. Nothing else of the library is exported.

pub use crate::acl::AclKind;
pub use crate::acl::parse::parse as parse_acl;
pub use crate::base::pattern::Pattern;
pub use crate::base::text::{decode as decode_text, utf8 as check_utf8};
pub use crate::config::Config;
pub use crate::front::fastcgi::connection::Connection;
pub use crate::front::ssh::account_commands::parse as parse_account_command;
pub use crate::front::ssh::command::{Command, parse as parse_ssh_command};
pub use crate::git::pktline::{FLUSH, packet, split as split_packet};
pub use crate::identity::credentials::Credentials;
pub use crate::identity::groups::GroupFile;
pub use crate::identity::htpasswd::Htpasswd;
pub use crate::identity::tokens::{HEADER as TOKEN_HEADER, PREFIX as TOKEN_PREFIX, TokenFile, public_part};
pub use crate::lfs::locks::file::{parse as parse_locks, to_text as locks_to_text};
pub use crate::lfs::transfer::command::TransferCommand;
pub use crate::lfs::transfer::stream::MessageStream;
pub use crate::request::Request;
pub use crate::request::body::Body;
pub use crate::request::client::Client;
pub use crate::request::variables::Variables;
pub use crate::service::push::commands::Commands;
pub use crate::service::push::pack_end::PackEnd;
pub use crate::web::markdown::{Files, render as render_markdown};
