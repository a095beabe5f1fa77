//! What to tell a user whose code is outside the language.

use super::calls::CALL_DEPTH_LIMIT;
use crate::ir::{Known, Opaque};

pub const OR_COORDINATE: &str = "or mark the update #[coordinated] if it is deterministic";

pub const WIDTH_OF_FLOAT: &str = "replicated code has no floats but `f32` and `f64`";
pub const RESULT_ALIAS: &str = ": a `Result` with one argument is taken for anyhow's, so put #[replicated] on an alias of your own";
const OR_PURE: &str = "or call it from a #[replicated] function that is marked #[pure]";
pub const GUARD_CHANGES: &str =
    "a guard only looks, as not every replica runs it: make this change in the body";

pub const QUANTIFIER: &str = "a quantifier cannot run, so only a proof or a hook may use one: go over a \
    collection with `all` or `any`";

pub const UNSEEN_ERROR_CONVERSION: &str = "a `?` in this function converts its error with a `From` \
    that the analysis cannot see: put #[replicated] on that impl, or use `map_err` there";

pub const OPERATOR_ON_PARAMETER: &str = "the analysis cannot see an operator of a type parameter: name \
    the type, or call a method of a #[replicated] trait";

const CLOCK: &str = "this clock reads differently on each replica: use `SystemTime::now()` or `Utc::now()`, which give the time at which the call was taken";
const RANDOM: &str = "this random value would differ on each replica: draw it with `rand::random()`, `rand::random_range(..)` or `Uuid::new_v4()`, or pass it in as an argument";
const ADDRESS: &str = "an address, a size in memory or a hash of std differs between replicas or builds: use an id of your own";
const ENVIRONMENT: &str = "each replica has an environment of its own: read it in the caller, and pass the value in as an argument";
/// The functions of floats whose last bits differ between platforms.
const INEXACT: &str = "powi powf exp exp2 exp_m1 ln ln_1p log log2 log10 cbrt hypot sin cos tan asin acos atan atan2 sin_cos sinh cosh tanh asinh acosh atanh to_degrees to_radians";
const IO: &str = "replicated code runs on every replica, and again after a restart, so it cannot do I/O: return what happened, and act on it in the caller";

/// The same error for a proof or a law, which has no update to mark.
pub fn without_coordinating(error: &syn::Error) -> syn::Error {
    match error.to_string().strip_suffix(&format!(", {OR_COORDINATE}")) {
        Some(rest) => syn::Error::new_spanned(error.to_compile_error(), rest),
        None => error.clone(),
    }
}

/// Why a type of this name can never be replicated, not even as an opaque one.
pub fn forbidden_type(name: &str) -> Option<String> {
    Some(match name {
        "f16" | "f128" => WIDTH_OF_FLOAT.to_owned(),
        "Rc" | "Arc" | "Cow" | "Weak" => {
            format!("`{name}` is not supported in replicated code: hold the value itself")
        }
        "LinkedList" => {
            "`LinkedList` is not supported in replicated code: use a `VecDeque`".to_owned()
        }
        _ if name.starts_with("Atomic")
            || ["Cell", "RefCell", "OnceCell", "OnceLock", "Mutex", "RwLock", "UnsafeCell"]
                .contains(&name) =>
        {
            format!(
                "`{name}` can change behind a shared reference, where the analysis cannot see: hold the value itself, and change it in an update"
            )
        }
        _ => return None,
    })
}

pub fn feature_is_off(feature: &str) -> String {
    format!("hamsaz knows this only with its feature `{feature}`: turn that on in Cargo.toml")
}

pub fn unmarked_type(opaque: &Opaque) -> String {
    match Known::written_as(&opaque.to_string()).and_then(|known| known.feature) {
        Some(feature) => format!(
            "{}, or write #[replicated(opaque({opaque}))] if `{opaque}` is only cloned and compared",
            feature_is_off(feature)
        ),
        None => format!(
            "`{opaque}` is not marked: put #[replicated] on its definition, or, if it is from another \
             crate and is only cloned and compared, write #[replicated(opaque({opaque}))]"
        ),
    }
}

pub fn method_of_opaque(opaque: &Opaque, method: &str) -> String {
    format!(
        "the analysis cannot see `{opaque}::{method}`: put #[replicated] on the type if it is yours, {OR_PURE}"
    )
}

/// Why a path to a function or a value that is neither marked nor modelled cannot be used.
pub fn unknown_path(names: &[String]) -> String {
    let has = |words: &[&str]| names.iter().any(|name| words.contains(&name.as_str()));
    let path = names.join("::");
    let is_constant =
        names.last().is_some_and(|last| last.len() > 1 && !last.contains(char::is_lowercase));
    if has(&["now", "now_utc", "now_local"]) {
        CLOCK.to_owned()
    } else if has(&[
        "rand",
        "fastrand",
        "getrandom",
        "random",
        "thread_rng",
        "rng",
        "OsRng",
        "from_entropy",
        "from_os_rng",
        "RandomState",
    ]) {
        RANDOM.to_owned()
    } else if has(&["env", "available_parallelism"]) {
        ENVIRONMENT.to_owned()
    } else if has(&[
        "fs",
        "io",
        "net",
        "process",
        "thread",
        "File",
        "TcpStream",
        "Command",
        "stdout",
        "stderr",
        "stdin",
    ]) {
        IO.to_owned()
    } else if has(&["ptr", "size_of", "size_of_val", "type_name", "TypeId", "DefaultHasher"]) {
        ADDRESS.to_owned()
    } else if let Some(reason) = names.iter().find_map(|name| forbidden_type(name)) {
        reason
    } else if let Some(feature) = names.iter().find_map(|name| Known::named(name)?.feature) {
        feature_is_off(feature)
    } else if names.first().is_some_and(|root| super::mentions::is_std_root(root)) {
        format!(
            "the analysis has no model of `{path}`: write it with the functions that the language lists, {OR_PURE}"
        )
    } else if is_constant {
        format!(
            "the analysis cannot see `{path}`: put #[replicated] on it if it is a `const`; a `static` is no part of the state, so keep its value in a field"
        )
    } else {
        format!(
            "the analysis cannot see `{path}`: put #[replicated] on its definition if it is yours, {OR_PURE}"
        )
    }
}

pub fn unknown_macro(name: &str) -> String {
    match name {
        "cfg" | "env" | "option_env" => format!(
            "`{name}!` can differ between the builds of two replicas: use a #[replicated] const"
        ),
        _ => format!(
            "the analysis cannot see inside `{name}!`: write out what it expands to, {OR_COORDINATE}"
        ),
    }
}

pub fn unknown_method(type_name: &str, method: &str, is_users: bool) -> String {
    let advice = match method {
        _ if is_users => {
            return format!(
                "the analysis cannot see `{type_name}::{method}`: put #[replicated] on the impl that has it"
            );
        }
        "NAN" => {
            return "replicated code has no NaN: use an `Option` for a number that is missing"
                .to_owned();
        }
        _ if matches!(type_name, "f32" | "f64") && INEXACT.split(' ').any(|it| it == method) => {
            return format!(
                "the last bits of `{method}` differ between platforms, so replicas could disagree: write it with `+ - * /` and `sqrt`, or compute it in the caller"
            );
        }
        "capacity" => {
            return "the capacity of a collection differs between replicas: use `len`".to_owned();
        }
        "as_ptr" | "as_mut_ptr" | "hasher" => return ADDRESS.to_owned(),
        "now" | "elapsed" => return CLOCK.to_owned(),
        _ => "write it with the methods that the language lists",
    };
    format!("the analysis has no model of `{method}` on `{type_name}`: {advice}, {OR_PURE}")
}

/// Why a kind of expression is not in the language.
pub fn expression(expr: &syn::Expr) -> String {
    match expr {
        syn::Expr::Unsafe(_) | syn::Expr::RawAddr(_) => "`unsafe` code can do what the analysis cannot see: write it in safe Rust".to_owned(),
        syn::Expr::Async(_) | syn::Expr::Await(_) => "replicated code cannot wait: await in the caller, and pass the result in as an argument".to_owned(),
        _ => format!("the analysis cannot read this kind of expression: write it more plainly, {OR_COORDINATE}"),
    }
}

pub fn recursion() -> String {
    "the analysis follows recursion only through calls by name, with the same type arguments: call the function itself, and not its trait".to_owned()
}

pub fn deep_calls() -> String {
    format!("calls may nest at most {CALL_DEPTH_LIMIT} deep: inline some of the helpers")
}

pub fn unmarked_impl(of_trait: &str, type_name: &str) -> String {
    format!(
        "the analysis cannot see an unmarked `impl {of_trait} for {type_name}`: put #[replicated] on it"
    )
}
