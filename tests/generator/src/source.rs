//! Puts programs together as one file of Rust.
//!
//! Each body is a private method of `State`, and one update picks among them. So a batch has one
//! handle, and no pairs of updates to analyse.

use crate::generate::{NAMES, Program};
use crate::print::{Argument, CALLER, Printer};
use crate::types::Type;
use crate::{items, process};
use std::process::Command;
use std::time::Duration;

/// The lints that stay on would stop a user's build, and so must stop none that was valid before.
const HEADER: &str = "\
#![allow(warnings, arithmetic_overflow, unconditional_panic)]
use hamsaz::__private::known::{Datelike, Decimal, NaiveDate, TimeDelta, Utc, Uuid};
use hamsaz::{Int, replicated};
use std::cmp::{Ordering, Reverse};
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, VecDeque};
use std::fmt::Debug;
use std::num::NonZeroU8;
use std::time::{Duration, Instant, SystemTime};
use std::hash::Hash;";

/// With these in place of the crates, a direct call draws the numbers that a replica does.
const GENERATORS: &str = "\
use hamsaz::__private::drawn::fastrand;
mod rand {
    pub use hamsaz::__private::drawn::{Random, random, random_bool, random_range};
    pub fn rng() -> Random { Random }
}";

const BUMP: &str = "fn bump(&mut self) -> u8 { self.a = self.a.wrapping_add(1); self.a }";

const SIGNATURE: &str = "(&mut self, which: u16, input: Input) -> Result<Output, Failure>";

/// `run` spares a batch the analysis. But a `#[coordinated]` update may call code that the compiler
/// cannot read, which then runs almost as written. `translate` makes such code an error.
const UPDATES: &str = "\
#[coordinated]
pub fn run(&mut self, which: u16, input: Input) -> Result<Output, Failure> { self.pick(which, input) }
pub fn translate(&mut self, input: Input) { if false { let _ = self.pick(0, input); } }";

/// Who reads the file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// Plain Rust with no attributes of hamsaz, which tells whether the programs are valid.
    Plain,
    /// A program that makes calls.
    Runnable,
    /// For lowering without rustc, so macros are expanded.
    Expanded,
    /// As a user would write it.
    Listing,
}

/// Lines of Rust, each with the position of the program that it is of.
#[derive(Default)]
pub struct Source {
    lines: Vec<(Option<usize>, String)>,
    /// The fields that its `State` has.
    pub fields: Vec<String>,
}

impl Source {
    /// Either all or none of the programs must be in a macro.
    pub fn new(programs: &[&Program], form: Form) -> Self {
        let is_in_macro = form != Form::Expanded && programs.iter().any(|it| it.is_in_macro());
        let mut block = Self::default();
        let arguments = block.add_impl(programs, form, is_in_macro);
        let code =
            block.text() + &arguments.iter().map(|(_, it)| &*it.text).collect::<Vec<_>>().join(" ");

        let mut source = Self::default();
        source.add(None, HEADER);
        source.add(None, GENERATORS);
        // A batch is sent whole states. The solver is faster without the fields that go unused.
        let mentioned = items::words(&code);
        let is_kept = |field: &str| form == Form::Runnable || mentioned.contains(field);
        let fields = items::fields(&Type::named("State")).into_iter().map(|(name, _)| name);
        source.fields = fields.filter(|name| is_kept(name)).collect();
        for item in items::reached_by(&code, is_kept) {
            source.add(None, &item);
        }
        if is_in_macro {
            source.add_macro(block, &arguments);
        } else {
            source.lines.append(&mut block.lines);
        }
        match form {
            Form::Plain => {
                source.lines.retain(|(_, line)| !line.starts_with("#[replicated"));
                source.add(None, "fn main() {}");
            }
            Form::Runnable => {
                source.add(None, &format!("mod runner {{\n{}}}", include_str!("runner.rs")));
                source.add(None, "fn main() -> std::io::Result<()> { runner::serve::<State>() }");
            }
            Form::Expanded | Form::Listing => {}
        }
        source
    }

    fn add(&mut self, owner: Option<usize>, text: &str) {
        self.lines.extend(text.lines().map(|line| (owner, line.to_owned())));
    }

    /// Gives the arguments that a macro around the impl must take.
    fn add_impl(
        &mut self,
        programs: &[&Program],
        form: Form,
        is_in_macro: bool,
    ) -> Vec<(usize, Argument)> {
        let mut arms = Self::default();
        let mut arguments = Vec::new();
        self.add(None, "#[replicated]\nimpl State {");
        self.add(None, BUMP);
        for (position, program) in programs.iter().enumerate() {
            let mut printer = Printer::new(position, is_in_macro);
            let name = printer.function("body", &program.code);
            self.add(Some(position), &printer.functions.join("\n"));
            arguments.extend(printer.arguments.into_iter().map(|argument| (position, argument)));
            let call = format!("self.{name}({})", program.arguments.join(", "));
            let tried = if program.is_fallible { "?" } else { "" };
            arms.add(Some(position), &format!("{position} => {}({call}{tried}),", program.output));
        }
        if form == Form::Runnable {
            self.add(None, UPDATES);
        }
        let name = if form == Form::Runnable { "fn pick" } else { "pub fn run" };
        self.add(None, &format!("{name}{SIGNATURE} {{ Ok(match which {{"));
        self.lines.append(&mut arms.lines);
        self.add(None, "_ => Output::Nothing(()), }) }\n}");
        arguments
    }

    fn add_macro(&mut self, mut block: Self, arguments: &[(usize, Argument)]) {
        let names = NAMES.map(|name| format!("${CALLER}{name}:ident,")).join(" ");
        let matchers: String =
            arguments.iter().map(|(_, it)| format!(" {},", it.matcher)).collect();
        self.add(None, &format!("macro_rules! methods {{ ({names}{matchers}) => {{"));
        self.lines.append(&mut block.lines);
        self.add(None, &format!("}} }}\nmethods!({},", NAMES.join(", ")));
        for (position, argument) in arguments {
            self.add(Some(*position), &format!("{},", argument.text));
        }
        self.add(None, ");");
    }

    pub fn text(&self) -> String {
        self.lines.iter().flat_map(|(_, line)| [line, "\n"]).collect()
    }

    /// The program that a line is of. Lines count from 1.
    pub fn owner(&self, line: usize) -> Option<usize> {
        self.lines.get(line.checked_sub(1)?)?.0
    }
}

/// A program with all the items that it needs, tidied by rustfmt if that is installed.
pub fn listing(program: &Program) -> String {
    let text = Source::new(&[program], Form::Listing).text();
    let mut rustfmt = Command::new("rustfmt");
    rustfmt.args(["--edition=2024", "--config=use_small_heuristics=Max"]);
    process::run(&mut rustfmt, text.as_bytes(), Duration::from_secs(60))
        .ok()
        .filter(|finished| finished.status.is_some_and(|status| status.success()))
        .and_then(|finished| String::from_utf8(finished.output).ok())
        .unwrap_or(text)
}
