//! The contract between protocol logic, which does no I/O, and the drivers that run it.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddrV4;
use std::sync::Arc;

use crate::time::Time;

/// A node or a crawl. Times never go backwards from one call to the next.
pub trait Machine {
    fn handle_datagram(&mut self, now: Time, from: SocketAddrV4, datagram: &[u8]);

    /// Does whatever is due. Calling it early is harmless.
    fn handle_timeout(&mut self, now: Time);

    /// The machine's own socket overflowed, so a missing reply is not the peer's fault.
    fn handle_overflow(&mut self, _now: Time) {}

    /// The system refused to send this datagram of the machine's.
    fn handle_unsent(&mut self, _to: SocketAddrV4, _datagram: &[u8]) {}

    /// Writes the next datagram into the empty buffer and returns its destination.
    /// A driver asks only when it can send at once, so `now` is the time of sending.
    fn poll_transmit(&mut self, now: Time, datagram: &mut Vec<u8>) -> Option<SocketAddrV4>;

    /// When [`Machine::handle_timeout`] next has work.
    fn poll_timeout(&self) -> Option<Time>;
}

/// Gives a machine a clock and a network. The clock runs on while the computer is suspended, so a
/// machine sees a suspend as a jump of its time.
pub trait Driver {
    fn now(&self) -> Time;

    /// Sends what the machine has, then waits for a datagram or a timer and hands it over.
    /// Takes a fraction of a second at most, so that the caller can report progress or stop.
    fn turn(&mut self, machine: &mut dyn Machine) -> io::Result<()>;

    /// Datagrams that the driver itself dropped.
    fn drops(&self) -> &Drops;

    /// Whether clock and network are simulated. Only then may secrets follow from a seed.
    fn is_virtual(&self) -> bool {
        false
    }
}

/// Tells a machine which addresses the address filter admits, so that it waits for no others.
pub type Reachable = Arc<dyn Fn(SocketAddrV4) -> bool + Send + Sync>;

/// Why a datagram was dropped. The names are JSON keys and stored values, and never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum DropReason {
    /// It could not be decoded, for the reason that the codec gives.
    Malformed(&'static str),
    /// Its sender is banned for flooding.
    Banned,
    /// Its sender is over a flood limit.
    Flood,
    /// Our rate cap leaves no room for a reply.
    OverRate,
    /// A reply that we did not ask for.
    Unsolicited,
    /// A reply from another address than the one asked.
    OtherAddress,
    /// A reply with more contacts than were asked for.
    Oversized,
    /// A request for another ID.
    WrongReceiver,
    WrongVerifyKey,
    /// A plain datagram from port 53.
    DnsPort,
    /// A publish, while strangers cannot reach us.
    Firewalled,
    /// A request that needs TCP.
    NotServed,
    #[strum(serialize = "kad1")]
    Kad1,
    /// The address filter refuses its sender, or its receiver.
    FencedInbound,
    FencedOutbound,
    /// The system did not send it.
    SendFailed,
    SocketOverflow,
    IcmpError,
    /// These three happen only in a generated network.
    Lost,
    NobodyThere,
    UnansweredKind,
    /// The rest are the index's.
    #[strum(serialize = "outside the tolerance zone")]
    OutsideToleranceZone,
    #[strum(serialize = "expression too long")]
    ExpressionTooLong,
    #[strum(serialize = "source without a type or port")]
    BadSource,
    #[strum(serialize = "empty note")]
    EmptyNote,
    #[strum(serialize = "entry too large")]
    EntryTooLarge,
    #[strum(serialize = "index full")]
    IndexFull,
    #[strum(serialize = "not a request for the index")]
    NotForIndex,
    #[strum(serialize = "too many searches")]
    TooManySearches,
}

impl DropReason {
    pub fn name(self) -> &'static str {
        if let Self::Malformed(reason) = self { reason } else { self.into() }
    }
}

/// Dropped datagrams, counted by reason.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Drops(BTreeMap<&'static str, u64>);

impl Drops {
    pub fn count(&mut self, reason: DropReason) {
        self.add(reason, 1);
    }

    pub fn add(&mut self, reason: DropReason, datagrams: u64) {
        *self.0.entry(reason.name()).or_default() += datagrams;
    }

    pub fn get(&self, reason: DropReason) -> u64 {
        self.0.get(reason.name()).copied().unwrap_or(0)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.0.iter().map(|(&reason, &count)| (reason, count))
    }
}
