//! Downloads routing tables and analyses them.

fn main() {}
