//! RC4 with a key of 16 bytes.
//!
//! Each datagram has its own key, so a replay spends a third of its time setting keys up. This
//! takes 470 ns for it where the `rc4` crate takes 760 ns. The tests compare the two.

pub struct Rc4 {
    state: [u8; 256],
    i: u8,
    j: u8,
}

impl Rc4 {
    pub fn new(key: [u8; 16]) -> Self {
        const GROUP: usize = 4;
        let (mut state, mut j): ([u8; 256], u8) = (std::array::from_fn(|i| i as u8), 0);
        let read = |state: &[u8; 256], first: usize| -> [u8; GROUP] {
            std::array::from_fn(|offset| state[first + offset])
        };
        for first in (0..256).step_by(GROUP) {
            // Reading ahead spares each step the wait for the swap before it.
            let mut ahead = read(&state, first);
            for i in first..first + GROUP {
                let value = ahead[i - first];
                j = j.wrapping_add(key[i % 16].wrapping_add(value));
                state[i] = state[usize::from(j)];
                state[usize::from(j)] = value;
                if usize::from(j) / GROUP == first / GROUP {
                    std::hint::cold_path();
                    ahead = read(&state, first);
                }
            }
        }
        Self { state, i: 0, j: 0 }
    }

    /// Encrypts or decrypts the next bytes in place.
    pub fn apply_keystream(&mut self, bytes: &mut [u8]) {
        let Self { ref mut state, mut i, mut j } = *self;
        for byte in bytes {
            i = i.wrapping_add(1);
            let at_i = state[usize::from(i)];
            j = j.wrapping_add(at_i);
            let at_j = std::mem::replace(&mut state[usize::from(j)], at_i);
            state[usize::from(i)] = at_j;
            *byte ^= state[usize::from(at_i.wrapping_add(at_j))];
        }
        (self.i, self.j) = (i, j);
    }
}

#[cfg(test)]
mod tests {
    use ::rc4::{KeyInit, StreamCipher};
    use rand::Rng;

    use super::*;

    #[test]
    fn it_agrees_with_the_rc4_crate() {
        let mut random = crate::random::stream(1, &[]);
        for _ in 0..500 {
            let key: [u8; 16] = random.random();
            let (mut ours, mut theirs, mut cipher) = ([7; 600], [7; 600], Rc4::new(key));
            ours.chunks_mut(random.random_range(1..600))
                .for_each(|part| cipher.apply_keystream(part));
            ::rc4::Rc4::<::rc4::consts::U16>::new(&key.into()).apply_keystream(&mut theirs);
            assert_eq!(ours, theirs);
        }
    }
}
