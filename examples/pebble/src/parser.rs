//! Recursive descent, from tokens to syntax.

use crate::Result;
use crate::lexer::{self, Token};
use crate::source::{Source, Span};
use crate::syntax::*;

/// Every later pass recurses as deep as this one.
const MAX_DEPTH: usize = 256;
/// From the loosest to the tightest.
const PRECEDENCE: [&[&str]; 9] = [
    &["||"],
    &["&&"],
    &["==", "!=", "<", "<=", ">", ">="],
    &["|"],
    &["^"],
    &["&"],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

struct Parser<'a> {
    source: &'a Source,
    tokens: &'a [Token],
    next: usize,
    depth: usize,
}

pub fn parse(source: &Source, tokens: &[Token]) -> Result<Vec<Item>> {
    let (mut parser, mut items) = (Parser { source, tokens, next: 0, depth: 0 }, Vec::new());
    while parser.peek().kind != lexer::Kind::End {
        items.push(parser.item()?);
    }
    Ok(items)
}

impl Parser<'_> {
    fn peek(&self) -> &Token {
        &self.tokens[self.next]
    }

    fn take(&mut self, text: &str) -> Option<Span> {
        let span = self.peek().span;
        (self.source.slice(span) == text).then(|| self.next += 1).map(|()| span)
    }

    fn expected<T>(&self, what: &str) -> Result<T> {
        self.source.fail(self.peek().span.start, format_args!("expected {what}"))
    }

    fn expect(&mut self, text: &str) -> Result<Span> {
        self.take(text).map_or_else(|| self.expected(&format!("`{text}`")), Ok)
    }

    fn name(&mut self) -> Result<Span> {
        let Token { kind: lexer::Kind::Word, span } = *self.peek() else { return self.expected("a name") };
        self.next += 1;
        Ok(span)
    }

    /// What `parse` gives, if `text` comes next.
    fn after<T>(&mut self, text: &str, parse: fn(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.take(text).map(|_| parse(self)).transpose()
    }

    fn list<T>(&mut self, [open, close]: [&str; 2], mut parse: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect(open)?;
        let mut items = Vec::new();
        while self.take(close).is_none() {
            items.push(parse(self)?);
            if self.take(",").is_none() {
                return self.expect(close).map(|_| items);
            }
        }
        Ok(items)
    }

    fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH { self.expected("less nesting") } else { Ok(()) }
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        self.deepen().and_then(|()| parse(self)).inspect(|_| self.depth = depth)
    }

    fn item(&mut self) -> Result<Item> {
        if let Some(name) = self.after("struct", Self::name)? {
            Ok(Item::Struct { name, fields: self.list(["{", "}"], Self::typed_name)? })
        } else if let Some(name) = self.after("enum", Self::name)? {
            Ok(Item::Enum { name, values: self.list(["{", "}"], Self::name)? })
        } else if let Some((name, ty)) = self.after("let", Self::typed_name)? {
            let value = self.after("=", Self::expression)?;
            self.expect(";").map(|_| Item::Global { name, ty, value })
        } else {
            self.function().map(Item::Function)
        }
    }

    fn function(&mut self) -> Result<Function> {
        let (is_external, mut is_variadic) = (self.take("extern").is_some(), false);
        let Some(name) = self.after("fn", Self::name)? else { return self.expected("`fn`, `struct`, `enum` or `let`") };
        let parameters = self.list(["(", ")"], |parser| match parser.peek().kind {
            _ if is_variadic => parser.expected("`)`"),
            lexer::Kind::Symbol if is_external => parser.expect("...").map(|_| is_variadic = true).map(|()| None),
            _ => parser.typed_name().map(Some),
        })?;
        let result = self.after("->", Self::ty)?;
        let body = if is_external { self.expect(";").map(|_| None)? } else { Some(self.block()?) };
        Ok(Function { name, parameters: parameters.into_iter().flatten().collect(), is_variadic, result, body })
    }

    fn typed_name(&mut self) -> Result<(Span, Type)> {
        Ok((self.name()?, self.expect(":").and_then(|_| self.ty())?))
    }

    fn ty(&mut self) -> Result<Type> {
        if self.take("*").is_some() {
            return Ok(Type::Pointer(self.nested(Self::ty)?.into()));
        }
        let Some(open) = self.take("[") else { return self.name().map(Type::Named) };
        let element = self.nested(Self::ty)?;
        self.expect(";")?;
        let lexer::Kind::Number(length) = self.peek().kind else { return self.expected("a length") };
        self.next += 1;
        self.expect("]").map(|_| Type::Array(element.into(), length, open))
    }

    fn block(&mut self) -> Result<Block> {
        self.expect("{")?;
        let mut statements = Vec::new();
        loop {
            if let Some(close) = self.take("}") {
                return Ok(Block { statements, end: close.start });
            }
            statements.push((self.peek().span.start, self.nested(Self::statement)?));
        }
    }

    fn statement(&mut self) -> Result<Statement> {
        let statement = if let Some(condition) = self.after("if", Self::expression)? {
            return Ok(Statement::If {
                condition,
                then: self.block()?,
                otherwise: self.after("else", Self::otherwise)?,
            });
        } else if let Some(condition) = self.after("while", Self::expression)? {
            return Ok(Statement::While { condition, body: self.block()? });
        } else if self.source.slice(self.peek().span) == "{" {
            return self.block().map(Statement::Block);
        } else if let Some(name) = self.after("let", Self::name)? {
            Statement::Let { name, ty: self.after(":", Self::ty)?, value: self.after("=", Self::expression)? }
        } else if self.take("return").is_some() {
            Statement::Return((self.source.slice(self.peek().span) != ";").then(|| self.expression()).transpose()?)
        } else if self.take("break").is_some() {
            Statement::Break
        } else if self.take("continue").is_some() {
            Statement::Continue
        } else {
            let target = self.expression()?;
            match self.take("=") {
                Some(sign) => Statement::Assign { target, at: sign.start, value: self.expression()? },
                None => Statement::Evaluate(target),
            }
        };
        self.expect(";").map(|_| statement)
    }

    fn otherwise(&mut self) -> Result<Block> {
        let start = self.peek().span;
        if self.source.slice(start) != "if" {
            return self.block();
        }
        let statements = vec![(start.start, self.nested(Self::statement)?)];
        Ok(Block { statements, end: self.tokens[self.next - 1].span.start })
    }

    /// An expression that ends with the last token taken.
    fn finish(&self, kind: Kind, start: usize, at: usize) -> Expression {
        Expression { kind, span: Span { start, end: self.tokens[self.next - 1].span.end }, at }
    }

    fn expression(&mut self) -> Result<Expression> {
        self.nested(|parser| parser.binary(0))
    }

    fn binary(&mut self, level: usize) -> Result<Expression> {
        let (start, mut left) = (self.peek().span.start, self.unary()?);
        loop {
            let operator = self.peek().span;
            let found = PRECEDENCE.iter().position(|operators| operators.contains(&self.source.slice(operator)));
            let kind = if let Some(ty) = self.after("as", Self::ty)? {
                Kind::Cast(left.into(), ty)
            } else if let Some(found) = found.filter(|&found| found >= level) {
                self.next += 1;
                Kind::Binary(left.into(), operator, self.nested(|parser| parser.binary(found + 1))?.into())
            } else {
                return Ok(left);
            };
            self.deepen()?;
            left = self.finish(kind, start, operator.start);
        }
    }

    fn unary(&mut self) -> Result<Expression> {
        if let Some(operator) = ["-", "!", "~", "*", "&"].into_iter().find_map(|operator| self.take(operator)) {
            let operand = self.nested(Self::unary)?;
            return Ok(self.finish(Kind::Unary(operator, operand.into()), operator.start, operator.start));
        }
        let (start, mut base) = (self.peek().span.start, self.primary()?);
        loop {
            let operator = self.peek().span;
            let kind = if self.take(".").or_else(|| self.take("->")).is_some() {
                Kind::Field {
                    base: base.into(),
                    is_through_pointer: self.source.slice(operator) == "->",
                    name: self.name()?,
                }
            } else if let Some(index) = self.after("[", Self::expression)? {
                self.expect("]").map(|_| Kind::Index(base.into(), index.into()))?
            } else {
                return Ok(base);
            };
            self.deepen()?;
            base = self.finish(kind, start, operator.start);
        }
    }

    fn primary(&mut self) -> Result<Expression> {
        if let Some(inner) = self.after("(", Self::expression)? {
            return self.expect(")").map(|_| inner);
        }
        let Token { kind, span } = self.peek().clone();
        if matches!(kind, lexer::Kind::Symbol | lexer::Kind::End) {
            return self.expected("an expression");
        }
        self.next += 1;
        let kind = match (kind, self.source.slice(span), self.source.slice(self.peek().span)) {
            (lexer::Kind::Number(value), ..) => Kind::Number(value),
            (lexer::Kind::String(text), ..) => Kind::String(text),
            (_, "sizeof", _) => {
                let ty = self.expect("(").and_then(|_| self.ty())?;
                self.expect(")").map(|_| Kind::SizeOf(ty))?
            }
            (.., "(") => Kind::Call(span, self.list(["(", ")"], Self::expression)?),
            (.., "::") => Kind::EnumValue(span, self.expect("::").and_then(|_| self.name())?),
            _ => Kind::Name,
        };
        Ok(self.finish(kind, span.start, span.start))
    }
}
