//! The order of messages that bear the same time.
//!
//! A host reacts to a reply at once, so a coarse or virtual clock gives the reply and the next
//! request one time. Where the capture's own order cannot be trusted, the reply goes first.

use anyhow::Result;

use super::Decoded;
use crate::wire::Message;

/// Bounds the search among the waiting messages in a capture whose clock stands still.
const MAX_WAITING: usize = 1024;

#[derive(Default)]
pub struct Ties {
    /// Messages of one time that wait for the replies of that time, each with its bytes.
    waiting: Vec<(Decoded<'static>, Vec<u8>)>,
}

impl Ties {
    pub fn pass(
        &mut self,
        decoded: Decoded<'_>,
        may_be_misplaced: bool,
        each: &mut impl FnMut(&Decoded<'_>) -> Result<()>,
    ) -> Result<()> {
        let is_tied = self.waiting.first().is_some_and(|(first, _)| first.time == decoded.time);
        if !is_tied || !may_be_misplaced || self.waiting.len() == MAX_WAITING {
            self.flush(each)?;
        }
        let goes_first = || {
            is_reply(&decoded.message)
                && !self.waiting.iter().any(|(request, _)| answers(&decoded, request))
        };
        if !may_be_misplaced || goes_first() {
            return each(&decoded);
        }
        let Decoded { input, frame, time, src, dst, message, seal, packed, bytes } = decoded;
        let kept = Decoded { input, frame, time, src, dst, message, seal, packed, bytes: &[] };
        self.waiting.push((kept, bytes.to_vec()));
        Ok(())
    }

    pub fn flush(&mut self, each: &mut impl FnMut(&Decoded<'_>) -> Result<()>) -> Result<()> {
        let mut waiting = self.waiting.drain(..);
        waiting.try_for_each(|(decoded, bytes)| each(&Decoded { bytes: &bytes, ..decoded }))
    }
}

/// The replies on which a host's next requests depend.
fn is_reply(message: &Message) -> bool {
    matches!(message, Message::Res { .. } | Message::HelloRes(_) | Message::BootstrapRes { .. })
}

fn answers(reply: &Decoded<'_>, request: &Decoded<'_>) -> bool {
    (reply.src, reply.dst) == (request.dst, request.src)
        && match (&reply.message, &request.message) {
            (Message::Res { target, .. }, Message::Req { target: asked, .. }) => target == asked,
            (Message::HelloRes(_), Message::HelloReq(_))
            | (Message::BootstrapRes { .. }, Message::BootstrapReq) => true,
            _ => false,
        }
}
