//! The versions of a type, each with the migration from the one before.

mod carry;
mod derivable;
pub mod shape;

pub use carry::carry_over;
pub use derivable::assert_derivable;

use super::codec::{DecodeError, StateBytes, Writer};
use super::data::Data;
use super::event_types::EventUpgrade;
use super::machine::{check_initial, decode_state};
use super::verify::spot_check::SpotCheck;
use super::{InitialStateError, Machine, Rejection, StateMachine, Valid, fault};
use hamsaz_core::plan::Plan;
use std::sync::Arc;

/// Reads an encoded state.
pub type Decoder =
    Arc<dyn Fn(StateBytes<'_>) -> Result<Box<dyn Machine>, DecodeError> + Send + Sync>;
/// Turns the encoded state of one version into that of the next, if that satisfies its invariants.
pub type Migrator = Arc<dyn Fn(&[u8]) -> Result<Vec<u8>, String> + Send + Sync>;
/// Checks that an object may start in this encoded state.
pub type InitialCheck = fn(&[u8]) -> Result<(), InitialStateError>;
type Converter<T> = Box<dyn Fn(u32, &[u8]) -> Result<T, DecodeError> + Send + Sync>;

/// One version of a type, with the type erased.
#[derive(Clone)]
pub struct Version {
    /// What `version` says.
    pub number: u32,
    /// The plan in this binary.
    pub plan: &'static Plan,
    /// Reads a state of this version.
    pub decode: Decoder,
    /// For the first states of new objects.
    pub check_initial: InitialCheck,
    /// Tests `plan` against the code.
    pub spot_check: SpotCheck,
    /// How to get here from the version with this number.
    pub migration: Option<(u32, Migrator)>,
}

/// What `from = ..` or `migrate = ..` declares.
pub struct Migration<T> {
    /// The versions before `T`, newest first.
    earlier: fn() -> Vec<Version>,
    /// Makes a `T` of the encoded state of any of those.
    convert: Converter<T>,
    /// Reads the events of any of those, if they have any.
    pub(super) events: Option<EventUpgrade>,
}

impl<T: StateMachine> Migration<T> {
    /// The migration that `function` makes.
    pub fn by<Old: StateMachine>(function: fn(Old) -> T) -> Self {
        const {
            assert!(
                Old::VERSION < T::VERSION,
                "`from` and `migrate` need a type with a lower `version`; one without any has version 1",
            );
        }
        let convert = move |version, state: &[u8]| as_newest::<Old>(version, state).map(function);
        Self { earlier: versions::<Old>, convert: Box::new(convert), events: None }
    }

    /// The same migration, which also converts events.
    pub fn with_events(self, events: Option<EventUpgrade>) -> Self {
        Self { events, ..self }
    }
}

/// The versions of `T` that this program has, newest first.
pub fn versions<T: StateMachine>() -> Vec<Version> {
    let earlier = T::migration().map(|it| (it.earlier)()).unwrap_or_default();
    let migration = earlier.first().map(|&Version { number, .. }| {
        (number, Arc::new(move |state: &[u8]| migrate::<T>(number, state)) as Migrator)
    });
    let decode: Decoder =
        Arc::new(|bytes| Ok(Box::new(Valid::new(bytes.decode(<T as Data<()>>::decode)?))));
    let check_initial = |bytes: &[u8]| {
        let unreadable = |why: DecodeError| InitialStateError::Encoding(why.to_string());
        check_initial(&decode_state::<T>(bytes).map_err(unreadable)?)
    };
    let own = Version {
        number: T::VERSION,
        plan: T::plan(),
        decode,
        check_initial,
        spot_check: super::verify::spot_check::spot_check::<T>,
        migration,
    };
    [own].into_iter().chain(earlier).collect()
}

/// The `T` that the migrations make of a state of this version. It panics if one of them does.
pub fn as_newest<T: StateMachine>(version: u32, state: &[u8]) -> Result<T, DecodeError> {
    match T::migration() {
        _ if version == T::VERSION => decode_state(state),
        Some(migration) => (migration.convert)(version, state),
        None => Err(DecodeError::Invalid("version")),
    }
}

fn migrate<T: StateMachine>(version: u32, state: &[u8]) -> Result<Vec<u8>, String> {
    let migrated = fault::catch(|| as_newest::<T>(version, state));
    let migrated = migrated.map_err(|why| match why {
        Rejection::Panic(message) => format!("the migration fails: {message}"),
        other => format!("the migration fails: {other}"),
    })?;
    let migrated = migrated.map_err(|why| why.to_string())?;
    check_initial(&migrated).map_err(|why| format!("the migrated state {}", why.flaw()))?;
    Ok(Writer::of(&migrated).into_bytes())
}
