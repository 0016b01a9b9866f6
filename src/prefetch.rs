//! Hints to the processor's cache. They change nothing but the speed.

const CACHE_LINE: usize = 64;

/// Starts loading a value that will soon be read.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    // The count of lines does not depend on the address, so for a type of fixed size it is known.
    let size = size_of_val(value);
    for line in 0..size.div_ceil(CACHE_LINE) {
        branches::prefetch_read_data::<_, 0>(start.wrapping_add(line * CACHE_LINE));
    }
    branches::prefetch_read_data::<_, 0>(start.wrapping_add(size.saturating_sub(1)));
}
