#![no_main]

use kadscope::fuzzing::{capture, write_corpus};

libfuzzer_sys::fuzz_target!(init: write_corpus("capture", capture::seeds()), |input: &[u8]| {
    capture::check(input);
});
