//! The KAD2 wire format.

mod contact;

pub use contact::Contact;
