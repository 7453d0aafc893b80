//! Doing what was allowed: by git, from a file, or from the cache.

mod archive;
mod dumb;
mod fetch;
mod fetch_entry;
pub mod push;

use crate::base::Lifetime;
use crate::cache::listings::Listings;
use crate::job::Job;
use crate::job::run::Queues;
use crate::lfs;
use crate::request::Request;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::route::{Action, Service};
use crate::verdict::{Allowed, Destination, RefNames};

/// What requests share.
pub struct Services {
    queues: Queues,
    listings: Option<Listings>,
    lifetime: Lifetime,
}

impl Services {
    pub fn new(lifetime: Lifetime) -> Self {
        Self {
            queues: Queues::default(),
            listings: (lifetime == Lifetime::Resident).then(Listings::default),
            lifetime,
        }
    }

    fn job<'a>(&'a self, allowed: &'a Allowed, request: &'a Request) -> Job<'a> {
        Job { queues: &self.queues, lifetime: self.lifetime, allowed, request, config: allowed.case().config }
    }

    /// The names under which a push to `name` would be judged.
    pub fn ref_names(&self, allowed: &Allowed, request: &Request, name: &[u8]) -> Result<RefNames, Failure> {
        push::ref_names(&self.job(allowed, request), name)
    }

    pub fn serve(
        &self,
        allowed: &Allowed,
        request: &Request,
        exchange: &mut Exchange,
    ) -> Result<(), Failure> {
        let (job, listings) = (&self.job(allowed, request), self.listings.as_ref());
        fetch_entry::around(job, exchange, |exchange| match (&request.action, &allowed.destination) {
            (Action::Advertise(Service::ReceivePack), _) => push::advertise(job, exchange),
            (Action::Call(Service::ReceivePack), _) => push::receive(job, exchange),
            (Action::Session(Service::ReceivePack), _) => push::session(job, exchange),
            (Action::Advertise(service), Destination::Existing(at)) => {
                fetch::advertise(job, at, *service, listings, exchange)
            }
            (Action::Call(service), Destination::Existing(at)) => {
                fetch::call(job, at, *service, listings, exchange)
            }
            (Action::Session(service), Destination::Existing(at)) => {
                fetch::session(job, at, *service, exchange)
            }
            (Action::Dumb(kind), Destination::Existing(at)) => dumb::serve(job, at, *kind, exchange),
            (Action::Lfs(kind), _) => lfs::serve(job, *kind, exchange),
            (Action::UnknownService(_), _) | (_, Destination::New(_)) => Err(Failure::not_found()),
        })
    }
}
