//! Doing what the verdict has allowed.
//!
//! [`Services::serve`] makes a [`Job`] of the request and hands it on: to [`fetch`] for ref listings, packs
//! and archives, to [`push`], to [`dumb`] for git's file-by-file protocol, to [`lfs`], or to [`set`].

mod dumb;
mod fetch;
pub mod push;
mod set;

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

/// The queues and the cached ref listings, which all requests of a process share.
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

    /// Returns the names under which a push to `name` would be judged.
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
        fetch::audit::record_if_sent(job, exchange, |exchange| {
            match (&request.action, &allowed.destination) {
                (Action::Advertise(Service::ReceivePack), _) => push::advertise(job, exchange),
                (Action::Rpc(Service::ReceivePack), _) => push::answer_post(job, exchange),
                (Action::Session(Service::ReceivePack), _) => push::ssh_session(job, exchange),
                (Action::Advertise(service), Destination::Existing(repository)) => {
                    fetch::advertise(job, repository, *service, listings, exchange)
                }
                (Action::Rpc(service), Destination::Existing(repository)) => {
                    fetch::answer_post(job, repository, *service, listings, exchange)
                }
                (Action::Session(service), Destination::Existing(repository)) => {
                    fetch::ssh_session(job, repository, *service, exchange)
                }
                (Action::Dumb(kind), Destination::Existing(repository)) => {
                    dumb::serve(job, repository, *kind, exchange)
                }
                (Action::Set(properties), _) => set::answer(job, properties, exchange),
                (Action::Lfs(kind), _) => lfs::serve(job, *kind, exchange),
                (Action::UnknownService(_), _) | (_, Destination::New(_)) => Err(Failure::not_found()),
            }
        })
    }
}
