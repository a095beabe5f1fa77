//! A poll with weighted ballots, reactions and a leaderboard.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, HashMap, HashSet};

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Phase {
    #[default]
    Draft,
    Voting,
    Decided(Option<usize>),
}

/// The highest value seen.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Best<T>(Option<T>);

#[replicated(nested)]
impl<T: Ord + Copy> Best<T> {
    fn offer(&mut self, value: T) {
        if self.0.is_none_or(|best| best < value) {
            self.0 = Some(value);
        }
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Poll {
    phase: Phase,
    options: Vec<String>,
    ballots: BTreeMap<u64, usize>,
    banned: HashSet<u64>,
    reactions: HashMap<char, Int>,
    stars: [Int; 5],
    streaks: BTreeMap<u64, Best<u32>>,
}

#[replicated]
impl Poll {
    pub const MAX_OPTIONS: usize = 8;

    #[invariant]
    fn ballots_are_valid(&self) -> bool {
        self.ballots.values().all(|&choice| choice < self.options.len())
            && !self.ballots.keys().any(|voter| self.banned.contains(voter))
    }

    fn votes_for(&self, option: usize) -> usize {
        self.ballots.values().filter(|&&choice| choice == option).count()
    }

    #[guard(self.phase == Phase::Draft)]
    #[guard(self.options.len() < Self::MAX_OPTIONS)]
    pub fn propose(&mut self, text: String) -> usize {
        self.options.iter().position(|known| known.eq_ignore_ascii_case(&text)).unwrap_or_else(
            || {
                self.options.push(text);
                self.options.len() - 1
            },
        )
    }

    pub fn start(&mut self) {
        assert_eq!(self.phase, Phase::Draft);
        self.phase = Phase::Voting;
    }

    #[guard(matches!(self.phase, Phase::Voting))]
    pub fn vote(&mut self, voter: u64, choice: Option<usize>) {
        match choice {
            Some(option) => self.ballots.insert(voter, option),
            None => self.ballots.remove(&voter),
        };
    }

    pub fn ban(&mut self, voters: &[u64]) {
        for voter in voters {
            self.ballots.remove(voter);
        }
        self.banned.extend(voters.iter().copied());
    }

    pub fn decide(&mut self) -> Option<String> {
        let winner = (0..self.options.len()).max_by_key(|&option| self.votes_for(option));
        self.phase = Phase::Decided(winner);
        winner.map(|option| self.options[option].clone())
    }

    #[expect_free]
    pub fn react(&mut self, emoji: char) {
        *self.reactions.entry(emoji).or_insert(Int::ZERO) += 1;
    }

    #[guard((1..=5).contains(&stars))]
    pub fn rate(&mut self, stars: u8) {
        self.stars[usize::from(stars) - 1] += 1;
    }

    pub fn record_streak(&mut self, voter: u64, days: u32) {
        self.streaks.entry(voter).or_default().offer(days);
    }

    pub fn leaderboard<const N: usize>(&self) -> Vec<(u64, u32)> {
        let mut all: Vec<_> = self.streaks.iter().filter_map(|(v, b)| Some((*v, b.0?))).collect();
        all.sort_by_key(|&(_, days)| std::cmp::Reverse(days));
        all.truncate(N);
        all
    }
}
