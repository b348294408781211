//! The program with names resolved and types known. Nodes refer to each other by index.

use crate::source::{Source, Span};
use crate::types::{TypeId, Types};

pub struct Program {
    pub source: Source,
    pub types: Types,
    pub globals: Vec<Global>,
    pub functions: Vec<Function>,
}

pub struct Global {
    pub name: String,
    pub at: usize,
    pub ty: TypeId,
    pub value: i64,
}

pub struct Function {
    pub name: String,
    pub at: usize,
    pub result: TypeId,
    pub is_variadic: bool,
    /// The parameters come first.
    pub locals: Vec<Local>,
    pub parameter_count: usize,
    /// The parent of each scope. The first is the function, and each `let` starts another.
    pub scopes: Vec<usize>,
    /// Each comes after those that it uses, so the last is the body. An external function has none.
    pub nodes: Vec<Node>,
}

pub struct Local {
    pub name: String,
    pub at: usize,
    pub ty: TypeId,
    pub scope: usize,
    pub is_address_taken: bool,
}

#[derive(Clone, Copy)]
pub struct NodeId(pub usize);

pub struct Node {
    pub op: Op,
    pub ty: TypeId,
    pub at: usize,
    pub span: Span,
    pub scope: usize,
}

pub enum Op {
    // Places. Using one as a value loads it.
    Local(usize),
    Global(usize),
    Dereference(NodeId),
    Field(NodeId, u64),
    /// Of an array, or of what a pointer points to.
    Index(NodeId, NodeId),

    Constant(i64),
    String(String),
    AddressOf(NodeId),
    Unary(char, NodeId),
    Binary(String, NodeId, NodeId),
    Cast(NodeId),
    Call(usize, Vec<NodeId>),
    FrameAddress(u64),
    ReturnAddress(u64),
    Assert(NodeId),

    /// Without a value, the place is cleared.
    Assign(NodeId, Option<NodeId>),
    Block(Vec<NodeId>),
    If(NodeId, NodeId, Option<NodeId>),
    While(NodeId, NodeId),
    Return(Option<NodeId>),
    Break,
    Continue,
}

impl Op {
    pub fn is_place(&self) -> bool {
        matches!(self, Self::Local(_) | Self::Global(_) | Self::Dereference(_) | Self::Field(..) | Self::Index(..))
    }

    pub fn operands(&self) -> Vec<NodeId> {
        match *self {
            Self::Dereference(one)
            | Self::Field(one, _)
            | Self::AddressOf(one)
            | Self::Unary(_, one)
            | Self::Cast(one)
            | Self::Assert(one) => vec![one],
            Self::Index(first, second) | Self::Binary(_, first, second) | Self::While(first, second) => {
                vec![first, second]
            }
            Self::Call(_, ref all) | Self::Block(ref all) => all.clone(),
            Self::Assign(target, value) => [target].into_iter().chain(value).collect(),
            Self::If(condition, then, otherwise) => [condition, then].into_iter().chain(otherwise).collect(),
            Self::Return(value) => value.into_iter().collect(),
            _ => Vec::new(),
        }
    }
}

impl Function {
    pub fn is_external(&self) -> bool {
        self.nodes.is_empty()
    }
}
