//! Recognising DNS, whose random first bytes now and then spell a valid KAD header.

const HEADER_LEN: usize = 12;
const MAX_LABEL: u8 = 63;
/// Internet, Chaos and "any".
const CLASSES: [u8; 3] = [1, 3, 255];

/// Whether this is a DNS message with one question (RFC 1035, section 4.1), on whatever port.
pub fn is_dns(datagram: &[u8]) -> bool {
    let Some((&[_, _, _, _, 0, 1, 0, _, 0, _, 0, _], mut question)) =
        datagram.split_first_chunk::<HEADER_LEN>()
    else {
        return false;
    };
    loop {
        match *question {
            // Multicast DNS uses the top bit of the class as a flag.
            [0, _, _, 0 | 0x80, class, ..] => return CLASSES.contains(&class),
            [length @ 1..=MAX_LABEL, ref rest @ ..] if rest.len() > length.into() => {
                question = &rest[length.into()..];
            }
            _ => return false,
        }
    }
}
