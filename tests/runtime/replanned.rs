//! The same code under another plan, as another release of hamsaz or of Z3 might compile it.

use hamsaz::__private::{
    Body, Copiers, Data, Decoded, Encoded, MethodId, Migration, Quantity, Returned, Seek, Source,
    Writer,
};
use hamsaz::{Call, Int, Plan, Replica, Replicated};
use hamsaz_core::plan::Report;
use std::any::TypeId;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::Mutex;

/// A change to the plan of a type.
pub trait Edit: Clone + Default + Send + Sync + 'static {
    type Of: Replicated + Default;

    fn edit(report: &mut Report);

    /// Makes this the next version of `Of`.
    const VERSION: u32 = 1;

    fn migration() -> Option<Migration<Replanned<Self>>> {
        None
    }
}

#[derive(Clone, Default)]
pub struct Replanned<E: Edit>(pub E::Of, PhantomData<E>);

impl<E: Edit> Replanned<E> {
    pub fn new(value: E::Of) -> Self {
        Self(value, PhantomData)
    }

    /// The same call, of this type.
    pub fn call<R, F>(call: Call<E::Of, R, F>) -> Call<Self, (), ()> {
        let skip = |source: &mut dyn Source| {
            source.skip_rest();
            Ok(())
        };
        Call::new(call.method(), Writer::holding(call.arguments().to_vec()), skip, skip)
    }
}

#[derive(Clone)]
pub struct Handle<E: Edit>(pub Replica<Replanned<E>>);

impl<E: Edit> From<Replica<Replanned<E>>> for Handle<E> {
    fn from(replica: Replica<Replanned<E>>) -> Self {
        Self(replica)
    }
}

impl<E: Edit> AsRef<Replica<Replanned<E>>> for Handle<E> {
    fn as_ref(&self) -> &Replica<Replanned<E>> {
        &self.0
    }
}

impl<E: Edit> Data<()> for Replanned<E> {
    fn encode(&self, writer: &mut Writer) {
        self.0.encode(writer);
    }

    fn decode(source: &mut dyn Source) -> Decoded<Self> {
        E::Of::decode(source).map(Self::new)
    }

    fn duplicate(&self) -> Self {
        Self::new(self.0.duplicate())
    }

    fn list_copiers(copiers: &mut Copiers) {
        copiers.add(Self::duplicate);
        E::Of::list_copiers(copiers);
    }

    fn seek(&mut self, seek: &mut Seek<'_>) {
        self.0.seek(seek);
    }

    fn check_invariants(&self) {
        self.0.check_invariants();
    }
}

impl<E: Edit> Replicated for Replanned<E> {
    type Handle = Handle<E>;
    type Calls = ();
    const __VERSION: u32 = E::VERSION;

    fn __migration() -> Option<Migration<Self>> {
        E::migration()
    }

    fn plan() -> &'static Plan {
        static PLANS: Mutex<BTreeMap<TypeId, &Plan>> = Mutex::new(BTreeMap::new());
        PLANS.lock().unwrap().entry(TypeId::of::<E>()).or_insert_with(|| {
            let mut report = E::Of::plan().report().clone();
            E::edit(&mut report);
            Box::leak(Box::new(Plan::new(report)))
        })
    }

    fn __draws(method: MethodId) -> bool {
        E::Of::__draws(method)
    }

    fn __run(
        &mut self,
        method: MethodId,
        arguments: &mut dyn Source,
        body: Body,
        answer: &mut Writer,
    ) -> Decoded<Returned> {
        self.0.__run(method, arguments, body, answer)
    }

    fn __arguments(method: MethodId, arguments: &mut dyn Source) -> Decoded<Vec<Encoded>> {
        E::Of::__arguments(method, arguments)
    }

    fn __measure(
        &self,
        quantity: Quantity,
        method: MethodId,
        arguments: &mut dyn Source,
    ) -> Decoded<Int> {
        self.0.__measure(quantity, method, arguments)
    }
}
