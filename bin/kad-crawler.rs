//! Downloads routing tables and analyses them.

fn main() -> std::process::ExitCode {
    kadscope::cli::crawler()
}
