//! Keeps the code that can reach a shared name out of debt.
//!
//! A process in debt has run ahead of where the program truly is, and must not be seen there. So
//! such code settles when it is entered, and after whatever may have put it in debt.

use occrun_proto::bytecode::{Instruction, SiteId};

use super::Lowering;
use crate::ir::{Region, Statement, walk};

impl Lowering<'_> {
    /// Call it once every procedure is written.
    pub(super) fn insert_settlements(&mut self) {
        // For each procedure, whether it may return in debt.
        let mut debtors = Vec::new();
        for procedure in &mut self.output.procedures {
            let mut is_debtor = false;
            if procedure.shared {
                settle_after_debts(&mut procedure.code, &debtors);
            } else {
                walk(&procedure.code, &mut |statement| {
                    is_debtor |= debt_site(statement, &debtors).is_some();
                });
            }
            debtors.push(is_debtor);
        }
        for &id in &self.analysis.sharing.entries {
            if let Some(&function) = self.functions.get(&id) {
                self.routine = &self.program[id].name;
                let site = self.site(self.program[id].span);
                let code = &mut self.output.procedures[function.index()].code;
                code.insert(0, Statement::Do(Instruction::Settle { site }));
            }
        }
    }
}

fn settle_after_debts(region: &mut Region, debtors: &[bool]) {
    for mut statement in std::mem::take(region) {
        (statement.regions_mut()).for_each(|inner| settle_after_debts(inner, debtors));
        let settle = debt_site(&statement, debtors).map(|site| Instruction::Settle { site });
        region.push(statement);
        region.extend(settle.map(Statement::Do));
    }
}

/// The site of a statement that may leave its process in debt. The items of one message are
/// evaluated before any is sent, so only the last counts.
fn debt_site(statement: &Statement, debtors: &[bool]) -> Option<SiteId> {
    use Instruction as I;
    match *statement {
        Statement::Do(I::Output { more, site, .. } | I::OutputBytes { more, site, .. }) => {
            (!more).then_some(site)
        }
        Statement::Do(I::Input { hold, site, .. } | I::InputBytes { hold, site, .. }) => {
            (!hold).then_some(site)
        }
        Statement::Do(I::Call { function, site, .. }) => debtors[function.index()].then_some(site),
        _ => None,
    }
}
