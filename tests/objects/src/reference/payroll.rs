//! Employees in departments.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet};

#[replicated]
#[derive(Clone, Debug)]
struct Employee {
    name: String,
    department: u64,
    salary: Int,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Payroll {
    departments: BTreeSet<u64>,
    employees: BTreeMap<u64, Employee>,
}

#[replicated]
impl Payroll {
    #[invariant]
    fn records_are_complete(&self) -> bool {
        self.employees.values().all(|e| {
            !e.name.is_empty() && self.departments.contains(&e.department) && e.salary >= 0
        })
    }

    pub fn add_department(&mut self, d: u64) {
        self.departments.insert(d);
    }

    pub fn remove_department(&mut self, d: u64) {
        self.departments.remove(&d);
    }

    #[guard(!self.employees.contains_key(&e))]
    pub fn add_employee(&mut self, e: u64, name: String, d: u64, salary: Int) {
        self.employees.insert(e, Employee { name, department: d, salary });
    }

    pub fn remove_employee(&mut self, e: u64) {
        self.employees.remove(&e);
    }

    #[guard(n > 0 && self.employees.contains_key(&e))]
    pub fn increase_salary(&mut self, e: u64, n: Int) {
        self.employees.get_mut(&e).unwrap().salary += n;
    }

    #[guard(n > 0 && self.employees.contains_key(&e))]
    pub fn decrease_salary(&mut self, e: u64, n: Int) {
        if let Some(employee) = self.employees.get_mut(&e) {
            employee.salary -= n;
        }
    }
}
