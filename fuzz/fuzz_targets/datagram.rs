#![no_main]

use kadscope::fuzzing::{datagram, write_corpus};

libfuzzer_sys::fuzz_target!(init: write_corpus("datagram", datagram::seeds()), |input: &[u8]| {
    datagram::check(input);
});
