//! The program as it is written. A name is the span of its text.

use crate::source::Span;

pub enum Type {
    Named(Span),
    Pointer(Box<Type>),
    Array(Box<Type>, u64, Span),
}

pub enum Item {
    Struct { name: Span, fields: Vec<(Span, Type)> },
    Enum { name: Span, values: Vec<Span> },
    Global { name: Span, ty: Type, value: Option<Expression> },
    Function(Function),
}

pub struct Function {
    pub name: Span,
    pub parameters: Vec<(Span, Type)>,
    pub is_variadic: bool,
    pub result: Option<Type>,
    /// `None` if it is external.
    pub body: Option<Block>,
}

pub struct Block {
    pub statements: Vec<(usize, Statement)>,
    /// Where the closing brace is.
    pub end: usize,
}

pub enum Statement {
    Let { name: Span, ty: Option<Type>, value: Option<Expression> },
    Assign { target: Expression, at: usize, value: Expression },
    Evaluate(Expression),
    If { condition: Expression, then: Block, otherwise: Option<Block> },
    While { condition: Expression, body: Block },
    Return(Option<Expression>),
    Break,
    Continue,
    Block(Block),
}

pub struct Expression {
    pub kind: Kind,
    pub span: Span,
    /// Where its operator is. Code that is put there lets a report point at the part that failed.
    pub at: usize,
}

pub enum Kind {
    Number(u64),
    String(String),
    Name,
    EnumValue(Span, Span),
    SizeOf(Type),
    Unary(Span, Box<Expression>),
    Binary(Box<Expression>, Span, Box<Expression>),
    Cast(Box<Expression>, Type),
    Field { base: Box<Expression>, is_through_pointer: bool, name: Span },
    Index(Box<Expression>, Box<Expression>),
    Call(Span, Vec<Expression>),
}
