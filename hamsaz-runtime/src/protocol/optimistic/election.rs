//! Counts the weighted votes on one group.

use crate::format::ids::ReplicaId;
use crate::format::log::Ballot;
use std::collections::BTreeMap;

/// The sum of some voters' weights, and then the highest of their ids, so that there is no tie.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Score(u64, u64);

impl Score {
    fn and(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0), self.1.max(other.1))
    }
}

/// Each voter with its weight, and its vote if that is in.
pub type Poll<'a> = [(ReplicaId, u32, Option<&'a Ballot>)];

/// The calls that a ballot keeps. In format 1 a position stands for each call of an origin in turn.
fn kept(ballot: &Ballot) -> impl Iterator<Item = (usize, u32)> {
    let mut counts = BTreeMap::new();
    ballot.iter().filter_map(move |&(position, is_kept)| {
        let count = counts.entry(position).or_default();
        *count += 1;
        is_kept.then_some((*count, position))
    })
}

/// A ballot that wins however the others vote. Two agree if they keep the same calls in one order.
pub fn winner<'a>(poll: &Poll<'a>) -> Option<&'a Ballot> {
    let mut silent = Score::default();
    let mut candidates = Vec::<(Score, &Ballot)>::new();
    for &(voter, weight, vote) in poll {
        let score = Score(weight.into(), voter.0);
        let Some(ballot) = vote else {
            silent = silent.and(score);
            continue;
        };
        match candidates.iter_mut().find(|(_, other)| kept(other).eq(kept(ballot))) {
            Some((sum, _)) => *sum = sum.and(score),
            None => candidates.push((score, ballot)),
        }
    }
    candidates.sort_by_key(|&(score, _)| score);
    let (lead, ballot) = candidates.pop()?;
    let mut rivals = candidates.iter().map(|&(score, _)| score).chain([Score::default()]);
    rivals.all(|rival| lead > rival.and(silent)).then_some(ballot)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn elect(weights: [u32; 3], votes: [Option<u32>; 3]) -> Option<u32> {
        let ballots = votes.map(|vote| vote.map(|chain| vec![(chain, true)]));
        let voters = (0..3).filter(|&at| weights[at] > 0);
        let voter = |at: usize| (ReplicaId(at as u64 + 1), weights[at], ballots[at].as_ref());
        winner(&voters.map(voter).collect::<Vec<_>>()).map(|ballot| ballot[0].0)
    }

    #[test]
    fn three_different_votes_elect_that_of_the_highest_id_once_all_are_in() {
        assert_eq!(elect([1, 1, 1], [None, Some(1), Some(2)]), None);
        assert_eq!(elect([1, 1, 1], [Some(0), Some(1), Some(2)]), Some(2));
    }

    #[test]
    fn half_of_the_weight_wins_once_a_second_vote_agrees() {
        assert_eq!(elect([2, 1, 1], [Some(0), None, None]), None);
        assert_eq!(elect([2, 1, 1], [Some(0), Some(0), None]), Some(0));
        assert_eq!(elect([1, 0, 0], [Some(0), None, None]), Some(0));
    }

    #[test]
    fn every_partial_count_agrees_with_the_full_one() {
        let digits = |n: u32, base: u32| [n % base, n / base % base, n / base / base];
        for weights in (1..64).map(|n| digits(n, 4)) {
            for votes in (0..27).map(|n| digits(n, 3)) {
                let full = elect(weights, votes.map(Some)).unwrap();
                for is_in in (0..8).map(|n| digits(n, 2)) {
                    let partial =
                        elect(weights, [0, 1, 2].map(|at| (is_in[at] == 1).then_some(votes[at])));
                    assert!(partial.is_none_or(|early| early == full), "{weights:?} {votes:?}");
                }
            }
        }
    }

    #[test]
    fn votes_that_keep_different_calls_of_one_origin_disagree() {
        let first = vec![(0, true), (0, false)];
        let second = vec![(0, false), (0, true)];
        assert!(!kept(&first).eq(kept(&second)));
    }
}
