//! Sets up Z3's solvers, and lends them out. A new one costs more than most questions do.

use std::cell::RefCell;
use std::rc::Rc;

/// How to deal with quantifiers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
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
pub struct Lease {
    solver: Rc<z3::Solver>,
    settings: Settings,
}

thread_local! {
    static IDLE: RefCell<Vec<(Settings, Rc<z3::Solver>)>> = const { RefCell::new(Vec::new()) };
}

impl Settings {
    fn solver(self) -> z3::Solver {
        // Budgets are in Z3's own steps and never in time, so a busy machine gets the same plan.
        let steps = self.steps.unwrap_or(match self.effort {
            Effort::Matching | Effort::Comparing => 200_000,
            Effort::Enumerating => 3_000_000,
            Effort::ModelBuilding => 300_000,
            Effort::Search => 500_000,
        });
        // Z3's newer arithmetic copes with products, but its steps can take ten times as long.
        let (arithmetic, steps) = if self.is_linear { (2, steps) } else { (6, steps.div_ceil(5)) };
        let mut parameters = z3::Params::new();
        parameters.set_bool("auto_config", false);
        parameters.set_bool("mbqi", self.effort >= Effort::ModelBuilding);
        parameters.set_u32("arith.solver", arithmetic);
        parameters.set_u32("rlimit", steps);
        let solver = z3::Solver::new_for_logic("UFNIA").unwrap_or_default();
        solver.set_params(&parameters);
        solver
    }
}

impl Lease {
    pub fn new(effort: Effort, is_linear: bool, steps: Option<u32>) -> Self {
        let settings = Settings { effort, is_linear, steps };
        let idle = IDLE.with_borrow_mut(|idle| {
            Some(idle.remove(idle.iter().position(|(of, _)| *of == settings)?).1)
        });
        let solver = idle.unwrap_or_else(|| Rc::new(settings.solver()));
        solver.push();
        Self { solver, settings }
    }
}

impl std::ops::Deref for Lease {
    type Target = z3::Solver;

    fn deref(&self) -> &z3::Solver {
        &self.solver
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.solver.pop(1);
        IDLE.with_borrow_mut(|idle| idle.push((self.settings, self.solver.clone())));
    }
}
