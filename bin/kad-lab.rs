//! Studies KAD without the live network.

// Simulations make many small allocations all over gigabytes; this one maps huge pages for them.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    kadscope::cli::lab()
}
