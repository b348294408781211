//! Statements and scopes.

use super::Checker;
use crate::Result;
use crate::ir::{Function, Local, Node, NodeId, Op};
use crate::source::Span;
use crate::syntax::{Block, Statement};
use crate::types::{TypeId, Types};

impl Checker {
    pub(super) fn function(&mut self) -> &mut Function {
        &mut self.program.functions[self.current]
    }

    pub(super) fn node(&self, id: NodeId) -> &Node {
        &self.program.functions[self.current].nodes[id.0]
    }

    pub(super) fn add(&mut self, op: Op, ty: TypeId, at: usize, span: Span) -> NodeId {
        let scope = self.scope;
        self.function().nodes.push(Node { op, ty, at, span, scope });
        NodeId(self.function().nodes.len() - 1)
    }

    fn add_statement(&mut self, op: Op, at: usize) -> NodeId {
        self.add(op, Types::VOID, at, Span::default())
    }

    pub(super) fn body(&mut self, index: usize, body: &Block) -> Result<()> {
        (self.current, self.scope) = (index, 0);
        self.visible = (0..self.function().parameter_count).collect();
        let block = self.block(body)?;
        let Function { result, ref name, .. } = self.program.functions[index];
        self.require(
            result == Types::VOID || self.returns(block),
            body.end,
            format_args!("`{name}` may end without a value"),
        )
    }

    fn returns(&self, id: NodeId) -> bool {
        match self.node(id).op {
            Op::Return(_) => true,
            Op::Block(ref statements) => statements.iter().any(|&statement| self.returns(statement)),
            Op::If(_, then, Some(otherwise)) => self.returns(then) && self.returns(otherwise),
            _ => false,
        }
    }

    /// Its node is at the closing brace, and in the innermost scope there.
    fn block(&mut self, block: &Block) -> Result<NodeId> {
        let (scope, visible) = (self.scope, self.visible.len());
        let statements =
            block.statements.iter().map(|(at, statement)| self.statement(*at, statement)).collect::<Result<_>>()?;
        let node = self.add_statement(Op::Block(statements), block.end);
        self.scope = scope;
        self.visible.truncate(visible);
        Ok(node)
    }

    fn statement(&mut self, at: usize, statement: &Statement) -> Result<NodeId> {
        let op = match statement {
            Statement::Let { name, ty, value } => {
                let ty = ty.as_ref().map(|ty| self.resolve(ty)).transpose()?;
                let value = value
                    .as_ref()
                    .map(
                        |value| if let Some(ty) = ty { self.value_of_type(value, ty) } else { self.value(value, None) },
                    )
                    .transpose()?;
                let Some(ty) = ty.or(value.map(|value| self.node(value).ty)) else {
                    return self.fail(at, "this needs a type or a value");
                };
                let index = self.function().locals.len();
                let place = self.add(Op::Local(index), ty, name.start, *name);
                let node = self.add_statement(Op::Assign(place, value), name.start);
                // The variable's scope starts after it has its value, so that no debugger shows it before.
                let (parent, scope) = (self.scope, self.function().scopes.len());
                let local = Local { name: self.text(*name), at: name.start, ty, scope, is_address_taken: false };
                self.function().scopes.push(parent);
                self.function().locals.push(local);
                self.scope = scope;
                self.visible.push(index);
                return Ok(node);
            }
            Statement::Assign { target, at, value } => {
                let place = self.place(target)?;
                let value = self.value_of_type(value, self.node(place).ty)?;
                return Ok(self.add_statement(Op::Assign(place, Some(value)), *at));
            }
            Statement::Evaluate(expression) => return self.expression(expression, None),
            Statement::Block(block) => return self.block(block),
            Statement::If { condition, then, otherwise } => Op::If(
                self.value_of_type(condition, Types::BOOL)?,
                self.block(then)?,
                otherwise.as_ref().map(|block| self.block(block)).transpose()?,
            ),
            Statement::While { condition, body } => {
                let condition = self.value_of_type(condition, Types::BOOL)?;
                self.loop_depth += 1;
                let body = self.block(body)?;
                self.loop_depth -= 1;
                Op::While(condition, body)
            }
            Statement::Return(value) => {
                let result = self.function().result;
                self.require(value.is_some() || result == Types::VOID, at, "this needs a value")?;
                Op::Return(value.as_ref().map(|value| self.value_of_type(value, result)).transpose()?)
            }
            Statement::Break | Statement::Continue => {
                self.require(self.loop_depth > 0, at, "this is not in a loop")?;
                if matches!(statement, Statement::Break) { Op::Break } else { Op::Continue }
            }
        };
        Ok(self.add_statement(op, at))
    }
}
