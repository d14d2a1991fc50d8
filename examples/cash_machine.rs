//! The bank behind `cash_machine.ccs`. The dialect is detected, and its methods are host functions.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use pivm::Vm;

struct Account {
    pin: i64,
    balance: i64,
}

#[derive(Clone)]
struct Bank(Arc<Mutex<HashMap<i64, Account>>>);

impl Bank {
    /// An account that does not exist answers `false` or 0.
    fn with<T: Default>(&self, number: i64, visit: impl FnOnce(&mut Account) -> T) -> T {
        self.0.lock().unwrap().get_mut(&number).map(visit).unwrap_or_default()
    }
}

fn withdraw(account: &mut Account, sum: i64) -> bool {
    let covered = (0..=account.balance).contains(&sum);
    if covered {
        account.balance -= sum;
    }
    covered
}

pub fn main() -> pivm::Result<()> {
    let module = pivm::compile("cash_machine.ccs", include_str!("cash_machine.ccs"))?;
    let bank = Bank(Arc::new(Mutex::new(HashMap::from([(1001, Account { pin: 1234, balance: 130 })]))));
    let (guard, teller) = (bank.clone(), bank.clone());
    let vm = Vm::builder()
        .function("Verify", move |number: i64, pin: i64| guard.with(number, |account| account.pin == pin))
        .function("Withdraw", move |number: i64, sum: i64| teller.with(number, |it| withdraw(it, sum)))
        .function("Balance", move |number: i64| bank.with(number, |account| account.balance))
        .start(&module)?;
    vm.wait().into_result()
}
