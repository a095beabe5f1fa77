//! Sets up Z3's solvers, and lends them out. A new one costs more than most questions do.

use std::cell::{Cell, RefCell};
use z3::ast::Bool;
use z3::{SatResult, StatisticsValue};

const LOGIC: &str = "UFNIA";

/// Parts of the reasons that Z3 gives when something stopped it.
const CANCELLATIONS: [&str; 5] = ["cancel", "interrupt", "timeout", "memory", "memout"];

/// How to deal with quantifiers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
    /// As `Matching`, with products taken for unknown functions. Only `Impossible` then counts.
    Linearising,
    /// Instantiate them at the terms in sight. It proves most, and gives up fast.
    Matching,
    /// The same, with facts that compare sums.
    Comparing,
    /// Matching at greater length, for formulas with many cases.
    Enumerating,
    /// Also wherever a candidate model breaks them.
    ModelBuilding,
    /// There are few or none, and a model is wanted.
    Search,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Settings {
    effort: Effort,
    is_linear: bool,
    steps: Option<u32>,
}

/// A solver that is emptied and handed back when it is dropped.
///
/// One that Z3 stopped in mid-check is never used again. Z3 4.8.12 keeps parts of the formula that
/// it was preparing, also past a `pop`, and can then answer `unsat` to a satisfiable one.
pub struct Lease {
    /// After a check that was stopped, there is none until the next.
    solver: Option<z3::Solver>,
    settings: Settings,
    assertions: Vec<Bool>,
}

thread_local! {
    static IDLE: RefCell<Vec<(Settings, z3::Solver)>> = const { RefCell::new(Vec::new()) };
    static WAS_INTERRUPTED: Cell<bool> = const { Cell::new(false) };
    static OUT_OF_STEPS: Cell<usize> = const { Cell::new(0) };
}

/// How many of this thread's attempts at a proof used up their steps.
pub fn times_out_of_steps() -> usize {
    OUT_OF_STEPS.get()
}

/// Whether Z3 gave up on this thread for a reason that another run would not have.
pub fn was_interrupted() -> bool {
    WAS_INTERRUPTED.get()
}

impl Effort {
    pub(super) fn compares_sums(self) -> bool {
        matches!(self, Self::Comparing | Self::ModelBuilding | Self::Search)
    }

    /// Budgets are in Z3's own steps and never in time, so a busy machine gets the same plan.
    pub fn usual_steps(self) -> u32 {
        match self {
            Self::Linearising | Self::Matching | Self::Comparing => 200_000,
            Self::Enumerating => 3_000_000,
            Self::ModelBuilding => 300_000,
            Self::Search => 500_000,
        }
    }
}

impl Settings {
    fn step_limit(self) -> u32 {
        let steps = self.steps.unwrap_or(self.effort.usual_steps());
        // Z3's newer arithmetic copes with products, but its steps can take ten times as long.
        if self.is_linear { steps } else { steps.div_ceil(5) }
    }

    fn arithmetic(self) -> u32 {
        if self.is_linear { 2 } else { 6 }
    }

    fn builds_models(self) -> bool {
        self.effort >= Effort::ModelBuilding
    }

    /// An empty solver, which a `pop` makes empty again.
    fn lend(self) -> z3::Solver {
        let idle = IDLE.with_borrow_mut(|idle| {
            Some(idle.remove(idle.iter().position(|(of, _)| *of == self)?).1)
        });
        let solver = idle.unwrap_or_else(|| self.solver());
        solver.push();
        solver
    }

    fn solver(self) -> z3::Solver {
        let mut parameters = z3::Params::new();
        parameters.set_bool("auto_config", false);
        parameters.set_bool("mbqi", self.builds_models());
        parameters.set_u32("arith.solver", self.arithmetic());
        parameters.set_u32("rlimit", self.step_limit());
        // Otherwise Z3 takes over SIGINT during each check, through a global that threads race on.
        parameters.set_bool("ctrl_c", false);
        let solver = z3::Solver::new_for_logic(LOGIC).unwrap_or_default();
        solver.set_params(&parameters);
        solver
    }
}

impl Lease {
    pub fn new(effort: Effort, is_linear: bool, steps: Option<u32>) -> Self {
        let settings = Settings { effort, is_linear, steps };
        Self { solver: Some(settings.lend()), settings, assertions: Vec::new() }
    }

    pub fn assert(&mut self, formula: Bool) {
        if let Some(solver) = &self.solver {
            solver.assert(&formula);
        }
        self.assertions.push(formula);
    }

    /// The solver, with all the assertions in it.
    pub fn solver(&mut self) -> &z3::Solver {
        self.solver.get_or_insert_with(|| {
            let solver = self.settings.lend();
            self.assertions.iter().for_each(|formula| solver.assert(formula));
            solver
        })
    }

    /// Its settings, as commands of SMT-LIB.
    pub fn preamble(&self) -> String {
        let settings = self.settings;
        format!(
            "; effort: {:?}\n\
             (set-option :auto_config false)\n\
             (set-option :smt.mbqi {})\n\
             (set-option :smt.arith.solver {})\n\
             (set-option :rlimit {})\n\
             (set-logic {LOGIC})\n\
             (push)\n",
            settings.effort,
            settings.builds_models(),
            settings.arithmetic(),
            settings.step_limit()
        )
    }

    pub fn check_assuming(&mut self, assumptions: &[Bool]) -> SatResult {
        let step_limit = self.settings.step_limit();
        let solver = self.solver();
        let before = steps_taken(solver);
        let result = solver.check_assumptions(assumptions);
        if result != SatResult::Unknown {
            return result;
        }
        // Z3 gives the same reason for an interruption as for running out of steps.
        let is_out_of_steps = steps_taken(solver).wrapping_sub(before) >= step_limit;
        let reason = solver.get_reason_unknown().unwrap_or_default();
        let is_cancelled = CANCELLATIONS.iter().any(|sign| reason.contains(sign));
        if is_cancelled && !is_out_of_steps {
            WAS_INTERRUPTED.set(true);
        }
        if is_out_of_steps && self.settings.effort != Effort::Search {
            OUT_OF_STEPS.set(OUT_OF_STEPS.get() + 1);
        }
        if is_cancelled || is_out_of_steps {
            self.solver = None;
        }
        result
    }
}

/// The steps of all this thread's solvers, modulo 2^32.
fn steps_taken(solver: &z3::Solver) -> u32 {
    match solver.get_statistics().value("rlimit count") {
        Some(StatisticsValue::UInt(steps)) => steps,
        Some(StatisticsValue::Double(steps)) => steps as u64 as u32,
        None => 0,
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(solver) = self.solver.take() {
            solver.pop(1);
            IDLE.with_borrow_mut(|idle| idle.push((self.settings, solver)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use z3::ast::Int;

    /// A lease on the claim that `count` numbers differ, among eleven.
    fn pigeonhole(count: u32) -> Lease {
        let mut lease = Lease::new(Effort::Search, true, Some(5_000));
        let numbers: Vec<_> = (0..count).map(Int::new_const).collect();
        for (at, number) in numbers.iter().enumerate() {
            lease.assert(Bool::and(&[number.ge(0), number.le(10)]));
            numbers[..at].iter().for_each(|other| lease.assert(number.eq(other).not()));
        }
        lease
    }

    #[test]
    fn only_a_solver_that_finished_its_checks_is_lent_again() {
        assert_eq!(pigeonhole(2).check_assuming(&[]), SatResult::Sat);
        assert_eq!(IDLE.with_borrow(Vec::len), 1);
        assert_eq!(pigeonhole(12).check_assuming(&[]), SatResult::Unknown);
        assert_eq!(IDLE.with_borrow(Vec::len), 0);
        assert!(!was_interrupted());
    }

    #[test]
    fn a_lease_keeps_its_assertions_when_it_runs_out_of_steps() {
        let mut lease = pigeonhole(12);
        assert_eq!(lease.check_assuming(&[]), SatResult::Unknown);
        lease.assert(Int::new_const(0).ge(11));
        assert_eq!(lease.check_assuming(&[]), SatResult::Unsat);
    }
}
