//! The library's view of a stored crawl. It counts peers and tables by the report's own rules.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use super::export::{Classifier, Status};
use super::{Bucket, CrawlReader, Ending, Named, Prefixes, Source, UNASKED};
use crate::crawl::{Outcome, Scope, Visit};
use crate::error::Error;
use crate::wire::Contact;

/// A stored crawl as it stood when it was opened: finished, killed or still running.
///
/// It holds the peers in memory. The tables stay on disk.
pub struct Crawl {
    reader: CrawlReader,
    contacts: Vec<Contact>,
    peers: Vec<Peer>,
    coverage: f64,
}

/// One ID at one address, and what became of it.
///
/// Several peers can share an ID. To count nodes, count the peers that are [`Status::Reachable`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Peer {
    /// Its place in [`Crawl::peers`], and its `peer` number in exports.
    pub index: usize,
    /// Its ID, its real address, and the highest KAD version that was listed for it.
    pub contact: Contact,
    /// What the report counts it as.
    pub status: Status,
    /// How its visit ended, as in exports: `complete`, `partial`, `silent`, `unasked` and so on.
    pub outcome: &'static str,
    /// Why its replies are not believed, as in exports: `overfull`, `inventive` and so on.
    pub anomaly: Option<&'static str>,
    /// Its shortest round trip, if one was measured.
    pub round_trip: Option<Duration>,
}

impl Crawl {
    /// Opens a crawl's folder or its `crawl.sqlite`, and reads it once to classify the peers.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        CrawlReader::open(path.as_ref()).and_then(Self::classify).map_err(Error::new)
    }

    fn classify(reader: CrawlReader) -> anyhow::Result<Self> {
        let contacts = reader.peers()?;
        let unasked = |(index, &contact)| Peer {
            index,
            contact,
            status: Status::Untested,
            outcome: UNASKED,
            anomaly: None,
            round_trip: None,
        };
        let mut peers: Vec<_> = contacts.iter().enumerate().map(unasked).collect();
        let mut classifier = Classifier::new(&reader, &contacts)?;
        reader.for_each_judged_visit(&contacts, |visit| {
            classifier.add(visit);
            let peer = &mut peers[visit.peer as usize];
            peer.contact.version = peer.contact.version.max(visit.version);
            peer.outcome = visit.outcome.name();
            peer.anomaly = visit.anomaly.map(Named::name);
            peer.round_trip = visit.round_trip;
            Ok(())
        })?;
        let coverage = classifier.zone().share();
        for (peer, (status, _)) in peers.iter_mut().zip(classifier.finish()) {
            peer.status = status;
        }
        Ok(Self { reader, contacts, peers, coverage })
    }

    /// The kind of network that was crawled. Only [`Source::Live`] is known to be live KAD.
    pub fn source(&self) -> Source {
        self.reader.info().provenance.source
    }

    /// Whether the crawl ran to its end and listed every peer that it could find. If not, its
    /// counts are lower bounds, and its tables may not be a random sample.
    pub fn is_finished(&self) -> bool {
        let totals = self.reader.totals();
        totals.ending == Ending::Finished && totals.listed_all && !totals.peer_limit_reached
    }

    /// The share of the ID space that was crawled: 1, or less with `--zone`.
    pub fn coverage(&self) -> f64 {
        self.coverage
    }

    /// Every peer that the crawl heard of, whether or not it exists.
    pub fn peers(&self) -> &[Peer] {
        &self.peers
    }

    /// Hands over the tables that the report counts, one at a time.
    ///
    /// Left out are the tables of peers with an anomaly, of peers outside the zone, and of an ID
    /// that has already given a whole bucket at another address.
    pub fn for_each_table(&self, mut each: impl FnMut(Table<'_>)) -> Result<(), Error> {
        self.try_for_each_table(|table| {
            each(table);
            Ok(())
        })
    }

    /// Like [`Crawl::for_each_table`], but stops at the first error of `each`.
    pub fn try_for_each_table<E: From<Error>>(
        &self,
        mut each: impl FnMut(Table<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let prefixes = Prefixes::of(&self.contacts);
        let mut classifier = Classifier::new(&self.reader, &self.contacts).map_err(Error::new)?;
        let mut failure = None;
        let read = self.reader.for_each_judged_visit(&self.contacts, |visit| {
            if classifier.add(visit) && self.reader.has_table(visit) {
                failure = each(Table { crawl: self, prefixes: &prefixes, visit }).err();
            }
            anyhow::ensure!(failure.is_none(), "stopped by the caller");
            Ok(())
        });
        match failure {
            Some(error) => Err(error),
            None => Ok(read.map_err(Error::new)?),
        }
    }
}

impl fmt::Debug for Crawl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (source, peers) = (self.source(), self.peers.len());
        f.debug_struct("Crawl").field("source", &source).field("peers", &peers).finish()
    }
}

/// A peer's routing table, as far as it was downloaded.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    crawl: &'a Crawl,
    prefixes: &'a Prefixes,
    visit: &'a Visit,
}

impl<'a> Table<'a> {
    /// The peer whose table it is.
    pub fn owner(self) -> &'a Peer {
        &self.crawl.peers[self.visit.peer as usize]
    }

    /// The contacts that were seen. There may be more, unless [`Table::has_all_contacts`].
    pub fn contacts(self) -> impl ExactSizeIterator<Item = &'a Peer> {
        self.visit.table.iter().map(move |&peer| &self.crawl.peers[peer as usize])
    }

    /// Whether the replies prove that every contact was seen, which takes `--scope full`.
    pub fn has_all_contacts(self) -> bool {
        self.crawl.reader.info().scope == Scope::Full && self.visit.outcome == Outcome::Complete
    }

    /// The level-4 buckets that were proven whole. These are the ones to use in statistics.
    pub fn whole_buckets(self) -> impl Iterator<Item = Bucket> {
        self.all_buckets().filter(|bucket| bucket.whole)
    }

    /// All eleven level-4 buckets. One that is not [whole](Bucket::whole) may lack contacts.
    pub fn all_buckets(self) -> impl Iterator<Item = Bucket> {
        self.prefixes.buckets(self.visit)
    }
}

impl fmt::Debug for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let contacts = self.contacts().len();
        f.debug_struct("Table").field("owner", self.owner()).field("contacts", &contacts).finish()
    }
}
