//! Harmless edits leave a plan as it was, and harmful ones that look alike do not.

use crate::evaluator::{object, plan};
use hamsaz::{Plan, Replicated, Samples, replicated};
use std::collections::BTreeMap;

fn plan_of(fields: &str, methods: &str) -> Plan {
    Plan::new(plan(&object(fields, methods)).unwrap())
}

/// A shop whose `order` has this body.
fn shop(order: &str) -> Plan {
    let methods = format!(
        "#[invariant] fn covered(&self) -> bool {{ self.stock.values().all(|left| *left >= 0) }}
         #[invariant] fn solvent(&self) -> bool {{ self.till >= 0 }}
         pub fn restock(&mut self, item: u8, n: u32) {{ *self.stock.get_mut(&item).unwrap() += Int::from(n); }}
         pub fn order(&mut self, lines: Vec<(u8, u32)>) -> Result<(), u8> {{ {order} Ok(()) }}
         fn take(&mut self, item: u8, n: u32) -> Result<(), u8> {{
             let left = self.stock.get_mut(&item).ok_or(item)?;
             if *left < Int::from(n) {{ return Err(item); }}
             *left -= Int::from(n);
             Ok(())
         }}"
    );
    plan_of("stock: BTreeMap<u8, Int>, prices: BTreeMap<u8, u32>, till: Int", &methods)
}

#[test]
fn the_body_of_a_loop_may_move_into_a_helper() {
    assert!(shop("for (item, n) in lines { self.take(item, n)?; }").is_free("restock"));
    // Here a line that does not fit is passed over, so a restock changes what is taken.
    let lenient = shop("for (item, n) in lines { self.take(item, n).ok(); }");
    assert!(lenient.conflicts("order", "restock"));
}

#[test]
fn a_loop_may_add_up_prices() {
    let with_total = |each: &str| {
        shop(&format!(
            "let mut total = Int::ZERO;
             for (item, n) in lines {{ self.take(item, n)?; total += {each} * Int::from(n); }}
             self.till += total;"
        ))
    };
    assert!(with_total("Int::from(self.prices[&item])").is_free("restock"));
    assert!(with_total("self.stock[&item].min(Int::from(9))").conflicts("order", "restock"));
}

#[test]
fn a_sum_invariant_keeps_the_keys() {
    let with_total = |invariant: &str| {
        let methods = format!(
            "#[invariant] fn adds_up(&self) -> bool {{ {invariant} }}
             pub fn pay_out(&mut self, id: u8, n: u64) {{
                 *self.balances.get_mut(&id).unwrap() -= n;
                 self.total -= n;
             }}"
        );
        plan_of("balances: HashMap<u8, u64>, total: u64", &methods).is_keyed("pay_out", "pay_out")
    };
    assert!(with_total("self.balances.values().sum::<u64>() == self.total"));
    assert!(!with_total("self.balances.values().all(|it| *it <= self.total)"));
}

#[test]
fn an_update_may_return_the_list_of_what_it_removed() {
    let returning = |test: &str| {
        let update = format!(
            "pub fn leave(&mut self, user: u8) -> Vec<u8> {{
                 let mut left = Vec::new();
                 for (room, users) in self.rooms.iter_mut() {{
                     for other in users.iter() {{ if {test} {{ left.push(*room); }} }}
                     users.retain(|other| *other != user);
                 }}
                 left
             }}"
        );
        plan_of("rooms: BTreeMap<u8, Vec<u8>>", &update).is_keyed("leave", "leave")
    };
    assert!(returning("*other == user"));
    assert!(!returning("*other == self.low"));
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Ledger {
    balances: BTreeMap<[u8; 32], u64>,
    supply: u64,
    last: Option<[u8; 32]>,
}

#[replicated]
impl Ledger {
    #[invariant]
    fn adds_up(&self) -> bool {
        self.balances.values().sum::<u64>() == self.supply
    }

    pub fn pay(&mut self, from: [u8; 32], to: [u8; 32], amount: u64) {
        *self.balances.get_mut(&from).unwrap() -= amount;
        *self.balances.entry(to).or_default() += amount;
    }

    #[guard(id != [0; 32] && id[0] == 0)]
    pub fn mark(&mut self, id: [u8; 32]) {
        self.last = self.last.max(Some(id));
    }
}

#[test]
fn an_id_may_be_a_long_array_of_bytes() {
    let plan = Ledger::plan();
    assert!(plan.is_keyed("pay", "pay") && plan.is_free("mark"), "{plan:#}");
    assert_eq!(hamsaz::verify::<Ledger>(&Samples::new()).witnesses, 2);
}

#[test]
fn the_bytes_of_such_an_id_are_still_exact() {
    let can_hold = |steps: &str| {
        let body = format!("let mut copy = id; if {{ {steps} }} {{ self.low = n; }}");
        let update = format!("pub fn call(&mut self, id: [u8; 12], n: u8) {{ {body} }}");
        !plan(&object("ids: BTreeSet<[u8; 12]>", &update)).unwrap().conflicts.is_empty()
    };
    for possible in [
        "copy[3] = n; copy != id",
        "copy.reverse(); self.ids.contains(&copy) && !self.ids.contains(&id)",
        "copy.swap(0, 11); copy < id",
        "copy.fill(7); self.ids.contains(&copy)",
        "id[usize::from(n)] == 200",
    ] {
        assert!(can_hold(possible), "{possible}");
    }
    for impossible in
        ["id == [1; 12] && id[5] == 2", "id < [0; 12]", "copy = [9; 12]; copy < [8; 12]"]
    {
        assert!(!can_hold(impossible), "{impossible}");
    }
}
