//! Studies KAD without the live network.

fn main() -> std::process::ExitCode {
    kadscope::cli::lab()
}
