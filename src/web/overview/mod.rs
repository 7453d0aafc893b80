//! What a repository's page shows of its contents: branches, tags and the README.
//!
//! That takes at most four gits, however many refs there are: two in `refs` and two in `readme`.
//! `reader` runs them, one after the other, in one slot of the pages' queue.

mod reader;
mod readme;
mod refs;

pub use readme::ReadmeBody;

use super::lookup::ReadableRepository;
use super::markdown::Files;
use super::visit::Visit;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use reader::Reader;
use readme::Readme;
use refs::Refs;

pub struct Overview {
    pub refs: Refs,
    pub readme: Option<Readme>,
}

/// `cgit_link` leads to the repository's page, if cgit can show its files.
pub fn read(
    visit: &Visit,
    found: &ReadableRepository,
    cgit_link: Option<&str>,
    exchange: &mut Exchange,
) -> Result<Overview, Failure> {
    let mut reader = Reader::wait(visit, found, exchange)?;
    let refs = refs::read(&mut reader)?;
    let readme = match &refs.shown {
        Some(shown) => {
            let query = shown.cgit_query();
            let files = cgit_link.map(|repository| Files { repository, query: &query });
            readme::read(&mut reader, &shown.id, files)?
        }
        None => None,
    };
    Ok(Overview { refs, readme })
}
