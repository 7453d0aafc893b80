//! The pages, cgit, and what tools get of a site that has them.

mod account;
mod cors;
mod front_page;
mod markdown;
mod repository_page;

use crate::common::web::*;
use crate::harness::*;
