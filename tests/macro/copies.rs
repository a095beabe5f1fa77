//! State that does not derive `Clone`, and what is known of a type argument.

use crate::rejection;
use hamsaz::__private::{Copiers, Data, Known};
use hamsaz::{Cluster, Error, Replicated, Samples, replicated, verify};
use std::collections::{BTreeMap, HashSet};

#[replicated]
#[derive(Debug, PartialEq)]
struct Dog {
    name: String,
    nights: u8,
}

#[replicated]
#[derive(Debug, Default, PartialEq)]
struct Ticket(u8);

impl Clone for Ticket {
    fn clone(&self) -> Self {
        Self(self.0 + 1)
    }
}

#[replicated]
#[derive(Debug, Default, PartialEq)]
struct Kennels {
    dogs: BTreeMap<u8, Dog>,
    ticket: Ticket,
}

#[replicated]
impl Kennels {
    #[invariant]
    fn has_room(&self) -> bool {
        self.dogs.values().map(|dog| u64::from(dog.nights)).sum::<u64>() <= 10
    }

    pub fn board(&mut self, kennel: u8, name: String, nights: u8) {
        self.ticket = Ticket(nights);
        self.dogs.insert(kennel, Dog { name, nights });
    }

    pub fn total(&mut self, tickets: &[Ticket], dog: Option<&Dog>) -> u8 {
        tickets.iter().fold(dog.map_or(0, |dog| dog.nights), |sum, it| sum.saturating_add(it.0))
    }
}

#[test]
fn a_borrowed_argument_is_sent_without_any_clone() {
    let dog = Dog { name: "Rex".to_owned(), nights: 4 };
    let call = Kennels::calls().total(&[Ticket(1), Ticket(2)], Some(&dog));
    assert_eq!(Kennels::default().try_call(call), Ok(7));
}

#[test]
fn a_rejected_call_is_undone_without_any_clone() {
    let mut kennels = Kennels::default();
    let board = |kennel, nights| Kennels::calls().board(kennel, "Rex".to_owned(), nights);
    kennels.try_call(board(1, 6)).unwrap();
    assert_eq!(rejection(&mut kennels, board(2, 5)), "invariant: has_room");
    assert_eq!(rejection(&mut kennels, board(1, 11)), "invariant: has_room");
    assert_eq!((kennels.dogs[&1].nights, kennels.ticket.0), (6, 6));
    assert_eq!(kennels.clone(), kennels);
    verify::<Kennels>(&Samples::new());
}

#[tokio::test]
async fn a_sum_over_such_parts_holds_on_replicas() {
    let [a, b]: [KennelsHandle; 2] = Cluster::local(Kennels::default()).await.unwrap();
    a.board(1, "Rex".to_owned(), 6).await.unwrap();
    assert!(matches!(b.board(2, "Bo".to_owned(), 5).await, Err(Error::Invariant { .. })));
    b.board(2, "Bo".to_owned(), 4).await.unwrap();
    assert_eq!(*a.latest().await.unwrap(), *b.latest().await.unwrap());
    assert_eq!(a.read().ticket, Ticket(4));
}

#[test]
fn every_type_in_a_state_has_a_copier() {
    let mut copiers = Copiers::default();
    <Kennels as Data<()>>::list_copiers(&mut copiers);
    assert_eq!(copiers.get::<Ticket>().unwrap()(&Ticket(3)), Ticket(3));
    assert!(copiers.get::<BTreeMap<u8, Dog>>().is_some());
    assert!(copiers.get::<String>().is_some() && copiers.get::<u8>().is_some());
    assert!(copiers.get::<u16>().is_none());
}

#[test]
fn a_trait_is_known_only_where_it_acts_alike_on_all_replicas() {
    fn has<T: Data<()>>(known: Known) -> bool {
        T::FACTS.has(known)
    }
    assert!(!has::<Ticket>(Known::Clone) && !has::<Vec<Ticket>>(Known::Clone));
    assert!(has::<Vec<Dog>>(Known::Debug) && !has::<Vec<HashSet<u8>>>(Known::Debug));
    assert!(has::<Kennels>(Known::Default) && !has::<(u8, Dog)>(Known::Default));
    assert!(has::<String>(Known::Display) && !has::<Ticket>(Known::Display));
    assert!(has::<[u8; 2]>(Known::IntoIterator) && !has::<HashSet<u8>>(Known::IntoIterator));
    assert!(!has::<Ticket>(Known::IntoIterator) && !has::<Option<Dog>>(Known::Ord));
}
