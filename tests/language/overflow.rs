//! Overflow rejects a call in every build profile. The test script runs these in release too.

use hamsaz::{Cluster, Error, InitialStateError, Int, Replicated, StartError, replicated};
use hamsaz_objects::reference::BankAccount;

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Meter {
    calls: Int,
    level: u8,
    readings: Vec<u8>,
}

#[replicated]
#[allow(deprecated, clippy::cast_abs_to_unsigned)]
impl Meter {
    pub fn apply(&mut self, operation: u8, a: u8) {
        self.calls += 1;
        self.level = match operation {
            0 => self.level + a,
            1 => a - self.level,
            2 => self.level * a,
            3 => self.level << a,
            4 => self.level.pow(u32::from(a)),
            5 => self.readings.iter().sum(),
            6 => (-(a as i8)) as u8,
            _ => (a as i8).abs() as u8,
        };
    }

    #[coordinated]
    pub fn apply_unread(&mut self, operation: u8, a: u8) {
        while self.calls < 1 {
            self.calls += 1;
        }
        self.level = match operation {
            0 => self.level + a,
            1 => a - self.level,
            2 => self.level * a,
            3 => self.level << a,
            4 => self.level.pow(u32::from(a)),
            5 => self.readings.iter().sum(),
            6 => (-(a as i8)) as u8,
            _ => (a as i8).abs() as u8,
        };
    }
}

fn nearly_full() -> Meter {
    Meter { calls: Int::ZERO, level: 200, readings: vec![200, 100] }
}

#[test]
fn every_kind_of_overflow_is_rejected_without_a_trace() {
    for operation in 0..8 {
        for call in
            [Meter::calls().apply(operation, 128), Meter::calls().apply_unread(operation, 128)]
        {
            let mut meter = nearly_full();
            let name = call.name();
            let result = meter.try_call(call);
            assert!(
                matches!(&result, Err(Error::Panic { message, .. }) if message.contains("overflow")),
                "{name} {operation}: {result:?}"
            );
            assert_eq!(meter, nearly_full());
        }
    }
}

#[tokio::test]
async fn a_replica_rejects_overflow_and_goes_on() {
    let [a, b] = Cluster::local(nearly_full()).await.unwrap();
    assert!(matches!(a.apply(0, 56).await, Err(Error::Panic { .. })));
    a.apply(0, 55).await.unwrap();
    assert_eq!(b.latest().await.unwrap().level, 255);
}

#[tokio::test]
async fn an_int_too_wide_to_rule_out_overflow_is_refused() {
    let widest = Int::from(u64::MAX) + 1;
    let mut account = BankAccount::default();
    account.try_call(BankAccount::calls().deposit(widest)).unwrap();
    assert!(matches!(
        account.try_call(BankAccount::calls().deposit(widest + 1)),
        Err(Error::Argument { .. })
    ));
    let started: Result<[_; 1], _> = Cluster::local(BankAccount { balance: widest * 17 }).await;
    assert!(matches!(started, Err(StartError::InitialState(InitialStateError::IntTooLarge))));
}
