//! Runs a program that may never end.

use std::io::{self, Read, Seek, Write};
use std::process::{Command, ExitStatus};
use std::thread;
use std::time::{Duration, Instant};

const POLL: Duration = Duration::from_millis(10);

pub struct Finished {
    /// `None` if it was stopped at the limit.
    pub status: Option<ExitStatus>,
    pub output: Vec<u8>,
    pub errors: String,
}

pub fn run(command: &mut Command, input: &[u8], limit: Duration) -> io::Result<Finished> {
    // Files, unlike pipes, need no reader while the program runs.
    let mut stdin = tempfile::tempfile()?;
    let mut stdout = tempfile::tempfile()?;
    let mut stderr = tempfile::tempfile()?;
    stdin.write_all(input)?;
    stdin.rewind()?;
    command.stdin(stdin).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?);
    let mut child = command.spawn()?;
    let start = Instant::now();
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break Some(status);
        }
        if start.elapsed() > limit {
            child.kill()?;
            child.wait()?;
            break None;
        }
        thread::sleep(POLL);
    };
    let mut finished = Finished { status, output: Vec::new(), errors: String::new() };
    stdout.rewind()?;
    stdout.read_to_end(&mut finished.output)?;
    stderr.rewind()?;
    stderr.read_to_string(&mut finished.errors)?;
    Ok(finished)
}
