//! The way from a variable to a value, in a form that compiled code and source text share.

use crate::value::expression::{Expression, Kind};

#[derive(Clone, Debug, PartialEq, Eq)]
enum Step {
    /// A variable or a field.
    Name(String),
    /// `*`, or the dereference in `->`.
    Follow,
    Index(String),
    /// The result of calling what comes before.
    Call,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Path(Vec<Step>);

impl Path {
    pub fn root(name: impl Into<String>) -> Self {
        Self(vec![Step::Name(name.into())])
    }

    fn then(&self, step: Step) -> Self {
        Self(self.0.iter().cloned().chain([step]).collect())
    }

    pub fn field(&self, name: &str) -> Self {
        // The insides of a library's container are not the user's words.
        let is_internal = name.starts_with("_M_") || (name.starts_with("__") && name.ends_with('_'));
        if is_internal { self.clone() } else { self.then(Step::Name(name.to_owned())) }
    }

    pub fn follow(&self) -> Self {
        self.then(Step::Follow)
    }

    pub fn index(&self, index: String) -> Self {
        self.then(Step::Index(index))
    }

    pub fn call(&self) -> Self {
        self.then(Step::Call)
    }

    /// The path of a source expression, if it is one.
    pub fn of(expression: &Expression) -> Option<Self> {
        Some(match &expression.bare().kind {
            Kind::Name(name) => Self::root(name),
            Kind::Member { object, name, is_arrow: true } => Self::of(object)?.follow().field(name),
            Kind::Member { object, name, is_arrow: false } => Self::of(object)?.field(name),
            Kind::Index { array, index } => Self::of(array)?.index(match index.kind {
                Kind::Number(number) => number.to_string(),
                _ => String::new(),
            }),
            Kind::Unary("*", inner) => Self::of(inner)?.follow(),
            Kind::Call { callee, .. } => Self::of(callee)?.call(),
            _ => return None,
        })
    }

    /// Whether it starts in a library's own functions or variables, which the user never wrote.
    pub fn is_internal(&self) -> bool {
        self.0
            .first()
            .and_then(Step::name)
            .is_some_and(|name| name.starts_with("__") || name.starts_with("std::") || name.contains("operator"))
    }

    /// The object, if this is the path to its pointer to a virtual table.
    pub fn owner_of_table(&self) -> Option<Self> {
        match &self.0[..] {
            [object @ .., Step::Follow, Step::Name(last)] | [object @ .., Step::Name(last)]
                if last.starts_with("_vptr") =>
            {
                Some(Self(object.to_vec()))
            }
            _ => None,
        }
    }

    /// Whether it is a plain variable.
    pub fn is_root(&self) -> bool {
        self.0.len() == 1
    }

    /// The fields after the first `skipped` steps, joined with dots.
    pub fn fields_after(&self, skipped: &Self) -> Option<String> {
        let names: Vec<_> = self
            .0
            .iter()
            .skip(skipped.0.len())
            .filter_map(Step::name)
            .filter(|name| !name.starts_with("_vptr"))
            .collect();
        (!names.is_empty()).then(|| names.join("."))
    }

    /// Whether both could be spellings of one value. Computed subscripts are not compared.
    pub fn resembles(&self, other: &Self) -> bool {
        let (left, right) = (self.without_this(), other.without_this());
        // Code knows the function that was called, but not the object that it was called on.
        if let ([.., Step::Name(left), Step::Call], [.., Step::Name(right), Step::Call]) = (left, right) {
            // glibc runs `strchr` as `__strchr_avx2`.
            let (left, right) = (unqualified(left), unqualified(right));
            return left == right || (left.starts_with("__") && left.contains(right));
        }
        left.len() == right.len() && left.iter().zip(right).all(|(left, right)| left.resembles(right))
    }

    fn without_this(&self) -> &[Step] {
        match &self.0[..] {
            [Step::Name(this), Step::Follow, rest @ ..] if this == "this" && !rest.is_empty() => rest,
            all => all,
        }
    }
}

fn unqualified(name: &str) -> &str {
    name.rsplit("::").next().unwrap_or(name)
}

impl Step {
    fn name(&self) -> Option<&str> {
        match self {
            Self::Name(name) => Some(name),
            _ => None,
        }
    }

    fn resembles(&self, other: &Self) -> bool {
        let constant = |step: &Self| match step {
            Self::Index(index) => index.parse::<i64>().ok(),
            _ => None,
        };
        match (self, other) {
            (Self::Name(left), Self::Name(right)) => unqualified(left) == unqualified(right),
            (Self::Follow | Self::Index(_), Self::Follow | Self::Index(_)) => {
                constant(self).zip(constant(other)).is_none_or(|(left, right)| left == right)
            }
            _ => self == other,
        }
    }
}

impl std::fmt::Display for Path {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let grouped = |text: String| if text.starts_with('*') { format!("({text})") } else { text };
        let mut text = String::new();
        let mut steps = self.0.iter().peekable();
        while let Some(step) = steps.next() {
            text = match step {
                Step::Name(name) if text.is_empty() => name.clone(),
                Step::Name(name) => format!(
                    "{}.{}",
                    grouped(text),
                    name.strip_prefix("__").filter(|index| index.parse::<u32>().is_ok()).unwrap_or(name)
                ),
                Step::Follow => match steps.next_if(|next| next.name().is_some()).and_then(Step::name) {
                    Some(name) => format!("{}->{name}", grouped(text)),
                    None => format!("*{text}"),
                },
                Step::Index(index) => format!("{}[{index}]", grouped(text)),
                Step::Call => format!("{}()", grouped(text)),
            };
        }
        formatter.write_str(&text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::expression::{parse_all, tokenize};

    fn parse(text: &str) -> Path {
        Path::of(&parse_all(&tokenize(text))[0]).unwrap()
    }

    #[test]
    fn paths_are_spelled_as_c() {
        for text in ["a->b.c[2]", "(*a)->b", "*a->b", "f()->b"] {
            assert_eq!(parse(text).to_string(), text);
        }
    }

    #[test]
    fn spellings_of_one_value_resemble_each_other() {
        assert!(parse("this->next_").resembles(&parse("next_")));
        assert!(parse("(*a).b[i + 1]").resembles(&parse("a->b[3]")));
        assert!(!parse("a[1]").resembles(&parse("a[2]")));
        assert!(!parse("*a").resembles(&parse("a")));
    }
}
