//! Hands one leg a program that is subtly wrong, as a faulty compiler would, and expects a catch.

use hamsaz_generator::{Case, Code, Kind, Part, Program, Role, Toolchain, Verdict, check};

/// In most programs a fault changes nothing that a call reaches. So each round plants it in several,
/// and rounds go on until it is caught.
const PROGRAMS: usize = 6;
const ROUNDS: usize = 8;

/// Each with what a fault in it must be reported as.
const LEGS: [(&str, Kind); 3] = [
    ("the direct call", Kind::Replica),
    ("the replica", Kind::Replica),
    ("the solver", Kind::Solver),
];

/// Gives the faulty form of a node, if the fault applies to it.
type Fault = fn(&Code) -> Option<Code>;

const FAULTS: [(&str, Fault); 4] = [
    ("a comparison that is off by one", off_by_one),
    ("a dropped write", dropped_write),
    ("a name bound to the wrong place", wrong_binding),
    ("operands evaluated in the wrong order", wrong_order),
];

fn text(code: &Code) -> String {
    let part = |part: &Part| match part {
        Part::Text(text) => text.clone(),
        Part::Child(child) => text(child),
    };
    code.parts.iter().map(part).collect()
}

fn off_by_one(node: &Code) -> Option<Code> {
    let [left, Part::Text(operator), right] = &node.parts[..] else { return None };
    let swaps = [(" < ", " <= "), (" <= ", " < "), (" > ", " >= "), (" >= ", " > ")];
    let (_, other) = swaps.into_iter().find(|(written, _)| written == operator)?;
    Some(Code::new(node.role.clone(), [left.clone(), other.into(), right.clone()]))
}

fn dropped_write(node: &Code) -> Option<Code> {
    let [Part::Child(target), Part::Text(operator), ..] = &node.parts[..] else { return None };
    let is_write = node.role == Role::Statement && operator == " = ";
    (is_write && text(target).starts_with("self.")).then(|| Code::text(Role::Statement, ""))
}

/// Fields of one type stand in for two variables that a compiler confuses.
fn wrong_binding(node: &Code) -> Option<Code> {
    let is_it = matches!(node.role, Role::Place(_)) && text(node) == "self.b";
    is_it.then(|| Code::text(node.role.clone(), "self.pair.left"))
}

/// Hoists an operand that changes `self.a` over an earlier one that reads it.
fn wrong_order(node: &Code) -> Option<Code> {
    let operands = node.parts.iter().enumerate().filter_map(|(position, part)| match part {
        Part::Child(child) if matches!(child.role, Role::Value(_)) => Some((position, text(child))),
        _ => None,
    });
    let mut later =
        operands.skip_while(|(_, text)| text != "self.a" && text != "self.bump()").skip(1);
    let (position, _) = later.find(|(_, text)| text == "self.bump()")?;
    let rest = node.with(&[position], Code::text(Role::Other, "early"));
    let parts = ["{ let early = self.bump(); ".into(), Part::Child(rest), " }".into()];
    matches!(node.role, Role::Value(_)).then(|| Code::new(node.role.clone(), parts))
}

/// Plants a fault wherever it applies, as a compiler would.
fn planted(code: &Code, fault: Fault) -> Code {
    let part = |part: &Part| match part {
        Part::Child(child) => Part::Child(planted(child, fault)),
        Part::Text(_) => part.clone(),
    };
    let code = Code::new(code.role.clone(), code.parts.iter().map(part));
    fault(&code).unwrap_or(code)
}

/// How often a fault was caught in each leg.
#[derive(Clone, Copy, Default)]
struct Score {
    /// The first seed that has not been looked at.
    seed: u64,
    programs: usize,
    caught: [usize; LEGS.len()],
}

impl Score {
    /// The next program that the fault applies to, without the fault and with it.
    fn next_pair(&mut self, fault: Fault) -> [Program; 2] {
        loop {
            let sound = Program::new(self.seed);
            let faulty = sound.with_code(planted(&sound.code, fault));
            self.seed += 1;
            // Programs in a macro would need a second build.
            if faulty != sound && !sound.is_in_macro() {
                return [sound, faulty];
            }
        }
    }

    /// Takes the verdict without the fault, and then one for each leg.
    fn add(&mut self, verdicts: &[Verdict]) {
        if !matches!(verdicts[0], Verdict::Agrees(_)) {
            return;
        }
        self.programs += 1;
        for ((caught, (_, kind)), verdict) in self.caught.iter_mut().zip(LEGS).zip(&verdicts[1..]) {
            *caught += usize::from(verdict.disagreement().is_some_and(|it| it.kind == kind));
        }
    }
}

#[test]
fn each_fault_is_caught_in_each_leg() {
    let toolchain = Toolchain::find().unwrap();
    let mut scores = [Score::default(); FAULTS.len()];
    for _ in 0..ROUNDS {
        let open = (0..FAULTS.len()).filter(|&fault| scores[fault].caught.contains(&0));
        let faults: Vec<_> = open.flat_map(|fault| [fault; PROGRAMS]).collect();
        let mut programs = Vec::new();
        let mut cases = Vec::new();
        for &fault in &faults {
            let sound = Case::of(programs.len());
            let faulty = programs.len() + 1;
            programs.extend(scores[fault].next_pair(FAULTS[fault].1));
            cases.extend([
                sound,
                Case { direct: faulty, ..sound },
                Case { replica: faulty, ..sound },
                Case { solver: faulty, ..sound },
            ]);
        }
        let verdicts = check(&toolchain, &programs, &cases).unwrap();
        for (fault, verdicts) in faults.into_iter().zip(verdicts.chunks(1 + LEGS.len())) {
            scores[fault].add(verdicts);
        }
    }
    for ((fault, _), score) in FAULTS.into_iter().zip(scores) {
        for ((leg, _), caught) in LEGS.into_iter().zip(score.caught) {
            println!("{fault}, in {leg}: caught in {caught} of {} programs", score.programs);
            assert!(caught > 0, "{fault} is not caught in {leg}");
        }
    }
}
