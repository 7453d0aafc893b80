//! The pages, cgit, and what tools get of a site that has them.

mod account;
mod browser;
mod cgit;
mod cgit_content;
mod cgit_limits;
mod cgit_secrets;
mod cors;
mod front_page;
mod go;
mod readme;
mod routes;
mod visits;

use crate::common::web::*;
use crate::harness::*;

const CGIT: &str = "cgit = '/usr/lib/cgit/cgit.cgi'\n";
/// The fronts that a browser is driven through.
const FRONTS: [Front; 2] = [Front::Nginx, Front::ApacheCgi];

/// What only alice may learn of `payroll`, besides its name.
const SECRETS: [&str; 3] = ["Salaries of", "wages.txt", "one million"];

/// Adds keys above the configuration's first table.
fn configure_also(sandbox: &Sandbox, keys: &str) {
    sandbox.configure(&format!("{keys}\n{}", sandbox.read("config.toml")));
}
