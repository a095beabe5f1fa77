//! Writes a random program from a seed, by choosing rules for the type that is wanted.

mod functions;
mod holes;
mod literals;
mod patterns;
mod places;
mod scope;
mod types;

use crate::code::{Code, Part, Role};
use crate::grammar::{Hint, RULES, rules_for};
use crate::types::Type;
pub use patterns::NAMES;
use scope::Scope;

/// One seed in this many gives a program whose impl is made by `macro_rules!`.
const MACRO_PERIOD: u64 = 5;

/// How many rules that are no leaves a program may use. Small programs are cheap, and seldom panic.
const BRANCH_LIMIT: usize = 16;

/// How many rules a program may try, with those that lead nowhere.
const STEP_LIMIT: usize = 2000;

/// How many rules are tried for one value, before the rule around it is given up.
const TRIES: usize = 5;

/// How many leaves may nest. Their holes mostly have smaller types, but not all do.
const LEAF_DEPTH: i32 = 5;

/// One method of `State`, with its helpers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Program {
    /// It decides the code, and the states and arguments that the code is run on.
    pub seed: u64,
    /// All that follows the method's name.
    pub code: Code,
    pub(crate) arguments: Vec<String>,
    /// The variant of `Output` that takes its value.
    pub(crate) output: String,
    pub(crate) is_fallible: bool,
}

impl Program {
    /// The program of a seed.
    pub fn new(seed: u64) -> Self {
        Generator::new(seed).program(seed)
    }

    /// The same call of other code.
    pub fn with_code(&self, code: Code) -> Self {
        Self { code, ..self.clone() }
    }

    /// Whether it may read the clock or make a random id.
    pub fn reads_clock(&self) -> bool {
        let nodes = self.code.nodes();
        let mut parts = nodes.iter().flat_map(|(_, node)| &node.parts);
        let is_read = |text: &str| ["now", "elapsed", "new_v4"].iter().any(|it| text.contains(it));
        parts.any(|part| matches!(part, Part::Text(text) if is_read(text)))
    }

    /// Whether its impl is made by `macro_rules!`. Such programs are built apart from the others.
    pub fn is_in_macro(&self) -> bool {
        self.seed.is_multiple_of(MACRO_PERIOD)
    }
}

struct Generator {
    rng: fastrand::Rng,
    scope: Scope,
    is_in_macro: bool,
    /// By rule. Each program favours some rules, so that rare ones meet each other.
    weights: Vec<u32>,
    /// The fields of the state that it favours, so that its statements meet on them.
    focus: Vec<String>,
    /// The rules that the code uses.
    used: Vec<usize>,
    branches: usize,
    steps: usize,
    next_id: usize,
}

/// What a rule that leads nowhere must not leave behind.
struct Checkpoint {
    scope: Scope,
    used: usize,
    branches: usize,
}

impl Generator {
    fn new(seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let weights = RULES.iter().map(|rule| {
            let favour = if !rule.is_leaf && rng.u32(..8) == 0 { 6 } else { 1 };
            rule.weight * favour
        });
        Self {
            weights: weights.collect(),
            rng,
            scope: Scope::default(),
            is_in_macro: seed.is_multiple_of(MACRO_PERIOD),
            focus: Vec::new(),
            used: Vec::new(),
            branches: 0,
            steps: 0,
            next_id: 0,
        }
    }

    fn percent(&mut self, chance: u32) -> bool {
        self.rng.u32(..100) < chance
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.rng.u32(..items.len() as u32) as usize].clone()
    }

    /// Takes one of some weighted choices out of their list.
    fn draw<T>(&mut self, choices: &mut Vec<(u32, T)>) -> Option<T> {
        let total: u32 = choices.iter().map(|(weight, _)| weight).sum();
        let ticket = self.rng.u32(..total.max(1));
        let mut passed = 0;
        let position = choices.iter().position(|(weight, _)| {
            passed += weight;
            ticket < passed
        })?;
        Some(choices.swap_remove(position).1)
    }

    fn checkpoint(&self) -> Checkpoint {
        Checkpoint { scope: self.scope.clone(), used: self.used.len(), branches: self.branches }
    }

    fn restore(&mut self, checkpoint: &Checkpoint) {
        self.scope = checkpoint.scope.clone();
        self.used.truncate(checkpoint.used);
        self.branches = checkpoint.branches;
    }

    /// Code of a type, in which rules that are no leaves nest at most `depth` deep.
    fn value(&mut self, of: &Type, hint: Hint, depth: i32) -> Option<Code> {
        if depth < -LEAF_DEPTH {
            return None;
        }
        let may_branch = depth > 0 && self.branches < BRANCH_LIMIT;
        let chance = match depth.unsigned_abs() {
            _ if of.is_iterator() => 55,
            depth if of.is_ordinary() => 50 + 15 * depth,
            _ => 100,
        };
        if may_branch && self.percent(chance) {
            let branch = self.try_rules(of, hint, depth, false);
            if branch.is_some() {
                return branch;
            }
        }
        self.try_rules(of, hint, depth.min(0), true)
    }

    fn try_rules(&mut self, of: &Type, hint: Hint, depth: i32, is_leaf: bool) -> Option<Code> {
        let fitting = rules_for(of);
        let is_open = |&&rule: &&usize| RULES[rule].is_leaf == is_leaf && RULES[rule].needs <= hint;
        let mut open: Vec<_> =
            fitting.iter().filter(is_open).map(|&rule| (self.weights[rule], rule)).collect();
        let checkpoint = self.checkpoint();
        // The one leaf that always works must get its turn.
        for _ in 0..if is_leaf { open.len() } else { TRIES } {
            let rule = self.draw(&mut open).filter(|_| self.steps < STEP_LIMIT)?;
            self.steps += 1;
            self.branches += usize::from(!is_leaf);
            self.used.push(rule);
            if let Some(code) = self.apply(&RULES[rule], of, hint, depth - 1) {
                return Some(code);
            }
            self.restore(&checkpoint);
        }
        None
    }

    /// Appends statements. Their variables stay in scope.
    fn statements(&mut self, count: u32, depth: i32, parts: &mut Vec<Part>) {
        for _ in 0..count {
            if let Some(statement) = self.value(&Type::named("Statement"), Hint::None, depth) {
                parts.extend([Part::Child(statement), " ".into()]);
            }
        }
    }

    /// The inside of a block whose value is `()`.
    fn block(&mut self, depth: i32) -> Code {
        let outer = self.scope.variables.len();
        let mut parts = Vec::new();
        let count = self.pick(&[1, 1, 2]);
        self.statements(count, depth.max(1), &mut parts);
        self.use_variables(outer, &mut parts);
        self.scope.variables.truncate(outer);
        Code::new(Role::Other, parts)
    }

    /// The inside of a block with a value.
    fn body(&mut self, of: &Type, hint: Hint, count: u32, depth: i32) -> Option<Code> {
        let outer = self.scope.variables.len();
        let mark = self.scope.held.len();
        let mut parts = Vec::new();
        self.statements(count, depth.max(1), &mut parts);
        self.use_variables(outer, &mut parts);
        parts.push(Part::Child(self.value(of, hint, depth.min(2))?));
        self.scope.variables.truncate(outer);
        let escapes = self.scope.holds_temporary(mark) || self.scope.dangles(mark);
        (!escapes).then(|| Code::new(Role::Other, parts))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_always_gives_the_same_program() {
        assert_eq!(Program::new(7), Program::new(7));
        assert_ne!(Program::new(7).code, Program::new(8).code);
    }

    /// A rule with a misspelt type would fit nowhere, and test nothing.
    #[test]
    fn every_rule_can_be_used() {
        let mut counts = vec![0; RULES.len()];
        for seed in 0..10_000 {
            let mut generator = Generator::new(seed);
            // Some rules fit only within other rare ones, so all that are seldom used are favoured.
            for (weight, count) in generator.weights.iter_mut().zip(&counts) {
                *weight *= 1 + 400 / (1 + count);
            }
            generator.program(seed);
            generator.used.iter().for_each(|&rule| counts[rule] += 1);
            if !counts.contains(&0) {
                return;
            }
        }
        let unused = RULES.iter().zip(counts).filter(|(_, count)| *count == 0);
        let lines: Vec<_> = unused.map(|(rule, _)| rule.line).collect();
        panic!("never used:\n{}", lines.join("\n"));
    }
}
