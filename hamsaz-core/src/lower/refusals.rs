//! What to tell a user whose code is outside the language.

use super::calls::CALL_DEPTH_LIMIT;

pub const OR_COORDINATE: &str = "or mark the update #[coordinated] if it is deterministic";

pub const FLOAT: &str = "floating point is not allowed in replicated code, as it neither adds in \
    any order alike nor compares equal to itself: count in whole units, such as cents, with `Int`";

pub const GUARD_CHANGES: &str =
    "a guard only looks, as not every replica runs it: make this change in the body";

pub const QUANTIFIER: &str = "a quantifier cannot run, so only a proof or a hook may use one: go over a \
    collection with `all` or `any`";

pub const UNSEEN_ERROR_CONVERSION: &str = "a `?` in this function converts its error with a `From` \
    that the analysis cannot see: put #[replicated] on that impl, or use `map_err` there";

pub const OPERATOR_ON_PARAMETER: &str = "the analysis cannot see an operator of a type parameter: name \
    the type, or call a method of a #[replicated] trait";

const CLOCK: &str = "a clock reads differently on each replica: pass the time in as an argument, such as `now: u64`";
const RANDOM: &str = "a random value differs on each replica: draw it before the call, and pass it in as an argument";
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
        "f32" | "f64" | "f16" | "f128" => FLOAT.to_owned(),
        "Instant" => format!("an `Instant` means nothing on another machine, and {CLOCK}"),
        "Rc" | "Arc" | "Box" | "Cow" | "Weak" => {
            format!("`{name}` is not supported in replicated code: hold the value itself")
        }
        "BinaryHeap" | "LinkedList" => format!(
            "`{name}` is not supported in replicated code: use a BTreeSet, a BTreeMap or a VecDeque"
        ),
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

pub fn unmarked_type(name: &str) -> String {
    format!(
        "`{name}` is not marked: put #[replicated] on its definition, or, if it is from another \
         crate and is only cloned and compared, write #[replicated(opaque({name}))]"
    )
}

/// Why a path to a function or a value that is neither marked nor modelled cannot be used.
pub fn unknown_path(names: &[String]) -> String {
    let has = |words: &[&str]| names.iter().any(|name| words.contains(&name.as_str()));
    if has(&["now", "now_utc", "now_local", "elapsed", "Instant", "UNIX_EPOCH"]) {
        CLOCK.to_owned()
    } else if has(&[
        "rand",
        "fastrand",
        "random",
        "thread_rng",
        "rng",
        "new_v4",
        "now_v7",
        "RandomState",
    ]) {
        RANDOM.to_owned()
    } else if has(&["fs", "io", "net", "env", "process", "thread", "File", "TcpStream", "Command"])
    {
        IO.to_owned()
    } else if let Some(reason) = names.iter().find_map(|name| forbidden_type(name)) {
        reason
    } else if names.first().is_some_and(|root| super::mentions::is_std_root(root)) {
        format!(
            "the analysis has no model of `{}`: write it with the std functions that the language lists, {OR_COORDINATE}",
            names.join("::")
        )
    } else {
        format!(
            "the analysis cannot see `{}`: put #[replicated] on its definition, {OR_COORDINATE}",
            names.join("::")
        )
    }
}

pub fn unknown_macro(name: &str) -> String {
    match name {
        "print" | "println" | "eprint" | "eprintln" | "dbg" | "write" | "writeln" | "trace"
        | "debug" | "info" | "warn" | "error" => IO.to_owned(),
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
        "elapsed" | "duration_since" => return CLOCK.to_owned(),
        "sort_unstable_by" | "sort_unstable_by_key" => {
            "the order of ties differs between versions of Rust, so use `sort_by` or `sort_by_key`"
        }
        "capacity" => "it differs between replicas, so use `len`",
        _ => "write it with the methods that the language lists",
    };
    format!("the analysis has no model of `{method}` on `{type_name}`: {advice}, {OR_COORDINATE}")
}

/// Why a kind of expression is not in the language.
pub fn expression(expr: &syn::Expr) -> String {
    match expr {
        syn::Expr::Unsafe(_) | syn::Expr::RawAddr(_) => "`unsafe` code can do what the analysis cannot see: write it in safe Rust".to_owned(),
        syn::Expr::Async(_) | syn::Expr::Await(_) => "replicated code cannot wait: await in the caller, and pass the result in as an argument".to_owned(),
        _ => format!("the analysis cannot read this kind of expression: write it more plainly, {OR_COORDINATE}"),
    }
}

pub fn open_loop() -> String {
    format!(
        "the analysis cannot tell that this loop ends: use `for` over a collection or a range, {OR_COORDINATE}"
    )
}

pub fn recursion() -> String {
    format!("the analysis cannot tell that recursion ends: use a `for` loop, {OR_COORDINATE}")
}

pub const OPEN_LOOP_FROM_OUTSIDE: &str = "this reaches a `while` or a `loop`, which only the methods \
    of an object with `order = search` may do: make this function one of them";

pub fn deep_calls() -> String {
    format!("calls may nest at most {CALL_DEPTH_LIMIT} deep: inline some of the helpers")
}

pub fn unmarked_impl(of_trait: &str, type_name: &str) -> String {
    format!(
        "the analysis cannot see an unmarked `impl {of_trait} for {type_name}`: put #[replicated] on it"
    )
}
