//! The expressions of the failing statement that could be to blame, with their present values.

use std::ops::Range;

use super::path::Path;
use crate::debuginfo::dwarf::Language;
use crate::stack::source::Freshness;
use crate::value::expression::{Expression, Kind, Operand, Token, parse_all, tokenize};
use crate::{SourceLocation, StackFrame, TypeKind, Value};

/// How many lines a statement may reach beyond the failing one, either way.
const CONTEXT_LINES: u32 = 6;
const MAX_LINE_LENGTH: usize = 2000;

/// An expression that is dereferenced, called, divided by or passed on.
#[derive(Clone, Default)]
pub(super) struct Site {
    pub text: String,
    pub path: Option<Path>,
    pub value: Option<u64>,
    /// Where the value itself is stored.
    pub loaded_from: Option<u64>,
    /// The memory that is reached through it.
    pub place: Option<Range<u64>>,
    /// The same as offsets from the pointer, which the types tell even if no value is known.
    pub layout: Option<Range<u64>>,
    /// Only the address is taken, as in `&p->count`.
    pub is_address_only: bool,
    /// It is `NULL` itself.
    pub is_literal: bool,
    /// It is an integer, which a function such as `printf` can still take for a pointer.
    pub is_number: bool,
    /// It is a vector or slice, and the value is its pointer to the elements.
    pub is_container: bool,
    pub member: Option<String>,
    pub member_place: Option<String>,
    pub passed_to: Option<String>,
    /// The line and column of the operator that uses it.
    pub position: (u32, u32),
    pub is_on_line: bool,
    /// How far it stands from the column that the debug info gives.
    pub distance: usize,
}

/// The statement that a frame is executing.
pub(super) struct Statement<'a, 't> {
    frame: &'a StackFrame<'t>,
    text: String,
    expressions: Vec<Expression>,
    /// The frame's line and column, as offsets into `text`.
    line: Range<usize>,
    column: usize,
    first_line: u32,
    pub is_current: bool,
}

impl<'a, 't> Statement<'a, 't> {
    /// `None` if the source is missing, or known not to be what was compiled.
    pub fn of(frame: &'a StackFrame<'t>) -> Option<Self> {
        Self::at(frame, frame.location()?)
    }

    /// The statement at another place in the same file, with the values that the frame has now.
    pub fn at(frame: &'a StackFrame<'t>, location: SourceLocation) -> Option<Self> {
        let source = frame.source().filter(|source| source.freshness != Freshness::Different)?;
        let number = location.line?;
        let first_line = number.saturating_sub(CONTEXT_LINES).max(1);
        let (mut text, mut line) = (String::new(), 0..0);
        for current in first_line..=number.saturating_add(CONTEXT_LINES) {
            let start = text.len();
            let bytes = source
                .line(current)
                .filter(|bytes| bytes.len() <= MAX_LINE_LENGTH && !bytes.trim_ascii_start().starts_with(b"#"));
            // Columns count bytes, so what is not UTF-8 must keep its length.
            text.extend(
                bytes
                    .unwrap_or(b";")
                    .utf8_chunks()
                    .flat_map(|chunk| chunk.valid().chars().chain(chunk.invalid().iter().map(|_| '?'))),
            );
            if current == number {
                line = start..text.len();
            }
            text.push('\n');
        }
        let tokens = tokenize(&text);
        let is_boundary = |(token, _): &(Token, _)| matches!(token, Token::Operator(";" | "{" | "}"));
        let (first, end) = (
            tokens.partition_point(|(_, span)| span.start < line.start),
            tokens.partition_point(|(_, span)| span.start < line.end),
        );
        let first = tokens[..first].iter().rposition(is_boundary).map_or(0, |boundary| boundary + 1);
        let end =
            tokens.iter().skip(end.saturating_sub(1)).position(is_boundary).map_or(tokens.len(), |more| end + more);
        let expressions = parse_all(tokens.get(first..end.min(tokens.len()))?);
        let column = line.start + location.column.map_or(0, |column| column as usize - 1);
        Some(Self {
            frame,
            expressions,
            line,
            column,
            first_line,
            is_current: source.freshness == Freshness::Current,
            text,
        })
    }

    pub fn line_number(&self) -> u32 {
        self.first_line + self.text[..self.line.start].matches('\n').count() as u32
    }

    /// The parts of the statement, without the branches of `?:` that are known not to be taken.
    fn all(&self) -> Vec<&Expression> {
        let mut all: Vec<_> = self.expressions.iter().collect();
        let mut next = 0;
        while let Some(&expression) = all.get(next) {
            all.extend(self.live_children(expression));
            next += 1;
        }
        all
    }

    fn live_children<'e>(&self, expression: &'e Expression) -> Vec<&'e Expression> {
        let mut children = expression.children();
        if let Kind::Conditional(parts) = &expression.kind
            && let Some(condition) = self.frame.evaluate(&parts[0]).and_then(|condition| condition.number())
        {
            children.remove(if condition == 0 { 1 } else { 2 });
        }
        children
    }

    fn value(&self, expression: &Expression) -> Option<Value<'t>> {
        self.frame.evaluate(expression).and_then(Operand::value)
    }

    fn spell(&self, expression: &Expression) -> String {
        let lines = self.text[expression.span.clone()].lines().map(str::trim);
        lines.fold(String::new(), |text, line| {
            match line.starts_with(['-', '.', '[']) || text.is_empty() || text.ends_with(['>', '.', '(', '[']) {
                true => text + line,
                false => text + " " + line,
            }
        })
    }

    /// The line and column of the first token at or after `offset`.
    fn position(&self, offset: usize) -> (u32, u32) {
        let before = &self.text[..self.text.len() - self.text[offset..].trim_start().len()];
        (
            self.first_line + before.matches('\n').count() as u32,
            before.rsplit('\n').next().unwrap_or_default().len() as u32 + 1,
        )
    }

    /// A site for `expression`, which is used by the operation that spans `user`.
    fn site(&self, expression: &Expression, user: &Expression) -> Site {
        let (bare, operand) = (expression.bare(), self.frame.evaluate(expression));
        let value = operand.clone().and_then(Operand::value);
        // A C++ reference is itself the pointer.
        let referred = value
            .as_ref()
            .filter(|value| value.ty().is_reference() && !matches!(user.kind, Kind::Binary(..) | Kind::Call { .. }));
        let is_pointer_behind = referred.is_some_and(|value| value.decayed().ty().pointee().is_some());
        let container = value.as_ref().and_then(|value| value.through_references().data_pointer());
        Site {
            text: self.spell(bare),
            path: Path::of(bare),
            is_container: container.is_some(),
            value: match (referred, container) {
                (Some(reference), _) if !is_pointer_behind && reference.through_references().bytes().is_err() => {
                    reference.as_integer().ok()
                }
                (_, Some(data)) => data.as_integer().ok(),
                (Some(reference), _) if !is_pointer_behind => reference.as_integer().ok(),
                _ => operand.and_then(|operand| operand.number()),
            },
            loaded_from: value.and_then(|value| value.address()),
            position: self.position(if user.span.end > expression.span.end {
                expression.span.end
            } else {
                user.span.start
            }),
            is_on_line: user.span.start < self.line.end && self.line.start < user.span.end,
            distance: [user.span.start, expression.span.end, expression.span.end + 2]
                .into_iter()
                .map(|at| at.abs_diff(self.column))
                .min()
                .unwrap_or(0),
            ..Site::default()
        }
    }

    pub fn callees(&self) -> Vec<Site> {
        let callee = |call: &Expression| match &call.kind {
            Kind::Call { callee, .. } => {
                // `(*f)(x)` and `f(x)` are the same call.
                let callee = match &callee.without_groups().kind {
                    Kind::Unary("*", inner)
                        if self.value(callee).is_none_or(|value| matches!(value.ty().kind(), TypeKind::Function)) =>
                    {
                        inner
                    }
                    _ => callee,
                };
                let is_function = matches!(callee.kind, Kind::Name(_)) && self.value(callee).is_none();
                (!is_function).then(|| self.site(callee, call))
            }
            _ => None,
        };
        self.all().into_iter().filter_map(callee).collect()
    }

    pub fn divisors(&self) -> Vec<Site> {
        let divisor = |division: &Expression| match &division.kind {
            Kind::Binary("/" | "%" | "/=" | "%=", _, divisor) => Some(self.site(divisor, division)),
            _ => None,
        };
        self.all().into_iter().filter_map(divisor).collect()
    }

    /// What the statement hands to a function. If one of its calls is to one of `callees`, the others
    /// are left out.
    pub fn arguments(&self, callees: &[String]) -> Vec<Site> {
        let operands = |call: &'_ Expression| match &call.kind {
            Kind::Call { callee, arguments } => Some((self.spell(callee), arguments.len())),
            // In C++ an operator may be a function.
            Kind::Binary(operator, ..) if self.language() == Language::Cpp => Some((format!("operator{operator}"), 2)),
            _ => None,
        };
        let mut calls: Vec<_> = self.all().into_iter().filter_map(|call| Some((call, operands(call)?))).collect();
        let is_called = |name: &str| {
            callees.iter().any(|callee| callee.contains(name.rsplit(['.', '>', ':']).next().unwrap_or(name)))
        };
        if calls.iter().any(|(_, (name, _))| is_called(name)) {
            calls.retain(|(_, (name, _))| is_called(name));
        }
        let mut sites = Vec::new();
        for (call, (name, count)) in calls {
            let arguments = call.children().into_iter().rev().take(count).rev();
            sites.extend(
                arguments
                    .filter_map(|argument| self.argument(argument, call))
                    .map(|site| Site { passed_to: Some(name.clone()), ..site }),
            );
        }
        sites
    }

    fn argument(&self, argument: &Expression, call: &Expression) -> Option<Site> {
        let site = self.site(argument, call);
        match (self.frame.evaluate(argument), &argument.bare().kind) {
            // The pointer inside `&p->lock` is a site of its own.
            (_, Kind::Unary("&", _)) => None,
            (Some(Operand::Value(value)), _) if value.decayed().ty().pointee().is_some() => Some(site),
            (Some(Operand::Value(value)), _) => {
                let is_integer = matches!(value.ty().kind(), TypeKind::Signed | TypeKind::Unsigned);
                is_integer.then_some(Site { is_number: true, ..site })
            }
            (Some(Operand::Number(_)), _) => {
                matches!(&*site.text, "NULL" | "nullptr").then_some(Site { is_literal: true, ..site })
            }
            // A name that is no variable is a function or a macro.
            (None, Kind::Opaque | Kind::Binary(..) | Kind::Name(_)) => None,
            (None, _) => Some(site),
        }
    }

    pub fn dereferences(&self) -> Vec<Site> {
        let mut sites = Vec::new();
        self.expressions.iter().for_each(|expression| self.collect_dereferences(expression, true, &mut sites));
        // After a macro with no semicolon, the statement runs on into what means nothing here.
        sites.retain(|site| site.is_on_line || site.value.is_some() || site.layout.is_some());
        sites
    }

    fn collect_dereferences(&self, expression: &Expression, is_accessed: bool, sites: &mut Vec<Site>) {
        // Members and elements of an object lie in the object; only the step to it follows a pointer.
        let (mut current, mut members, mut has_index) = (expression, Vec::new(), false);
        let pointer = loop {
            let is_reference = |object| self.value(object).is_some_and(|value| value.ty().is_reference());
            match &current.kind {
                Kind::Group(inner) => current = inner,
                Kind::Member { object, name, is_arrow } => {
                    members.insert(
                        0,
                        name.strip_prefix("__").filter(|index| index.parse::<u32>().is_ok()).unwrap_or(name),
                    );
                    if *is_arrow || is_reference(object) {
                        break Some(&**object);
                    }
                    current = object;
                }
                Kind::Index { array, index } => {
                    self.collect_dereferences(index, true, sites);
                    has_index = true;
                    if !self.value(array).is_some_and(|value| matches!(value.ty().kind(), TypeKind::Array(..))) {
                        break Some(&**array);
                    }
                    current = array;
                }
                Kind::Unary("*", inner) => break Some(&**inner),
                Kind::Name(_) if is_reference(current) && self.language() != Language::Rust => {
                    break Some(current);
                }
                _ => break None,
            }
        };
        let site = match (pointer, &current.kind) {
            (Some(pointer), _) => Some((self.site(self.without_offset(pointer), current), self.value(pointer))),
            (None, Kind::Name(name))
                if self.frame.local(name).is_none() && self.frame.member_of_this(name).is_some() =>
            {
                members.insert(0, name);
                let this = self.frame.local("this").map(|this| self.frame.read(&this));
                let value = this.as_ref().and_then(|this| this.as_integer().ok());
                Some((
                    Site {
                        text: "this".into(),
                        path: Some(Path::root("this")),
                        value,
                        loaded_from: None,
                        ..self.site(current, current)
                    },
                    this,
                ))
            }
            _ => None,
        };
        if let Some((site, pointer)) = site {
            sites.push(self.with_place(
                Site { is_address_only: !is_accessed, ..site },
                pointer,
                expression,
                &members,
                has_index,
            ));
        }
        match (pointer, &current.kind) {
            (Some(pointer), _) if !std::ptr::eq(pointer, current) => self.collect_dereferences(pointer, true, sites),
            (Some(_), _) => {}
            (None, kind) => self
                .live_children(current)
                .into_iter()
                .for_each(|child| self.collect_dereferences(child, !matches!(kind, Kind::Unary("&", _)), sites)),
        }
    }

    fn language(&self) -> Language {
        self.frame.function().map_or(Language::Other, |function| function.die.unit.language())
    }

    /// In `*(p + 1)` and `*p.add(1)`, the pointer is `p`.
    fn without_offset<'e>(&self, pointer: &'e Expression) -> &'e Expression {
        match &pointer.bare().kind {
            Kind::Binary("+" | "-", left, _) => self.without_offset(left),
            Kind::Call { callee, .. } if self.language() == Language::Rust => match &callee.kind {
                Kind::Member { object, name, .. } if name == "add" || name == "offset" => object,
                _ => pointer,
            },
            _ => pointer,
        }
    }

    /// Adds what `access` reaches through the site's pointer.
    fn with_place(
        &self,
        site: Site,
        pointer: Option<Value<'t>>,
        access: &Expression,
        members: &[&str],
        has_index: bool,
    ) -> Site {
        let reached = self.value(access).map(|value| {
            if matches!(access.kind, Kind::Name(_)) && members.is_empty() { value.through_references() } else { value }
        });
        let container = pointer
            .and_then(|pointer| pointer.decayed().ty().pointee().or(pointer.ty().pointee()))
            .map(crate::Type::completed);
        // The last name of `p->a.size()` is a method.
        let is_method = reached.is_none()
            && self
                .all()
                .into_iter()
                .any(|other| matches!(&other.kind, Kind::Call { callee, .. } if std::ptr::eq(&**callee, access)));
        let members =
            &members[..members.len() - usize::from(is_method && !members.is_empty() && self.language() != Language::C)];
        let field = container.filter(|_| !has_index).and_then(|container| {
            members.iter().try_fold((container, 0u64, None), |(ty, offset, _), name| {
                let field = ty.field(name)?;
                Some((field.ty, offset.wrapping_add(field.offset()), field.size()))
            })
        });
        let by_value = reached.and_then(|value| Some((value.address()?, value.ty().completed().size().unwrap_or(1))));
        // A bit-field has no address of its own.
        let by_field =
            field.zip(site.value).and_then(|((_, offset, size), pointer)| Some((pointer.wrapping_add(offset), size?)));
        let place = by_value.or(by_field).map(|(start, size)| start..start.saturating_add(size.max(1)));
        Site {
            layout: field.and_then(|(_, offset, size)| Some(offset..offset.saturating_add(size?))),
            place,
            member: (!members.is_empty()).then(|| members.join(".")),
            member_place: container.zip(field).map(|(container, (_, offset, _))| {
                format!("at offset {offset} of `{}`", container.name().trim_start_matches("const "))
            }),
            ..site
        }
    }
}
