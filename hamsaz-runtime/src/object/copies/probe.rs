//! Checks arithmetic in code whose types the macro does not know. Method lookup picks the check
//! where both operands are integers, and nothing where they are not.

use super::arithmetic::{self, Amount, Number, Operand, Operator, Power, or_reject};
use std::any::{Any, type_name};
use std::iter::{Product, Sum};

/// The operands of an operation that is about to run.
pub struct Probe<'a, A, B>(pub &'a A, pub &'a B);

/// The result so far of a `sum` or a `product`.
pub struct RunningTotal {
    multiplies: bool,
    /// The name of its type, which may borrow and so have no `TypeId`.
    of: &'static str,
    value: Option<Box<dyn Any>>,
}

impl RunningTotal {
    /// `Iterator::sum`, with `step` called on each item first.
    pub fn sum<S: Sum<I::Item>, I: Iterator>(items: I, step: impl Fn(&I::Item, &mut Self)) -> S {
        let mut total = Self { multiplies: false, of: type_name::<S>(), value: None };
        items.inspect(|item| step(item, &mut total)).sum()
    }

    /// The same for `Iterator::product`.
    pub fn product<P: Product<I::Item>, I: Iterator>(
        items: I,
        step: impl Fn(&I::Item, &mut Self),
    ) -> P {
        let mut total = Self { multiplies: true, of: type_name::<P>(), value: None };
        items.inspect(|item| step(item, &mut total)).product()
    }
}

/// A primitive integer, or a reference to one. An `Int` checks itself.
pub trait Primitive: Copy + Operand<Self::Value> + Amount {
    /// The integer type.
    type Value: Number + Operand<Self::Value>;
}

macro_rules! primitives {
    ($($type:ty)*) => {$(
        impl Primitive for $type {
            type Value = $type;
        }

        impl Primitive for &$type {
            type Value = $type;
        }
    )*};
}

primitives!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);

/// The right operand, if it is of the left one's type.
fn same<A: Primitive, B: Primitive>(_: A, right: B) -> Option<A::Value> {
    (&right.value() as &dyn Any).downcast_ref().copied()
}

macro_rules! checks {
    ($($name:ident($($parameter:ident: $type:ty)?) |$a:ident, $b:pat_param| $check:expr;)*) => {
        /// The checks, for two integers.
        pub trait Numbers {
            $(
                /// Rejects the call if the operation would overflow.
                fn $name(&self $(, $parameter: $type)?);
            )*
        }

        impl<A: Primitive, B: Primitive> Numbers for Probe<'_, A, B> {
            $(fn $name(&self $(, $parameter: $type)?) {
                let ($a, $b) = (*self.0, *self.1);
                let _ = $check;
            })*
        }

        /// No checks, for any other operands.
        pub trait NotNumbers {
            $(
                /// Does nothing.
                fn $name(&self $(, _: $type)?) {}
            )*
        }
    };
}

checks! {
    __hamsaz_add() |a, b| same(a, b).map(|b| arithmetic::add::<A::Value>(a, b));
    __hamsaz_subtract() |a, b| same(a, b).map(|b| arithmetic::subtract::<A::Value>(a, b));
    __hamsaz_multiply() |a, b| same(a, b).map(|b| arithmetic::multiply::<A::Value>(a, b));
    __hamsaz_divide() |a, b| same(a, b).map(|b| arithmetic::divide::<A::Value>(a, b));
    __hamsaz_remainder() |a, b| same(a, b).map(|b| arithmetic::remainder::<A::Value>(a, b));
    __hamsaz_shift_left() |a, b| arithmetic::shift_left::<A::Value>(a, b);
    __hamsaz_shift_right() |a, b| arithmetic::shift_right::<A::Value>(a, b);
    __hamsaz_negate() |a, _| arithmetic::negate::<A::Value>(a);
    __hamsaz_power() |a, b| b.bits().map(|exponent| a.value().__hamsaz_pow(exponent));
    __hamsaz_magnitude() |a, _| a.value().__hamsaz_abs();
    __hamsaz_accumulate(total: &mut RunningTotal) |a, _| {
        // A total of another type adds up in its own way.
        if total.of != type_name::<A::Value>() {
            return;
        }
        let (operator, attempt) = if total.multiplies { (Operator::Multiply, "multiply") } else { (Operator::Add, "add") };
        match total.value.as_mut().and_then(|value| value.downcast_mut::<A::Value>()) {
            Some(value) => *value = or_reject(value.checked(operator, a.value()), attempt),
            None => total.value = Some(Box::new(a.value())),
        }
    };
}

impl<A, B> NotNumbers for &Probe<'_, A, B> {}
