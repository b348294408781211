//! Expressions in the syntax that C, C++ and Rust share, read from source text and evaluated in a frame.

mod assign;
mod calculate;
mod convert;
mod evaluate;
mod lexer;
mod names;
mod parser;
mod term;

use std::ops::Range;

pub use assign::Change;
pub(crate) use evaluate::Operand;
pub(crate) use lexer::{Token, tokenize};
pub use names::Slot;
pub(crate) use parser::parse_all;
pub use term::Term;
pub(crate) use term::{Inner, Ty};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Expression {
    /// Where it stands in the text.
    pub span: Range<usize>,
    pub kind: Kind,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Kind {
    /// Possibly qualified with `::`.
    Name(String),
    Number(u64),
    /// A string, a floating-point number, or `sizeof`: it touches no memory of interest.
    Opaque,
    Group(Box<Expression>),
    Member {
        object: Box<Expression>,
        name: String,
        is_arrow: bool,
    },
    Index {
        array: Box<Expression>,
        index: Box<Expression>,
    },
    Call {
        callee: Box<Expression>,
        arguments: Vec<Expression>,
    },
    /// A prefix operator, or `++` or `--` on either side.
    Unary(&'static str, Box<Expression>),
    Binary(&'static str, Box<Expression>, Box<Expression>),
    /// `a ? b : c`
    Conditional(Box<[Expression; 3]>),
    Cast {
        /// The last word of the type, and all of them.
        type_name: String,
        spelling: String,
        pointers: u8,
        operand: Box<Expression>,
    },
}

impl Expression {
    pub fn children(&self) -> Vec<&Self> {
        match &self.kind {
            Kind::Name(_) | Kind::Number(_) | Kind::Opaque => Vec::new(),
            Kind::Group(inner)
            | Kind::Member { object: inner, .. }
            | Kind::Unary(_, inner)
            | Kind::Cast { operand: inner, .. } => vec![inner],
            Kind::Index { array: left, index: right } | Kind::Binary(_, left, right) => {
                vec![left, right]
            }
            Kind::Conditional(parts) => parts.iter().collect(),
            Kind::Call { callee, arguments } => [&**callee].into_iter().chain(arguments).collect(),
        }
    }

    /// This expression and all inside it.
    pub fn descendants(&self) -> Vec<&Self> {
        [self].into_iter().chain(self.children().into_iter().flat_map(Self::descendants)).collect()
    }

    pub fn without_groups(&self) -> &Self {
        match &self.kind {
            Kind::Group(inner) => inner.without_groups(),
            _ => self,
        }
    }

    /// What is left without parentheses, casts and increments, none of which is to blame for a value.
    pub fn bare(&self) -> &Self {
        match &self.kind {
            Kind::Group(inner) | Kind::Cast { operand: inner, .. } | Kind::Unary("++" | "--", inner) => inner.bare(),
            _ => self,
        }
    }
}
