//! Hints to the processor's cache. They change nothing but the speed.

const CACHE_LINE: usize = 64;

/// Starts loading a value that will soon be read.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    let skew = start.addr() % CACHE_LINE;
    for offset in (0..skew + size_of_val(value)).step_by(CACHE_LINE) {
        branches::prefetch_read_data::<_, 1>(start.wrapping_add(offset).wrapping_sub(skew));
    }
}
