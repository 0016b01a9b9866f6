//! Takes part in KAD as a node, and measures its lookups.

fn main() -> std::process::ExitCode {
    kadscope::cli::client()
}
