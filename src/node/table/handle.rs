//! What a table stores of a contact.

use std::fmt::Debug;

use crate::id::Id;
use crate::wire::Contact;

/// A contact, and the verify key that it issues to us (0 if it has sent none).
///
/// A simulation holds hundreds of millions, and has a handle from which both follow.
pub trait Handle: Copy + Debug + Send + 'static {
    /// Whether two contacts can have one IP or one /24. If not, no limit on them can bind.
    const SHARES_ADDRESSES: bool;

    fn new(contact: &Contact, key: u32) -> Self;
    fn id(self) -> Id;
    fn contact(self) -> Contact;
    fn key(self) -> u32;
}

/// The handle for any contact.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(2))]
pub struct Full {
    contact: Contact,
    key: u32,
}

impl Handle for Full {
    const SHARES_ADDRESSES: bool = true;

    #[inline]
    fn new(contact: &Contact, key: u32) -> Self {
        Self { contact: *contact, key }
    }

    #[inline]
    fn id(self) -> Id {
        self.contact.id
    }

    #[inline]
    fn contact(self) -> Contact {
        self.contact
    }

    #[inline]
    fn key(self) -> u32 {
        self.key
    }
}
