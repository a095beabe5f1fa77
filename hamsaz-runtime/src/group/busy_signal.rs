//! Tells peers and callers what a replica's thread is doing while it ends no round.
//!
//! A slow update runs on every replica, so electing another leader for it would gain nothing. A slow
//! disk is this node's own, so then it stays silent and lets another node lead.

use super::transport::SendMessages;
use crate::format::ids::{ReplicaId, Term};
use crate::format::peer::{Message, Outbox};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};

/// A round that takes longer may never end, and is no longer vouched for.
const LONGEST_ROUND: Duration = Duration::from_secs(60);

pub struct BusySignal {
    is_on_disk: Arc<AtomicBool>,
    /// `None` once the replica has stopped.
    last_round: Mutex<Option<LastRound>>,
}

struct LastRound {
    ended: Instant,
    term: Term,
    peers: Vec<ReplicaId>,
}

impl BusySignal {
    /// `is_on_disk` is set while the replica's thread waits for its disk.
    pub fn new(is_on_disk: Arc<AtomicBool>) -> Self {
        let last_round = LastRound { ended: Instant::now(), term: Term::ZERO, peers: Vec::new() };
        Self { is_on_disk, last_round: Mutex::new(Some(last_round)) }
    }

    fn last_round(&self) -> MutexGuard<'_, Option<LastRound>> {
        self.last_round.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn note_round(&self, term: Term, peers: impl Iterator<Item = ReplicaId>) {
        if let Some(last_round) = self.last_round().as_mut() {
            last_round.ended = Instant::now();
            last_round.term = term;
            last_round.peers.clear();
            last_round.peers.extend(peers);
        }
    }

    pub fn stop(&self) {
        self.last_round().take();
    }

    /// What a caller is told whose deadline has passed within a round.
    pub fn why_unresponsive(&self) -> String {
        let cause = if self.is_on_disk.load(Relaxed) {
            "its disk may hang"
        } else {
            "it may be running a slow update"
        };
        format!("timed out: the node does not respond; {cause}")
    }

    /// Starts the thread that speaks for the replica. It ends soon after [`Self::stop`].
    pub fn start(self: &Arc<Self>, tick: Duration, mut send: SendMessages) -> io::Result<()> {
        let busy_signal = Arc::downgrade(self);
        // Even an idle replica ends a round on each tick.
        let period = 2 * tick;
        let beat = move || {
            while let Some(messages) = busy_signal.upgrade().and_then(|it| it.signs_of_life(period))
            {
                if !messages.is_empty() {
                    send(messages);
                }
                thread::sleep(period);
            }
        };
        thread::Builder::new().name("hamsaz-busy".into()).spawn(beat).map(drop)
    }

    fn signs_of_life(&self, period: Duration) -> Option<Outbox> {
        let last_round = self.last_round();
        let LastRound { ended, term, peers } = last_round.as_ref()?;
        let is_busy =
            (period..LONGEST_ROUND).contains(&ended.elapsed()) && !self.is_on_disk.load(Relaxed);
        Some(peers.iter().filter(|_| is_busy).map(|&peer| (peer, Message::Busy(*term))).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_vouches_for_a_long_round_unless_that_waits_for_the_disk() {
        let is_on_disk = Arc::<AtomicBool>::default();
        let busy_signal = BusySignal::new(is_on_disk.clone());
        busy_signal.note_round(Term(3), [ReplicaId(2)].into_iter());
        assert_eq!(busy_signal.signs_of_life(LONGEST_ROUND / 2), Some(Outbox::new()));
        assert_eq!(
            busy_signal.signs_of_life(Duration::ZERO),
            Some(vec![(ReplicaId(2), Message::Busy(Term(3)))])
        );
        assert!(busy_signal.why_unresponsive().ends_with("slow update"));
        is_on_disk.store(true, Relaxed);
        assert_eq!(busy_signal.signs_of_life(Duration::ZERO), Some(Outbox::new()));
        assert!(busy_signal.why_unresponsive().ends_with("its disk may hang"));
    }
}
