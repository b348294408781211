//! Checks the IR. A failure is a bug in pebble, and ends it with a report that says what it was doing.

use coroner_runtime::{check, check_index, note};

use crate::ir::{Op, Program};

pub fn validate(program: &Program) {
    for function in &program.functions {
        let _note = note!("while validating `{}`", function.name);
        for local in &function.locals {
            check_index!("type index", local.ty.0, program.types.0.len(), "a local");
            check_index!("scope", local.scope, function.scopes.len(), "a local");
        }
        for (index, node) in function.nodes.iter().enumerate() {
            check_index!("type index", node.ty.0, program.types.0.len(), "an IR node");
            check_index!("scope", node.scope, function.scopes.len(), "an IR node");
            for operand in node.op.operands() {
                check_index!("operand", operand.0, index, "an IR node");
            }
            match node.op {
                Op::Local(local) => check_index!("local", local, function.locals.len(), "an IR node"),
                Op::Global(global) => check_index!("global", global, program.globals.len(), "an IR node"),
                Op::Call(callee, _) => check_index!("callee", callee, program.functions.len(), "a call"),
                Op::Assign(place, _) | Op::AddressOf(place) | Op::Field(place, _) => {
                    check!(function.nodes[place.0].op.is_place(), "node {index} needs a place");
                }
                _ => {}
            }
        }
    }
}
