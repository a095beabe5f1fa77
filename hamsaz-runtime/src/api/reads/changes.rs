//! The stream of changes to a replica's state.

use super::State;
use crate::api::Replicated;
use crate::api::link::Link;
use crate::format::ids::CodeVersion;
use crate::format::log::OwnedCall;
use crate::object::Call;
use crate::object::codec::{DecodeError, Source, Writer};
use crate::object::lineage::versions;
use crate::object::stamp;
use crate::view::copies::Opened;
use crate::view::watchers::Batches;
use futures_util::stream::BoxStream;
use hamsaz_core::plan::MethodId;
use std::collections::VecDeque;
use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};

/// Stands for an update that only an earlier version has.
const NO_UPDATE: MethodId = MethodId(u16::MAX);

/// A call that a replica has applied.
pub struct AppliedCall<T> {
    /// Its method is numbered as in `T`, whichever version it was made in. It has no stamp.
    call: OwnedCall,
    name: &'static str,
    object: PhantomData<fn(&mut T)>,
}

impl<T: Replicated> AppliedCall<T> {
    pub(crate) fn new(mut call: OwnedCall) -> Self {
        let ours = T::plan().report();
        let is_ours = call.version == CodeVersion::of::<T>();
        let earlier = || versions::<T>().into_iter().find(|it| it.number == call.version.0);
        let theirs = if is_ours { Some(ours) } else { earlier().map(|it| it.plan.report()) };
        let update = theirs.and_then(|report| report.methods.get(call.method.index()));
        if !is_ours {
            let same = ours
                .methods
                .iter()
                .position(|it| Some(it.signature) == update.map(|it| it.signature));
            call.method = same.map_or(NO_UPDATE, MethodId::from_index);
        }
        // An earlier version of the update may have drawn, though this one does not.
        if !is_ours || T::__draws(call.method) {
            let (visible, _) = stamp::split::<T>(call.method, &call.arguments);
            call.arguments.truncate(visible.len());
        }
        Self { call, name: update.map_or("?", |it| &it.name), object: PhantomData }
    }

    /// The name of the update.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The id of the node where it was made.
    pub fn origin(&self) -> u64 {
        self.call.origin.0
    }

    /// Whether it was judged in the log, rather than by its origin alone.
    pub fn was_ordered(&self) -> bool {
        self.call.ordered
    }

    /// Whether it is of the same update as `call`, with the same arguments.
    pub fn is<R, E>(&self, call: &Call<T, R, E>) -> bool {
        (self.call.method, &*self.call.arguments) == (call.method(), call.arguments())
    }

    /// The same call, to be made anew. Its value, and its update's own error, are dropped. It gets
    /// a new time and new random numbers.
    ///
    /// If it was made in an earlier version, and `T` has no such update, making it is an error.
    pub fn again(&self) -> Call<T, (), ()> {
        fn skip(source: &mut dyn Source) -> Result<(), DecodeError> {
            source.skip_rest();
            Ok(())
        }
        Call::new(self.call.method, Writer::holding(self.call.arguments.to_vec()), skip, skip)
    }
}

impl<T> Clone for AppliedCall<T> {
    fn clone(&self) -> Self {
        Self { call: self.call.clone(), ..*self }
    }
}

impl<T: Replicated> fmt::Debug for AppliedCall<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}(..) from {}", self.name(), self.call.origin)
    }
}

/// One step in the life of a replica's state.
#[non_exhaustive]
pub enum Change<T> {
    /// The state that the following calls apply to. It comes first, and again whenever calls are
    /// skipped: because the watcher fell behind, or the replica caught up from a snapshot. It
    /// also comes when calls are reordered, and after an upgrade.
    State(State<T>),
    /// A call was applied.
    Call(AppliedCall<T>),
}

impl<T: Replicated + fmt::Debug> fmt::Debug for Change<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::State(state) => state.fmt(f),
            Self::Call(call) => call.fmt(f),
        }
    }
}

/// The changes to one replica's state, in the order in which it shows them.
///
/// It never holds the replica up, and does not keep it running. It is a `futures::Stream`.
///
/// ```
/// # use hamsaz::Change;
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [a, b, c] = hamsaz::Cluster::local(Bank::default()).await?;
/// let mut changes = b.control().watch();
/// # changes.next().await;
/// a.deposit(7, 100).await?;
/// while let Some(change) = changes.next().await {
///     if let Change::Call(call) = change {
///         assert_eq!((call.name(), call.origin()), ("deposit", 1));
///         break;
///     }
/// }
/// # Ok(()) }
/// ```
pub struct Changes<T> {
    link: Link,
    /// It is never locked. The mutex only keeps this type `Sync`, which a future need not be.
    stream: Mutex<BoxStream<'static, Option<Change<T>>>>,
}

/// Where the next change comes from.
struct Feed {
    link: Link,
    opened: Arc<Opened>,
    /// `None` when the next change must be a whole state.
    batches: Option<Batches>,
    ready: VecDeque<OwnedCall>,
}

impl Feed {
    async fn next<T: Replicated>(&mut self) -> Option<Change<T>> {
        while let Some(batches) = &mut self.batches {
            if let Some(call) = self.ready.pop_front() {
                return Some(Change::Call(AppliedCall::new(call)));
            }
            match batches.recv().await {
                Ok(batch) => self.ready.extend(batch.iter().cloned()),
                Err(_lagged_or_reset) => self.batches = None,
            }
        }
        let (state, batches) = self.link.watch(self.opened.clone()).await?;
        self.batches = Some(batches);
        Some(Change::State(State::new(state)))
    }
}

impl<T: Replicated> Changes<T> {
    pub(crate) fn new(link: Link, opened: Arc<Opened>) -> Self {
        let feed = Feed { link: link.clone(), opened, batches: None, ready: VecDeque::new() };
        // This inner stream never ends, so asking again after a `None` is harmless.
        let stream = futures_util::stream::unfold(feed, |mut feed| async {
            Some((feed.next().await, feed))
        });
        Self { link, stream: Mutex::new(Box::pin(stream)) }
    }

    /// The next change, or `None` once the replica has stopped or the object is deleted. Cancelling it loses nothing.
    pub async fn next(&mut self) -> Option<Change<T>> {
        futures_util::StreamExt::next(self).await
    }
}

impl<T: Replicated> futures_util::Stream for Changes<T> {
    type Item = Change<T>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Change<T>>> {
        let stream = self.stream.get_mut().unwrap_or_else(PoisonError::into_inner);
        stream.as_mut().poll_next(context).map(Option::flatten)
    }
}

impl<T> fmt::Debug for Changes<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Changes({})", self.link.id())
    }
}
