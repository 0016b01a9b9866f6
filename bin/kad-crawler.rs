//! Downloads routing tables and analyses them.

/// The same as `kad-lab`'s, so that its benchmark speaks for this program.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    kadscope::cli::crawler()
}
