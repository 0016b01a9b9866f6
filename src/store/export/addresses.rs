//! How addresses appear in exports and reports.

use std::net::Ipv4Addr;

use siphasher::sip::SipHasher24;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Addresses {
    /// Under the crawl's own key.
    #[default]
    Pseudonyms,
    /// Under a key that several crawls share.
    StudyPseudonyms([u8; 16]),
    Raw,
}

impl Addresses {
    pub fn names(self, crawl_key: [u8; 16]) -> AddressNames {
        let key = match self {
            Self::Pseudonyms => Some(crawl_key),
            Self::StudyPseudonyms(key) => Some(key),
            Self::Raw => None,
        };
        AddressNames(key.as_ref().map(SipHasher24::new_with_key))
    }
}

pub struct AddressNames(Option<SipHasher24>);

impl AddressNames {
    pub fn ip(&self, ip: Ipv4Addr) -> String {
        match &self.0 {
            Some(pseudonyms) => format!("ip-{:016x}", pseudonyms.hash(&ip.octets())),
            None => ip.to_string(),
        }
    }

    /// The /24 of this address.
    pub fn subnet(&self, ip: Ipv4Addr) -> String {
        let [a, b, c, _] = ip.octets();
        match &self.0 {
            Some(pseudonyms) => format!("net-{:016x}", pseudonyms.hash(&[a, b, c])),
            None => format!("{a}.{b}.{c}.0/24"),
        }
    }
}
