//! Seeded random states and calls of any replicated type.

use super::StateMachine;
use super::codec::{DecodeError, Foreign, Source};
use hamsaz_core::plan::MethodId;
use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

/// Example values of opaque types, for tests that make up states and calls.
#[derive(Clone, Default)]
pub struct Samples {
    by_type: BTreeMap<TypeId, Vec<Arc<dyn Any + Send + Sync>>>,
}

impl Samples {
    /// No samples, which is enough for a type that names nothing in `opaque(..)`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds distinct values of one opaque type. Give four or more, in ascending order if the type
    /// has one.
    #[must_use]
    pub fn with<V: Any + Send + Sync>(mut self, values: impl IntoIterator<Item = V>) -> Self {
        let known = self.by_type.entry(TypeId::of::<V>()).or_default();
        known.extend(values.into_iter().map(|value| Arc::new(value) as _));
        self
    }

    /// The sample of a type at the position that `choose` picks, given their number.
    pub(super) fn pick(
        &self,
        id: TypeId,
        name: &str,
        choose: impl FnOnce(usize) -> usize,
    ) -> Result<Foreign<'_>, DecodeError> {
        let known = self.by_type.get(&id).map_or(&[][..], Vec::as_slice);
        if let Some(own) = super::opaque::known::samples(id).filter(|_| known.is_empty()) {
            let sample = own.get(choose(own.len())).ok_or(DecodeError::Invalid("sample"))?;
            return Ok(Foreign::Sample(&**sample));
        }
        let position = choose(known.len().max(1));
        known.get(position).map(|value| Foreign::Sample(&**value)).ok_or_else(|| {
            DecodeError::Opaque(format!(
                "at least {} samples of the opaque type `{name}` are needed: \
                 give them with `Samples::new().with([..])`",
                position + 1
            ))
        })
    }
}

impl fmt::Debug for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Samples").field("types", &self.by_type.len()).finish()
    }
}

/// Draws from small domains, so that calls meet on the same keys, and now and then from the edges
/// of a type's range.
pub struct Sampler<'a> {
    rng: fastrand::Rng,
    samples: &'a Samples,
    /// The edges of wider types than this are not drawn.
    widest_edge: u128,
}

impl<'a> Sampler<'a> {
    /// A sampler that gives the same values for the same seed.
    pub fn new(seed: u64, samples: &'a Samples) -> Self {
        Self { rng: fastrand::Rng::with_seed(seed), samples, widest_edge: u128::MAX }
    }

    /// Draws no number beyond 16 bits. Code may loop or allocate as far as a number says, and a
    /// running program must not be made to do that for `u64::MAX`.
    pub(super) fn without_large_numbers(self) -> Self {
        Self { widest_edge: u16::MAX.into(), ..self }
    }

    /// A position below `count`, the same on every platform.
    pub fn below(&mut self, count: usize) -> usize {
        self.rng.u64(..count as u64) as usize
    }

    fn small(&mut self) -> u8 {
        if self.rng.u8(..8) == 0 { self.rng.u8(..=100) } else { self.rng.u8(..4) }
    }

    fn at_the_edge(&mut self) -> bool {
        self.rng.u8(..16) == 0
    }
}

impl Source for Sampler<'_> {
    fn unsigned(&mut self, max: u128) -> Result<u128, DecodeError> {
        let small = u128::from(self.small());
        Ok(if self.at_the_edge() && max <= self.widest_edge { max - small } else { small })
    }

    fn signed(&mut self, max: i128) -> Result<i128, DecodeError> {
        let magnitude = self.unsigned(max.unsigned_abs())?.cast_signed();
        Ok(if self.rng.u8(..5) == 0 { -magnitude - 1 } else { magnitude })
    }

    fn int(&mut self) -> Result<i128, DecodeError> {
        self.signed(i64::MAX.into())
    }

    fn float(&mut self, bits: u32) -> Result<u64, DecodeError> {
        let pool = if self.at_the_edge() {
            [-0.0, -1.5, 1e30, f64::INFINITY]
        } else {
            [0.0, 0.1, 1.0, 2.7]
        };
        let value = pool[self.below(pool.len())];
        Ok(if bits == u32::BITS {
            (value as f32).to_bits().swap_bytes().into()
        } else {
            value.to_bits().swap_bytes()
        })
    }

    fn length(&mut self) -> Result<usize, DecodeError> {
        Ok(self.below(4))
    }

    fn variant(&mut self, count: usize) -> Result<usize, DecodeError> {
        if count == 0 { Err(DecodeError::Invalid("variant")) } else { Ok(self.below(count)) }
    }

    fn text(&mut self) -> Result<String, DecodeError> {
        let pool = if self.at_the_edge() { ["", "Ann", "é 1"] } else { ["ann", "bob", "eve"] };
        Ok(pool[self.below(pool.len())].to_owned())
    }

    fn opaque(&mut self, id: TypeId, name: &'static str) -> Result<Foreign<'_>, DecodeError> {
        self.samples.pick(id, name, |count| self.below(count))
    }

    fn finish(&mut self) -> Result<(), DecodeError> {
        Ok(())
    }

    fn character(&mut self) -> Result<char, DecodeError> {
        Ok(['a', 'b', 'Z', '7', ' ', 'é'][self.below(6)])
    }
}

/// A random call of `T`: its method and its encoded arguments.
pub fn sample_call<T: StateMachine>(
    seed: u64,
    samples: &Samples,
) -> Result<(MethodId, Vec<u8>), DecodeError> {
    let mut sampler = Sampler::new(seed, samples);
    let method = MethodId::from_index(sampler.below(T::plan().table().methods().len()));
    Ok((method, T::arguments_of(method, &mut sampler)?.concat()))
}
