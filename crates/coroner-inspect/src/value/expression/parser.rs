//! Picks the expressions out of a run of statements, and passes over everything else.

use std::ops::Range;

use super::{Expression, Kind, Token};

/// Limits on nesting and on work, which keep hostile source text from exhausting the stack or time.
const MAX_DEPTH: usize = 48;
const MAX_TOKENS: usize = 600;
const MAX_STEPS: usize = 50_000;

/// Words that are followed by an expression, but are not part of it.
const KEYWORDS: &str =
    "if while for switch return else do case let mut unsafe match in throw new delete co_return break";
const TYPE_WORDS: &str = "struct union enum class const volatile mut";

fn is_among(word: &str, words: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

fn precedence(operator: &str) -> Option<u8> {
    Some(match operator {
        "*" | "/" | "%" => 12,
        "+" | "-" => 11,
        "@" => 10,
        "<<" | ">>" => 9,
        "<" | ">" | "<=" | ">=" => 8,
        "==" | "!=" => 7,
        "&" => 6,
        "^" => 5,
        "|" => 4,
        "&&" => 3,
        "||" => 2,
        _ if operator.ends_with('=') => 1,
        _ => return None,
    })
}

/// The outermost expressions among `tokens`.
pub(crate) fn parse_all(tokens: &[(Token, Range<usize>)]) -> Vec<Expression> {
    let mut parser = Parser { tokens: &tokens[..tokens.len().min(MAX_TOKENS)], position: 0, depth: 0, steps: 0 };
    let mut found = Vec::new();
    while let Some(token) = parser.peek() {
        let start = parser.position;
        // In `if (a) *p = 0`, the parentheses are neither a cast nor a factor.
        let opens_condition =
            matches!(token, Token::Word("if" | "while" | "for")) && parser.peek_at(1) == Some(Token::Operator("("));
        match parser.binary(0) {
            Some(expression) => found.push(expression),
            None => parser.position = start + 1 + usize::from(opens_condition),
        }
    }
    found
}

/// One expression and nothing else.
pub(super) fn parse_whole(text: &str) -> Result<Expression, String> {
    let tokens = super::tokenize(text);
    if tokens.len() > MAX_TOKENS {
        return Err(format!("an expression is limited to {MAX_TOKENS} tokens"));
    }
    let mut parser = Parser { tokens: &tokens, position: 0, depth: 0, steps: 0 };
    match (parser.binary(0), tokens.get(parser.position)) {
        (Some(expression), None) => Ok(expression),
        (_, Some((_, span))) => Err(format!("the expression is not understood from `{}`", &text[span.start..])),
        (None, None) => Err("an expression is needed".into()),
    }
}

struct Parser<'a, 't> {
    tokens: &'a [(Token<'t>, Range<usize>)],
    position: usize,
    depth: usize,
    steps: usize,
}

impl<'t> Parser<'_, 't> {
    fn peek_at(&self, ahead: usize) -> Option<Token<'t>> {
        self.tokens.get(self.position + ahead).map(|(token, _)| *token)
    }

    fn peek(&self) -> Option<Token<'t>> {
        self.peek_at(0)
    }

    fn next(&mut self) -> Option<Token<'t>> {
        let token = self.peek()?;
        self.position += 1;
        Some(token)
    }

    fn eat(&mut self, operator: &'static str) -> Option<()> {
        (self.peek()? == Token::Operator(operator)).then(|| self.position += 1)
    }

    /// Runs `parse`, and takes nothing if it fails.
    fn attempt<T>(&mut self, parse: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let start = self.position;
        self.steps += 1;
        self.depth += 1;
        let result = (self.depth < MAX_DEPTH && self.steps < MAX_STEPS).then(|| parse(self)).flatten();
        self.depth -= 1;
        if result.is_none() {
            self.position = start;
        }
        result
    }

    /// An expression from byte `start` to the last token taken.
    fn finish(&self, start: usize, kind: Kind) -> Expression {
        Expression { span: start..self.tokens[self.position - 1].1.end, kind }
    }

    fn binary(&mut self, above: u8) -> Option<Expression> {
        let mut left = self.attempt(Self::unary)?;
        while let Some(kind) = self.attempt(|parser| parser.continuation(&left, above)) {
            left = self.finish(left.span.start, kind);
        }
        Some(left)
    }

    fn continuation(&mut self, left: &Expression, above: u8) -> Option<Kind> {
        match self.next()? {
            Token::Word("as") => {
                let (type_name, spelling, pointers) = self.type_name()?;
                Some(Kind::Cast { type_name, spelling, pointers, operand: left.clone().into() })
            }
            Token::Operator("?") if above <= 1 => {
                let chosen = self.binary(0)?;
                self.eat(":")?;
                Some(Kind::Conditional([left.clone(), chosen, self.binary(1)?].into()))
            }
            Token::Operator(operator) => {
                let level = precedence(operator).filter(|&level| level > above)?;
                // What follows an assignment belongs to it, other assignments included.
                let right = self.binary(if level == 1 { 0 } else { level })?;
                Some(Kind::Binary(operator, left.clone().into(), right.into()))
            }
            _ => None,
        }
    }

    fn unary(&mut self) -> Option<Expression> {
        let start = self.tokens.get(self.position)?.1.start;
        if let Some(kind) = self.attempt(Self::cast) {
            return Some(self.finish(start, kind));
        }
        if let Token::Operator(operator @ ("*" | "&" | "-" | "+" | "!" | "~" | "++" | "--")) = self.peek()? {
            self.position += 1 + usize::from(self.peek_at(1) == Some(Token::Word("mut")));
            let operand = self.attempt(Self::unary)?;
            return Some(self.finish(start, Kind::Unary(operator, operand.into())));
        }
        let kind = self.primary()?;
        let mut expression = self.finish(start, kind);
        while let Some(kind) = self.attempt(|parser| parser.postfix(&expression)) {
            expression = self.finish(start, kind);
        }
        Some(expression)
    }

    /// Without knowing which names are types, `(a) - b` has to count as a subtraction.
    fn cast(&mut self) -> Option<Kind> {
        self.eat("(")?;
        let (type_name, spelling, pointers) = self.type_name()?;
        self.eat(")")?;
        let starts_operand =
            matches!(self.peek()?, Token::Word(_) | Token::Number(_)) && self.peek() != Some(Token::Word("as"));
        let is_plainly_a_type = pointers > 0
            || type_name.ends_with("_t")
            || is_among(&type_name, "char short int long unsigned float double bool");
        let operand = (starts_operand || is_plainly_a_type).then(|| self.attempt(Self::unary))??;
        Some(Kind::Cast { type_name, spelling, pointers, operand: operand.into() })
    }

    /// `struct a *`, `const ns::B *` or `*mut C`, as the last name, all names, and the number of stars.
    fn type_name(&mut self) -> Option<(String, String, u8)> {
        let is_rust = self.tokens[self.position - 1].0 == Token::Word("as");
        let (mut name, mut spelling, mut pointers) = (None, String::new(), 0u8);
        loop {
            match self.peek() {
                Some(Token::Word(word)) if is_among(word, TYPE_WORDS) => {}
                Some(Token::Operator("::")) => (name, spelling) = (None, spelling + "::"),
                Some(Token::Word(word)) if if is_rust { name.is_none() } else { pointers == 0 } => {
                    spelling.extend([if name.is_some() { " " } else { "" }, word]);
                    name = Some(word);
                }
                Some(Token::Operator("*")) if name.is_some() != is_rust => pointers = pointers.saturating_add(1),
                _ => return Some((name?.to_owned(), spelling, pointers)),
            }
            self.position += 1;
        }
    }

    fn primary(&mut self) -> Option<Kind> {
        Some(match self.next()? {
            Token::Number(value) => Kind::Number(value),
            Token::Literal => Kind::Opaque,
            Token::Word("NULL" | "nullptr") => Kind::Number(0),
            Token::Word("sizeof" | "decltype" | "__typeof__" | "typeof" | "offsetof" | "alignof") => {
                self.attempt(|parser| parser.skip_brackets()).or_else(|| self.attempt(Self::unary).map(drop))?;
                Kind::Opaque
            }
            Token::Word(word) if word.ends_with("_cast") && self.eat("<").is_some() => {
                let name_span = self.tokens[self.position - 2].1.clone();
                let (type_name, spelling, pointers) = self.type_name()?;
                self.eat(">")?;
                self.eat("(")?;
                let operand = Box::new(self.binary(0)?);
                self.eat(")")?;
                // This cast is a function, which can turn a good pointer into NULL.
                if word == "dynamic_cast" {
                    return Some(Kind::Call {
                        callee: Expression { kind: Kind::Name(word.into()), span: name_span }.into(),
                        arguments: vec![*operand],
                    });
                }
                Kind::Cast { type_name, spelling, pointers, operand }
            }
            Token::Word(word) if !is_among(word, KEYWORDS) && !is_among(word, TYPE_WORDS) => {
                let mut name = word.to_owned();
                while let (Some(Token::Operator("::")), Some(Token::Word(next))) = (self.peek(), self.peek_at(1)) {
                    name = format!("{name}::{next}");
                    self.position += 2;
                }
                Kind::Name(name)
            }
            Token::Operator("::")
                if self.position == 1
                    || matches!(self.tokens[self.position - 2].0, Token::Operator(last) if last != ">") =>
            {
                let Kind::Name(name) = self.attempt(Self::primary)? else { return None };
                Kind::Name(format!("::{name}"))
            }
            Token::Operator("(") => {
                let inner = self.binary(0)?;
                self.eat(")")?;
                Kind::Group(inner.into())
            }
            _ => return None,
        })
    }

    fn skip_brackets(&mut self) -> Option<()> {
        self.eat("(")?;
        while self.eat(")").is_none() {
            self.attempt(Self::skip_brackets).or_else(|| self.next().map(drop))?;
        }
        Some(())
    }

    fn postfix(&mut self, operand: &Expression) -> Option<Kind> {
        let Token::Operator(operator) = self.next()? else { return None };
        Some(match operator {
            "." | "->" => {
                let name = match self.next()? {
                    Token::Word(name) => name.to_owned(),
                    Token::Number(index) => format!("__{index}"),
                    _ => return None,
                };
                Kind::Member { object: operand.clone().into(), name, is_arrow: operator == "->" }
            }
            "[" => {
                let index = self.binary(0)?.into();
                self.eat("]")?;
                Kind::Index { array: operand.clone().into(), index }
            }
            "(" => {
                let mut arguments = Vec::new();
                while self.eat(")").is_none() {
                    if !arguments.is_empty() {
                        self.eat(",")?;
                    }
                    arguments.push(self.binary(0)?);
                }
                Kind::Call { callee: operand.clone().into(), arguments }
            }
            "++" | "--" => Kind::Unary(operator, operand.clone().into()),
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::value::expression::tokenize;

    fn outermost(text: &str) -> Vec<&str> {
        parse_all(&tokenize(text)).into_iter().map(|expression| &text[expression.span]).collect()
    }

    #[test]
    fn statements_yield_their_expressions() {
        assert_eq!(outermost("if (a->b) *p = 1; // *q"), ["a->b", "*p = 1"]);
        assert_eq!(outermost("return *p + f(x, \"a;b\")[i].y;"), ["*p + f(x, \"a;b\")[i].y"]);
        assert_eq!(outermost("unsafe { (*(p as *const Node)).next }"), ["(*(p as *const Node)).next"]);
    }

    #[test]
    fn casts_are_told_from_groups() {
        let kind = |text| parse_all(&tokenize(text)).remove(0).kind;
        assert!(
            matches!(kind("(const struct item *)raw"), Kind::Cast { type_name, pointers: 1, .. } if type_name == "item")
        );
        assert!(matches!(kind("static_cast<ns::Item **>(raw)"), Kind::Cast { pointers: 2, .. }));
        assert!(matches!(kind("(a) - b"), Kind::Binary("-", ..)));
        assert!(matches!(kind("(a * b)"), Kind::Group(_)));
    }

    proptest! {
        #![proptest_config(crate::seeded_proptest())]
        #[test]
        fn any_text_gives_spans_inside_it(text in r#"([a-c(){}\[\]*&.,;<>"'\\/é0-9 ]|->|as |sizeof|::){0,200}"#) {
            for expression in parse_all(&tokenize(&text)).iter().flat_map(Expression::descendants) {
                prop_assert!(text.get(expression.span.clone()).is_some_and(|part| !part.is_empty()));
            }
        }
    }
}
