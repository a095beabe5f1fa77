//! Tests of what surrounds the questions: their dump, Ctrl-C, and the cache after an interruption.

use super::lowered::subject;
use super::session::Directories;
use super::{analyse, analyse_subject};
use crate::lower::{LoweredObject, lower_file};
use crate::smt::{self, Effort, Solver, Term, Verdict};
use expect_test::expect_file;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const COURSES: &str = "
    #[replicated] #[derive(Clone)]
    struct Courses { open: BTreeSet<u8>, seats: BTreeMap<u8, u8> }
    #[replicated]
    impl Courses {
        #[invariant]
        fn only_open(&self) -> bool { self.seats.keys().all(|course| self.open.contains(course)) }
        pub fn close(&mut self, course: u8) { self.open.remove(&course); }
        pub fn offer(&mut self, course: u8, seats: u8) { self.seats.insert(course, seats); }
    }";

fn lowered(source: &str, name: &str) -> LoweredObject {
    lower_file(source, name).unwrap().object.unwrap()
}

fn files(directory: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(directory).unwrap().map(|it| it.unwrap().path()).collect();
    paths.sort();
    paths
}

/// The text of each question in the dump of `COURSES`.
fn questions(dump: &Path) -> Vec<String> {
    let is_question = |path: &PathBuf| path.extension().is_some_and(|it| it == "smt2");
    let paths = files(&dump.join("Courses")).into_iter().filter(is_question);
    paths.map(|path| fs::read_to_string(path).unwrap()).collect()
}

/// Analyses `COURSES` with a dump. Gives the questions, and how many the analysis says it asked.
fn dumped(cache: Option<&Path>) -> (Vec<String>, usize) {
    let dump = tempfile::tempdir().unwrap();
    let directories =
        Directories { cache: cache.map(Path::to_owned), dump: Some(dump.path().into()) };
    let analysis = analyse_subject(&subject(&lowered(COURSES, "Courses")), &directories).unwrap();
    (questions(dump.path()), analysis.questions)
}

/// Runs one of the ignored tests below in a process of its own, where SIGINT is ignored.
fn in_own_process(test: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", "trap '' INT; exec \"$@\"", "sh"]).arg(env::current_exe().unwrap());
    command.args(["--ignored", "--exact", &format!("analysis::tests::{test}")]).env(CHILD, "1");
    command
}

/// Set in such a process. The tests that would disturb others do nothing without it.
const CHILD: &str = "HAMSAZ_TEST_CHILD";

fn assert_passes(command: &mut Command) {
    let output = command.output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && text.contains("1 passed"), "{text}");
}

/// Twelve numbers that differ, among eleven. Z3 runs out of steps on it.
fn ask_a_hard_question(steps: u32) -> Verdict {
    let numbers = Term::fresh_variables(12);
    let fits = |(at, &number): (usize, &Term)| {
        let is_new = Term::all(numbers[..at].iter().map(|&other| !number.equals(other)));
        number.between(&(0.into(), 10.into())) & is_new
    };
    let formula = Term::all(numbers.iter().enumerate().map(fits));
    Solver::with_budget(formula, Effort::Search, Some(steps)).check(Term::TRUE)
}

#[test]
fn a_question_is_dumped_in_the_names_of_the_source() {
    let (questions, _) = dumped(None);
    let is_it = |text: &&String| text.starts_with("; close and offer': Conflict, Proof\n");
    // Whether Z3 answers `sat` or `unknown` depends on its version.
    let (question, _) = questions.iter().find(is_it).unwrap().split_once("; answer").unwrap();
    expect_file!["snapshots/conflict.smt2"].assert_eq(question);
}

#[test]
fn every_question_is_dumped_and_z3_reads_it_to_the_same_answer() {
    let cache = tempfile::tempdir().unwrap();
    dumped(Some(cache.path()));
    let (questions, asked) = dumped(Some(cache.path()));
    assert_eq!(questions.len(), asked);
    let mut answers = Vec::new();
    for question in &questions {
        let (commands, rest) = question.split_once("(check-sat-assuming (").unwrap();
        let (switches, answer) = rest.trim_end().split_once("))\n; answer: ").unwrap();
        let is_setting = |line: &&str| line.starts_with("(set-") || *line == "(push)";
        let commands: Vec<_> = commands.lines().filter(|line| !is_setting(line)).collect();
        let solver = z3::Solver::new();
        solver.from_string(format!("{}\n(assert (and true {switches}))", commands.join("\n")));
        assert!(!solver.get_assertions().is_empty(), "Z3 cannot read:\n{question}");
        if answer != "unknown" {
            assert_eq!(format!("{:?}", solver.check()).to_lowercase(), answer, "{question}");
            answers.push(answer);
        }
    }
    assert!(answers.contains(&"sat") && answers.contains(&"unsat"), "{answers:?}");
}

#[test]
#[cfg(unix)]
fn the_environment_names_the_directory_of_the_dump() {
    let dump = tempfile::tempdir().unwrap();
    assert_passes(in_own_process("analyses_courses").env("HAMSAZ_DUMP_DIR", dump.path()));
    assert!(!questions(dump.path()).is_empty());
    let program = fs::read_to_string(dump.path().join("Courses/program.ir")).unwrap();
    assert!(program.contains("invariant only_open"), "{program}");
}

#[test]
#[ignore = "another test runs it in a process of its own"]
fn analyses_courses() {
    assert_eq!(analyse(&lowered(COURSES, "Courses"), None).unwrap().report.conflicts.len(), 2);
}

#[test]
#[cfg(unix)]
fn ctrl_c_does_not_reach_z3() {
    assert_passes(&mut in_own_process("asks_under_ctrl_c"));
}

#[test]
#[ignore = "another test runs it in a process of its own"]
fn asks_under_ctrl_c() {
    if env::var_os(CHILD).is_none() {
        return;
    }
    let script = format!("while kill -INT {}; do sleep 0.01; done", std::process::id());
    let mut keyboard = Command::new("sh").args(["-c", &script]).spawn().unwrap();
    let verdict = ask_a_hard_question(2_000_000);
    keyboard.kill().unwrap();
    keyboard.wait().unwrap();
    assert_eq!((verdict, smt::was_interrupted()), (Verdict::GaveUp, false));
}

#[test]
#[cfg(unix)]
fn a_result_is_not_cached_after_a_check_was_cancelled() {
    assert_passes(&mut in_own_process("analyses_under_a_timeout"));
}

#[test]
#[ignore = "another test runs it in a process of its own, as it changes Z3's global settings"]
fn analyses_under_a_timeout() {
    if env::var_os(CHILD).is_none() {
        return;
    }
    // The search for three cubes outlasts a millisecond on any machine.
    let source = "
        #[replicated] #[derive(Clone)] struct Cubes { last: i16 }
        #[replicated] impl Cubes {
            pub fn set(&mut self, x: i16, y: i16, z: i16) {
                let cube = |n: i16| i64::from(n) * i64::from(n) * i64::from(n);
                if cube(x) + cube(y) + cube(z) == 33 { self.last = x; }
            }
        }";
    let object = lowered(source, "Cubes");
    let cache = tempfile::tempdir().unwrap();
    z3::set_global_param("timeout", "1");
    assert_eq!(analyse(&object, Some(cache.path())).unwrap().report.conflicts.len(), 1);
    assert_eq!(files(cache.path()), [] as [PathBuf; 0]);
    z3::reset_all_global_params();
    analyse(&lowered(COURSES, "Courses"), Some(cache.path())).unwrap();
    assert_eq!(files(cache.path()).len(), 2);
}
