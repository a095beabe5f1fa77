//! An escrow is accepted only with a proof.

use hamsaz::{Replicated, Samples};
use hamsaz_core::analysis::analyse;
use hamsaz_core::lower::lower_file;
use hamsaz_objects::escrow::{BoxOffice, Wallet};

/// The errors for a shop with these methods.
fn errors(methods: &str) -> String {
    let text = format!(
        "#[replicated] #[derive(Clone)]
        struct Shop {{ stock: BTreeMap<u8, Int>, orders: BTreeSet<u8>, total: Int, reserve: Int }}
        #[replicated] impl Shop {{
            #[invariant] fn holds(&self) -> bool {{
                self.total >= 0 && self.stock.values().all(|left| *left >= 0)
            }}
            {methods}
        }}"
    );
    let lowered = lower_file(&text, "Shop").unwrap();
    let refusals = lowered.object.and_then(|object| analyse(&object, None).err());
    let refusals = refusals.into_iter().flatten().map(|refusal| refusal.message);
    let errors = lowered.errors.iter().map(ToString::to_string).chain(refusals);
    errors.map(|error| format!("{error}\n")).collect()
}

const SELL: &str = "pub fn sell(&mut self, n: u8) { self.total -= Int::from(n); }";

#[test]
fn the_plan_names_an_escrow_and_keys_its_conflicts_by_the_stock_alone() {
    let plan = BoxOffice::plan().to_string();
    assert!(plan.contains("in escrow  buy when event == event'"), "{plan}");
    assert!(plan.contains("refund when event == event'"), "{plan}");
    assert!(hamsaz::verify::<BoxOffice>(&Samples::new()).spends > 10);
    assert!(hamsaz::verify::<Wallet>(&Samples::new()).spends > 10);
}

#[test]
fn a_sound_escrow_is_accepted() {
    assert_eq!(errors(&format!("#[escrow(spend = n, from = self.total)] {SELL}")), "");
    assert_eq!(errors(&format!("#[escrow(from = self.total - 5, spend = n)] {SELL}")), "");
}

#[test]
fn each_unsound_escrow_is_refused_with_its_reason() {
    let conflict = "two calls can conflict although `from` covers both\n  state:";
    for (methods, reason) in [
        (format!("#[escrow(spend = n, from = self.total + 1)] {SELL}"), conflict),
        (format!("#[escrow(spend = n / 2, from = self.total)] {SELL}"), conflict),
        (format!("#[escrow(spend = n, from = self.reserve)] {SELL}"), conflict),
        // The stock is not per key.
        (
            "#[escrow(spend = n, from = self.stock[&item])]
            pub fn sell(&mut self, item: u8, n: u8) { self.total -= Int::from(n); }"
                .into(),
            conflict,
        ),
        // The result shows the order.
        (
            "#[escrow(spend = n, from = self.total)]
            pub fn sell(&mut self, n: u8) -> Int { self.total -= Int::from(n); self.total }"
                .into(),
            conflict,
        ),
        // They also race for an order's number.
        (
            "#[escrow(spend = n, from = self.total)] #[guard(!self.orders.contains(&order))]
            pub fn sell(&mut self, order: u8, n: u8) {
                self.total -= Int::from(n);
                self.orders.insert(order);
            }"
            .into(),
            conflict,
        ),
        (
            "#[escrow(spend = n, from = self.total.min(self.reserve))]
            pub fn sell(&mut self, n: u8) { self.total -= Int::from(n); self.reserve -= 1000; }"
                .into(),
            "lowers `from` by no more than `spend`",
        ),
        (
            format!(
                "#[escrow(spend = n, from = self.total.min(self.reserve))] {SELL}
                pub fn lower(&mut self) {{ self.reserve -= 1; }}"
            ),
            "`lower` may lower `from` without conflicting",
        ),
        (
            "#[escrow(spend = n, from = self.total)]
            pub fn add(&mut self, n: u8) { self.total += Int::from(n); }"
                .into(),
            "never conflict with each other",
        ),
        (format!("#[escrow(spend = self.reserve, from = self.total)] {SELL}"), "arguments alone"),
        (
            format!(r#"#[escrow(spend = format!("{{self:?}}").len(), from = self.total)] {SELL}"#),
            "arguments alone",
        ),
        (format!("#[escrow(n)] {SELL}"), "#[escrow(spend = amount, from = self.balance)]"),
        (format!("#[escrow(spend = n, from = self.total)] #[coordinated] {SELL}"), "needs a proof"),
        (
            format!("{SELL} #[escrow(spend = 1, from = self.total)] fn look(&self) {{}}"),
            "an update",
        ),
    ] {
        let errors = errors(&methods);
        assert!(errors.contains(reason), "{methods}\n{errors}");
    }
}

#[test]
fn an_escrow_on_a_nested_type_is_refused_rather_than_ignored() {
    let text = format!(
        "#[replicated] struct Shop {{ total: Int }}
        #[replicated(nested)] impl Shop {{ #[escrow(spend = n, from = self.total)] {SELL} }}"
    );
    let errors = lower_file(&text, "Shop").unwrap().errors;
    assert!(errors[0].to_string().contains("the update that calls this method"), "{errors:?}");
}
