//! One run of the analysis: its threads, its entry in the cache, and its dump.

use super::cache::Slot;
use crate::ir::Program;
use crate::smt::{self, Abort, budget, dump};
use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::{env, fs, thread};

/// Terms are walked by recursion.
const STACK_BYTES: usize = 256 << 20;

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
            slot: directories.cache.as_ref().map(|directory| Slot::new(directory, &content())),
            dump,
            threads: Cell::new(0),
            was_interrupted: Cell::new(false),
        }
    }

    /// The result of an earlier run. A dump needs the questions to be asked again.
    pub fn cached(&self) -> Option<Vec<u8>> {
        self.slot.as_ref().filter(|_| self.dump.is_none())?.load()
    }

    /// Keeps a result, unless an interruption may have made it worse than another run's.
    pub fn keep(&self, result: &[u8]) {
        if let Some(slot) = &self.slot
            && !self.was_interrupted.get()
        {
            slot.store(result).ok();
        }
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

/// Runs jobs on threads of their own. Each gets a large stack, and its terms end with it.
pub fn on_threads<T: Send>(
    count: usize,
    job: impl Fn(usize) -> T + Sync,
) -> Vec<Result<T, String>> {
    thread::scope(|scope| {
        let job = &job;
        let spawn = |number| {
            thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, move || job(number))
        };
        let threads: Vec<_> = (0..count).map(spawn).collect();
        let join = |thread: std::io::Result<thread::ScopedJoinHandle<'_, T>>| {
            let thread =
                thread.map_err(|why| format!("the analysis could not start a thread: {why}"))?;
            thread.join().map_err(|payload| match payload.downcast_ref::<Abort>() {
                Some(abort) => abort.to_string(),
                None => {
                    "the analysis failed on this code, which is a bug in hamsaz: please report it"
                        .to_owned()
                }
            })
        };
        threads.into_iter().map(join).collect()
    })
}
