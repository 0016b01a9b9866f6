//! The binomial law, without factorials, so that a billion trials are as accurate as ten.

/// The chances of 0, 1, 2… successes, as an endless iterator.
///
/// Above a mean of about 700 they underflow to zero, which is right for the first few hundred only.
pub fn chances(trials: u64, chance: f64) -> impl Iterator<Item = f64> {
    debug_assert!((0.0..1.0).contains(&chance), "{chance}");
    let odds = chance / (1.0 - chance);
    let none = match u8::try_from(trials) {
        Ok(few) => (1.0 - chance).powi(few.into()),
        Err(_) => (trials as f64 * (-chance).ln_1p()).exp(),
    };
    (0..).scan(none, move |next, count: u64| {
        let this = *next;
        *next *= odds * trials.saturating_sub(count) as f64 / (count + 1) as f64;
        Some(this)
    })
}

/// The chance of more than `limit` successes, with full precision however small it is.
pub fn more_than(limit: usize, trials: u64, chance: f64) -> f64 {
    let chances = chances(trials, chance);
    if trials as f64 * chance > limit as f64 {
        return 1.0 - chances.take(limit + 1).sum::<f64>();
    }
    let mut sum = 0.0;
    for term in chances.skip(limit + 1) {
        if term <= sum * f64::EPSILON {
            break;
        }
        sum += term;
    }
    sum
}
