#![no_main]

use kadscope::fuzzing::{nodes_dat, write_corpus};

libfuzzer_sys::fuzz_target!(init: write_corpus("nodes_dat", nodes_dat::seeds()), |input: &[u8]| {
    nodes_dat::check(input);
});
