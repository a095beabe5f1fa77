//! A lending library: copies, loans, holds and fines.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fmt;

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MemberId(pub u32);

#[replicated]
pub type Day = u32;

#[replicated]
const LOAN_DAYS: Day = 3 * 7;

#[replicated]
const FINE_PER_DAY: i64 = 25;

#[replicated]
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LibraryError {
    NoSuchBook(String),
    NoSuchMember(MemberId),
    OnLoan { until: Day },
    NotOnLoan,
    HeldForAnother,
    Owes(Int),
}

impl fmt::Display for LibraryError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:?}")
    }
}

impl std::error::Error for LibraryError {}

#[replicated]
pub type Result<T, E = LibraryError> = std::result::Result<T, E>;

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub struct Loan {
    pub member: MemberId,
    pub due: Day,
    renewals: u8,
}

#[replicated(nested)]
impl Loan {
    const MAX_RENEWALS: u8 = 2;

    fn starting(member: MemberId, today: Day) -> Self {
        Self { member, due: today.saturating_add(LOAN_DAYS), renewals: 0 }
    }

    #[invariant]
    fn few_renewals(&self) -> bool {
        (0..=Self::MAX_RENEWALS).contains(&self.renewals)
    }

    fn fine(&self, today: Day) -> Int {
        Int::from(today.saturating_sub(self.due)) * FINE_PER_DAY
    }

    #[guard(self.renewals < Self::MAX_RENEWALS)]
    fn renew(&mut self) -> Day {
        self.renewals += 1;
        self.due = self.due.saturating_add(LOAN_DAYS);
        self.due
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Book {
    title: String,
    loan: Option<Loan>,
    holds: VecDeque<MemberId>,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Library {
    books: BTreeMap<String, Book>,
    fines: HashMap<MemberId, Int>,
}

#[replicated]
impl Library {
    #[invariant]
    fn borrowers_are_members(&self) -> bool {
        self.books
            .values()
            .filter_map(|book| book.loan.as_ref())
            .all(|loan| self.fines.contains_key(&loan.member))
    }

    #[invariant]
    fn fines_are_not_negative(&self) -> bool {
        self.fines.values().all(|&owed| owed >= 0)
    }

    fn book_mut(&mut self, isbn: &str) -> Result<&mut Book> {
        self.books.get_mut(isbn).ok_or_else(|| LibraryError::NoSuchBook(isbn.to_owned()))
    }

    fn in_good_standing(&self, member: MemberId) -> Result<()> {
        match self.fines.get(&member) {
            None => Err(LibraryError::NoSuchMember(member)),
            Some(&owed) if owed > 500 => Err(LibraryError::Owes(owed)),
            Some(_) => Ok(()),
        }
    }

    pub fn join(&mut self, member: MemberId) {
        self.fines.entry(member).or_default();
    }

    #[guard(!isbn.is_empty())]
    pub fn acquire(&mut self, isbn: &str, title: String) {
        self.books.entry(isbn.into()).or_insert_with(|| Book { title, ..Default::default() });
    }

    pub fn check_out(&mut self, isbn: &str, member: MemberId, today: Day) -> Result<Day> {
        self.in_good_standing(member)?;
        let book = self.book_mut(isbn)?;
        if let Some(Loan { due, .. }) = book.loan {
            return Err(LibraryError::OnLoan { until: due });
        }
        if book.holds.front().is_some_and(|first| *first != member) {
            return Err(LibraryError::HeldForAnother);
        }
        book.holds.pop_front();
        Ok(book.loan.insert(Loan::starting(member, today)).due)
    }

    pub fn renew(&mut self, isbn: &str) -> Result<Day> {
        self.book_mut(isbn)?.loan.as_mut().map(Loan::renew).ok_or(LibraryError::NotOnLoan)
    }

    pub fn check_in(&mut self, isbn: &str, today: Day) -> Result<()> {
        let loan = self.book_mut(isbn)?.loan.take().ok_or(LibraryError::NotOnLoan)?;
        self.fines.entry(loan.member).and_modify(|owed| *owed += loan.fine(today));
        Ok(())
    }

    pub fn hold(&mut self, isbn: &str, member: MemberId) -> Result<()> {
        let Book { holds, .. } = self.book_mut(isbn)?;
        if !holds.contains(&member) {
            holds.push_back(member);
        }
        Ok(())
    }

    pub fn pay(&mut self, member: MemberId, cents: u32) -> Result<()> {
        *self.fines.get_mut(&member).ok_or(LibraryError::NoSuchMember(member))? -= Int::from(cents);
        Ok(())
    }

    pub fn overdue(&self, today: Day) -> impl Iterator<Item = (&str, &Loan)> + '_ {
        self.books.values().filter_map(move |book| {
            Some((book.title.as_str(), book.loan.as_ref().filter(|loan| loan.due < today)?))
        })
    }
}
