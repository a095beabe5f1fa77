//! One run of the analysis: its threads, its entry in the cache, and its dump.

use super::cache::Slot;
use crate::ir::{Program, Refusal};
use crate::smt::{self, Abort, budget, dump};
use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, fs, thread};

/// Terms are walked by recursion.
const STACK_BYTES: usize = 256 << 20;

/// The most jobs that run at once. Each may take a few hundred megabytes.
const WORKER_LIMIT: usize = 8;

/// Names a directory for the IR and for every question.
const DUMP_VARIABLE: &str = "HAMSAZ_DUMP_DIR";

/// Where a run keeps things.
#[derive(Clone, Default)]
pub struct Directories {
    pub cache: Option<PathBuf>,
    pub dump: Option<PathBuf>,
}

impl Directories {
    /// This cache, and the dump that the environment asks for.
    pub fn with_cache(cache: Option<&Path>) -> Self {
        let dump = env::var_os(DUMP_VARIABLE).filter(|path| !path.is_empty());
        Self { cache: cache.map(Path::to_owned), dump: dump.map(PathBuf::from) }
    }
}

pub struct Session {
    name: String,
    cache: Option<PathBuf>,
    slot: Option<Slot>,
    /// The directory of this run's own dump.
    dump: Option<PathBuf>,
    threads: Cell<usize>,
    was_interrupted: Cell<bool>,
}

impl Session {
    /// `content` gives all that the result depends on.
    pub fn new(
        name: &str,
        program: &Program,
        directories: &Directories,
        content: impl FnOnce() -> String,
    ) -> Self {
        let dump = directories.dump.as_ref().map(|root| root.join(name));
        // Like the cache, a dump that cannot be written does not fail the build.
        if let Some(directory) = &dump {
            fs::create_dir_all(directory).ok();
            fs::write(directory.join("program.ir"), program.to_string()).ok();
        }
        Self {
            name: name.to_owned(),
            cache: directories.cache.clone(),
            slot: directories.cache.as_ref().map(|directory| Slot::new(directory, &content())),
            dump,
            threads: Cell::new(0),
            was_interrupted: Cell::new(false),
        }
    }

    /// The result of an earlier run.
    pub fn cached(&self) -> Option<Vec<u8>> {
        self.load(self.slot.as_ref())
    }

    pub fn keep(&self, result: &[u8]) {
        self.store(self.slot.as_ref(), result);
    }

    /// A place in the cache that runs on other code of the same name share.
    pub fn slot_for(&self, topic: &str) -> Option<Slot> {
        Some(Slot::new(self.cache.as_ref()?, &format!("{}: {topic}", self.name)))
    }

    /// A dump needs the questions to be asked again, so it finds nothing.
    pub fn load(&self, slot: Option<&Slot>) -> Option<Vec<u8>> {
        slot.filter(|_| self.dump.is_none())?.load()
    }

    /// Keeps a result, unless an interruption may have made it worse than another run's.
    pub fn store(&self, slot: Option<&Slot>, result: &[u8]) {
        if let Some(slot) = slot.filter(|_| !self.was_interrupted.get()) {
            slot.store(result).ok();
        }
    }

    /// Runs one job that may refuse the code.
    pub fn run_one<T: Send>(
        &self,
        job: impl Fn() -> Result<T, Vec<Refusal>> + Sync,
    ) -> Result<T, Vec<Refusal>> {
        let outcome = self.run(1, |_| job()).remove(0);
        outcome.unwrap_or_else(|message| Err(vec![Refusal { site: None, message }]))
    }

    /// As [`on_threads`].
    pub fn run<T: Send>(
        &self,
        count: usize,
        job: impl Fn(usize) -> T + Sync,
    ) -> Vec<Result<T, String>> {
        let first = self.threads.replace(self.threads.get() + count);
        let directory = self.dump.as_ref();
        let watched = |number: usize| {
            if let Some(directory) = directory {
                dump::begin(directory.join((first + number).to_string()));
            }
            (job(number), smt::was_interrupted())
        };
        let noted = |(result, was_interrupted): (T, bool)| {
            self.was_interrupted.set(self.was_interrupted.get() || was_interrupted);
            result
        };
        on_threads(count, watched).into_iter().map(|outcome| outcome.map(noted)).collect()
    }
}

/// Gives the work that follows a budget of its own, and a topic in the dump.
pub fn begin_task(topic: impl FnOnce() -> String) {
    budget::renew();
    dump::set_topic(topic);
}

/// Runs each job on a thread of its own, as many at once as there are cores.
pub fn on_threads<T: Send>(
    count: usize,
    job: impl Fn(usize) -> T + Sync,
) -> Vec<Result<T, String>> {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let next = AtomicUsize::new(0);
    let work = || {
        let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let numbers = numbers.take_while(|&number| number < count);
        Vec::from_iter(numbers.map(|number| (number, on_own_thread(|| job(number)))))
    };
    let mut outcomes = thread::scope(|scope| {
        // If a helper cannot be started, this thread does its share.
        let helper = |_| thread::Builder::new().spawn_scoped(scope, work).ok();
        let helpers: Vec<_> = (1..count.min(cores).min(WORKER_LIMIT)).filter_map(helper).collect();
        let mut outcomes = work();
        for helper in helpers {
            outcomes.extend(helper.join().expect("a job panics on its own thread"));
        }
        outcomes
    });
    outcomes.sort_by_key(|&(number, _)| number);
    outcomes.into_iter().map(|(_, outcome)| outcome).collect()
}

/// The job gets a large stack, and its terms and its solver end with it.
fn on_own_thread<T: Send>(job: impl FnOnce() -> T + Send) -> Result<T, String> {
    thread::scope(|scope| {
        let thread = thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, job);
        let thread =
            thread.map_err(|why| format!("the analysis could not start a thread: {why}"))?;
        thread.join().map_err(|payload| match payload.downcast_ref::<Abort>() {
            Some(abort) => abort.to_string(),
            None => "the analysis failed on this code, which is a bug in hamsaz: please report it"
                .to_owned(),
        })
    })
}
