//! An issue tracker, generic over what names a user.

use hamsaz::replicated;

pub use model::*;

#[replicated]
mod model {
    use std::collections::{BTreeSet, HashMap, HashSet};
    use std::mem;

    pub type Number = u32;

    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
    pub enum Severity {
        #[default]
        Minor = 1,
        Major = 5,
        Blocker = 10,
    }

    #[derive(Clone, Debug, PartialEq)]
    pub enum Resolution {
        Fixed,
        Duplicate(Number),
    }

    #[derive(Clone, Debug, PartialEq)]
    pub enum State<U> {
        Open,
        Assigned(U),
        Closed { by: U, resolution: Resolution },
    }

    #[derive(Clone, Debug)]
    pub struct Ticket<U> {
        pub title: String,
        pub state: State<U>,
        pub severity: Severity,
        pub labels: BTreeSet<String>,
        pub watchers: HashSet<U>,
    }

    impl<U> Ticket<U> {
        pub fn is_closed(&self) -> bool {
            matches!(self.state, State::Closed { .. })
        }
    }

    #[derive(Clone, Debug, PartialEq)]
    pub enum Refusal {
        Taken,
        Missing,
        Closed,
    }

    #[derive(Clone, Debug, Default)]
    pub struct Tracker<U> {
        tickets: HashMap<Number, Ticket<U>>,
    }

    impl<U> Tracker<U>
    where
        U: Clone + Eq + std::hash::Hash,
    {
        #[invariant]
        fn duplicates_name_tickets(&self) -> bool {
            self.tickets.iter().all(|(number, ticket)| match &ticket.state {
                State::Closed { resolution: Resolution::Duplicate(of), .. } => {
                    of != number && self.tickets.contains_key(of)
                }
                _ => true,
            })
        }

        fn open_ticket(&mut self, number: Number) -> Result<&mut Ticket<U>, Refusal> {
            match self.tickets.get_mut(&number) {
                Some(ticket) if ticket.is_closed() => Err(Refusal::Closed),
                Some(ticket) => Ok(ticket),
                None => Err(Refusal::Missing),
            }
        }

        #[guard(!title.trim().is_empty() && title.len() <= 200)]
        pub fn file(&mut self, number: Number, title: &str, author: U) -> Result<(), Refusal> {
            let ticket = Ticket {
                title: title.trim().to_string(),
                state: State::Open,
                severity: Severity::default(),
                labels: BTreeSet::new(),
                watchers: HashSet::from([author]),
            };
            self.tickets.insert(number, ticket).map_or(Ok(()), |_| Err(Refusal::Taken))
        }

        #[allow_stale]
        pub fn watch(&mut self, number: Number, user: U) -> Result<usize, Refusal> {
            let watchers = &mut self.tickets.get_mut(&number).ok_or(Refusal::Missing)?.watchers;
            watchers.insert(user);
            Ok(watchers.len())
        }

        pub fn label(&mut self, number: Number, labels: Vec<String>) {
            assert!(self.tickets.contains_key(&number), "no ticket {number}");
            if let Some(ticket) = self.tickets.get_mut(&number) {
                ticket.labels.extend(labels);
            }
        }

        pub fn escalate(&mut self, number: Number, to: Severity) -> Result<(), Refusal> {
            let ticket = self.open_ticket(number)?;
            ticket.severity = ticket.severity.max(to);
            Ok(())
        }

        pub fn assign(&mut self, number: Number, user: U) -> Result<Option<U>, Refusal> {
            let ticket = self.open_ticket(number)?;
            Ok(match mem::replace(&mut ticket.state, State::Assigned(user)) {
                State::Assigned(previous) => Some(previous),
                State::Open => None,
                State::Closed { .. } => unreachable!("the ticket is open"),
            })
        }

        pub fn close(&mut self, number: Number, by: U, how: Resolution) -> Result<(), Refusal> {
            self.open_ticket(number).map(|t| t.state = State::Closed { by, resolution: how })
        }

        pub fn backlog(&self) -> Vec<(Number, &str)> {
            let mut open: Vec<_> = self.tickets.iter().filter(|(_, t)| !t.is_closed()).collect();
            open.sort_by_key(|(number, t)| (std::cmp::Reverse(t.severity as u8), **number));
            open.into_iter().map(|(number, t)| (*number, t.title.as_str())).collect()
        }
    }
}
