//! One call over several objects.

use super::{CallOptions, Replica, WriteHandle};
use crate::api::{Node, Replicated};
use crate::format::client::{Failure, Reply, Request};
use crate::format::encoding;
use crate::format::ids::{ObjectId, UpdateHash};
use crate::format::snapshot::Verdict;
use crate::object::codec::Encoded;
use crate::object::{Call, Cause, Error, Rejection};
use crate::server::limits;
use crate::tasks::deadline_after;
use std::any::Any;
use std::fmt;
use std::marker::PhantomData;

type AnyValue = Box<dyn Any + Send + Sync>;

/// A handle of an object of type `T`: the generated one, or a [`WriteHandle`].
pub trait HandleOf<T> {
    #[doc(hidden)]
    fn __target(&self) -> (&Node, ObjectId);
}

impl<T: 'static, H: AsRef<Replica<T>>> HandleOf<T> for H {
    fn __target(&self) -> (&Node, ObjectId) {
        let replica = self.as_ref();
        (&replica.node, replica.object.id)
    }
}

impl<T> HandleOf<T> for WriteHandle<T> {
    fn __target(&self) -> (&Node, ObjectId) {
        (&self.node, self.object)
    }
}

/// Calls of several objects that are all applied, or none. [`Node::atomic`] starts one.
///
/// The parts run in the order in which they were added, each with its object's guards and
/// invariants, and no other call comes between them. There are at most 64, with 1 MiB of arguments.
///
/// ```
/// # use hamsaz::{CallOptions, Cluster, Replicated, Types};
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [node] = Cluster::host(Types::new().with::<Bank>()).await?;
/// let north = node.open("bank/north", Bank::default()).await?;
/// let south = node.open("bank/south", Bank::default()).await?;
///
/// let mut transfer = node.atomic();
/// transfer.add(&south, Bank::calls().deposit(7, 30));
/// transfer.add(&north, Bank::calls().withdraw(7, 30));
/// let refused = transfer.call(CallOptions::new()).await.unwrap_err();
/// assert_eq!(refused.part(), Some(1));
/// assert!(south.latest().await?.accounts.is_empty());
/// # Ok(()) }
/// ```
#[must_use = "an atomic call does nothing until it is made"]
pub struct Atomic {
    node: Node,
    calls: Vec<(ObjectId, UpdateHash, Encoded)>,
    parts: Vec<Part>,
    /// Why the first part that cannot be sent cannot.
    refusal: Option<AtomicError>,
}

struct Part {
    name: &'static str,
    answer: Box<dyn Fn(Verdict) -> Result<AnyValue, Error<OwnError>> + Send + Sync>,
}

/// One part of an atomic call. It finds that part's value in the [`AtomicValues`].
#[derive(Debug)]
pub struct AtomicPart<R> {
    position: usize,
    value: PhantomData<fn() -> R>,
}

/// What the parts of an atomic call returned.
#[derive(Debug)]
pub struct AtomicValues(Vec<Option<AnyValue>>);

/// Why an atomic call gave no values. As with [`Error`], no part has left a trace unless it is
/// [`Error::Unknown`].
#[derive(Debug)]
pub struct AtomicError {
    part: Option<(usize, &'static str)>,
    error: Error<OwnError>,
}

/// The own error of an update, whatever its type.
struct OwnError {
    value: AnyValue,
    printed: String,
}

impl OwnError {
    fn erase<E: fmt::Debug + Send + Sync + 'static>(error: Error<E>) -> Error<Self> {
        error.replace_method(|own| {
            Error::Method(Self { printed: format!("{own:?}"), value: Box::new(own) })
        })
    }
}

impl Node {
    /// Starts a call over several of this node's objects.
    pub fn atomic(&self) -> Atomic {
        Atomic { node: self.clone(), calls: Vec::new(), parts: Vec::new(), refusal: None }
    }
}

impl Atomic {
    /// Adds a call of the object that `handle` is of. It does not compile for a type with an `order`.
    pub fn add<T, R, E>(
        &mut self,
        handle: &impl HandleOf<T>,
        mut call: Call<T, R, E>,
    ) -> AtomicPart<R>
    where
        T: Replicated,
        R: Send + Sync + 'static,
        E: fmt::Debug + Send + Sync + 'static,
    {
        const {
            assert!(
                !T::__HAS_ORDER,
                "an object with an `order` cannot be in an atomic call, as the log judges none of its calls"
            );
        }
        let position = self.parts.len();
        let name = call.name();
        let (node, object) = handle.__target();
        let checked = if node.link.is(&self.node.link) {
            call.check()
        } else {
            let reason = "its handle is of another node than the atomic call".into();
            Err(Error::Argument { cause: Cause::Invalid, reason })
        };
        if let Err(error) = checked {
            let error = OwnError::erase(error);
            self.refusal.get_or_insert(AtomicError { part: Some((position, name)), error });
        }
        self.calls.push((object, UpdateHash::of::<T>(call.method()), call.take_arguments()));
        let answer = move |verdict| match call.answer(verdict) {
            Ok(value) => Ok(Box::new(value) as AnyValue),
            Err(error) => Err(OwnError::erase(error)),
        };
        self.parts.push(Part { name, answer: Box::new(answer) });
        AtomicPart { position, value: PhantomData }
    }

    /// Makes the call. It is always judged in the log, so it needs a majority.
    pub async fn call(self, options: CallOptions) -> Result<AtomicValues, AtomicError> {
        let Self { node, calls, parts, refusal } = self;
        refusal.map_or(Ok(()), Err)?;
        let (request, timeout) = options.into_atomic_request(calls);
        limits::check_atomic(&request).map_err(AtomicError::of_whole)?;
        let deadline = deadline_after(timeout.unwrap_or(node.timeout));
        let reply = node.link.answer(Request::Atomic(Box::new(request)), deadline).await;
        match reply.map_err(AtomicError::of_whole)? {
            Reply::Judged(verdict, _) => read_verdict(&parts, verdict),
            _ => Err(AtomicError::of_whole(Failure::wrong_reply())),
        }
    }
}

fn read_verdict(parts: &[Part], verdict: Verdict) -> Result<AtomicValues, AtomicError> {
    let unreadable = || AtomicError::of_whole(Failure::wrong_reply());
    let answer = |position: usize, verdict| {
        let Part { name, answer } = parts.get(position).ok_or_else(unreadable)?;
        answer(verdict).map_err(|error| AtomicError { part: Some((position, name)), error })
    };
    match verdict {
        Ok(bytes) => {
            let values = encoding::decode::<Vec<Encoded>>(&bytes).ok();
            let values = values.filter(|it| it.len() == parts.len()).ok_or_else(unreadable)?;
            let values =
                (0..).zip(values).map(|(position, value)| answer(position, Ok(value)).map(Some));
            Ok(AtomicValues(values.collect::<Result<_, _>>()?))
        }
        Err(Rejection::Method(bytes)) => {
            let (position, why) = encoding::decode(&bytes).map_err(|_| unreadable())?;
            answer(position, Err(why)).and_then(|_| Err(unreadable()))
        }
        Err(of_whole) => answer(0, Err(of_whole))
            .map_err(|error| AtomicError { part: None, ..error })
            .and_then(|_| Err(unreadable())),
    }
}

impl AtomicValues {
    /// The value of one part.
    ///
    /// # Panics
    ///
    /// It may if the part is of another atomic call.
    pub fn take<R: 'static>(&mut self, part: AtomicPart<R>) -> R {
        let value = self.0.get_mut(part.position).and_then(Option::take);
        *value.and_then(|it| it.downcast().ok()).expect("the part is of this atomic call")
    }
}

impl AtomicError {
    fn of_whole(failure: Failure) -> Self {
        Self { part: None, error: failure.into() }
    }

    /// The position of the part that was rejected, counted from 0, if one was.
    pub fn part(&self) -> Option<usize> {
        self.part.map(|(position, _)| position)
    }

    /// The error as a single call would give it. If a part returned an error of its own that is no
    /// `E`, that becomes an [`Error::Argument`] which prints it.
    pub fn into_error<E: 'static>(self) -> Error<E> {
        self.error.replace_method(|OwnError { value, printed }| match value.downcast() {
            Ok(own) => Error::Method(*own),
            Err(_) => Error::Argument {
                cause: Cause::Other,
                reason: format!("a part returned Err({printed})"),
            },
        })
    }
}

impl fmt::Display for AtomicError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((position, name)) = self.part {
            write!(f, "part {position}, `{name}`: ")?;
        }
        write!(f, "{}", self.error)
    }
}

impl std::error::Error for AtomicError {}

impl fmt::Debug for OwnError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.printed)
    }
}

impl fmt::Debug for Atomic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Atomic({:?})", Vec::from_iter(self.parts.iter().map(|it| it.name)))
    }
}
